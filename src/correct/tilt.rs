//! Turns the projections so that a tilted axis stands upright, and a slanted detector faces the source.
//!
//! It comes after the corrections, which belong to the detector's own columns. The turn is one pass down the columns and
//! one along the rows, each with a kernel that hardly blurs.

use std::ops::Range;

use super::margins::GUESS_WEIGHT;
use super::sinogram::Sinogram;
use crate::base::elementary::lanczos;
use crate::geometry::Turn;

/// Samples on either side of the kernel.
const LOBES: usize = 3;
const TAPS: usize = 2 * LOBES + 1;

/// Rows and bins are those after binning.
#[derive(Clone, Copy)]
pub(crate) struct AxisTilt {
    pub turn: Turn,
    /// The row and the bin that stay in place.
    pub pivot: [f64; 2],
    pub rows: usize,
    pub bins: usize,
}

/// How each bin reads its samples.
struct Taps {
    /// Runs of bins, with the offset of their nearest samples.
    runs: Vec<(Range<usize>, isize)>,
    weights: [Vec<f32>; TAPS],
}

impl Taps {
    fn new(bins: usize, offset: impl Fn(f64) -> f64) -> Self {
        let mut taps = Self { runs: Vec::new(), weights: Default::default() };
        for (bin, offset) in (0..bins).map(|bin| (bin, offset(bin as f64))) {
            match taps.runs.last_mut().filter(|run| run.1 == offset.round() as isize) {
                Some((run, _)) => run.end += 1,
                None => taps.runs.push((bin..bin + 1, offset.round() as isize)),
            }
            taps.weights
                .iter_mut()
                .zip(lanczos::<TAPS>(offset - offset.round()))
                .for_each(|(all, weight)| all.push(weight));
        }
        taps
    }

    /// `samples` gives those of some bins at an offset.
    fn apply<'a>(&self, out: &mut [f32], samples: impl Fn(Range<usize>, isize) -> &'a [f32]) {
        out.fill(0.0);
        for (run, nearest) in &self.runs {
            for (offset, weights) in (nearest - LOBES as isize..).zip(&self.weights) {
                let terms = samples(run.clone(), offset).iter().zip(&weights[run.clone()]);
                out[run.clone()].iter_mut().zip(terms).for_each(|(out, (value, weight))| *out += value * weight);
            }
        }
    }
}

impl AxisTilt {
    /// The detector's row and bin that a place of the upright view shows.
    fn place(self, row: f64, bin: f64) -> [f64; 2] {
        let [up, out] = self.turn.place([row - self.pivot[0], bin - self.pivot[1]]);
        [self.pivot[0] + up, self.pivot[1] + out]
    }

    /// How far from its own an upright row finds its sample in a detector column. The row is a straight line there.
    fn rise(self, row: f64, bin: f64) -> f64 {
        let [first, last] = [0.0, self.bins as f64].map(|bin| self.place(row, bin));
        first[0] + (bin - first[1]) * (last[0] - first[0]) / (last[1] - first[1]) - row
    }

    /// The most rows from its own that an upright row needs.
    pub fn reach(self) -> usize {
        let rows = (0..=8).map(|eighths| f64::from(eighths) / 8.0 * self.rows as f64);
        let edges = rows.flat_map(|row| [0.0, self.bins as f64].map(|bin| self.rise(row, bin)));
        edges.fold(0.0, |most: f64, rise| most.max(rise.abs())).round() as usize + LOBES
    }

    /// Whether an upright row runs off the detector at either side.
    pub fn cuts(self, row: usize) -> bool {
        let lies_on = |bin: f64| (-0.5..=self.rows as f64 - 0.5).contains(&(row as f64 + self.rise(row as f64, bin)));
        !lies_on(0.0) || !lies_on(self.bins as f64 - 1.0)
    }

    /// `detector` gives any row within reach.
    pub fn upright<'a>(self, row: usize, detector: impl Fn(usize) -> &'a Sinogram) -> Sinogram {
        let bins = self.bins;
        let down = Taps::new(bins, |bin| self.rise(row as f64, bin));
        let along = Taps::new(bins, |bin| self.place(row as f64, bin)[1] - bin);
        let margin = LOBES + along.runs.iter().map(|run| run.1.unsigned_abs()).max().unwrap_or(0);
        let at = |offset: isize| detector(row.saturating_add_signed(offset).min(self.rows - 1));
        let shifted = |run: Range<usize>, offset: isize| {
            let first = (margin + run.start).saturating_add_signed(offset);
            first..first + run.len()
        };

        let mut out = detector(row).clone();
        let [mut values, mut weights] = [(); 2].map(|()| vec![0.0; bins + 2 * margin]);
        for (view, (new_values, new_weights)) in
            out.values.chunks_mut(bins).zip(out.weights.chunks_mut(bins)).enumerate()
        {
            down.apply(&mut values[margin..][..bins], |run, offset| &at(offset).values[view * bins..][run]);
            for (run, offset) in &down.runs {
                let is_off = !(-1..=self.rows as isize).contains(&(row as isize + offset));
                let pairs =
                    weights[shifted(run.clone(), 0)].iter_mut().zip(&at(*offset).weights[view * bins..][run.clone()]);
                pairs.for_each(|(out, weight)| *out = if is_off { GUESS_WEIGHT * weight } else { *weight });
            }
            for line in [&mut values, &mut weights] {
                let ends = [line[margin], line[margin + bins - 1]];
                line[..margin].fill(ends[0]);
                line[margin + bins..].fill(ends[1]);
            }
            along.apply(new_values, |run, offset| &values[shifted(run, offset)]);
            for (run, offset) in &along.runs {
                new_weights[run.clone()].copy_from_slice(&weights[shifted(run.clone(), *offset)]);
            }
        }
        out
    }
}
