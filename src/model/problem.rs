//! One minimisation problem, as plain values on the host.

use std::borrow::Cow;
use std::ops::Range;

use super::penalty::Penalty;
use crate::base::choices::DataTerm;
use crate::base::statistics::mean;
use crate::geometry::{Geometry, SliceAxis, count};

/// The paper keeps KL finite by y ≥ 10⁻⁶, and the data are raised to the projections of that.
const PAPER_KL_BOUND: f32 = 1e-6;

/// An array that can be read in parts.
pub(crate) trait Values {
    fn part(&self, range: Range<usize>) -> Cow<'_, [f32]>;
}

impl Values for Vec<f32> {
    fn part(&self, range: Range<usize>) -> Cow<'_, [f32]> {
        Cow::Borrowed(&self[range])
    }
}

/// Minimise Σ weightᵢ·h((Ay)ᵢ, dataᵢ) + penalty(y) within the bounds.
#[derive(Clone)]
pub(crate) struct Problem<V = Vec<f32>> {
    pub geometry: Geometry,
    pub data: V,
    /// Zero masks a ray.
    pub weights: V,
    pub term: DataTerm,
    pub penalty: Option<Penalty>,
    pub bounds: Option<[f32; 2]>,
}

impl<V: Values> Problem<V> {
    /// The same terms for other data and weights.
    pub fn with_data<W>(&self, geometry: Geometry, [data, weights]: [W; 2]) -> Problem<W> {
        Problem { geometry, data, weights, term: self.term, penalty: self.penalty, bounds: self.bounds }
    }

    /// Some detector rows of a cone.
    pub fn rows(&self, rows: Range<usize>) -> Problem {
        let layer = self.geometry.views() * self.geometry.bins;
        let some =
            [&self.data, &self.weights].map(|values| values.part(rows.start * layer..rows.end * layer).into_owned());
        self.with_data(self.geometry.with_rows(rows), some)
    }

    /// The data and the weights of every `stride`-th run of rays.
    fn runs(&self, length: usize, stride: usize) -> impl Iterator<Item = [Cow<'_, [f32]>; 2]> {
        let (starts, all) = ((0..).step_by(length * stride), count(self.geometry.data_shape()));
        let run =
            move |first: usize| [&self.data, &self.weights].map(|values| values.part(first..all.min(first + length)));
        starts.take_while(move |&first| first < all).map(run)
    }

    /// The largest datum that counts, or 1 if there is none.
    pub fn peak(&self) -> f32 {
        // The bits of numbers without a sign sort as the numbers do, and a loop over whole numbers vectorises.
        let size = |(value, &weight): (&f32, &f32)| if weight > 0.0 { value.abs().to_bits() as i32 } else { 0 };
        let peaks = self.runs(1 << 16, 1).map(|[data, weights]| data.iter().zip(&*weights).map(size).fold(0, i32::max));
        Some(f32::from_bits(peaks.fold(0, i32::max) as u32)).filter(|&peak| peak > 0.0).unwrap_or(1.0)
    }

    /// The datum and the weight of enough rays for statistics.
    pub fn some_rays(&self) -> impl Iterator<Item = (f32, f32)> {
        let lines = self.runs(self.geometry.bins, count(self.geometry.data_shape()) >> 20 | 1);
        lines.flat_map(|[data, weights]| (0..data.len()).map(move |bin| (data[bin], weights[bin])))
    }

    /// The root mean square of the data that count.
    pub fn typical_datum(&self) -> f64 {
        let peak = self.peak();
        let squares = self.some_rays().filter(|ray| ray.1 > 0.0).map(|(datum, _)| (datum / peak).powi(2));
        f64::from(peak) * mean(squares).sqrt().max(1e-3)
    }

    pub fn mean_weight(&self) -> f64 {
        mean(self.some_rays().map(|ray| ray.1))
    }

    /// Below this value of Ay the logarithmic terms continue as parabolas, so they are smooth and finite everywhere.
    pub fn floor(&self) -> f32 {
        1e-9 * self.peak()
    }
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
