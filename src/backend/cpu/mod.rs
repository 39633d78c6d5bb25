//! The CPU backend: SIMD chosen at run time, and threads. Results do not depend on the number of threads.

mod buffers;
mod comb;
mod cone;
mod fan;
mod feldkamp;
mod filters;
mod fourier;
pub(crate) mod locals;
mod misfit;
mod parallel;
mod posed;
mod projection;
mod sheared;
pub(crate) mod simd;
pub(crate) mod threads;
mod transfer;
mod vectors;

pub(crate) use buffers::Buffer;
pub(super) use buffers::zeroed;
use fearless_simd::Level;

#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    /// The instruction set, for `fearless_simd::dispatch!`.
    pub level: Level,
    threaded: bool,
}

impl Cpu {
    /// Spreads each kernel over the current thread pool.
    pub fn threaded() -> Self {
        Self { level: Level::new(), threaded: true }
    }

    /// Stays on the calling thread, for callers that solve several slices at once.
    pub fn serial() -> Self {
        Self { level: Level::new(), threaded: false }
    }

    /// With the oldest instruction set.
    pub fn plainest() -> Self {
        Self { level: simd::levels().pop().unwrap_or_else(Level::new), threaded: true }
    }

    /// One backend for each instruction set that this machine can run.
    #[cfg(test)]
    pub fn every_level() -> Vec<Self> {
        simd::levels().into_iter().map(|level| Self { level, threaded: true }).collect()
    }

    fn lanes(self) -> usize {
        fearless_simd::dispatch!(self.level, token => simd::lanes_of(token))
    }

    pub fn name(self) -> String {
        format!("CPU ({})", simd::name(self.level))
    }
}
