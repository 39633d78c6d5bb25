//! One minimisation problem, as plain values on the host.

use crate::backend::cpu::{self, Cpu};
use crate::backend::{Backend, Bounds, Misfit};
use crate::choices::CoarseModel;
use crate::error::Result;
use crate::geometry::{Geometry, Shape};
use crate::terms::{DataTerm, Penalty};

/// The paper keeps KL finite by y ≥ 10⁻⁶, and the data are raised to the projections of that.
const PAPER_KL_BOUND: f32 = 1e-6;

/// Minimise Σ weightᵢ·h((Ay)ᵢ, dataᵢ) + penalty(y) within the bounds.
#[derive(Clone)]
pub(crate) struct Problem {
    pub geometry: Geometry,
    pub data: Vec<f32>,
    /// Zero masks a ray.
    pub weights: Vec<f32>,
    pub term: DataTerm,
    pub penalty: Option<Penalty>,
    pub bounds: Option<[f32; 2]>,
}

impl Problem {
    /// Plain least squares.
    #[cfg(test)]
    pub fn new(geometry: Geometry, data: Vec<f32>) -> Self {
        Self { geometry, weights: vec![1.0; data.len()], data, term: DataTerm::L2, penalty: None, bounds: None }
    }

    /// The largest datum that counts, or 1 if there is none.
    pub fn peak(&self) -> f32 {
        let counted = self.data.iter().zip(&self.weights).filter(|(_, weight)| **weight > 0.0);
        Some(counted.fold(0.0, |peak, (value, _)| value.abs().max(peak))).filter(|&peak| peak > 0.0).unwrap_or(1.0)
    }

    /// Below this value of Ay the logarithmic terms continue as parabolas, so they are smooth and finite everywhere.
    pub fn floor(&self) -> f32 {
        1e-9 * self.peak()
    }

    /// Makes the data fit for a logarithmic term, given each ray's length A·1, and returns the constant image whose
    /// projections have the data's sum. Rays that miss the grid say nothing about it, and are masked.
    pub fn condition_for_logarithms(&mut self, lengths: &[f32]) -> f32 {
        let lower = self
            .bounds
            .filter(|_| self.term == DataTerm::Kl)
            .map_or(0.0, |bounds| bounds[0].clamp(0.0, PAPER_KL_BOUND));
        let floor = if lower > 0.0 { self.floor() } else { 1e-6 * self.peak() };
        // On data of a tiny scale, that raise would be no mere floor.
        let most_raised = 2e-5 * self.peak();
        let (mut measured, mut unit) = (0.0, 0.0);
        for ((value, weight), &length) in self.data.iter_mut().zip(&mut self.weights).zip(lengths) {
            *value = value.max((lower * length).min(most_raised)).max(floor);
            if length < 1e-3 {
                *weight = 0.0;
            }
            measured += f64::from(*weight * *value);
            unit += f64::from(*weight * length);
        }
        if unit > 0.0 { (measured / unit) as f32 } else { 0.0 }
    }

    pub fn misfit<B: Backend>(&self, backend: &B) -> Result<Misfit<B>> {
        let shape = self.geometry.data_shape();
        let (data, weights) = (backend.upload(shape, &self.data)?, backend.upload(shape, &self.weights)?);
        Ok(Misfit { term: self.term, floor: self.floor(), data, weights })
    }

    pub fn box_on<B: Backend>(&self) -> Option<Bounds<B>> {
        self.bounds.map(Bounds::Uniform)
    }

    /// The same problem on the next coarser grid.
    pub fn coarsen(&self, model: CoarseModel) -> Result<Option<Self>> {
        let Some(geometry) = self.geometry.coarsen() else { return Ok(None) };
        let shapes = [self.geometry.data_shape(), geometry.data_shape()];
        let mut data = restricted(shapes, self.data.iter().zip(&self.weights).map(|(b, w)| b * w).collect())?;
        let mut weights = restricted(shapes, self.weights.clone())?;
        // Scaled so that g(x) is close to f(Px) divided by the number of fine voxels in a coarse one.
        let scaled = model == CoarseModel::Scaled;
        let gain = if scaled && self.term == DataTerm::L2 { 2.0 } else { 1.0 };
        for (value, weight) in data.iter_mut().zip(&mut weights) {
            // Rays cross half as many voxels.
            *value = if *weight > 0.0 { 0.5 * *value / *weight } else { *value };
            *weight *= gain;
        }
        let penalty = self.penalty.map(|penalty| match model {
            CoarseModel::Scaled => Penalty { lambda: penalty.lambda / 2.0, rho: penalty.rho * 2.0, ..penalty },
            CoarseModel::Paper => penalty,
        });
        let mut coarse = Self { geometry, data, weights, penalty, ..*self };
        if self.term != DataTerm::L2 {
            let floor = coarse.floor();
            coarse.data.iter_mut().for_each(|value| *value = value.max(floor));
            // Beside a masked ray, a coarse one may miss the grid, and its logarithm would swamp the rest.
            let masked = restricted(shapes, self.weights.iter().map(|&weight| f32::from(weight == 0.0)).collect())?;
            coarse
                .weights
                .iter_mut()
                .zip(masked)
                .filter(|(_, masked)| *masked > 0.0)
                .for_each(|(weight, _)| *weight = 0.0);
        }
        Ok(Some(coarse))
    }
}

fn restricted([fine, coarse]: [Shape; 2], values: Vec<f32>) -> Result<Vec<f32>> {
    let cpu = Cpu::serial();
    let mut out = cpu.zeros(coarse)?;
    cpu.restrict(&cpu::Buffer { shape: fine, values }, &mut out);
    Ok(out.values)
}
