//! Builds the levels.

use std::cell::RefCell;
use std::rc::Rc;

use super::algebraic::{Quadratic, SharedHessian};
use super::cheap_model::CheapModel;
use super::cycle::{Level, OwnStep};
use super::grid_model::{Coarser, Condition, GridModel, Transfer};
use crate::backend::cpu::Cpu;
use crate::backend::{Bounds, Kernels};
use crate::base::choices::CoarseModel;
use crate::base::error::Result;
use crate::geometry::count;
use crate::model::problem::Problem;
use crate::objective::function::{Function, Objective};
use crate::objective::hessian::Hessian;
use crate::objective::operator::Meter;
use crate::objective::priors::own::Prior;
use crate::solver::descent::iterate::Iterate;
use crate::solver::descent::own_step::Method;

/// A level of at most this many voxel-views takes the CPU about as long as one round trip to a GPU.
const HOST_WORK: usize = 1 << 21;

#[derive(Clone, Copy)]
pub(crate) struct Hierarchy<'a> {
    pub levels: usize,
    pub condition: Condition,
    pub model: CoarseModel,
    pub host: &'a Cpu,
    pub meter: &'a Meter,
    pub own: Own<'a>,
}

/// What the caller brings to the cycle.
#[derive(Clone, Copy, Default)]
pub(crate) struct Own<'a> {
    pub prior: Option<&'a std::sync::Arc<dyn Prior>>,
    pub method: Option<&'a RefCell<dyn Method + 'a>>,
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
        let model = self.grid_model(iterate.backend, problem, depth, hessian)?;
        let model = model.map(|model| Box::new(model) as Box<dyn CheapModel<B>>);
        let grid = problem.geometry.grid;
        let own_step = self.own.method.map(|method| {
            Box::new(move |iterate: &mut Iterate<B>| iterate.step_by(&mut *method.borrow_mut(), grid, depth))
                as OwnStep<B>
        });
        Ok(Level { iterate, smoothing: 1 << depth, model, own_step })
    }

    /// The model under level `depth`, whose problem is `problem`, unless that level is the last.
    pub fn grid_model<B: Kernels>(
        self,
        backend: &'a B,
        problem: &Problem,
        depth: usize,
        hessian: Option<&SharedHessian<'a, B>>,
    ) -> Result<Option<GridModel<'a, B>>> {
        let coarse = if depth + 1 < self.levels { problem.coarsen(self.model)? } else { None };
        let Some(coarse) = coarse else { return Ok(None) };
        let (grid, bounds) = (coarse.geometry.grid, coarse.bounds);
        let small = B::REMOTE && depth > 0 && count(grid) * coarse.geometry.views() <= HOST_WORK;
        let level = if small && hessian.is_none() {
            Coarser::OnHost(
                Box::new(self.level(self.host, &coarse, depth + 1, None)?),
                Box::new(Transfer::new(self.host, grid, bounds)?),
            )
        } else {
            Coarser::Here(Box::new(self.level(backend, &coarse, depth + 1, hessian)?))
        };
        let (transfer, hessian) = (Transfer::new(backend, grid, bounds)?, hessian.filter(|_| depth == 0).cloned());
        Ok(Some(GridModel { condition: self.condition, transfer, level, hessian }))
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
            None => Box::new(Objective::new(backend, problem, self.meter)?.with_own(self.own.prior, depth)),
        };
        let mut iterate = Iterate::new(backend, function, grid, bounds.transpose()?)?;
        iterate.linear = Some(backend.zeros(grid)?);
        self.build(iterate, problem, depth, hessian)
    }
}
