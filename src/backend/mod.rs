//! Buffers and kernels. Everything above this module is written once, against [`Kernels`].
//!
//! Each file here holds one trait, which the files of the same name in `cpu/` and `gpu/` implement. `paged/` runs the
//! CPU's kernels on arrays that do not fit in memory, and `fourier/` defines the Fourier pair for both.

mod buffers;
pub(crate) mod cpu;
mod filters;
mod fourier;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
mod locals;
mod misfit;
pub(crate) mod paged;
mod projection;
mod transfer;
mod vectors;

pub(crate) use buffers::{Buffers, Totals};
pub(crate) use filters::Filters;
pub(crate) use locals::{Locals, Outstanding, Size, cells_of};
pub(crate) use misfit::{Derivative, Misfit, Misfits, RayStep, Rays};
pub(crate) use projection::Projection;
pub(crate) use transfer::Transfers;
pub(crate) use vectors::{ArcPoint, Bounds, UNBOUNDED, Vectors};

/// All the kernels that the solvers are made of.
pub(crate) trait Kernels: Buffers + Vectors + Projection + Filters + Misfits + Transfers {
    fn visit<'a, V: Visitor<'a>>(&'a self, visitor: V) -> V::Output<Self>;
}

/// A backend that holds its arrays whole, and so has the kernels of the steps from FBP too.
pub(crate) trait Resident: Kernels + Locals {}

impl<B: Kernels + Locals> Resident for B {}

/// Lets generic code reach the backend's own type, for kernels that are written outside this module.
pub(crate) trait Visitor<'a> {
    type Output<B: Kernels>;

    fn on_cpu(self, cpu: &'a cpu::Cpu) -> Self::Output<cpu::Cpu>;
    fn on_paged(self, paged: &'a paged::Paged) -> Self::Output<paged::Paged>;
    #[cfg(feature = "gpu")]
    fn on_gpu(self, gpu: &'a gpu::Gpu) -> Self::Output<gpu::Gpu>;
}

impl Kernels for paged::Paged {
    fn visit<'a, V: Visitor<'a>>(&'a self, visitor: V) -> V::Output<Self> {
        visitor.on_paged(self)
    }
}

impl Kernels for cpu::Cpu {
    fn visit<'a, V: Visitor<'a>>(&'a self, visitor: V) -> V::Output<Self> {
        visitor.on_cpu(self)
    }
}

#[cfg(feature = "gpu")]
impl Kernels for gpu::Gpu {
    fn visit<'a, V: Visitor<'a>>(&'a self, visitor: V) -> V::Output<Self> {
        visitor.on_gpu(self)
    }
}
