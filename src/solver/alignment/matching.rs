//! Projection matching on one grid. It lowers
//!
//! ```text
//! ½‖Ay − b(shifts, tilt)‖²_F + ½ε‖y‖²
//! ```
//!
//! over the volume y and the motion together, by gradient steps with Nesterov's momentum. b holds the views as moved, and the
//! filter F stands in for (AAᵀ)⁻¹. The small ε keeps y from explaining any shift away where the views are few.

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::Sample;
use super::views::{Views, spline};
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Filters, Projection};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::geometry::{Geometry, SliceAxis, count, middle};
use crate::solver::auto::preconditioner::Response;

const EPSILON: f32 = 0.003;
/// The steps of the volume and of the motion, as shares of those that each could take alone.
const STEPS: (f32, f64) = (0.7, 0.6);
const MOST_MOMENTUM: f64 = 0.98;
/// Iterations in which only the volume moves, and the fewest and the most that follow.
const WARMING: usize = 8;
const ITERATIONS: [usize; 2] = [45, 180];
/// They are the most up to this many pixels.
const CHEAP: usize = 1 << 20;
/// The motion has settled if this many iterations move the views by less than this share of a pixel.
const SETTLED: (usize, f64) = (15, 0.002);
/// Against aliasing, in pixels.
const BLUR: f32 = 0.7;
const STEEPEST: f64 = 20f64.to_radians();

#[derive(Clone)]
pub(super) struct Motion {
    /// In the detector's columns and rows.
    pub shifts: Vec<[f64; 2]>,
    pub tilt: f64,
}

/// One ray of a moved view.
#[derive(Clone, Copy, Default)]
struct Ray {
    value: f32,
    /// It fades where the ray was not measured, or leaves the grid too soon.
    weight: f32,
    /// How the value changes with the shift's columns, with its rows, and with the tilt.
    slopes: [f32; 3],
}

struct Level<'a> {
    views: &'a Views,
    pictures: Vec<Vec<f32>>,
    geometry: Geometry,
    /// For each view, how many bins from the axis its rays count.
    reaches: Vec<f32>,
    /// `[row, view, bin]`.
    rays: Vec<Ray>,
}

impl<'a> Level<'a> {
    fn new(views: &'a Views, sample: Sample) -> Self {
        let ([rows, bins], angles) = (views.size(), &views.angles);
        let depth = sample.thickness.map_or(bins, |pixels| (pixels / views.merged[1] as f64).ceil() as usize + 4);
        let slope = angles.iter().map(|angle| angle.tan().abs()).fold(0.0, f64::max).min(2.0);
        let [depth, width] = match sample {
            Sample { fills_field: true, .. } => [depth, bins + (slope * depth as f64) as usize],
            Sample { is_contained: true, .. } => [depth, bins],
            _ => [sample.thickness.map_or(3 * bins / 2, |_| depth), 3 * bins / 2],
        };
        let reach = |angle: &f64| match sample.fills_field {
            true => 0.5 * (width as f64 * angle.cos().abs() - depth as f64 * angle.sin().abs()) as f32,
            false => f32::MAX,
        };
        let mut geometry = Geometry::parallel(depth, width, bins, angles.clone()).stacked(rows, SliceAxis::Separate);
        geometry.model.fourier = geometry.is_quicker_by_fourier();
        Self {
            views,
            pictures: (0..angles.len()).into_par_iter().map(|view| views.blurred(view, [BLUR; 2])).collect(),
            reaches: angles.iter().map(reach).collect(),
            rays: vec![Ray::default(); count(geometry.data_shape())],
            geometry,
        }
    }

