//! Finds detector pixels that cannot be trusted, and sets their line integrals to NaN.

use crate::base::statistics::{quantile, running_median, spread};

/// Fewer views than this cannot tell a fault of the detector from a feature of the object.
pub(super) const FEWEST_VIEWS: usize = 16;

fn median_of_five([a, b, c, d, e]: [f32; 5]) -> f32 {
    let (low, high) = (a.min(b).max(d.min(e)), a.max(b).min(d.max(e)));
    c.max(low.min(high)).min(low.max(high))
}

/// A dead or erratic column stands out from its neighbours in most views, far more than they differ among themselves.
pub(super) fn mask_bad_columns(values: &mut [f32], bins: usize) {
    let views = values.len() / bins;
    if views < FEWEST_VIEWS || bins < 16 {
        return;
    }
    let standing_out = |bin: usize| {
        let start = bin.saturating_sub(2).min(bins - 5);
        let window = |view: &[f32]| std::array::from_fn(|index| view[start + index]);
        let views = values.chunks(bins).step_by(views.div_ceil(128));
        quantile(views.map(|view| (view[bin] - median_of_five(window(view))).abs()), 0.5)
    };
    let scores: Vec<f32> = (0..bins).map(standing_out).collect();
    let step = |bin: usize| {
        quantile(
            values.chunks(bins).step_by(views.div_ceil(128)).map(|view| (view[bin] - view[bin.max(1) - 1]).abs()),
            0.5,
        )
    };
    let steps: Vec<f32> = (0..bins).map(step).collect();
    let least = 0.025 * quantile(values.iter().step_by(1 + values.len() / 50_000).map(|value| value.abs()), 0.99);
    // The outermost columns have neighbours on one side only, so a slope would pass for a fault.
    for (bin, (score, usual)) in scores.iter().zip(running_median(&steps, 6)).enumerate().take(bins - 2).skip(2) {
        // A sharp peak in the object has steep flanks, and a fault has none.
        let usual = usual.max(steps[bin - 1].min(steps[bin + 2]));
        if *score > least && *score > 5.0 * usual {
            values[bin..].iter_mut().step_by(bins).for_each(|value| *value = f32::NAN);
        }
    }
}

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
