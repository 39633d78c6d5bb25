//! Mends narrow stripes that come and go, or follow the intensity.

use std::ops::Range;

use super::curvature::{Curvature, mean_near_row, mean_row};
use super::profile::around;
use crate::base::statistics::median;
use crate::correct::sinogram::Sinogram;

const WIDEST: usize = 3;
/// A stripe has to show in this many stretches. A feature of the object pauses more briefly where it turns round.
const LASTING: usize = 3;

/// How the curvature departs from its median, `[stretch][bin]`.
struct Departures {
    medians: Vec<f32>,
    means: Vec<Vec<f32>>,
    /// The mean square over a stretch and those near it.
    unrest: Vec<Vec<f32>>,
    most_unrest: Vec<f32>,
}

impl Departures {
    fn of(curvature: Curvature) -> Self {
        let (bins, length) = (curvature.bins, curvature.blocks_per_stretch * curvature.bins);
        let squares: Vec<f32> = curvature.squares().chunks(length).flat_map(|rows| mean_row(rows, bins)).collect();
        let unrest: Vec<_> = (0..curvature.stretches).map(|at| mean_near_row(&squares, bins, at, 2)).collect();
        Self {
            means: curvature.deviations.chunks(length).map(|rows| mean_row(rows, bins)).collect(),
            most_unrest: (0..bins).map(|bin| unrest.iter().map(|row| row[bin]).fold(0.0, f32::max)).collect(),
            medians: curvature.medians,
            unrest,
        }
    }

    /// A stripe bends the columns on its two sides alike, and leaves those beyond them at rest.
    fn show_stripe(&self, run: &Range<usize>, center: f64) -> bool {
        let (left, right, width) = (run.start - 1, run.end, run.len() as f64);
        let distance = ((left + right) as f64 / 2.0 - center).abs();
        // A wire beside the axis sways within a few columns.
        if run.len() > 1 && distance < width + 1.5 {
            return false;
        }
        let beyond = [left - 2, left - 1, right + 1, right + 2];
        // Near the axis features move slowly, and may reach the next columns much later.
        let slow = distance < 8.0 * width;
        let least = if slow { beyond.iter().map(|&bin| self.most_unrest[bin]).fold(0.0, f32::max) } else { 0.0 };
        // The wall of a tube is lopsided, and its swaying changes less than that.
        let lopsided = (self.medians[left] - self.medians[right]).powi(2);
        // A wall that sways has its twin across the axis, which stands out all through the scan.
        let twin = 2.0 * center - (left + right) as f64 / 2.0;
        let has_twin = || {
            distance > 6.0 && (0.0..self.medians.len() as f64).contains(&twin) && {
                let own = self.most_unrest[left].min(self.most_unrest[right]);
                let (medians, unrest) =
                    (around(&self.medians, twin as usize, 3), around(&self.most_unrest, twin as usize, 3));
                medians.iter().any(|median| median * median > 0.1 * own)
                    && unrest.iter().any(|&unrest| unrest > 0.3 * own)
            }
        };
        let shows = |(means, unrest): &(&Vec<f32>, &Vec<f32>)| {
            let (a, b) = (means[left], means[right]);
            let power = (a * a).min(b * b);
            let sides = (unrest[beyond[0]] + unrest[beyond[1]]).max(unrest[beyond[2]] + unrest[beyond[3]]);
            // The windings of a spiral creep across the columns, and bend them again and again.
            let again = [left.wrapping_sub(right - left), 2 * right - left].map(|bin| *means.get(bin).unwrap_or(&0.0));
            let unrest = least.max(sides / 2.0).max(again[0].abs().max(again[1].abs()).powi(2)) + 1e-7;
            power > lopsided.max(2.0 * unrest) && (a - b).abs() < 0.25 * power.sqrt() + 0.5 * unrest.sqrt()
        };
        self.means.iter().zip(&self.unrest).filter(shows).count() >= LASTING && !has_twin()
    }
}

/// Gives each such column the slow course of its neighbours. It keeps its own quick changes.
pub(super) fn mend(sinogram: &mut Sinogram, unit: f32, center: f64) {
    let (bins, departures) = (sinogram.bins, Departures::of(Curvature::of(sinogram, unit, 16, 3)));
    let (mut taken, reach) = (vec![false; bins], (sinogram.views().len() / 32).clamp(2, 24));
    for run in (1..=WIDEST).flat_map(|width| (3..bins - width - 2).map(move |start| start..start + width)) {
        if taken[run.clone()].contains(&true) || !departures.show_stripe(&run, center) {
            continue;
        }
        taken[run.clone()].fill(true);
        for (done, bin) in (1..).zip(run.clone()) {
            let (left, share) = (run.start - 1, done as f32 / (run.len() + 1) as f32);
            let excess = |view: &[f32]| view[bin] - view[left] - share * (view[run.end] - view[left]);
            let excess: Vec<f32> = sinogram.views().map(excess).collect();
            for (view, value) in sinogram.values[bin..].iter_mut().step_by(bins).enumerate() {
                *value -= median(around(&excess, view, reach).iter().copied());
            }
        }
    }
}
