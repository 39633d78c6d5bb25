//! Robust statistics.

/// The value below which `share` of the finite values lie, or 0 if there are none.
pub(crate) fn quantile(values: impl IntoIterator<Item = f32>, share: f64) -> f32 {
    let mut values: Vec<f32> = values.into_iter().filter(|value| value.is_finite()).collect();
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * share).round() as usize;
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

pub(crate) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values, 0.5)
}

/// The standard deviation of centred Gaussian values, unmoved by outliers.
pub(crate) fn spread(values: impl IntoIterator<Item = f32>) -> f32 {
    1.4826 * median(values.into_iter().map(f32::abs))
}
