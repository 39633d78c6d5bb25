//! Judges what a scan's values are, from one sinogram.

use crate::base::statistics::{median, quantile, spread};

/// The median of the outer bins on the left, and on the right.
fn edges(values: &[f32], bins: usize) -> [f32; 2] {
    let width = bins.div_ceil(50);
    [0, bins - width]
        .map(|start| median(values.chunks(bins).flat_map(|view| view[start..start + width].iter().copied())))
}

/// The views that had a beam, without the outer columns that never see it.
pub(crate) fn lit_views(values: &[f32], bins: usize) -> (Vec<f32>, usize) {
    let brightest: Vec<f32> = values.chunks(bins).map(|view| quantile(view.iter().copied(), 0.98)).collect();
    let least = 0.1 * quantile(brightest.iter().copied(), 0.9);
    let lit: Vec<&[f32]> =
        values.chunks(bins).zip(brightest).filter(|view| view.1 >= least).map(|view| view.0).collect();
    let is_usable = |bin: &usize| 2 * lit.iter().filter(|view| view[*bin] > 0.0).count() > lit.len();
    let (first, last) = ((0..bins).find(is_usable).unwrap_or(0), (0..bins).rfind(is_usable).unwrap_or(bins - 1));
    (lit.iter().flat_map(|view| &view[first..=last]).copied().collect(), last + 1 - first)
}

/// The intensity of rays that meet nothing: that of the brighter edge, unless the object covers both.
pub(crate) fn air_level(values: &[f32], bins: usize) -> f32 {
    let [left, right] = edges(values, bins);
    left.max(right)
}

/// The level in air, if it is not 1 although the flats were divided out: the beam has changed since. An object wider
/// than the detector dims the edges too, but then they slope, or nothing in the scan is much darker than they are.
pub(crate) fn dim_air(values: &[f32], bins: usize) -> Option<f32> {
    let (air, width) = (air_level(values, bins), bins.div_ceil(50));
    let band = |start: usize| median(values.chunks(bins).flat_map(|view| view[start..start + width].iter().copied()));
    let slope_to = |start: usize| (band(start).max(band(bins - width - start)) / air).ln().abs() / air.ln().abs();
    let darkest = quantile(values.iter().copied(), 0.02);
    let level_edges = slope_to(bins / 12) < 0.08 || slope_to(bins / 24) < 0.005;
    let speckle = spread(values.chunks(bins).map(|view| view[0] - view[bins.min(2) - 1]));
    let has_contrast = darkest < air * air && darkest < air - 6.0 * speckle;
    ((air - 1.0).abs() > 0.02 && air > 0.0 && (air > 1.0 || (level_edges && has_contrast))).then_some(air)
}
