//! Filtered back projection along a trajectory that climbs: a helix, or circles above one another.
//!
//! The volume is taken in thin slabs. Each is an ordinary scan by the views that see it, in which a view counts by how well it
//! does. A line that several of them measure is shared between those, as in a short scan.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::Range;

use super::rows::{Added, slant};
use super::taps;
use crate::backend::Kernels;
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry, Overlap, count, grid_radius, middle};

/// A slab has this share of the slices that one view sees, within these limits.
const THICKNESS: (f64, [f64; 2]) = (0.125, [2.0, 64.0]);
/// The views that are filtered at once.
const AT_ONCE: usize = 96;
/// The share of the grid's width in which a view should see all of a slab.
const FIELD: f64 = 0.4;
/// A view counts in full while that falls within this share of the detector's height. Beyond it, one that still sees the
/// slab's middle counts for this much, which matters only where no other measures its lines.
const IN_FULL: f64 = 0.6;
const LAST_RESORT: f64 = 0.01;
/// The turn is sampled at this many angles, and weights fade over at least this angle.
const ANGLES: usize = 1440;
const FADE: f64 = 0.3;

pub(super) struct Climb {
    /// Of the whole scan, since a line's weight depends on all the views that measure it.
    whole: Geometry,
    beam: Beam,
    thickness: usize,
    overlap: Option<Overlap>,
    /// The angle over which a view counts.
    reach: f64,
}

/// How the views share one slab.
struct Shares<'a> {
    climb: &'a Climb,
    height: f64,
    /// For each angle: the views that count for a radian, and the same faded out towards any gap.
    density: Vec<f64>,
    faded: Vec<f64>,
}

fn at(table: &[f64], angle: f64) -> f64 {
    let place = angle.rem_euclid(TAU) / TAU * ANGLES as f64;
    table[place as usize % ANGLES] * (1.0 - place.fract()) + table[(place as usize + 1) % ANGLES] * place.fract()
}

impl Climb {
    /// `None` if it stays at one height.
    pub fn of(whole: &Geometry, overlap: Option<Overlap>) -> Option<Self> {
        let beam = whole.trajectory.beam.filter(|_| whole.trajectory.heights.is_some())?;
        let [low, high] = whole.axis_in(0);
        let thickness = (THICKNESS.0 * (high - low)).clamp(THICKNESS.1[0], THICKNESS.1[1]) as usize;
        let reach = 2.0 * whole.trajectory.step().min(whole.typical().trajectory.widest_gap());
        Some(Self { whole: whole.clone(), beam, thickness: 1 << thickness.ilog2(), overlap, reach })
    }

    /// How much a view of some `part` of the scan counts for the slab at a height.
    fn merit(&self, part: &Geometry, view: usize, height: f64) -> f64 {
        let first = part.trajectory.beam.map_or(0.0, |beam| beam.center_row) - self.beam.center_row - 0.5;
        let rows = [first, first + self.whole.detector_rows as f64];
        let [low, high] = part.heights_in(view, 0.0, rows);
        let nearness = FIELD * self.whole.grid[2] as f64 / self.beam.source_to_axis;
        let off = (2.0 * height - low - high).abs() / (high - low);
        let fading = |share: f64| (FRAC_PI_2 * share.clamp(0.0, 1.0)).cos().powi(2) * f64::from(share < 1.0);
        let worst = (off + self.thickness as f64 / (high - low)) / (1.0 - nearness);
        fading((worst - IN_FULL) / (1.0 - IN_FULL)) + LAST_RESORT * fading(off)
    }

