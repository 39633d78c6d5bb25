//! The data terms, ray by ray.

use super::buffers::Buffers;
use crate::base::choices::DataTerm;

/// A data term with its measurements: Σ weightᵢ·h((Ay)ᵢ, dataᵢ).
pub(crate) struct Misfit<B: Buffers> {
    pub term: DataTerm,
    /// Below this value of Ay the logarithmic terms continue as parabolas.
    pub floor: f32,
    pub data: B::Buffer,
    pub weights: B::Buffer,
}

/// Which derivative of the data term to write out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Derivative {
    First,
    Second,
}

/// The data-sized state of the primal–dual method.
pub(crate) struct Rays<B: Buffers> {
    /// A of the newest image, and of the relaxed one before it.
    pub projected: B::Buffer,
    pub relaxed: B::Buffer,
    /// z, the copy of Ay that the data term acts on.
    pub split: B::Buffer,
    /// p, which ties z to Ay.
    pub multiplier: B::Buffer,
    pub residual: B::Buffer,
}

/// A ray's step t is `per_weight` divided by its weight, but at most `most`.
#[derive(Clone, Copy)]
pub(crate) struct RayStep {
    pub per_weight: f32,
    pub most: f32,
}

pub(crate) trait Misfits: Buffers {
    fn misfit_value(&self, misfit: &Misfit<Self>, z: &Self::Buffer) -> Self::Sum;
    fn misfit_derivative(&self, misfit: &Misfit<Self>, order: Derivative, z: &Self::Buffer, out: &mut Self::Buffer);
    /// At z + α·dz: the change since z, summed ray by ray, and the slope and curvature along dz.
    fn misfit_line(&self, misfit: &Misfit<Self>, z: &Self::Buffer, alpha: f32, dz: &Self::Buffer) -> Self::Sum;

    /// With u the proximal point of t times the data term at z + t·p, sets the residual to
    /// (2·projected − relaxed) − (2u − z), and moves z towards u and relaxed towards projected, `relaxation` of the way.
    fn misfit_reflect(&self, misfit: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>);
}
