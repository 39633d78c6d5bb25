//! The GPU backend: the kernels of `shaders/`, through wgpu.

mod adapter;
mod buffers;
pub(crate) mod device;
mod filters;
mod misfit;
mod pieces;
mod projection;
mod queue;
pub(crate) mod shader;
mod transfer;
mod vectors;

pub(crate) use adapter::{adapters, find_adapter};
pub(crate) use device::{Gpu, Sum};
pub(crate) use pieces::Buffer;
#[cfg(test)]
pub(crate) use queue::Counters;
pub(crate) use queue::Limits;

#[cfg(test)]
pub(crate) const SHADERS: [&[shader::Listing]; 6] =
    [device::SHADERS, filters::SHADERS, misfit::SHADERS, projection::SHADERS, transfer::SHADERS, vectors::SHADERS];
