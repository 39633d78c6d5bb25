//! Finds masked rays that FBP cannot do without.
//!
//! FBP gets a straight line along the detector in their place. That serves for a few bins, and beyond an end of the detector
//! that no view measures. A wider gap changes the whole slice.

use std::ops::Range;

use crate::model::problem::{Problem, Values};

/// The most bins that a line bridges well.
const WIDEST: usize = 4;
/// The share of a row's rays that may lie in wider gaps. The slice's values are then off by about as much.
const HARMLESS: f64 = 0.002;

/// Whether any detector row has too many rays in wide gaps.
pub(crate) fn has_wide_gaps(problem: &Problem<impl Values>, measured: &Range<usize>) -> bool {
    let [rows, views, bins] = problem.geometry.data_shape();
    (0..rows).any(|row| {
        let weights = problem.weights.part(row * views * bins..(row + 1) * views * bins);
        let lines = || weights.chunks(bins).map(|line| &line[measured.clone()]);
        let first = lines().filter_map(|line| line.iter().position(|&weight| weight > 0.0)).min();
        let last = lines().filter_map(|line| line.iter().rposition(|&weight| weight > 0.0)).max();
        first.zip(last).is_some_and(|(first, last)| {
            let has_any = |line: &&[f32]| line.iter().fold(false, |any, &weight| any | (weight == 0.0));
            let gapped = lines().map(|line| &line[first..=last]).filter(has_any);
            let gaps = gapped.flat_map(|line| line.split(|&weight| weight > 0.0)).map(<[f32]>::len);
            gaps.filter(|&gap| gap > WIDEST).sum::<usize>() as f64 > HARMLESS * (views * measured.len()) as f64
        })
    })
}
