//! Views that a solve does not see, and how well its image predicts them.
//!
//! By the Fourier slice theorem, the ramp-filtered error of a projection is the image's squared error along one line
//! through its spectrum, plus the measurement's noise, which is the same for every image. So the score follows the
//! image's error without knowing the truth. Every ray counts alike, as every voxel does in that error.

use std::f64::consts::PI;
use std::ops::Range;

use super::patch::Patch;
use crate::backend::Kernels;
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::base::statistics::{mean, second_difference};
use crate::geometry::{Circle, Geometry};
use crate::model::problem::Problem;
use crate::solver::check::residual;
use crate::solver::fbp::taps;

/// One direction in this many is held back.
const ONE_IN: usize = 7;
/// Views closer than this part of a half turn over the grid's width are one direction.
const SAME_DIRECTION: f64 = 0.7;

/// The least angle between two directions.
fn resolution(geometry: &Geometry) -> f64 {
    PI * SAME_DIRECTION / geometry.grid[2].max(4 * ONE_IN) as f64
}

/// Whether each view is held back. Views along one direction go together, or one would give the other away.
fn held_back(geometry: &Geometry) -> Vec<bool> {
    let angles = &geometry.trajectory.angles;
    let apart = resolution(geometry).max(0.05 * PI / angles.len() as f64);
    let order = Circle::with_slack(angles, PI, 1e-4).places;
    let (mut held, mut direction, mut start) = (vec![false; angles.len()], 0, order[0].0);
    for (angle, view) in order {
        if angle - start > apart {
            (direction, start) = (direction + 1, angle);
        }
        held[view] = direction % ONE_IN == ONE_IN / 2;
    }
    held
}

fn with_views(problem: &Problem, held: &[bool], wanted: bool) -> Problem {
    let pick = |values: &[f32]| {
        let views = values.chunks(problem.geometry.bins).zip(held.iter().cycle());
        views.filter(|(_, held)| **held == wanted).flat_map(|(view, _)| view).copied().collect()
    };
    let geometry = problem.geometry.with_views((0..held.len()).filter(|&view| held[view] == wanted));
    Problem { geometry, data: pick(&problem.data), weights: pick(&problem.weights), ..*problem }
}

pub(super) struct HeldBack {
    problem: Problem,
    measured: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Score {
    pub total: f64,
    /// The size of the error that the views of one direction share, over the root of the number of directions.
    pub shared: f64,
}

impl HeldBack {
    /// The problem without some views, and those views. `None` if there are too few.
    pub fn split(problem: &Problem, measured: Range<usize>) -> Option<(Problem, Self)> {
        let held = Some(held_back(&problem.geometry)).filter(|held| held.contains(&true))?;
        Some((with_views(problem, &held, false), Self { problem: with_views(problem, &held, true), measured }))
    }

    pub fn within<B: Kernels>(&self, backend: &B, patch: &Patch, image: &[f32]) -> Result<Self> {
        let problem = patch.of_problem(backend, &self.problem, image, self.measured.clone())?;
        Ok(Self { measured: 0..problem.geometry.bins, problem })
    }

    pub fn views(&self) -> usize {
        self.problem.geometry.views()
    }

    pub fn rays(&self) -> usize {
        self.problem.geometry.detector_rows * self.views() * self.measured.len()
    }

    /// The score of white noise that is as rough as the data.
    pub fn roughness(&self) -> f64 {
        let lines = self.problem.data.chunks(self.problem.geometry.bins);
        let differences = lines.flat_map(|line| line[self.measured.clone()].windows(3));
        differences.map(|b| f64::from(second_difference(b)).powi(2)).sum::<f64>() / 6.0
            * f64::from(taps(Filter::Ramp, 1)[0])
    }

    pub fn score<B: Kernels>(&self, backend: &B, image: &[f32]) -> Result<Score> {
        let (geometry, mut errors) = (&self.problem.geometry, residual(backend, &self.problem, image)?);
        let (bins, shape) = (geometry.bins, geometry.data_shape());
        for (errors, weights) in errors.chunks_mut(bins).zip(self.problem.weights.chunks(bins)) {
            let counts = |bin: usize| weights[bin] > 0.0 && self.measured.contains(&bin);
            // An offset of the whole view is the beam's, and would show at the ends of the line.
            let offset = mean((0..bins).filter(|&bin| counts(bin)).map(|bin| errors[bin])) as f32;
            (0..bins).for_each(|bin| errors[bin] = if counts(bin) { errors[bin] - offset } else { 0.0 });
        }
        let (mut filtered, mut filter) = (backend.zeros(shape)?, backend.filter(bins)?);
        backend.set_taps(&mut filter, &taps(Filter::Ramp, bins));
        backend.convolve(&filter, &backend.upload(shape, &errors)?, &mut filtered);
        let filtered = backend.download(&filtered)?;
        let product = |a: usize, b: usize| -> f64 {
            errors[a * bins..][..bins]
                .iter()
                .zip(&filtered[b * bins..])
                .map(|(&a, &b)| f64::from(a) * f64::from(b))
                .sum()
        };
        let (lines, views, near) = (0..errors.len() / bins, geometry.views(), resolution(geometry));
        let has_twin = |line: &usize| {
            geometry
                .trajectory
                .angles
                .get(line % views + 1)
                .is_some_and(|next| (next - geometry.trajectory.angles[line % views]).abs() < near)
        };
        let shared: f64 = lines.clone().filter(has_twin).map(|line| product(line, line + 1)).sum();
        let variance =
            shared.max(0.0) / (lines.len() * self.measured.len()) as f64 / f64::from(taps(Filter::Ramp, 1)[0]);
        Ok(Score { total: lines.map(|line| product(line, line)).sum(), shared: (variance * near / PI).sqrt() })
    }
}
