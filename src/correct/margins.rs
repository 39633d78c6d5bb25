//! Rays at the edge of a view that count for little: those that a shift has brought in from beyond the detector, and
//! those that leave a slab's grid through its sides.

use super::sinogram::Sinogram;

/// The weight of a ray that only repeats the nearest measured one.
pub(super) const GUESS_WEIGHT: f32 = 0.03;

#[derive(Clone)]
pub(crate) struct Margins {
    /// For each view, the least and the greatest bin that count in full, and the same for the detector's rows.
    spans: Vec<[[f64; 2]; 2]>,
    weight: f32,
}

impl Margins {
    /// For views of this many rows and bins that were moved by some columns and rows, and then binned.
    pub fn of_shifts(shifts: impl Iterator<Item = [f64; 2]>, [rows, bins]: [usize; 2], binning: usize) -> Self {
        let (merged, height) = (binning as f64, binning.min(rows) as f64);
        let span = |[columns, down]: [f64; 2]| {
            [
                [(columns - 0.5) / merged, (columns + bins as f64 + 0.5) / merged - 1.0],
                [down - 0.5, down + rows as f64 + 0.5 - height],
            ]
        };
        Self { spans: shifts.map(span).collect(), weight: GUESS_WEIGHT }
    }

    /// Rays count within `reach` of each view's `center`, and between the `ends`.
    pub(crate) fn around(center: f64, reaches: impl Iterator<Item = f64>, [first, last]: [f64; 2]) -> Self {
        let span = |reach: f64| [[first.max(center - reach), last.min(center + reach)], [f64::MIN, f64::MAX]];
        Self { spans: reaches.map(span).collect(), weight: 0.0 }
    }

    pub(super) fn of_views(&self, views: &[usize]) -> Self {
        Self { spans: views.iter().map(|&view| self.spans[view]).collect(), ..*self }
    }

    /// To the sinogram that starts at this detector row.
    pub(super) fn apply(&self, sinogram: &mut Sinogram, row: usize) {
        for (weights, [bins, rows]) in sinogram.weights.chunks_mut(sinogram.bins).zip(&self.spans) {
            let within = |[low, high]: &[f64; 2], at: usize| (*low..=*high).contains(&(at as f64));
            let outside = weights.iter_mut().enumerate().filter(|(bin, _)| !within(rows, row) || !within(bins, *bin));
            outside.for_each(|(_, weight)| *weight *= self.weight);
        }
    }
}
