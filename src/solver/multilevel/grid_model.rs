//! The model on a coarser grid: Nash's ψ(x) = g(x) + ⟨R∇f(y) − ∇g(Ry), x − Ry⟩, and its box.

use super::algebraic::SharedHessian;
use super::cheap_model::CheapModel;
use super::cycle::{Level, OVERSHOOT};
use crate::backend::cpu::Cpu;
use crate::backend::{Bounds, Kernels};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::solver::descent::iterate::{Constraint, Iterate};
use crate::solver::stepper::Stepper;

/// When a coarse correction is worth trying.
#[derive(Clone, Copy)]
pub(crate) struct Condition {
    pub kappa: f64,
    pub epsilon: f64,
}

/// What the finer level hands down, and what comes back.
pub(crate) struct Transfer<B: Kernels> {
    /// Ry.
    pub start: B::Buffer,
    /// R∇f(y).
    pub gradient: B::Buffer,
    /// The box of x − Ry that keeps the finer level feasible.
    pub room: Option<[B::Buffer; 2]>,
    /// The problem's own bounds, which hold the box of every level.
    bounds: Option<[f32; 2]>,
    /// x⁺ − Ry.
    pub correction: B::Buffer,
}

pub(crate) enum Coarser<'a, B: Kernels> {
    Here(Box<Level<'a, B>>),
    /// A level so small that a device's latency would cost more than the work.
    OnHost(Box<Level<'a, Cpu>>, Box<Transfer<Cpu>>),
}

pub(crate) struct GridModel<'a, B: Kernels> {
    pub condition: Condition,
    pub transfer: Transfer<B>,
    pub level: Coarser<'a, B>,
    /// On the first coarse level of the algebraic model, the Hessian that has to follow the fine point.
    pub hessian: Option<SharedHessian<'a, B>>,
}

impl<B: Kernels> Transfer<B> {
    pub fn new(backend: &B, grid: Shape, bounds: Option<[f32; 2]>) -> Result<Self> {
        let image = || backend.zeros(grid);
        let room = if bounds.is_some() { Some([image()?, image()?]) } else { None };
        Ok(Self { start: image()?, gradient: image()?, room, bounds, correction: image()? })
    }

    /// Sets up ψ on `level`, with the gradient R∇f(y) at Ry.
    pub fn pose(&self, level: &mut Iterate<B>) {
        level.backend.copy(&self.start, &mut level.point);
        if let (Some(Constraint { bounds: Bounds::PerVoxel(limits), .. }), Some(room), Some(bounds)) =
            (&mut level.constraint, &self.room, self.bounds)
        {
            for (limit, room) in limits.iter_mut().zip(room) {
                level.backend.combine(limit, 0.0, &[(1.0, &self.start), (OVERSHOOT, room)]);
                level.backend.clip(limit, &Bounds::Uniform(bounds));
            }
        }
        level.restart();
        level.set_linear_term(&self.gradient);
    }

    /// One iteration on ψ. Returns whether it lowered ψ.
    fn improve(&mut self, level: &mut Level<B>) -> Result<bool> {
        self.pose(&mut level.iterate);
        let lowered = level.step()?.is_some();
        level.iterate.backend.combine(&mut self.correction, 0.0, &[(1.0, &level.iterate.point), (-1.0, &self.start)]);
        Ok(lowered)
    }

    fn copy_to_host(&self, backend: &B, host: &mut Transfer<Cpu>) -> Result<()> {
        let room = self.room.iter().flatten().zip(host.room.iter_mut().flatten());
        for (from, to) in [(&self.start, &mut host.start), (&self.gradient, &mut host.gradient)].into_iter().chain(room)
        {
            to.values = backend.download(from)?;
        }
        Ok(())
    }
}

impl<B: Kernels> GridModel<'_, B> {
    /// Restricts the gradient and the box, and returns the norms of the fine and the coarse gradient. With bounds those
    /// are the projected gradients, clip(y − ∇f) − y.
    fn restrict(&mut self, fine: &mut Iterate<B>) -> Result<[f64; 2]> {
        let (backend, transfer) = (fine.backend, &mut self.transfer);
        backend.restrict(&fine.gradient, &mut transfer.gradient);
        let (mut fine_gradient, mut coarse_gradient) = (&fine.gradient, &transfer.gradient);
        if let (Some(Constraint { bounds, trial }), Some(mut room)) = (&mut fine.constraint, transfer.room.take()) {
            backend.arc(&fine.point, -1.0, &fine.gradient, bounds, trial);
            backend.coarse_step_bounds(&fine.point, bounds, &mut room);
            let room = Bounds::PerVoxel(room);
            backend.combine(&mut transfer.correction, 0.0, &[(-1.0, &transfer.gradient)]);
            backend.clip(&mut transfer.correction, &room);
            if let Bounds::PerVoxel(room) = room {
                transfer.room = Some(room);
            }
            (fine_gradient, coarse_gradient) = (&trial.step, &transfer.correction);
        }
        Ok(backend
            .scalars([fine_gradient, coarse_gradient].map(|gradient| backend.dot(gradient, gradient)))?
            .map(f64::sqrt))
    }
}

impl<B: Kernels> CheapModel<B> for GridModel<'_, B> {
    /// The paper's coarse correction condition, which has ε only without bounds.
    fn is_worth_trying(&mut self, fine: &mut Iterate<B>) -> Result<bool> {
        let ([fine_norm, coarse_norm], Condition { kappa, epsilon }) = (self.restrict(fine)?, self.condition);
        Ok(coarse_norm >= kappa * fine_norm && (fine.constraint.is_some() || coarse_norm > epsilon))
    }

    /// d = P(x⁺ − Ry), where ψ(x⁺) < ψ(Ry).
    fn find_direction(&mut self, fine: &mut Iterate<B>) -> Result<bool> {
        let (backend, transfer) = (fine.backend, &mut self.transfer);
        backend.restrict(&fine.point, &mut transfer.start);
        if let Some((hessian, projected)) = self.hessian.as_ref().zip(fine.function.projected()) {
            hessian.borrow_mut().move_to(&fine.point, projected);
        }
        let lowered = match &mut self.level {
            Coarser::Here(level) => transfer.improve(level)?,
            Coarser::OnHost(level, host) => {
                transfer.copy_to_host(backend, host)?;
                let lowered = host.improve(level)?;
                backend.write(&mut transfer.correction, &host.correction.values);
                lowered
            }
        };
        backend.prolong(&transfer.correction, &mut fine.direction);
        Ok(lowered)
    }
}
