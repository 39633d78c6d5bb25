//! Judges whether values without flats or darks are intensities or line integrals.

use std::ops::Range;

use crate::base::statistics::{median, quantile};

/// Values that stay below this, and above 0, may be the transmission of a hollow object.
const MOST_TRANSMITTED: f32 = 1.05;
/// The share of the detector that is close to an edge.
const RIM: f32 = 0.14;

fn level(values: &[f32], bins: usize, columns: Range<usize>) -> f32 {
    median(values.chunks(bins).flat_map(|view| view[columns.clone()].iter().copied()))
}

/// Whether the values are highest close to both dark edges, and alike there. A tube that fills the detector is rarer than slits.
pub(crate) fn may_lie_between_slits(values: &[f32], bins: usize) -> bool {
    let usual: Vec<f32> = (0..bins).map(|bin| level(values, bins, bin..bin + 1)).collect();
    let highest = |part: &[f32]| part.iter().copied().fold(f32::MIN, f32::max);
    let rim = (RIM * bins as f32).ceil() as usize;
    let [left, right, inside] = [&usual[..rim], &usual[bins - rim..], &usual[bins / 3..bins - bins / 3]].map(highest);
    let [lower, higher] = [left.min(right), left.max(right)];
    lower > inside.max((1.0 - RIM) * higher) && usual[0].min(usual[bins - 1]) < 0.5 * lower
}

pub(crate) struct Guess {
    pub is_intensity: bool,
    pub is_sure: bool,
}

impl Guess {
    /// `values` are `[view, bin]`. `are_integers` tells how they are stored.
    pub fn new(values: &[f32], bins: usize, are_integers: bool) -> Self {
        let lit = || values.iter().copied();
        let [low, high] = [0.02, 0.98].map(|share| quantile(lit(), share));
        let (width, quarter) = (bins.div_ceil(50), bins / 4);
        let [left, right, inside] =
            [0..width, bins - width..bins, quarter..bins - quarter].map(|columns| level(values, bins, columns));
        // An object darkens intensities and raises line integrals, and it lies nearer the middle than the edges.
        if low >= 0.0 && high > low && left + right > low + high && left.max(right) > inside - 0.1 * (high - low) {
            return Self { is_intensity: true, is_sure: true };
        }
        // Large floats are all whole.
        let are_whole = are_integers || (high < 4e6 && !lit().any(|value| value.fract() > 0.0));
        if are_whole && may_lie_between_slits(values, bins) {
            return Self { is_intensity: true, is_sure: false };
        }
        // Line integrals come down to 0 in air. Without air, only the size of the values is left to go by.
        if quantile(lit(), 0.002) <= 0.02 * high || high <= low {
            return Self { is_intensity: false, is_sure: true };
        }
        // More than voxels of about 1 add up to.
        let are_large = high > 4.0 * bins as f32 && high > 1000.0;
        Self {
            is_intensity: are_whole && (are_large || (are_integers && high > 1000.0)),
            is_sure: if are_large { are_whole } else { !are_integers && high > MOST_TRANSMITTED },
        }
    }
}
