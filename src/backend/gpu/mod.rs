//! The GPU backend: the kernels of `shaders/`, through wgpu.
//!
//! A solve records `commands` in its `lane`. Its `crew` merges those of several lanes, and the `queue` submits them.

mod adapter;
mod buffers;
mod commands;
mod crew;
mod device;
mod filters;
mod fourier;
mod joseph;
mod lane;
mod locals;
mod misfit;
mod passes;
mod pieces;
mod pool;
mod posed;
mod projection;
mod queue;
pub(crate) mod self_check;
pub(crate) mod shader;
mod transfer;
mod vectors;

pub(crate) use adapter::{Adapter, adapters, find_adapter, has_card_without_adapter};
#[cfg(test)]
pub(crate) use device::Counters;
pub(crate) use device::Limits;
pub(crate) use lane::Gpu;
pub(crate) use passes::Sum;
pub(crate) use pieces::Buffer;

/// Software drivers end a shader's loops after 65,535 turns in all.
const MOST_LOOP_TURNS: usize = 32_768;

#[cfg(test)]
pub(crate) const SHADERS: [&[shader::Listing]; 13] = [
    filters::SHADERS,
    fourier::SHADERS[0],
    fourier::SHADERS[1],
    fourier::SHADERS[2],
    joseph::SHADERS[0],
    joseph::SHADERS[1],
    locals::SHADERS,
    misfit::SHADERS,
    passes::SHADERS,
    posed::SHADERS,
    queue::SHADERS,
    transfer::SHADERS,
    vectors::SHADERS,
];
