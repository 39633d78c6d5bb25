//! The GPU backend: the kernels of `shaders/`, through wgpu.

mod adapter;
mod buffer;
pub(crate) mod device;
pub(crate) mod kernels;
mod projector;
mod queue;

pub(crate) use adapter::{adapters, find_adapter};
use buffer::Buffer;
pub(crate) use device::Gpu;
use device::Sum;
use kernels::{Kernel, Params, Part};
#[cfg(test)]
pub(crate) use queue::Counters;
pub(crate) use queue::Limits;

use super::{ArcPoint, Backend, Bounds, Denoising, Derivative, Misfit, RayStep, Rays, Totals};
use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::model::geometry::{Geometry, Shape};
use crate::model::penalty::Penalty;

/// What `bounds.wgsl` needs: its parameters and its two bindings.
fn with_bounds(bounds: &Bounds<Gpu>) -> (Params, [Option<&Buffer>; 2]) {
    match bounds {
        &Bounds::Uniform([lower, upper]) => (Params { b: [lower, upper, 0.0, 0.0], ..Params::default() }, [None; 2]),
        Bounds::PerVoxel(limits) => (Params { flag: 1, ..Params::default() }, limits.each_ref().map(Some)),
    }
}

fn with_misfit(misfit: &Misfit<Gpu>) -> Params {
    let mode = match misfit.term {
        DataTerm::L2 => 0,
        DataTerm::Kl => 1,
        DataTerm::Poisson => 2,
    };
    Params { mode, b: [misfit.floor, 0.0, 0.0, 0.0], ..Params::default() }
}

fn with_penalty(penalty: Penalty) -> Params {
    Params { mode: penalty.isotropic.into(), b: [0.0, 0.0, penalty.lambda, penalty.rho], ..Params::default() }
}

fn components(field: &[Buffer]) -> [Option<&Buffer>; 3] {
    [0, 1, 2].map(|axis| field.get(axis))
}

impl Backend for Gpu {
    type Buffer = Buffer;
    type Projector = projector::Projector;
    type Filter = wgpu::Buffer;
    type Sum = Sum;

    const REMOTE: bool = true;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        Buffer::zeros(&self.queue, shape)
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        buffer.write(&self.queue, values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        buffer.download(&self.queue)
    }

    fn read(&self, sums: &[Sum], totals: &mut [Totals]) -> Result<()> {
        self.read_sums(sums, totals)
    }

    fn projector(&self, geometry: &Geometry) -> Result<Self::Projector> {
        projector::Projector::new(&self.queue, geometry)
    }

    fn forward(&self, projector: &mut Self::Projector, image: &Buffer, data: &mut Buffer) {
        projector.forward(&self.queue, image, data);
    }

    fn back(&self, projector: &mut Self::Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(&self.queue, data, image, true);
    }

    fn back_filtered(&self, projector: &mut Self::Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(&self.queue, data, image, false);
    }

    fn filter(&self, bins: usize) -> Result<wgpu::Buffer> {
        self.queue.storage(bins)
    }

    fn set_taps(&self, filter: &mut wgpu::Buffer, taps: &[f32]) {
        self.queue.write(filter, 0, taps);
    }

    fn convolve(&self, taps: &wgpu::Buffer, data: &Buffer, out: &mut Buffer) {
        for (source, out) in data.pieces.iter().zip(&out.pieces) {
            let bins = out.part.shape[0] as usize;
            // Four lines share each multiplication's loads.
            let (lines, line_work) = (out.part.count as usize / bins, (bins * bins).div_ceil(4));
            let most = (self.queue.limits.work_per_submission as usize / line_work).max(1);
            for first in (0..lines).step_by(most) {
                let batch = most.min(lines - first);
                let params =
                    Params { out: Part { first: first as u32, ..out.part }, batch: batch as u32, ..Params::default() };
                let groups = bins.div_ceil(64) * batch.div_ceil(4);
                self.queue.dispatch(
                    Kernel::Convolve,
                    params,
                    &[&out.buffer, &source.buffer, taps],
                    groups,
                    batch * line_work,
                );
            }
        }
    }

    fn combine(&self, out: &mut Buffer, keep: f32, terms: &[(f32, &Buffer)]) {
        let (terms, rest) = terms.split_at(terms.len().min(4));
        let a = std::array::from_fn(|index| terms.get(index).map_or(0.0, |term| term.0));
        let params = Params { a, b: [keep, 0.0, 0.0, 0.0], batch: terms.len() as u32, ..Params::default() };
        self.each(
            Kernel::Combine,
            params,
            &[Some(out)],
            &[0, 1, 2, 3].map(|index| terms.get(index).map(|term| term.1)),
        );
        if !rest.is_empty() {
            self.combine(out, 1.0, rest);
        }
    }

    fn multiply(&self, out: &mut Buffer, factors: &Buffer) {
        self.each(Kernel::Multiply, Params::default(), &[Some(out)], &[Some(factors)]);
    }

