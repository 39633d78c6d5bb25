//! What a prior provides.

use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;

/// What a prior is built for, which decides the state that it keeps. Its value and line probe serve any purpose.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Gradient,
    HessianProduct,
    Prox,
}

/// What the descent methods need of a penalty g on one backend and one grid.
pub(crate) trait Smooth<B: Kernels> {
    fn value(&self, y: &B::Buffer) -> B::Sum;
    /// At y + α·d: the change since y, summed voxel by voxel, and the slope and curvature along d.
    fn line(&self, y: &B::Buffer, alpha: f32, d: &B::Buffer) -> B::Sum;
    /// out += ∇g(y).
    fn add_gradient(&mut self, y: &B::Buffer, out: &mut B::Buffer);
}

/// A penalty that serves every solver, with its state.
pub(crate) trait Prior<B: Kernels>: Smooth<B> {
    /// out += ∇²g(y)·v. Where g is not convex, this and the curvature above may be positive bounds instead.
    fn add_hessian_product(&mut self, y: &B::Buffer, v: &B::Buffer, out: &mut B::Buffer);
    /// Approaches argmin ½‖y − input‖² + τ·g(y) within the bounds. It may be inexact, if each call carries on from the
    /// last.
    fn prox(&mut self, tau: f32, bounds: [f32; 2], input: &B::Buffer, out: &mut B::Buffer);
    /// Makes later proxes as cheap as they can be, for a caller whose τ is about half of the longest.
    fn shorten_prox(&mut self) {}
    /// Makes later proxes more exact, up to a limit.
    fn refine_prox(&mut self);
    /// Keeps the warm start of the prox valid when τ is multiplied by `factor`.
    fn rescale(&mut self, factor: f32);
    /// All that one prox hands on to the next.
    fn warm_start(&mut self) -> Vec<&mut B::Buffer>;
}

pub(crate) type Boxed<'a, B> = Box<dyn Prior<B> + 'a>;

/// The sizes from which the primal–dual method chooses τ.
#[derive(Clone, Copy, Default)]
pub(crate) struct Scales {
    /// The size of the gradient at an edge: a prox moves a voxel by about τ times this.
    pub slope: f64,
    /// The contrast below which the penalty is about quadratic.
    pub smoothing: f64,
    /// The τ up to which the prox has one minimum, if the penalty is not convex.
    pub longest_step: Option<f64>,
}

/// A kind of prior: what is known of it without a backend, and how to build it on each.
pub(crate) trait Definition {
    /// How many image-sized buffers it keeps.
    fn buffers(&self, geometry: &Geometry, purpose: Purpose) -> usize;
    /// The penalty on the next coarser grid whose value at x is close to this one's at Px, divided by the number of
    /// fine voxels in a coarse one.
    fn coarsen(&self, penalty: Penalty) -> Penalty;
    fn scales(&self, penalty: Penalty) -> Scales;

    fn on_cpu<'a>(
        &self,
        cpu: &'a Cpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Cpu>>;
    #[cfg(feature = "gpu")]
    fn on_gpu<'a>(
        &self,
        gpu: &'a Gpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Gpu>>;
    #[cfg(all(test, feature = "gpu"))]
    fn shaders(&self) -> &'static [crate::backend::gpu::shader::Listing];
}
