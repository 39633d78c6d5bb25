//! Finds the bin of the rotation axis.
//!
//! A line that is measured from both ends gives the same value twice, mirrored about the axis. That is robust, but a
//! half turn has such lines only where its ends meet. There the views' centres of mass, which trace a sinusoid about the
//! axis, are more exact if the views are few and the object stays in sight.

use std::f64::consts::{PI, TAU};

use crate::base::small_matrix::{inner, solve};
use crate::base::statistics::vertex;
use crate::correct::sinogram::Sinogram;
use crate::geometry::{Circle, middle};

/// The most views whose mirror images are compared.
const MOST_VIEWS: usize = 24;

pub(crate) struct Found {
    pub bin: f64,
    pub sure: bool,
}

struct Mirror<'a> {
    /// Smoothed along the detector.
    sinograms: Vec<Vec<f32>>,
    bins: usize,
    /// Rising, within one turn.
    angles: &'a [f64],
    step: f64,
    /// From the source to the detector, in bins.
    fan: Option<f64>,
}

impl Mirror<'_> {
    /// Two views and the weight of the second that give the data at `angle`: by interpolation, or by extrapolating a
    /// little way into a gap.
    fn blend(&self, angle: f64) -> Option<(usize, usize, f32)> {
        let (angle, views) = (angle.rem_euclid(TAU), self.angles.len());
        let after = self.angles.partition_point(|&other| other < angle);
        let [earlier, before, after, later] = [0, 1, 2, 3].map(|offset| (after + 2 * views + offset - 2) % views);
        let ahead = |from: f64, to: f64| (to - from).rem_euclid(TAU);
        let (gap, since) = (ahead(self.angles[before], self.angles[after]), ahead(self.angles[before], angle));
        let beyond = |near: usize, far: usize, distance: f64, spacing: f64| {
            (distance <= 1.6 * self.step && spacing <= 3.0 * self.step)
                .then(|| (near, far, -(distance / spacing.max(0.5 * self.step)) as f32))
        };
        if gap <= 3.0 * self.step {
            Some((before, after, (since / gap.max(1e-12)) as f32))
        } else if since < gap / 2.0 {
            beyond(before, earlier, since, ahead(self.angles[earlier], self.angles[before]))
        } else {
            beyond(after, later, gap - since, ahead(self.angles[after], self.angles[later]))
        }
    }

    /// The views whose lines are measured again from the other end.
    fn views(&self) -> Vec<usize> {
        let spread = self.fan.map_or(0.0, |distance| (0.5 * self.bins as f64 / distance).atan());
        let mirrored =
            |view: &usize| [-spread, spread].iter().any(|turn| self.blend(self.angles[*view] + PI + turn).is_some());
        (0..self.angles.len()).filter(mirrored).collect()
    }

    /// For an axis at `twice`/2, how much the two measurements differ: 0 if they agree, 1 if they are unrelated.
    fn mismatch(&self, views: &[usize], twice: usize, stride: usize) -> f64 {
        let (mut count, mut sum, mut squares, mut apart) = (0.0, 0.0, 0.0, 0.0);
        for &view in views {
            let parallel = self.blend(self.angles[view] + PI);
            for bin in (twice.saturating_sub(self.bins - 1)..self.bins.min(twice + 1)).step_by(stride) {
                let turn = |distance: f64| -2.0 * ((bin as f64 - twice as f64 / 2.0) / distance).atan();
                let blend = self.fan.map_or(parallel, |distance| self.blend(self.angles[view] + PI + turn(distance)));
                let Some((first, second, share)) = blend else { continue };
                for values in &self.sinograms {
                    let [first, second] = [first, second].map(|view| values[view * self.bins + twice - bin]);
                    let (a, b) =
                        (f64::from(values[view * self.bins + bin]), f64::from(first + share * (second - first)));
                    (count, sum, squares, apart) =
                        (count + 2.0, sum + a + b, squares + a * a + b * b, apart + (a - b) * (a - b));
                }
            }
        }
        let variance = squares - sum * sum / count;
        if count >= 16.0 && variance > 1e-9 * squares { apart / variance } else { 1.0 }
    }

    /// The best axis and its mismatch. The axis may lie near an edge only if `anywhere`, as in a half-acquisition scan.
    fn search(&self, views: &[usize], anywhere: bool) -> (f64, f64) {
        let margin = (self.bins / if anywhere { 16 } else { 3 }).max(2);
        let (range, stride) = (margin..2 * self.bins - 1 - margin, self.bins.div_ceil(256));
        let best = |candidates: &mut dyn Iterator<Item = usize>, views: &[usize], stride: usize| {
            let scored = candidates.map(|twice| (twice, self.mismatch(views, twice, stride)));
            scored.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((self.bins - 1, 1.0))
        };
        let spaced = |most: usize| views.iter().copied().step_by(views.len().div_ceil(most)).collect::<Vec<_>>();
        let rough = best(&mut range.clone().step_by(stride), &spaced(MOST_VIEWS), stride).0;
        let views = spaced(4 * MOST_VIEWS);
        let (twice, least) = best(
            &mut (rough.saturating_sub(2 * stride)..=rough + 2 * stride).filter(|twice| range.contains(twice)),
            &views,
            1,
        );
        let refined = vertex([twice - 1, twice, twice + 1].map(|twice| self.mismatch(&views, twice, 1)));
        ((twice as f64 + refined) / 2.0, if twice == range.start || twice + 1 == range.end { 1.0 } else { least })
    }
}

