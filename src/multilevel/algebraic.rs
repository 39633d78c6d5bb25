//! The algebraic coarse model of Ho, Kočvara and Parpas: ½⟨x − Ry, Q(x − Ry)⟩ with Q = R∇²f(y)P, never formed.
//! The linear term is added as for Nash's model. Every product with Q costs a full-size projector pair, on any level.

use std::cell::RefCell;
use std::rc::Rc;

use crate::backend::{Backend, Derivative, Misfit, Totals};
use crate::error::Result;
use crate::geometry::Shape;
use crate::objective::Function;
use crate::operator::{Meter, Operator};
use crate::problem::Problem;
use crate::terms::Penalty;

/// ∇²f at one point of the full-size problem.
pub(crate) struct Hessian<'a, B: Backend> {
    backend: &'a B,
    operator: Operator<'a, B>,
    misfit: Misfit<B>,
    penalty: Option<Penalty>,
    point: B::Buffer,
    curvatures: B::Buffer,
    rays: B::Buffer,
    flux: Vec<B::Buffer>,
    product: B::Buffer,
    /// A vector on its way between the grids, finest first.
    passing: Vec<B::Buffer>,
}

pub(crate) type SharedHessian<'a, B> = Rc<RefCell<Hessian<'a, B>>>;

impl<'a, B: Backend> Hessian<'a, B> {
    /// For products on up to `levels` levels.
    pub fn new(backend: &'a B, problem: &Problem, levels: usize, meter: &Meter) -> Result<Self> {
        let geometry = &problem.geometry;
        let grids = std::iter::successors(Some(geometry.clone()), |geometry| geometry.coarsen()).take(levels);
        Ok(Self {
            backend,
            operator: Operator::new(backend, geometry, meter)?,
            misfit: problem.misfit(backend)?,
            penalty: problem.penalty,
            point: backend.zeros(geometry.grid)?,
            curvatures: backend.zeros(geometry.data_shape())?,
            rays: backend.zeros(geometry.data_shape())?,
            flux: if problem.penalty.is_some() { backend.field(geometry.grid)? } else { Vec::new() },
            product: backend.zeros(geometry.grid)?,
            passing: grids.map(|geometry| backend.zeros(geometry.grid)).collect::<Result<_>>()?,
        })
    }

    /// `projected` is Ay.
    pub fn move_to(&mut self, y: &B::Buffer, projected: &B::Buffer) {
        self.backend.copy(y, &mut self.point);
        self.backend.misfit_derivative(&self.misfit, Derivative::Second, projected, &mut self.curvatures);
    }

    /// out = R…R·∇²f·P…P·v, with `depth` transfers each way.
    pub fn multiply(&mut self, depth: usize, v: &B::Buffer, out: &mut B::Buffer) {
        let (backend, passing) = (self.backend, &mut self.passing);
        backend.copy(v, &mut passing[depth]);
        for level in (0..depth).rev() {
            let (finer, coarser) = passing.split_at_mut(level + 1);
            backend.prolong(&coarser[0], &mut finer[level]);
        }
        self.operator.forward(&passing[0], &mut self.rays);
        backend.multiply(&mut self.rays, &self.curvatures);
        self.operator.back(&self.rays, &mut self.product);
        if let Some(penalty) = self.penalty {
            backend.flux(penalty, &self.point, Some(&passing[0]), &mut self.flux);
            backend.add_differences_transposed(&self.flux, &mut self.product);
        }
        std::mem::swap(&mut passing[0], &mut self.product);
        for level in 0..depth {
            let (finer, coarser) = passing.split_at_mut(level + 1);
            backend.restrict(&finer[level], &mut coarser[0]);
        }
        backend.copy(&passing[depth], out);
    }
}

/// The model on one level. Anchoring it sets Ry.
pub(crate) struct Quadratic<'a, B: Backend> {
    backend: &'a B,
    hessian: SharedHessian<'a, B>,
    depth: usize,
    centre: B::Buffer,
    /// ½(x − Ry), Q(x − Ry) and Qd.
    half_offset: B::Buffer,
    gradient: B::Buffer,
    along: B::Buffer,
}

impl<'a, B: Backend> Quadratic<'a, B> {
    pub fn new(backend: &'a B, hessian: SharedHessian<'a, B>, depth: usize, grid: Shape) -> Result<Self> {
        let image = || backend.zeros(grid);
        Ok(Self {
            backend,
            hessian,
            depth,
            centre: image()?,
            half_offset: image()?,
            gradient: image()?,
            along: image()?,
        })
    }
}

impl<B: Backend> Function<B> for Quadratic<'_, B> {
    fn anchor(&mut self, x: &B::Buffer) {
        self.backend.copy(x, &mut self.centre);
        self.backend.combine(&mut self.half_offset, 0.0, &[]);
        self.backend.combine(&mut self.gradient, 0.0, &[]);
    }

    fn value(&self, _: &B::Buffer) -> [B::Sum; 2] {
        [self.backend.dot(&self.half_offset, &self.gradient), B::Sum::default()]
    }

    fn gradient(&mut self, _: &B::Buffer, out: &mut B::Buffer) {
        self.backend.copy(&self.gradient, out);
    }

    fn aim(&mut self, d: &B::Buffer, _: Option<&B::Buffer>) {
        self.hessian.borrow_mut().multiply(self.depth, d, &mut self.along);
    }

    fn probe(&self, _: &B::Buffer, _: f32, d: &B::Buffer) -> [B::Sum; 2] {
        [self.backend.dot(&self.gradient, d), self.backend.dot(&self.along, d)]
    }

    fn interpret(&self, alpha: f64, [[slope, ..], [curvature, ..]]: [Totals; 2]) -> Totals {
        [alpha * (slope + 0.5 * alpha * curvature), slope + alpha * curvature, curvature]
    }

    fn advance(&mut self, alpha: f32, x: &B::Buffer) {
        self.backend.combine(&mut self.gradient, 1.0, &[(alpha, &self.along)]);
        self.backend.combine(&mut self.half_offset, 0.0, &[(0.5, x), (-0.5, &self.centre)]);
    }
}
