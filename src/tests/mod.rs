//! Tests of the crate's insides, on every backend. `tests/cli` drives the binary.

/// Defines a test for each named generic function on the CPU, with every instruction set that this machine has, and
/// on the GPU, both whole and with its limits lowered so far that everything is split.
macro_rules! on_every_backend {
    ($($check:ident),* $(,)?) => {
        mod cpu {$(
            #[test]
            fn $check() {
                crate::backend::cpu::Cpu::every_level().iter().for_each(super::$check);
            }
        )*}

        #[cfg(feature = "gpu")]
        mod gpu {$(
            #[test]
            fn $check() {
                super::$check(&crate::tests::gpu::open(Default::default()));
                super::$check(&crate::tests::gpu::open(crate::tests::gpu::TINY));
            }
        )*}
    };
}

mod algebraic;
mod bowl;
mod cones;
mod cycle;
mod dense;
mod fourier;
#[cfg(feature = "gpu")]
mod gpu;
mod kernels;
#[cfg(feature = "gpu")]
mod lanes;
mod layers;
mod learned;
mod lemmas;
mod projectors;
mod rate;
mod reference;
mod slabs;
mod solvers;
mod steps;
mod stops;
mod support;
