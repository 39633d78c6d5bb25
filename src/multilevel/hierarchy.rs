//! Builds the levels.

use super::coarse_model::{CoarseModel, Coarser, Transfer};
use super::cycle::{Condition, Level};
use crate::backend::cpu::Cpu;
use crate::backend::{Backend, Bounds};
use crate::choices;
use crate::error::Result;
use crate::geometry::{Geometry, count};
use crate::iterate::Iterate;
use crate::objective::Objective;
use crate::operator::Meter;
use crate::problem::Problem;

/// A level of at most this many voxel-views takes the CPU about as long as one round trip to a GPU.
const HOST_WORK: usize = 1 << 21;

/// As many levels as keep the coarsest grid at least 32 wide: six at the paper's 1024².
pub(crate) fn automatic_levels(geometry: &Geometry) -> usize {
    let coarser = std::iter::successors(geometry.coarsen(), Geometry::coarsen);
    1 + coarser.take_while(|coarse| coarse.grid[1].max(coarse.grid[2]) >= 32).count().max(1)
}

#[derive(Clone, Copy)]
pub(crate) struct Hierarchy<'a> {
    pub levels: usize,
    pub condition: Condition,
    pub model: choices::CoarseModel,
    pub host: &'a Cpu,
    pub meter: &'a Meter,
}

impl<'a> Hierarchy<'a> {
    /// Puts the coarser levels under `iterate`, which is level `depth` and belongs to `problem`.
    pub fn build<B: Backend>(self, iterate: Iterate<'a, B>, problem: &Problem, depth: usize) -> Result<Level<'a, B>> {
        let coarse = if depth + 1 < self.levels { problem.coarsen(self.model)? } else { None };
        let coarser = coarse.map(|coarse| self.coarse_model(iterate.backend, &coarse, depth + 1)).transpose()?;
        Ok(Level { iterate, smoothing: 1 << depth, condition: self.condition, coarser })
    }

    fn coarse_model<B: Backend>(self, backend: &'a B, problem: &Problem, depth: usize) -> Result<CoarseModel<'a, B>> {
        let (grid, bounded) = (problem.geometry.grid, problem.bounds.is_some());
        let level = if B::REMOTE && depth > 1 && count(grid) * problem.geometry.views() <= HOST_WORK {
            Coarser::OnHost(self.level(self.host, problem, depth)?, Transfer::new(self.host, grid, bounded)?)
        } else {
            Coarser::Here(self.level(backend, problem, depth)?)
        };
        Ok(CoarseModel { transfer: Transfer::new(backend, grid, bounded)?, level: Box::new(level) })
    }

    fn level<B: Backend>(self, backend: &'a B, problem: &Problem, depth: usize) -> Result<Level<'a, B>> {
        let grid = problem.geometry.grid;
        let bounds = problem.bounds.map(|_| Ok(Bounds::PerVoxel([backend.zeros(grid)?, backend.zeros(grid)?])));
        let function = Box::new(Objective::new(backend, problem, self.meter)?);
        let mut iterate = Iterate::new(backend, function, grid, bounds.transpose()?)?;
        iterate.linear = Some(backend.zeros(grid)?);
        self.build(iterate, problem, depth)
    }
}
