//! Vector operations, clipping and inner products.

use super::lane::Gpu;
use super::passes::Sum;
use super::pieces::Buffer;
use super::shader::shaders;
use crate::backend::vectors::{ArcPoint, Bounds, Vectors};

shaders! {
    Combine = "combine" + "shared/each" { coefficients: [f32; 4], terms: u32, keep: f32 }
    Multiply = "multiply" + "shared/each" {}
    Dot = "dot" + "shared/reduce" { masked: u32 }
    Clip = "clip" + "shared/each" + "shared/bounds" { bounds: [f32; 2], per_voxel: u32 }
    Arc = "arc" + "shared/each" + "shared/bounds" { bounds: [f32; 2], per_voxel: u32, alpha: f32, alpha_sign: f32 }
}

/// What `bounds.wgsl` needs: its uniforms `bounds` and `per_voxel`, and its two bindings.
pub(super) fn bind_bounds(bounds: &Bounds<Gpu>) -> ([f32; 2], u32, [Option<&Buffer>; 2]) {
    match bounds {
        Bounds::Uniform(limits) => (*limits, 0, [None; 2]),
        Bounds::PerVoxel(limits) => ([0.0; 2], 1, limits.each_ref().map(Some)),
    }
}

impl Vectors for Gpu {
    fn combine(&self, out: &mut Buffer, keep: f32, terms: &[(f32, &Buffer)]) {
        let (terms, rest) = terms.split_at(terms.len().min(4));
        let coefficients = std::array::from_fn(|index| terms.get(index).map_or(0.0, |term| term.0));
        let inputs = [0, 1, 2, 3].map(|index| terms.get(index).map(|term| term.1));
        self.each(Combine { coefficients, terms: terms.len() as u32, keep }, &[Some(out)], &inputs);
        if !rest.is_empty() {
            self.combine(out, 1.0, rest);
        }
    }

    fn multiply(&self, out: &mut Buffer, factors: &Buffer) {
        self.each(Multiply {}, &[Some(out)], &[Some(factors)]);
    }

    fn dots(&self, pairs: &[[&Buffer; 2]], mask: Option<&Buffer>, sums: &mut [Sum]) {
        for (&[a, b], sum) in pairs.iter().zip(sums) {
            *sum = self.reduce(Dot { masked: mask.is_some().into() }, &[Some(a), Some(b), mask]);
        }
    }

    fn clip(&self, image: &mut Buffer, bounds: &Bounds<Self>) {
        let (bounds, per_voxel, limits) = bind_bounds(bounds);
        self.each(Clip { bounds, per_voxel }, &[Some(image)], &limits);
    }

    fn arc(&self, y: &Buffer, alpha: f32, d: &Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>) {
        let (bounds, per_voxel, [lower, upper]) = bind_bounds(bounds);
        let shader = Arc { bounds, per_voxel, alpha, alpha_sign: alpha.signum() };
        self.each(shader, &[&out.point, &out.step, &out.free].map(Some), &[Some(y), Some(d), lower, upper]);
    }
}