pub(crate) fn smoothed(sinogram: &Sinogram, passes: usize) -> Vec<f32> {
    let mut values = sinogram.values.clone();
    for view in values.chunks_mut(sinogram.bins) {
        for _ in 0..passes {
            let mut before = view[0];
            for bin in 0..view.len() {
                let blurred = 0.5 * view[bin] + 0.25 * (before + view[(bin + 1).min(view.len() - 1)]);
                before = std::mem::replace(&mut view[bin], blurred);
            }
        }
    }
    values
}

/// The axis by the centres of mass, and its standard error. `None` if the mass changes from view to view, which means
/// that the object leaves the detector.
fn by_mass(sinograms: &[&Sinogram], angles: &[f64]) -> Option<(f64, f64)> {
    let bins = sinograms[0].bins;
    let moments = |view: usize| {
        let rays = sinograms.iter().flat_map(|sinogram| sinogram.values[view * bins..][..bins].iter().zip(0..));
        rays.fold([0.0; 2], |[mass, moment], (&value, bin)| {
            [mass + f64::from(value), moment + f64::from(value) * f64::from(bin)]
        })
    };
    let moments: Vec<[f64; 2]> = (0..angles.len()).map(moments).collect();
    let mass = moments.iter().map(|moment| moment[0]).sum::<f64>() / angles.len() as f64;
    let wobble = (moments.iter().map(|moment| (moment[0] - mass).powi(2)).sum::<f64>() / angles.len() as f64).sqrt();
    let rows: Vec<([f64; 3], f64)> =
        angles.iter().zip(&moments).map(|(a, m)| ([1.0, a.cos(), a.sin()], m[1] / m[0])).collect();
    let normal = std::array::from_fn(|i| std::array::from_fn(|j| rows.iter().map(|(row, _)| row[i] * row[j]).sum()));
    let fit = solve(normal, std::array::from_fn(|i| rows.iter().map(|(row, centre)| row[i] * centre).sum()));
    let variance =
        rows.iter().map(|(row, centre)| (inner(row, &fit) - centre).powi(2)).sum::<f64>() / (rows.len() - 3) as f64;
    let error = (variance * solve(normal, [1.0, 0.0, 0.0])[0]).sqrt();
    (wobble < 0.03 * mass && error.is_finite() && (0.0..bins as f64).contains(&fit[0])).then_some((fit[0], error))
}

/// `angles` must rise within one turn. `contained` says that the object stays in sight.
pub(crate) fn find_center(sinograms: &[&Sinogram], angles: &[f64], fan: Option<f64>, contained: bool) -> Found {
    let bins = sinograms[0].bins;
    let unknown = Found { bin: middle(bins), sure: false };
    if angles.len() < 5 || bins < 8 {
        return unknown;
    }
    let circle = Circle::with_slack(angles, TAU, 1e-6);
    let (angles, step) = (circle.angles(), circle.usual_gap());
    // How far a feature halfway to the edge moves from one view to the next.
    let motion = step * bins as f64 / 4.0;
    let passes = ((0.5 * motion * motion) as usize).clamp(2, 200);
    let mirror = Mirror {
        sinograms: sinograms.iter().map(|sinogram| smoothed(sinogram, passes)).collect(),
        bins,
        angles: &angles,
        step,
        fan,
    };
    let views = mirror.views();
    let all_round = views.len() >= 8.max(angles.len() / 4);
    let mirrored =
        (!views.is_empty()).then(|| mirror.search(&views, all_round)).filter(|&(_, mismatch)| mismatch < 0.3);
    let weighed = by_mass(sinograms, &angles).filter(|_| contained && fan.is_none());

    let trusted = all_round || motion < 3.5;
    let (bin, error) = match (mirrored, weighed) {
        // An uneven background shifts the centres of mass, so they yield to a mirror that can be trusted.
        (Some((bin, _)), Some((other, error))) if trusted && ((bin - other).abs() > 0.3 || error > 0.1) => (bin, 0.03),
        (Some((bin, _)), Some((other, error))) if (bin - other).abs() > motion || error > 0.25 * motion => {
            (bin, 0.1 * motion)
        }
        (_, Some(weighed)) => weighed,
        (Some((bin, _)), None) => (bin, if trusted { 0.03 } else { 0.1 * motion }),
        (None, None) => return unknown,
    };
    let centred = (bin - middle(bins)).abs() < (2.5 * error).max(0.03);
    Found { bin: if centred { middle(bins) } else { (100.0 * bin).round() / 100.0 }, sure: error < 0.4 }
}