    fn move_views(&mut self, motion: &Motion) {
        let ([rows, bins], [down, across]) = (self.views.size(), self.views.merged.map(|pixels| pixels as f32));
        let (origin, (sin, cos)) = (self.views.middle().map(|place| place as f32), (motion.tilt as f32).sin_cos());
        self.rays.par_chunks_mut(bins).enumerate().with_min_len(16).for_each(|(line, rays)| {
            let (view, up) =
                (line % self.pictures.len(), ((line / self.pictures.len()) as f32 - middle(rows) as f32) * down);
            let (picture, [columns, rise]) = (&self.pictures[view], motion.shifts[view].map(|shift| shift as f32));
            for (bin, ray) in rays.iter_mut().enumerate() {
                let out = bin as f32 - middle(bins) as f32;
                let (y, x) = (up * cos - out * across * sin, up * sin + out * across * cos);
                let (row, column) = (origin[0] + (y - rise) / down, origin[1] + (x - columns) / across);
                let ((top, by_row, row_slopes), (left, by_column, column_slopes)) =
                    (spline(row, rows), spline(column, bins));
                let sum = |weights: [f32; 3], values: [f32; 3]| {
                    weights[0] * values[0] + weights[1] * values[1] + weights[2] * values[2]
                };
                let lines = [0, 1, 2].map(|k| [0, 1, 2].map(|j| picture[(top + k) * bins + left + j]));
                let (levels, slopes) =
                    (lines.map(|line| sum(by_column, line)), lines.map(|line| sum(column_slopes, line)));
                let (along, upwards) = (sum(by_row, slopes) / across, sum(row_slopes, levels) / down);
                let inside = [
                    row.min(rows as f32 - 1.0 - row) - 0.5,
                    (column.min(bins as f32 - 1.0 - column) - 0.5) / 2.0,
                    (self.reaches[view] - out.abs()) / 3.0,
                ];
                let weight = inside.map(|share| share.clamp(0.0, 1.0)).iter().product();
                *ray = Ray { value: sum(by_row, levels), weight, slopes: [-along, -upwards, along * y - upwards * x] };
            }
        });
    }

    /// For each view, the sums of what `term` makes of its rays and their `values`.
    fn sums<const N: usize>(&self, values: &[f32], term: impl Fn(&Ray, f32) -> [f32; N] + Sync) -> Vec<[f64; N]> {
        let (views, bins) = (self.pictures.len(), self.geometry.bins);
        let of_view = |view: usize| {
            let mut sums = [0.0; N];
            for (rays, values) in self.rays.chunks(bins).zip(values.chunks(bins)).skip(view).step_by(views) {
                let mut line = [0.0; N];
                rays.iter().zip(values).for_each(|(ray, &value)| {
                    line.iter_mut().zip(term(ray, value)).for_each(|(sum, term)| *sum += term)
                });
                sums.iter_mut().zip(line).for_each(|(sum, line)| *sum += f64::from(line));
            }
            sums
        };
        (0..views).into_par_iter().map(of_view).collect()
    }

    /// Replaces each of `data` by what `change` makes of it, its ray and its view.
    fn map(&self, data: &mut Buffer, change: impl Fn(f32, &Ray, usize) -> f32 + Sync) {
        let lines = data.values.par_chunks_mut(self.geometry.bins).zip(self.rays.par_chunks(self.geometry.bins));
        lines.enumerate().with_min_len(64).for_each(|(line, (values, rays))| {
            let view = line % self.pictures.len();
            values.iter_mut().zip(rays).for_each(|(value, ray)| *value = change(*value, ray, view));
        });
    }
}