    fn shares(&self, height: f64) -> Shares<'_> {
        let (trajectory, per_radian) = (&self.whole.trajectory, ANGLES as f64 / TAU);
        let reach = (self.reach * per_radian).max(4.0);
        let mut density = vec![0.0; ANGLES];
        for (view, angle) in trajectory.angles.iter().enumerate() {
            let (merit, place) = (self.merit(&self.whole, view, height), angle.rem_euclid(TAU) * per_radian);
            for near in ((place - reach).ceil() as isize..=(place + reach) as isize).filter(|_| merit > 0.0) {
                let tent = (1.0 - (near as f64 - place).abs() / reach).max(0.0) * per_radian / reach;
                density[near.rem_euclid(ANGLES as isize) as usize] += merit * tent;
            }
        }
        let fan = [0.0, self.whole.bins as f64].map(|bin| self.beam.tangent(&self.whole, bin).atan());
        let half = (0.5 * (fan[1] - fan[0]).max(FADE) * per_radian) as usize;
        let around = |angle: usize| (angle + ANGLES - half..=angle + ANGLES + half).map(|near| near % ANGLES);
        let least =
            Vec::from_iter((0..ANGLES).map(|angle| around(angle).map(|near| density[near]).fold(f64::MAX, f64::min)));
        let faded = |angle: usize| {
            let tent = |(step, near): (usize, usize)| (half + 1 - step.abs_diff(half)) as f64 * least[near];
            around(angle).enumerate().map(tent).sum::<f64>() / ((half + 1) * (half + 1)) as f64 + 1e-4 * density[angle]
        };
        Shares { climb: self, height, faded: (0..ANGLES).map(faded).collect(), density }
    }

    /// The slabs that a `part` of the scan has a share of: their heights, and those of its slices.
    fn slabs(&self, part: &Geometry) -> Vec<(f64, Range<usize>)> {
        let bottom = part.trajectory.beam.map_or(0.0, |beam| beam.lift) - middle(part.grid[0]);
        // They are counted from the height 0, so that they do not depend on which slices are wanted.
        let number = |slice: usize| ((bottom + slice as f64 + 0.25) / self.thickness as f64).floor();
        let slices = Vec::from_iter(0..part.grid[0]);
        let runs = slices.chunk_by(|&a, &b| number(a) == number(b));
        runs.map(|run| ((number(run[0]) + 0.5) * self.thickness as f64, run[0]..run[0] + run.len())).collect()
    }

    /// What the `data` of some rows and views add to some slices.
    pub fn image<B: Kernels>(
        &self,
        backend: &B,
        (part, data): (&Geometry, &[f32]),
        (added, window): (Added, Filter),
    ) -> Result<Vec<f32>> {
        let (bins, longer) = (part.bins, added.widened(part).bins);
        let (mut image, mut filter) = (Vec::with_capacity(count(part.grid)), backend.filter(longer)?);
        backend.set_taps(&mut filter, &taps(window, longer));
        let slants =
            Vec::from_iter((0..part.detector_rows * bins).map(|ray| slant(part, ray / bins, ray % bins) as f32));
        for (height, slices) in self.slabs(part) {
            let (slab, shares) = (part.with_slices(slices), self.shares(height));
            let counted = Vec::from_iter((0..part.views()).filter_map(|view| Some((view, shares.of(part, view)?))));
            let [mut sum, mut each] = [backend.zeros(slab.grid)?, backend.zeros(slab.grid)?];
            for views in counted.chunks(AT_ONCE) {
                let some = slab.with_views(views.iter().map(|view| view.0));
                let rows = some.rows_crossing(grid_radius(&some));
                let some = added.widened(&some.with_rows(rows.clone()));
                let weighted = backend.upload_lines(some.data_shape(), |line, out| {
                    let (row, (view, weights)) = (rows.start + line / views.len(), &views[line % views.len()]);
                    let values = data[(row * part.views() + view) * bins..].iter().zip(&slants[row * bins..]);
                    let rays = out[added.0[0]..].iter_mut().zip(values.zip(weights));
                    rays.for_each(|(out, ((value, slant), weight))| *out = value * slant * weight);
                })?;
                let mut filtered = backend.zeros(some.data_shape())?;
                backend.convolve(&filter, &weighted, &mut filtered);
                backend.back_filtered(&some, &filtered, &mut each)?;
                backend.combine(&mut sum, 1.0, &[(1.0, &each)]);
            }
            image.append(&mut backend.release(sum)?);
        }
        Ok(image)
    }
}

impl Shares<'_> {
    /// The weight of each bin of a view. `None` if it has next to none.
    fn of(&self, part: &Geometry, view: usize) -> Option<Vec<f32>> {
        let (angle, merit) = (part.trajectory.angles[view], self.climb.merit(part, view, self.height));
        let (sweep, own) = (merit / at(&self.density, angle), at(&self.faded, angle));
        if merit == 0.0 {
            return None;
        }
        let share = |bin: usize| {
            let opposite = angle + PI - 2.0 * self.climb.beam.tangent(part, bin as f64).atan();
            let side = self.climb.overlap.map_or(0.5, |overlap| overlap.share(bin));
            let all = side * own + (1.0 - side) * at(&self.faded, opposite);
            (sweep * side * own / all.max(f64::MIN_POSITIVE) / part.ray_spacing()) as f32
        };
        Some((0..part.bins).map(share).collect())
    }
}
