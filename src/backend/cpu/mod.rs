//! The CPU backend: SIMD chosen at run time, and threads. Results do not depend on the number of threads.

mod comb;
mod cone;
mod denoise;
mod fan;
mod filter;
mod misfit;
mod parallel;
mod penalty;
mod projector;
mod resampling;
mod sheared;
mod simd;
mod threads;
mod transfer;
mod vector;

use fearless_simd::Level;

use super::{ArcPoint, Backend, Bounds, Denoising, Derivative, Misfit, RayStep, Rays, Totals};
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::model::geometry::{Geometry, Shape, count};
use crate::model::penalty::Penalty;

#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    level: Level,
    threaded: bool,
}

pub(crate) struct Buffer {
    pub shape: Shape,
    pub values: Vec<f32>,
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

/// A zeroed vector, or an error where the allocator would abort.
fn zeroed(length: usize) -> Result<Vec<f32>> {
    bytemuck::try_zeroed_vec(length).map_err(|()| Error::new(Fault::OutOfMemory { values: length }))
}

impl Backend for Cpu {
    type Buffer = Buffer;
    type Projector = projector::Projector;
    type Filter = filter::Filter;
    type Sum = Totals;

    const REMOTE: bool = false;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        Ok(Buffer { shape, values: zeroed(count(shape))? })
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        buffer.values.copy_from_slice(values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        Ok(buffer.values.clone())
    }

    fn read(&self, sums: &[Totals], totals: &mut [Totals]) -> Result<()> {
        totals.copy_from_slice(sums);
        Ok(())
    }

    fn projector(&self, geometry: &Geometry) -> Result<Self::Projector> {
        projector::Projector::new(*self, geometry)
    }

    fn forward(&self, projector: &mut Self::Projector, image: &Buffer, data: &mut Buffer) {
        projector.forward(*self, &image.values, &mut data.values);
    }

    fn back(&self, projector: &mut Self::Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(*self, &data.values, &mut image.values, true);
    }

    fn back_filtered(&self, projector: &mut Self::Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(*self, &data.values, &mut image.values, false);
    }

    fn filter(&self, bins: usize) -> Result<Self::Filter> {
        Ok(filter::Filter::new(bins))
    }

    fn set_taps(&self, filter: &mut Self::Filter, taps: &[f32]) {
        filter.set_taps(taps);
    }

    fn convolve(&self, filter: &Self::Filter, data: &Buffer, out: &mut Buffer) {
        filter.convolve(*self, &data.values, &mut out.values);
    }

    fn combine(&self, out: &mut Buffer, keep: f32, terms: &[(f32, &Buffer)]) {
        vector::combine(*self, out, keep, terms);
    }

    fn multiply(&self, out: &mut Buffer, factors: &Buffer) {
        vector::multiply(*self, out, factors);
    }

    fn dots(&self, pairs: &[[&Buffer; 2]], mask: Option<&Buffer>, sums: &mut [Totals]) {
        vector::dots(*self, pairs, mask, sums);
    }

    fn clip(&self, image: &mut Buffer, bounds: &Bounds<Self>) {
        vector::clip(*self, image, bounds);
    }

    fn arc(&self, y: &Buffer, alpha: f32, d: &Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>) {
        vector::arc(*self, y, alpha, d, bounds, out);
    }

    fn misfit_value(&self, misfit: &Misfit<Self>, z: &Buffer) -> Totals {
        misfit::value(*self, misfit, z)
    }

    fn misfit_derivative(&self, misfit: &Misfit<Self>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        misfit::derivative(*self, misfit, order, z, out);
    }

    fn misfit_line(&self, misfit: &Misfit<Self>, z: &Buffer, alpha: f32, dz: &Buffer) -> Totals {
        misfit::line(*self, misfit, z, alpha, dz)
    }

    fn misfit_reflect(&self, misfit: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>) {
        misfit::reflect(*self, misfit, step, relaxation, rays);
    }

    fn denoise(&self, settings: Denoising, prox_input: &Buffer, dual: &mut [Vec<Buffer>; 2], out: &mut Buffer) {
        denoise::denoise(*self, settings, prox_input, dual, out);
    }

    fn penalty_value(&self, penalty: Penalty, y: &Buffer) -> Totals {
        penalty::value(*self, penalty, y)
    }

    fn penalty_line(&self, penalty: Penalty, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        penalty::line(*self, penalty, y, alpha, d)
    }

    fn flux(&self, penalty: Penalty, y: &Buffer, v: Option<&Buffer>, flux: &mut [Buffer]) {
        penalty::flux(*self, penalty, y, v, flux);
    }

    fn add_differences_transposed(&self, flux: &[Buffer], out: &mut Buffer) {
        penalty::add_differences_transposed(*self, flux, out);
    }

    fn restrict(&self, fine: &Buffer, coarse: &mut Buffer) {
        transfer::restrict(*self, fine, coarse);
    }

    fn prolong(&self, coarse: &Buffer, fine: &mut Buffer) {
        transfer::prolong(*self, coarse, fine);
    }

    fn coarse_step_bounds(&self, y: &Buffer, bounds: &Bounds<Self>, room: &mut [Buffer; 2]) {
        transfer::coarse_step_bounds(*self, y, bounds, room);
    }
}
