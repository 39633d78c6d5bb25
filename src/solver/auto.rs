//! The default solver: the method that suits a problem, started from its solutions on coarser grids.

use std::ops::Range;

use super::driver::{Driver, Limits};
use super::primal_dual::PrimalDual;
use super::projection_free::{self, ProjectionFree};
use super::stepper::Stepper;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::model::problem::{Problem, Values};
use crate::objective::kept::Kept;
use crate::objective::operator::Meter;

/// A coarse grid cannot get closer to the fine minimiser than its voxels allow, which takes about this long.
const PER_LEVEL: usize = 10;
/// On a cone's grids that are a quarter as wide or less, the penalty gets this many iterations to settle what no ray measures.
const UNMEASURED: usize = 30;
/// A step on the model without projections does as much as this many primal–dual iterations.
const WORTH: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Auto {
    ProjectionFree,
    /// With steps that are shorter than usual by this factor.
    PrimalDual(f64),
}

impl Auto {
    pub fn suiting(problem: &Problem<impl Values>) -> Self {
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
        problem: &Problem<impl Kept<B>>,
        start: B::Buffer,
        meter: &Meter,
    ) -> Result<Box<dyn Stepper<B> + 'a>> {
        Ok(match self {
            Self::ProjectionFree => Box::new(ProjectionFree::new(backend, problem, start, meter)?),
            Self::PrimalDual(factor) => Box::new(PrimalDual::new(backend, problem, start, factor, meter)?),
        })
    }

    /// Solves on each of these coarser `levels` in turn, and keeps `start` feasible. Returns false if a solve diverged.
    pub fn improve_start<B: Kernels, V: Kept<B>>(
        self,
        backend: &B,
        problem: &Problem<V>,
        start: &mut B::Buffer,
        levels: Range<usize>,
        meter: &Meter,
    ) -> Result<bool> {
        let Some(coarse) = problem.geometry.coarsen_for_start().filter(|_| !levels.is_empty()) else { return Ok(true) };
        let (mut image, coarse) = (backend.zeros(coarse.grid)?, V::coarsened(problem, backend, coarse)?);
        backend.restrict(start, &mut image);
        let is_stable = self.solve_level(backend, &coarse, &mut image, levels, meter)?;
        backend.prolong(&image, start);
        problem.box_on().iter().for_each(|bounds| backend.clip(start, bounds));
        Ok(is_stable)
    }

    /// Improves the `image` of the first of these `levels`, as far as is worth while for a start.
    pub fn solve_level<B: Kernels>(
        self,
        backend: &B,
        problem: &Problem<impl Kept<B>>,
        image: &mut B::Buffer,
        levels: Range<usize>,
        meter: &Meter,
    ) -> Result<bool> {
        if !self.improve_start(backend, problem, image, levels.start + 1..levels.end, meter)? {
            return Ok(false);
        }
        let (geometry, plain) = (&problem.geometry, if self == Self::ProjectionFree { self.safer() } else { self });
        // The model has a curvature for shapes that no ray of a cone measures, and would leave them as they are.
        let is_narrow = geometry.halved_axes() == 3 && (levels.start > 1 || levels.len() == 1);
        let (method, iterations) = if is_narrow { (plain, UNMEASURED) } else { (self, PER_LEVEL) };
        let mut solver = method.stepper(backend, problem, std::mem::replace(image, backend.zeros([1; 3])?), meter)?;
        let ending = Driver::new(backend, meter, &mut ()).run(&mut *solver, geometry.grid, method.limits(iterations))?;
        *image = backend.zeros(geometry.grid)?;
        backend.copy(solver.image(), image);
        Ok(ending.is_some())
    }
}