/// Improves the motion, and returns how far it still moved the views at the end.
pub(super) fn refine(views: &Views, sample: Sample, motion: &mut Motion, observer: &dyn Observer) -> Result<f64> {
    let (cpu, mut level, pixel) = (Cpu::threaded(), Level::new(views, sample), views.merged[1] as f64);
    let geometry = level.geometry.clone();
    let (mut projector, mut filter) = (cpu.projector(&geometry)?, cpu.filter(geometry.bins)?);
    // A slab's rays are only as long as it is deep.
    let response = Response::new(&Geometry { grid: [1, geometry.grid[1], geometry.grid[1]], ..geometry.clone() });
    cpu.set_taps(&mut filter, &response.inverse_taps(1.0, 0.0, geometry.bins));
    let [mut data, mut residual] = [cpu.zeros(geometry.data_shape())?, cpu.zeros(geometry.data_shape())?];
    let [mut image, mut ahead, mut gradient] =
        [cpu.zeros(geometry.grid)?, cpu.zeros(geometry.grid)?, cpu.zeros(geometry.grid)?];
    let weigh = |level: &Level, data: &Buffer, out: &mut Buffer| {
        cpu.convolve(&filter, data, out);
        level.map(out, |value, ray, _| ray.weight * value);
    };

    level.move_views(motion);
    let (mut random, mut largest) = (rand_pcg::Pcg64::seed_from_u64(0), 0.0);
    gradient.values.fill_with(|| random.random::<f32>() - 0.5);
    for _ in 0..WARMING {
        cpu.forward(&mut projector, &gradient, &mut data);
        level.map(&mut data, |value, ray, _| ray.weight * value);
        weigh(&level, &data, &mut residual);
        cpu.back(&mut projector, &residual, &mut gradient);
        largest = gradient.values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt().max(1e-30) as f32;
        gradient.values.iter_mut().for_each(|value| *value /= largest);
    }
    let [total, size] = [f32::clone, |value: &f32| value.abs()]
        .map(|of| level.rays.iter().map(|ray| f64::from(of(&ray.value))).sum::<f64>());
    // In vacuum the image has the sign of the data.
    let bounds = [-1.0, 1.0].map(|side: f32| {
        if sample.is_contained && f64::from(-side) * total > 0.5 * size { 0.0 } else { side * f32::MAX }
    });

    let iterations =
        (ITERATIONS[1] * CHEAP / level.rays.len()).clamp(ITERATIONS[0], ITERATIONS[1]).next_multiple_of(SETTLED.0);
    let (mut next, mut marked, mut curvatures, mut moved) =
        (motion.clone(), motion.clone(), [const { Vec::new() }; 3], 0.0);
    for k in 0..WARMING + iterations {
        if observer.should_stop() {
            return Fault::Interrupted.raise();
        }
        let since = k.checked_sub(WARMING);
        let momentum = (1.0 - 3.0 / (since.unwrap_or(k) as f64 + 4.0)).min(MOST_MOMENTUM);
        since.inspect(|_| level.move_views(&next));
        if since.is_some_and(|since| since % SETTLED.0 == 0) {
            for (axis, curvatures) in curvatures.iter_mut().enumerate() {
                level.map(&mut data, |_, ray, _| ray.weight * ray.slopes[axis]);
                weigh(&level, &data, &mut residual);
                *curvatures = level.sums(&residual.values, |ray, value| [value * ray.slopes[axis]]).concat();
            }
        }
        cpu.forward(&mut projector, &ahead, &mut data);
        // Without vacuum, each view has an unknown level.
        let offset = |[sum, weight]: [f64; 2]| if sample.is_contained { 0.0 } else { (sum / weight.max(1e-30)) as f32 };
        let misfits =
            level.sums(&data.values, |ray, value| [value - ray.value, 1.0].map(|term| term * ray.weight * ray.weight));
        level.map(&mut data, |value, ray, view| ray.weight * (value - ray.value - offset(misfits[view])));
        weigh(&level, &data, &mut residual);
        cpu.back(&mut projector, &residual, &mut gradient);
        let voxels = image.values.par_iter_mut().zip(&mut ahead.values).zip(&gradient.values).with_min_len(1 << 14);
        voxels.for_each(|((image, ahead), gradient)| {
            let new = (*ahead - STEPS.0 * (EPSILON * *ahead + gradient / largest)).clamp(bounds[0], bounds[1]);
            (*image, *ahead) = (new, new + momentum as f32 * (new - *image));
        });
        let Some(since) = since else { continue };

        let pulls = level.sums(&residual.values, |ray, value| ray.slopes.map(|slope| slope * value));
        let floor = 0.01 * curvatures[..2].concat().iter().sum::<f64>() / pulls.len() as f64 + 1e-300;
        let advance = |value: &mut f64, ahead: &mut f64, step: f64| {
            let new = *ahead + step;
            (*value, *ahead) = (new, new + momentum * (new - *value));
        };
        for (view, axis) in (0..2 * pulls.len()).map(|at| (at / 2, at % 2)) {
            let step =
                (STEPS.1 * pulls[view][axis] / (curvatures[axis][view] + floor)).clamp(-0.5 * pixel, 0.5 * pixel);
            advance(&mut motion.shifts[view][axis], &mut next.shifts[view][axis], step);
        }
        if sample.tilt.is_none() {
            let step =
                STEPS.1 * pulls.iter().map(|pull| pull[2]).sum::<f64>() / (curvatures[2].iter().sum::<f64>() + floor);
            advance(&mut motion.tilt, &mut next.tilt, step);
            [motion.tilt, next.tilt] = [motion.tilt, next.tilt].map(|tilt| tilt.clamp(-STEEPEST, STEEPEST));
        }
        if (since + 1) % SETTLED.0 == 0 {
            let squares =
                motion.shifts.as_flattened().iter().zip(marked.shifts.as_flattened()).map(|(a, b)| (a - b).powi(2));
            let turned = (motion.tilt - marked.tilt) * views.detector[1] as f64 / 4.0;
            (moved, marked) = ((squares.sum::<f64>() / pulls.len() as f64).sqrt().hypot(turned), motion.clone());
            log::debug!(
                "{:?}, iteration {since}: the views moved by {moved:.3}; tilt {:.3}",
                geometry.grid,
                motion.tilt.to_degrees()
            );
            if moved < SETTLED.1 * pixel && since > SETTLED.0 {
                break;
            }
        }
    }
    if moved.is_finite() { Ok(moved) } else { Fault::Diverged.raise() }
}
