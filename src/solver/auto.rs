//! The default solver: the method that suits a problem, started from its solutions on coarser grids.

use super::driver::{Driver, Limits};
use super::primal_dual::PrimalDual;
use super::projection_free::{self, ProjectionFree};
use super::stepper::Stepper;
use crate::backend::Kernels;
use crate::base::choices::CoarseModel;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::objective::operator::Meter;

/// A coarse grid cannot get closer to the fine minimiser than its voxels allow, which takes about this long.
const PER_LEVEL: usize = 10;
/// A step on the model without projections does as much as this many primal–dual iterations.
const WORTH: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Auto {
    ProjectionFree,
    /// With steps that are shorter than usual by this factor.
    PrimalDual(f64),
}

impl Auto {
    pub fn suiting(problem: &Problem) -> Self {
        if projection_free::suits(problem) { Self::ProjectionFree } else { Self::PrimalDual(1.0) }
    }

    /// What to try after this has diverged.
    pub fn safer(self) -> Self {
        match self {
            Self::ProjectionFree => Self::PrimalDual(1.0),
            Self::PrimalDual(factor) => Self::PrimalDual(2.0 * factor),
        }
    }

    /// For as much progress as this many primal–dual iterations make.
    pub fn limits(self, iterations: usize) -> Limits {
        let iterations = if self == Self::ProjectionFree { iterations.div_ceil(WORTH) } else { iterations };
        Limits { iterations, tolerance: 0.0, seconds: None }
    }

    /// `start` must be feasible.
    pub fn stepper<'a, B: Kernels>(
        self,
        backend: &'a B,
        problem: &Problem,
        start: B::Buffer,
        meter: &Meter,
    ) -> Result<Box<dyn Stepper<B> + 'a>> {
        Ok(match self {
            Self::ProjectionFree => Box::new(ProjectionFree::new(backend, problem, start, meter)?),
            Self::PrimalDual(factor) => Box::new(PrimalDual::new(backend, problem, start, factor, meter)?),
        })
    }

    /// Solves on each coarser grid in turn, and keeps `start` feasible. Returns false if a solve diverged.
    pub fn improve_start<B: Kernels>(
        self,
        backend: &B,
        problem: &Problem,
        start: &mut B::Buffer,
        levels: usize,
        meter: &Meter,
    ) -> Result<bool> {
        let coarse = if levels > 1 { problem.coarsen(CoarseModel::Scaled)? } else { None };
        let Some(coarse) = coarse else { return Ok(true) };
        let mut coarse_start = backend.zeros(coarse.geometry.grid)?;
        backend.restrict(start, &mut coarse_start);
        if !self.improve_start(backend, &coarse, &mut coarse_start, levels - 1, meter)? {
            return Ok(false);
        }
        let (mut solver, limits) = (self.stepper(backend, &coarse, coarse_start, meter)?, self.limits(PER_LEVEL));
        let stable = Driver::new(backend, meter, &mut ()).run(&mut *solver, coarse.geometry.grid, limits)?.is_some();
        backend.prolong(solver.image(), start);
        problem.box_on().iter().for_each(|bounds| backend.clip(start, bounds));
        Ok(stable)
    }
}
