//! Finds detector pixels that cannot be trusted, and sets their line integrals to NaN.

use crate::base::statistics::spread;

/// A stray photon makes one ray much brighter than all its neighbours, in its own view and the adjacent ones.
pub(super) fn mask_hot_pixels(values: &mut [f32], bins: usize) {
    let noise = spread(values.windows(2).step_by(1 + values.len() / 50_000).map(|pair| pair[1] - pair[0]));
    for at in (bins..values.len().saturating_sub(bins)).filter(|at| (1..bins - 1).contains(&(at % bins))) {
        let around = [values[at - 1], values[at + 1], values[at - bins], values[at + bins]];
        let [low, high] = [f32::min, f32::max].map(|pick| around.into_iter().fold(f32::NAN, pick));
        let depth = low - values[at];
        if depth > 0.2 && depth > 3.0 * (high - low) && depth > 6.0 * noise * (0.5 * low).exp() {
            values[at] = f32::NAN;
        }
    }
}
