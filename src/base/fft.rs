//! The lengths of FFTs.

/// The first length from `least` on that transforms quickly. It is a multiple of 16.
pub(crate) fn fast_length(least: usize) -> usize {
    let reaching = |odd: usize| odd * least.div_ceil(odd).next_power_of_two().max(16);
    [1, 3, 5, 9, 15, 27].map(reaching).into_iter().min().unwrap_or(least)
}
