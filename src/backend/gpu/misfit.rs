//! The data terms, ray by ray.

use super::lane::Gpu;
use super::passes::Sum;
use super::pieces::Buffer;
use super::shader::shaders;
use crate::backend::misfit::{Derivative, Misfit, Misfits, RayStep, Rays};
use crate::base::choices::DataTerm;

shaders! {
    MisfitValue = "misfit_value" + "shared/reduce" + "shared/misfit" { term: u32, floor: f32 }
    MisfitDerivative = "misfit_derivative" + "shared/each" + "shared/misfit" { term: u32, floor: f32, second: u32 }
    MisfitLine = "misfit_line" + "shared/reduce" + "shared/misfit" { term: u32, floor: f32, alpha: f32 }
    MisfitReflect = "misfit_reflect" + "shared/each" + "shared/misfit" {
        term: u32, floor: f32, longest_step: f32, step_per_weight: f32, relaxation: f32,
    }
}

/// The uniforms `term` and `floor` of `misfit.wgsl`.
fn term_and_floor(misfit: &Misfit<Gpu>) -> (u32, f32) {
    let term = match misfit.term {
        DataTerm::L2 => 0,
        DataTerm::Kl => 1,
        DataTerm::Poisson => 2,
    };
    (term, misfit.floor)
}

impl Misfits for Gpu {
    fn misfit_value(&self, misfit: &Misfit<Self>, z: &Buffer) -> Sum {
        let (term, floor) = term_and_floor(misfit);
        self.reduce(MisfitValue { term, floor }, &[&misfit.data, &misfit.weights, z].map(Some))
    }

    fn misfit_derivative(&self, misfit: &Misfit<Self>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        let (term, floor) = term_and_floor(misfit);
        let shader = MisfitDerivative { term, floor, second: (order == Derivative::Second).into() };
        self.each(shader, &[Some(out)], &[&misfit.data, &misfit.weights, z].map(Some));
    }

    fn misfit_line(&self, misfit: &Misfit<Self>, z: &Buffer, alpha: f32, dz: &Buffer) -> Sum {
        let (term, floor) = term_and_floor(misfit);
        self.reduce(MisfitLine { term, floor, alpha }, &[&misfit.data, &misfit.weights, z, dz].map(Some))
    }

    fn misfit_reflect(&self, misfit: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>) {
        let (term, floor) = term_and_floor(misfit);
        let shader =
            MisfitReflect { term, floor, longest_step: step.most, step_per_weight: step.per_weight, relaxation };
        let inputs = [&misfit.data, &misfit.weights, &rays.multiplier, &rays.projected].map(Some);
        self.each(shader, &[&rays.residual, &rays.split, &rays.relaxed].map(Some), &inputs);
    }
}
