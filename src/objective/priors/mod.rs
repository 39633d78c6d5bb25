//! The priors. A new one implements [`Definition`] and [`Prior`], and takes a line in [`definition`].

mod interface;
mod learned;
pub(crate) mod own;
mod paged;
mod pseudo_huber;

pub(crate) use interface::{Boxed, Definition, Prior, Purpose, Scales, Smooth};
pub(crate) use learned::steps;
#[cfg(test)]
pub(crate) use learned::weights::of as learned_weights;

use crate::backend::cpu::Cpu;
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::backend::paged::Paged;
use crate::backend::{Kernels, Visitor};
use crate::base::choices::Regularizer;
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;

pub(crate) fn definition(kind: Regularizer) -> Option<&'static dyn Definition> {
    match kind {
        Regularizer::Isotropic | Regularizer::Anisotropic => Some(&pseudo_huber::PseudoHuber),
        Regularizer::Learned => Some(&learned::Learned),
        Regularizer::None | Regularizer::Auto => None,
    }
}

/// How many image-sized buffers a prior keeps.
pub(crate) fn buffers(kind: Regularizer, geometry: &Geometry, purpose: Purpose) -> usize {
    let of = |kind| definition(kind).map_or(0, |prior| prior.buffers(geometry, purpose));
    if kind == Regularizer::Auto { of(Regularizer::Learned).max(of(Regularizer::Isotropic)) } else { of(kind) }
}

/// The least room for pieces, in values, with which the paged backend takes its prox.
pub(crate) fn least_room(kind: Regularizer, geometry: &Geometry) -> usize {
    paged::least_room(geometry, buffers(kind, geometry, Purpose::Prox))
}

/// See [`Definition::coarsen`].
pub(crate) fn coarsen(penalty: Penalty) -> Penalty {
    definition(penalty.kind).map_or(penalty, |prior| prior.coarsen(penalty))
}

/// Zero if there is no penalty.
pub(crate) fn scales(penalty: Option<Penalty>) -> Scales {
    penalty.and_then(|penalty| Some(definition(penalty.kind)?.scales(penalty))).unwrap_or_default()
}

/// Puts a problem's penalty, if it has one, on a backend.
pub(crate) fn build<'a, B: Kernels, V>(
    backend: &'a B,
    problem: &Problem<V>,
    purpose: Purpose,
) -> Result<Option<Box<dyn Prior<B> + 'a>>> {
    let build = |penalty: Penalty| {
        Some(backend.visit(Build { prior: definition(penalty.kind)?, penalty, geometry: &problem.geometry, purpose }))
    };
    problem.penalty.and_then(build).transpose()
}

/// Puts the caller's prior for the grid of this `level` on the CPU.
pub(crate) fn build_own<'a, B: Kernels>(
    backend: &'a B,
    prior: &std::sync::Arc<dyn own::Prior>,
    level: usize,
) -> Box<dyn Smooth<B> + 'a> {
    backend.visit(own::Own { prior: prior.clone(), level }).expect("it is offered on the CPU alone")
}

struct Build<'g> {
    prior: &'static dyn Definition,
    penalty: Penalty,
    geometry: &'g Geometry,
    purpose: Purpose,
}

impl<'a> Visitor<'a> for Build<'_> {
    type Output<B: Kernels> = Result<Boxed<'a, B>>;

    fn on_cpu(self, cpu: &'a Cpu) -> Self::Output<Cpu> {
        self.prior.on_cpu(cpu, self.penalty, self.geometry, self.purpose)
    }

    fn on_paged(self, backend: &'a Paged) -> Self::Output<Paged> {
        Ok(Box::new(paged::Windowed::new(backend, self.prior, self.penalty, self.geometry, self.purpose)?))
    }

    #[cfg(feature = "gpu")]
    fn on_gpu(self, gpu: &'a Gpu) -> Self::Output<Gpu> {
        self.prior.on_gpu(gpu, self.penalty, self.geometry, self.purpose)
    }
}
