//! The Pseudo-Huber penalty λ·Σ(√(ρ² + |Dy|²) − ρ), where D takes forward differences. |·| is over all the axes at once
//! if it is isotropic, else axis by axis.

mod axes;
mod cpu;
mod denoise;
#[cfg(feature = "gpu")]
mod gpu;
mod stencils;

use std::ops::RangeInclusive;

use stencils::{Denoising, Settings, Stencils};

use super::interface::{Boxed, Definition, Prior, Purpose, Scales};
use crate::backend::cpu::Cpu;
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::base::choices::Regularizer;
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::objective::priors::Smooth;

/// The prox is inexact, but each call carries on from the last.
const DENOISING_STEPS: RangeInclusive<usize> = 4..=16;
/// Per axis. Chambolle's iteration starts to oscillate at 0.5.
const DENOISING_RATE: f32 = 0.35;

pub(super) struct PseudoHuber;

impl Definition for PseudoHuber {
    fn buffers(&self, geometry: &Geometry, purpose: Purpose) -> usize {
        geometry.penalty_axes() * if purpose == Purpose::Prox { 2 } else { 1 }
    }

    fn coarsen(&self, penalty: Penalty) -> Penalty {
        Penalty { lambda: penalty.lambda / 2.0, rho: penalty.rho * 2.0, ..penalty }
    }

    fn scales(&self, penalty: Penalty) -> Scales {
        Scales { slope: penalty.lambda.into(), smoothing: penalty.rho.into(), longest_step: None }
    }

    fn on_cpu<'a>(
        &self,
        cpu: &'a Cpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Cpu>> {
        Ok(Box::new(State::new(cpu, penalty, geometry, purpose)?))
    }

    #[cfg(feature = "gpu")]
    fn on_gpu<'a>(
        &self,
        gpu: &'a Gpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Gpu>> {
        Ok(Box::new(State::new(gpu, penalty, geometry, purpose)?))
    }

    #[cfg(all(test, feature = "gpu"))]
    fn shaders(&self) -> &'static [crate::backend::gpu::shader::Listing] {
        gpu::SHADERS
    }
}

struct State<'a, B: Stencils> {
    backend: &'a B,
    settings: Settings,
    /// Each has one buffer per axis. The first is the flux, or the dual of the prox; the second is the prox's scratch.
    fields: [Vec<B::Buffer>; 2],
    denoising_steps: usize,
}

impl<'a, B: Stencils> State<'a, B> {
    fn new(
        backend: &'a B,
        Penalty { kind, lambda, rho }: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Self> {
        let axes = geometry.penalty_axes();
        let buffers = (0..PseudoHuber.buffers(geometry, purpose)).map(|_| backend.zeros(geometry.grid));
        let mut first = buffers.collect::<Result<Vec<_>>>()?;
        let second = first.split_off(axes);
        Ok(Self {
            backend,
            settings: Settings { lambda, rho, isotropic: kind == Regularizer::Isotropic, across_slices: axes == 3 },
            fields: [first, second],
            denoising_steps: *DENOISING_STEPS.start(),
        })
    }
}

impl<B: Stencils> Smooth<B> for State<'_, B> {
    fn value(&self, y: &B::Buffer) -> B::Sum {
        self.backend.penalty_value(self.settings, y)
    }

    fn line(&self, y: &B::Buffer, alpha: f32, d: &B::Buffer) -> B::Sum {
        self.backend.penalty_line(self.settings, y, alpha, d)
    }

    fn add_gradient(&mut self, y: &B::Buffer, out: &mut B::Buffer) {
        self.backend.flux(self.settings, y, None, &mut self.fields[0]);
        self.backend.add_differences_transposed(&self.fields[0], out);
    }
}

impl<B: Stencils> Prior<B> for State<'_, B> {
    fn add_hessian_product(&mut self, y: &B::Buffer, v: &B::Buffer, out: &mut B::Buffer) {
        self.backend.flux(self.settings, y, Some(v), &mut self.fields[0]);
        self.backend.add_differences_transposed(&self.fields[0], out);
    }

    fn prox(&mut self, tau: f32, bounds: [f32; 2], input: &B::Buffer, out: &mut B::Buffer) {
        let settings = Denoising {
            penalty: Settings { lambda: self.settings.lambda * tau, ..self.settings },
            bounds,
            steps: self.denoising_steps,
            rate: DENOISING_RATE / self.fields[0].len() as f32,
        };
        self.backend.denoise(settings, input, &mut self.fields, out);
    }

    fn refine_prox(&mut self) {
        self.denoising_steps = (self.denoising_steps + 2).min(*DENOISING_STEPS.end());
    }

    fn rescale(&mut self, factor: f32) {
        self.fields[0].iter_mut().for_each(|dual| self.backend.combine(dual, factor, &[]));
    }

    fn warm_start(&mut self) -> Vec<&mut B::Buffer> {
        self.fields[0].iter_mut().collect()
    }
}
