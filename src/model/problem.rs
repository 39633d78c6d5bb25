//! One minimisation problem, as plain values on the host.

use std::borrow::Cow;

use super::geometry::{Geometry, SliceAxis};
use super::penalty::Penalty;
use crate::base::choices::DataTerm;
use crate::base::statistics::mean;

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
    pub fn new(geometry: Geometry, data: Vec<f32>) -> Self {
        Self { geometry, weights: vec![1.0; data.len()], data, term: DataTerm::L2, penalty: None, bounds: None }
    }

    /// One slice of a stack. A cone's volume is one part.
    pub fn part(&self, index: usize) -> Cow<'_, Self> {
        if self.geometry.parts() == 1 {
            return Cow::Borrowed(self);
        }
        let [data, weights] = [&self.data, &self.weights].map(|values| self.part_of(values, index).to_vec());
        Cow::Owned(Self { geometry: self.geometry.stacked(1, SliceAxis::Separate), data, weights, ..*self })
    }

    /// The share of an image, or of data, that belongs to that part.
    pub fn part_of<'a>(&self, values: &'a [f32], index: usize) -> &'a [f32] {
        let length = values.len() / self.geometry.parts();
        &values[index * length..][..length]
    }

    /// The largest datum that counts, or 1 if there is none.
    pub fn peak(&self) -> f32 {
        // The bits of numbers without a sign sort as the numbers do, and a loop over whole numbers vectorises.
        let sizes = self
            .data
            .iter()
            .zip(&self.weights)
            .map(|(value, &weight)| if weight > 0.0 { value.abs().to_bits() as i32 } else { 0 });
        Some(f32::from_bits(sizes.fold(0, i32::max) as u32)).filter(|&peak| peak > 0.0).unwrap_or(1.0)
    }

    /// The data and the weights of enough lines for statistics.
    pub fn some_lines(&self) -> impl Iterator<Item = (&[f32], &[f32])> {
        let bins = self.geometry.bins;
        self.data.chunks(bins).zip(self.weights.chunks(bins)).step_by(self.data.len() >> 20 | 1)
    }

    pub fn mean_weight(&self) -> f64 {
        mean(self.some_lines().flat_map(|line| line.1).copied())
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
}
