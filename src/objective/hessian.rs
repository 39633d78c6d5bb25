//! Products with the objective's Hessian, on the full grid or through coarser ones.

use super::operator::{Meter, Operator};
use super::priors::{self, Prior, Purpose};
use crate::backend::{Derivative, Kernels, Misfit};
use crate::base::error::Result;
use crate::model::problem::Problem;

/// ∇²f at one point of the full-size problem.
pub(crate) struct Hessian<'a, B: Kernels> {
    backend: &'a B,
    operator: Operator<'a, B>,
    misfit: Misfit<B>,
    prior: Option<Box<dyn Prior<B> + 'a>>,
    point: B::Buffer,
    curvatures: B::Buffer,
    rays: B::Buffer,
    product: B::Buffer,
    /// A vector on its way between the grids, finest first.
    passing: Vec<B::Buffer>,
}

impl<'a, B: Kernels> Hessian<'a, B> {
    /// For products on up to `levels` levels.
    pub fn new(backend: &'a B, problem: &Problem, levels: usize, meter: &Meter) -> Result<Self> {
        let geometry = &problem.geometry;
        let grids = std::iter::successors(Some(geometry.clone()), |geometry| geometry.coarsen()).take(levels);
        Ok(Self {
            backend,
            operator: Operator::new(backend, geometry, meter)?,
            misfit: problem.misfit(backend)?,
            prior: priors::build(backend, problem, Purpose::HessianProduct)?,
            point: backend.zeros(geometry.grid)?,
            curvatures: backend.zeros(geometry.data_shape())?,
            rays: backend.zeros(geometry.data_shape())?,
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
        if let Some(prior) = &mut self.prior {
            prior.add_hessian_product(&self.point, &passing[0], &mut self.product);
        }
        std::mem::swap(&mut passing[0], &mut self.product);
        for level in 0..depth {
            let (finer, coarser) = passing.split_at_mut(level + 1);
            backend.restrict(&finer[level], &mut coarser[0]);
        }
        backend.copy(&passing[depth], out);
    }
}
