//! The algebraic coarse model of Ho, Kočvara and Parpas: ½⟨x − Ry, Q(x − Ry)⟩ with Q = R∇²f(y)P, never formed.
//! The linear term is added as for Nash's model. Every product with Q costs a full-size projector pair, on any level.

use std::cell::RefCell;
use std::rc::Rc;

use crate::backend::{Kernels, Totals};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::function::Function;
use crate::objective::hessian::Hessian;
use crate::solver::stepper::Arrays;

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 23, data: 17 };

pub(crate) type SharedHessian<'a, B> = Rc<RefCell<Hessian<'a, B>>>;

/// The model on one level. Its first point is Ry.
pub(crate) struct Quadratic<'a, B: Kernels> {
    backend: &'a B,
    hessian: SharedHessian<'a, B>,
    depth: usize,
    centre: B::Buffer,
    /// ½(x − Ry), Q(x − Ry) and Qd.
    half_offset: B::Buffer,
    gradient: B::Buffer,
    along: B::Buffer,
}

impl<'a, B: Kernels> Quadratic<'a, B> {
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

impl<B: Kernels> Function<B> for Quadratic<'_, B> {
    fn set_point(&mut self, x: &B::Buffer) {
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

    fn set_direction(&mut self, d: &B::Buffer, _: Option<&B::Buffer>) {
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