    fn dots(&self, pairs: &[[&Buffer; 2]], mask: Option<&Buffer>, sums: &mut [Sum]) {
        let params = Params { flag: mask.is_some().into(), ..Params::default() };
        for (&[a, b], sum) in pairs.iter().zip(sums) {
            *sum = self.reduce(Kernel::Dot, params, &[Some(a), Some(b), mask]);
        }
    }

    fn clip(&self, image: &mut Buffer, bounds: &Bounds<Self>) {
        let (params, limits) = with_bounds(bounds);
        self.each(Kernel::Clip, params, &[Some(image)], &limits);
    }

    fn arc(&self, y: &Buffer, alpha: f32, d: &Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>) {
        let (params, [lower, upper]) = with_bounds(bounds);
        let params = Params { a: [alpha, alpha.signum(), 0.0, 0.0], ..params };
        self.each(
            Kernel::Arc,
            params,
            &[&out.point, &out.step, &out.free].map(Some),
            &[Some(y), Some(d), lower, upper],
        );
    }

    fn misfit_value(&self, misfit: &Misfit<Self>, z: &Buffer) -> Sum {
        self.reduce(Kernel::MisfitValue, with_misfit(misfit), &[&misfit.data, &misfit.weights, z].map(Some))
    }

    fn misfit_derivative(&self, misfit: &Misfit<Self>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        let params = Params { flag: (order == Derivative::Second).into(), ..with_misfit(misfit) };
        self.each(Kernel::MisfitDerivative, params, &[Some(out)], &[&misfit.data, &misfit.weights, z].map(Some));
    }

    fn misfit_line(&self, misfit: &Misfit<Self>, z: &Buffer, alpha: f32, dz: &Buffer) -> Sum {
        let params = Params { a: [alpha; 4], ..with_misfit(misfit) };
        self.reduce(Kernel::MisfitLine, params, &[&misfit.data, &misfit.weights, z, dz].map(Some))
    }

    fn misfit_reflect(&self, misfit: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>) {
        let params = Params { a: [step.most, relaxation, step.per_weight, 0.0], ..with_misfit(misfit) };
        let inputs = [&misfit.data, &misfit.weights, &rays.p, &rays.fresh].map(Some);
        self.each(Kernel::MisfitReflect, params, &[&rays.residual, &rays.z, &rays.old].map(Some), &inputs);
    }

    fn denoise(&self, settings: Denoising, prox_input: &Buffer, dual: &mut [Vec<Buffer>; 2], out: &mut Buffer) {
        let mut params = Params { a: [settings.rate; 4], ..with_penalty(settings.penalty) };
        params.b[..2].copy_from_slice(&settings.bounds);
        prox_input.refresh_ghosts(&self.queue);
        for step in 0..=settings.steps {
            dual[0].iter().for_each(|component| component.refresh_ghosts(&self.queue));
            let [x, y, z] = components(&dual[0]);
            if step == settings.steps {
                return self.each(Kernel::Denoised, params, &[Some(out)], &[Some(prox_input), x, y, z]);
            }
            self.each(Kernel::DenoiseStep, params, &components(&dual[1]), &[Some(prox_input), x, y, z]);
            dual.swap(0, 1);
        }
    }

    fn penalty_value(&self, penalty: Penalty, y: &Buffer) -> Sum {
        y.refresh_ghosts(&self.queue);
        self.reduce(Kernel::PenaltyValue, with_penalty(penalty), &[Some(y)])
    }

    fn penalty_line(&self, penalty: Penalty, y: &Buffer, alpha: f32, d: &Buffer) -> Sum {
        y.refresh_ghosts(&self.queue);
        d.refresh_ghosts(&self.queue);
        self.reduce(Kernel::PenaltyLine, Params { a: [alpha; 4], ..with_penalty(penalty) }, &[Some(y), Some(d)])
    }

    fn flux(&self, penalty: Penalty, y: &Buffer, v: Option<&Buffer>, flux: &mut [Buffer]) {
        let inputs = [Some(y), v];
        inputs.iter().flatten().for_each(|input| input.refresh_ghosts(&self.queue));
        self.each(
            Kernel::Flux,
            Params { flag: v.is_some().into(), ..with_penalty(penalty) },
            &components(flux),
            &inputs,
        );
    }

    fn add_differences_transposed(&self, flux: &[Buffer], out: &mut Buffer) {
        flux[flux.len() - 1].refresh_ghosts(&self.queue);
        self.each(Kernel::DifferencesTransposed, Params::default(), &[Some(out)], &components(flux));
    }

    fn restrict(&self, fine: &Buffer, coarse: &mut Buffer) {
        self.across(Kernel::Restrict, Params::default(), &[Some(coarse)], &[Some(fine)]);
    }

    fn prolong(&self, coarse: &Buffer, fine: &mut Buffer) {
        self.across(Kernel::Prolong, Params::default(), &[Some(fine)], &[Some(coarse)]);
    }

    fn coarse_step_bounds(&self, y: &Buffer, bounds: &Bounds<Self>, room: &mut [Buffer; 2]) {
        let (params, [lower, upper]) = with_bounds(bounds);
        self.across(Kernel::CoarseStepBounds, params, &room.each_ref().map(Some), &[Some(y), lower, upper]);
    }
}
