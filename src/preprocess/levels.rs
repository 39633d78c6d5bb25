//! Judges what a scan's values are, from one sinogram.

use crate::statistics::{median, quantile};

/// The median of the outer bins on the left, and on the right.
fn edges(values: &[f32], bins: usize) -> [f32; 2] {
    let width = bins.div_ceil(50);
    [0, bins - width]
        .map(|start| median(values.chunks(bins).flat_map(|view| view[start..start + width].iter().copied())))
}

/// An object darkens intensities and raises line integrals, and it lies nearer the middle than the edges.
pub(crate) fn looks_like_intensity(values: &[f32], bins: usize) -> bool {
    let [low, high] = [0.02, 0.98].map(|share| quantile(values.iter().copied(), share));
    let [left, right] = edges(values, bins);
    let inside = median(values.chunks(bins).flat_map(|view| view[bins / 4..bins - bins / 4].iter().copied()));
    low >= 0.0 && high > low && left + right > low + high && left.max(right) > inside - 0.1 * (high - low)
}

/// The intensity of rays that meet nothing: that of the brighter edge, unless the object covers both.
pub(crate) fn air_level(values: &[f32], bins: usize) -> f32 {
    let [left, right] = edges(values, bins);
    left.max(right)
}
