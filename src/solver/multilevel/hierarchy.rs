//! Builds the levels.

use std::cell::RefCell;
use std::rc::Rc;

use super::algebraic::{Quadratic, SharedHessian};
use super::coarse_model::{CoarseModel, Coarser, Transfer};
use super::cycle::{Condition, Level};
use crate::backend::cpu::Cpu;
use crate::backend::{Bounds, Kernels};
use crate::base::choices;
use crate::base::error::Result;
use crate::model::geometry::count;
use crate::model::problem::Problem;
use crate::objective::function::{Function, Objective};
use crate::objective::hessian::Hessian;
use crate::objective::operator::Meter;
use crate::solver::iterate::Iterate;

/// A level of at most this many voxel-views takes the CPU about as long as one round trip to a GPU.
const HOST_WORK: usize = 1 << 21;

#[derive(Clone, Copy)]
pub(crate) struct Hierarchy<'a> {
    pub levels: usize,
    pub condition: Condition,
    pub model: choices::CoarseModel,
    pub host: &'a Cpu,
    pub meter: &'a Meter,
}

impl<'a> Hierarchy<'a> {
    /// Puts Nash's models under `iterate`, which belongs to `problem`.
    pub fn geometric<B: Kernels>(self, iterate: Iterate<'a, B>, problem: &Problem) -> Result<Level<'a, B>> {
        self.build(iterate, problem, 0, None)
    }

    /// Puts the algebraic models under it.
    pub fn algebraic<B: Kernels>(self, iterate: Iterate<'a, B>, problem: &Problem) -> Result<Level<'a, B>> {
        let hessian = Hessian::new(iterate.backend, problem, self.levels, self.meter)?;
        self.build(iterate, problem, 0, Some(&Rc::new(RefCell::new(hessian))))
    }

    fn build<B: Kernels>(
        self,
        iterate: Iterate<'a, B>,
        problem: &Problem,
        depth: usize,
        hessian: Option<&SharedHessian<'a, B>>,
    ) -> Result<Level<'a, B>> {
        let (backend, mut coarser) = (iterate.backend, None);
        if let Some(coarse) = if depth + 1 < self.levels { problem.coarsen(self.model)? } else { None } {
            let (grid, bounded) = (coarse.geometry.grid, coarse.bounds.is_some());
            let small = B::REMOTE && depth > 0 && count(grid) * coarse.geometry.views() <= HOST_WORK;
            let level = if small && hessian.is_none() {
                Coarser::OnHost(
                    Box::new(self.level(self.host, &coarse, depth + 1, None)?),
                    Box::new(Transfer::new(self.host, grid, bounded)?),
                )
            } else {
                Coarser::Here(Box::new(self.level(backend, &coarse, depth + 1, hessian)?))
            };
            let (transfer, hessian) = (Transfer::new(backend, grid, bounded)?, hessian.filter(|_| depth == 0).cloned());
            coarser = Some(CoarseModel { transfer, level, hessian });
        }
        Ok(Level { iterate, smoothing: 1 << depth, condition: self.condition, coarser })
    }

    fn level<B: Kernels>(
        self,
        backend: &'a B,
        problem: &Problem,
        depth: usize,
        hessian: Option<&SharedHessian<'a, B>>,
    ) -> Result<Level<'a, B>> {
        let grid = problem.geometry.grid;
        let bounds = problem.bounds.map(|_| Ok(Bounds::PerVoxel([backend.zeros(grid)?, backend.zeros(grid)?])));
        let function: Box<dyn Function<B>> = match hessian {
            Some(hessian) => Box::new(Quadratic::new(backend, Rc::clone(hessian), depth, grid)?),
            None => Box::new(Objective::new(backend, problem, self.meter)?),
        };
        let mut iterate = Iterate::new(backend, function, grid, bounds.transpose()?)?;
        iterate.linear = Some(backend.zeros(grid)?);
        self.build(iterate, problem, depth, hessian)
    }
}
