//! The default solver: the method that suits a problem, started from its solutions on coarser grids.

mod grids;
pub(in crate::solver) mod null_space;
pub(in crate::solver) mod preconditioner;
pub(super) mod primal_dual;
mod step_sizes;
pub(crate) mod surrogate;

use std::ops::Range;

use super::driver::{Driver, Limits};
use super::stepper::Stepper;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::model::problem::{Problem, Values};
use crate::objective::kept::Kept;
use crate::objective::operator::Meter;
use null_space::{NARROW, RELAXED};
use primal_dual::PrimalDual;
use surrogate::Surrogate;

/// A coarse grid cannot get closer to the fine minimiser than its voxels allow, which takes about this long.
const PER_LEVEL: usize = 10;
/// A step on the model without projections does as much as this many primal–dual iterations.
const WORTH: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Auto {
    Surrogate,
    /// With steps that are shorter than usual by this factor.
    PrimalDual(f64),
}

/// Some of the coarser grids, by their levels.
#[derive(Clone)]
pub(crate) struct Grids {
    pub levels: Range<usize>,
    /// The level of the grid that is solved first. It lies beyond them if that has happened already.
    pub coarsest: usize,
}

impl Grids {
    pub fn all(levels: Range<usize>) -> Self {
        Self { coarsest: levels.end.saturating_sub(1), levels }
    }
}

impl Auto {
    pub fn suiting(problem: &Problem<impl Values>) -> Self {
        if surrogate::suits(problem) { Self::Surrogate } else { Self::PrimalDual(1.0) }
    }

    /// What to try after this has diverged.
    pub fn safer(self) -> Self {
        match self {
            Self::Surrogate => Self::PrimalDual(1.0),
            Self::PrimalDual(factor) => Self::PrimalDual(2.0 * factor),
        }
    }

    /// For as much progress as this many primal–dual iterations make.
    pub fn limits(self, iterations: usize) -> Limits {
        let iterations = if self == Self::Surrogate { iterations.div_ceil(WORTH) } else { iterations };
        Limits { iterations, tolerance: 0.0, seconds: None }
    }

    /// `start` must be feasible.
    pub fn stepper<'a, B: Kernels>(
        self,
        backend: &'a B,
        problem: &Problem<impl Kept<B>>,
        start: B::Buffer,
        meter: &Meter,
    ) -> Result<Box<dyn Stepper<B> + 'a>> {
        Ok(match self {
            Self::Surrogate => Box::new(Surrogate::new(backend, problem, start, meter)?),
            Self::PrimalDual(factor) => Box::new(PrimalDual::new(backend, problem, start, factor, meter)?),
        })
    }

    /// Solves on each of these coarser `grids` in turn, and keeps `start` feasible. Returns false if a solve diverged.
    pub fn improve_start<B: Kernels, V: Kept<B>>(
        self,
        backend: &B,
        problem: &Problem<V>,
        start: &mut B::Buffer,
        grids: Grids,
        meter: &Meter,
    ) -> Result<bool> {
        let next = problem.geometry.coarsen_for_start().filter(|_| !grids.levels.is_empty());
        let Some(next) = next else { return Ok(true) };
        let mut coarse = next_level(backend, problem, grids.levels.start - 1, next)?;
        let mut image = backend.zeros(coarse.geometry.grid)?;
        backend.restrict(start, &mut image);
        let is_stable = self.solve_level(backend, &mut coarse, &mut image, grids, meter)?;
        backend.prolong(&image, start);
        problem.box_on().iter().for_each(|bounds| backend.clip(start, bounds));
        Ok(is_stable)
    }

    /// How a coarser grid is solved, and the factor on ρ in each of its solves.
    pub(in crate::solver) fn on_level(
        self,
        geometry: &Geometry,
        level: usize,
        coarsest: usize,
    ) -> (Self, Limits, Vec<f32>) {
        let is_narrow = geometry.halved_axes() == 3 && level >= NARROW;
        // The model has a curvature for shapes that no ray of a cone measures, and would leave them as they are.
        let method = if is_narrow && self == Self::Surrogate { self.safer() } else { self };
        let factors = RELAXED.into_iter().filter(|_| is_narrow && level == coarsest).chain([1.0]);
        (
            method,
            method.limits(if is_narrow { null_space::iterations(geometry, level) } else { PER_LEVEL }),
            factors.collect(),
        )
    }

    /// Improves the `image` of the first of these grids, as far as is worth while for a start.
    pub fn solve_level<B: Kernels>(
        self,
        backend: &B,
        problem: &mut Problem<impl Kept<B>>,
        image: &mut B::Buffer,
        Grids { levels, coarsest }: Grids,
        meter: &Meter,
    ) -> Result<bool> {
        if !self.improve_start(
            backend,
            problem,
            image,
            Grids { levels: levels.start + 1..levels.end, coarsest },
            meter,
        )? {
            return Ok(false);
        }
        let (grid, own) = (problem.geometry.grid, problem.penalty);
        let (method, limits, factors) = self.on_level(&problem.geometry, levels.start, coarsest);
        for factor in factors {
            problem.penalty = own.map(|penalty| Penalty { rho: factor * penalty.rho, ..penalty });
            let mut solver =
                method.stepper(backend, problem, std::mem::replace(image, backend.zeros([1; 3])?), meter)?;
            let ending = Driver::new(backend, meter, &mut ()).run(&mut *solver, grid, limits)?;
            *image = backend.zeros(grid)?;
            backend.copy(solver.image(), image);
            if ending.is_none() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

/// The problem on the `next` grid after that of this `level`.
pub(in crate::solver) fn next_level<B: Kernels, V: Kept<B>>(
    backend: &B,
    problem: &Problem<V>,
    level: usize,
    next: Geometry,
) -> Result<Problem<V>> {
    let mut coarse = V::coarsened(problem, backend, next)?;
    if coarse.geometry.halved_axes() == 3 && level + 1 >= NARROW {
        coarse.penalty = null_space::penalty(problem, level);
    }
    Ok(coarse)
}
