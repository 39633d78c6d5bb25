//! The Pseudo-Huber kernels on the GPU.

use super::stencils::{Denoising, Settings, Stencils};
use crate::backend::gpu::shader::shaders;
use crate::backend::gpu::{Buffer, Gpu, Sum};

shaders! {
    PenaltyValue = "pseudo_huber/value" + "shared/reduce" + "pseudo_huber/shared/penalty" {
        lambda: f32, rho: f32, isotropic: u32, across_slices: u32,
    }
    PenaltyLine = "pseudo_huber/line" + "shared/reduce" + "pseudo_huber/shared/penalty" {
        lambda: f32, rho: f32, isotropic: u32, across_slices: u32, alpha: f32,
    }
    Flux = "pseudo_huber/flux" + "shared/each" + "pseudo_huber/shared/penalty" {
        lambda: f32, rho: f32, isotropic: u32, across_slices: u32, hessian: u32,
    }
    DifferencesTransposed = "pseudo_huber/differences_transposed" + "shared/each" + "pseudo_huber/shared/divergence" {
        across_slices: u32,
    }
    DenoiseStep = "pseudo_huber/denoise_step" + "shared/each"
        + "pseudo_huber/shared/divergence" + "pseudo_huber/shared/denoising" + "pseudo_huber/shared/penalty" {
        bounds: [f32; 2], lambda: f32, rho: f32, isotropic: u32, across_slices: u32, rate: f32,
    }
    Denoised = "pseudo_huber/denoised" + "shared/each"
        + "pseudo_huber/shared/divergence" + "pseudo_huber/shared/denoising" {
        bounds: [f32; 2], across_slices: u32,
    }
}

/// The uniforms `lambda`, `rho`, `isotropic` and `across_slices`.
fn uniforms(penalty: Settings) -> (f32, f32, u32, u32) {
    (penalty.lambda, penalty.rho, penalty.isotropic.into(), penalty.across_slices.into())
}

fn components(field: &[Buffer]) -> [Option<&Buffer>; 3] {
    [0, 1, 2].map(|axis| field.get(axis))
}

impl Stencils for Gpu {
    fn denoise(&self, settings: Denoising, prox_input: &Buffer, dual: &mut [Vec<Buffer>; 2], out: &mut Buffer) {
        let Denoising { penalty, bounds, steps, rate } = settings;
        let (lambda, rho, isotropic, across_slices) = uniforms(penalty);
        self.refresh_ghosts(prox_input);
        for step in 0..=steps {
            dual[0].iter().for_each(|component| self.refresh_ghosts(component));
            let [x, y, z] = components(&dual[0]);
            let inputs = [Some(prox_input), x, y, z];
            if step == steps {
                return self.each(Denoised { bounds, across_slices }, &[Some(out)], &inputs);
            }
            let shader = DenoiseStep { bounds, lambda, rho, isotropic, across_slices, rate };
            self.each(shader, &components(&dual[1]), &inputs);
            dual.swap(0, 1);
        }
    }

    fn penalty_value(&self, penalty: Settings, y: &Buffer) -> Sum {
        let (lambda, rho, isotropic, across_slices) = uniforms(penalty);
        self.refresh_ghosts(y);
        self.reduce(PenaltyValue { lambda, rho, isotropic, across_slices }, &[Some(y)])
    }

    fn penalty_line(&self, penalty: Settings, y: &Buffer, alpha: f32, d: &Buffer) -> Sum {
        let (lambda, rho, isotropic, across_slices) = uniforms(penalty);
        self.refresh_ghosts(y);
        self.refresh_ghosts(d);
        self.reduce(PenaltyLine { lambda, rho, isotropic, across_slices, alpha }, &[Some(y), Some(d)])
    }

    fn flux(&self, penalty: Settings, y: &Buffer, v: Option<&Buffer>, flux: &mut [Buffer]) {
        let (lambda, rho, isotropic, across_slices) = uniforms(penalty);
        let inputs = [Some(y), v];
        inputs.iter().flatten().for_each(|input| self.refresh_ghosts(input));
        let shader = Flux { lambda, rho, isotropic, across_slices, hessian: v.is_some().into() };
        self.each(shader, &components(flux), &inputs);
    }

    fn add_differences_transposed(&self, flux: &[Buffer], out: &mut Buffer) {
        self.refresh_ghosts(&flux[flux.len() - 1]);
        self.each(DifferencesTransposed { across_slices: (flux.len() == 3).into() }, &[Some(out)], &components(flux));
    }
}
