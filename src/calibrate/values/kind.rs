//! Judges whether values without flats or darks are intensities or line integrals, and which columns have any.

use std::ops::Range;

use crate::base::statistics::{median, quantile};

fn level(values: &[f32], bins: usize, columns: Range<usize>) -> f32 {
    median(values.chunks(bins).flat_map(|view| view[columns.clone()].iter().copied()))
}

/// The columns between any borders that get no signal. Such a border ends in a step up to an even level, whereas the
/// line integrals of an object rise from the air by degrees.
pub(crate) fn lit_columns(values: &[f32], bins: usize) -> Range<usize> {
    let views = || values.chunks(bins).step_by((values.len() / bins).div_ceil(64));
    let bright = quantile(views().flatten().copied(), 0.98);
    let border = |bin_at: &dyn Fn(usize) -> usize| {
        let column = |depth: usize, share: f64| quantile(views().map(|view| view[bin_at(depth)]), share);
        let width = (0..bins / 3).find(|&depth| column(depth, 0.9) > 0.02 * bright).filter(|&width| width > 0)?;
        let [first, second, inner] = [0, 1, 4].map(|further| column(width + further, 0.5));
        let is_step = column(width + 1, 0.1) > 0.1 * bright && (second / inner - 1.0).abs() < 0.1;
        is_step.then_some(width + usize::from(first < 0.9 * second))
    };
    if bins < 16 {
        return 0..bins;
    }
    border(&|depth| depth).unwrap_or(0)..bins - border(&|depth| bins - 1 - depth).unwrap_or(0)
}

pub(crate) struct Guess {
    pub is_intensity: bool,
    pub is_sure: bool,
}

impl Guess {
    /// `values` are `[view, bin]`. `are_integers` tells how they are stored.
    pub fn new(values: &[f32], bins: usize, columns: Range<usize>, are_integers: bool) -> Self {
        let lit = || values.chunks(bins).flat_map(|view| view[columns.clone()].iter().copied());
        let [low, high] = [0.02, 0.98].map(|share| quantile(lit(), share));
        let (Range { start, end }, width, quarter) = (columns.clone(), columns.len().div_ceil(50), columns.len() / 4);
        let [left, right, inside] = [start..start + width, end - width..end, start + quarter..end - quarter]
            .map(|columns| level(values, bins, columns));
        // An object darkens intensities and raises line integrals, and it lies nearer the middle than the edges.
        if low >= 0.0 && high > low && left + right > low + high && left.max(right) > inside - 0.1 * (high - low) {
            return Self { is_intensity: true, is_sure: true };
        }
        // Line integrals come down to 0 in air. Without air, only the size of the values is left to go by.
        if quantile(lit(), 0.002) <= 0.02 * high || high <= low {
            return Self { is_intensity: false, is_sure: true };
        }
        // Large floats are all whole.
        let are_whole = are_integers || (high < 4e6 && !lit().any(|value| value.fract() > 0.0));
        // More than voxels of about 1 add up to.
        let are_large = high > 4.0 * bins as f32 && high > 1000.0;
        Self {
            is_intensity: are_whole && (are_large || (are_integers && high > 1000.0)),
            is_sure: if are_large { are_whole } else { !are_integers },
        }
    }
}
