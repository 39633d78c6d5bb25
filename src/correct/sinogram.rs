//! The line integrals of one detector row.

use std::borrow::Cow;

use crate::base::masked::{Masked, Reason};
use crate::base::statistics::{mean, quantile, second_difference, spread};

/// The most bins beside a newly masked ray that are filled again.
const REFILLED: usize = 16;

/// What the rays of one slice hold beyond the body, where they cross metal.
#[derive(Clone)]
pub(crate) struct Excess {
    pub slice: usize,
    pub rays: Vec<(u32, f32)>,
    pub threshold: f32,
}

/// `[view, bin]`. A masked ray has weight 0, and a value interpolated from its neighbours.
#[derive(Clone, Default)]
pub(crate) struct Sinogram {
    pub bins: usize,
    pub values: Vec<f32>,
    pub weights: Vec<f32>,
    pub masked: Masked,
    /// If a filter has smoothed the noise: how many times larger it is than [`Sinogram::noise`] finds.
    pub hidden_noise: Option<f32>,
    pub metal: Vec<Excess>,
}

impl Sinogram {
    /// Masks the values that are not finite.
    pub fn new(bins: usize, mut values: Vec<f32>, reason: Reason) -> Self {
        let weights: Vec<f32> = values.iter().map(|value| f32::from(value.is_finite())).collect();
        values.chunks_mut(bins).for_each(fill_gaps);
        let mut masked = Masked::default();
        masked.add(
            reason,
            weights
                .chunks(bins)
                .map(|view| view.iter().map(|&weight| u32::from(weight == 0.0)).sum::<u32>() as usize)
                .sum(),
        );
        Self { bins, masked, values, weights, ..Self::default() }
    }

    /// Masks more rays, given by their index. One that is masked already keeps its first reason.
    pub fn mask(&mut self, rays: impl IntoIterator<Item = usize>, reason: Reason) {
        let mut newly = 0;
        for ray in rays {
            if std::mem::take(&mut self.weights[ray]) > 0.0 {
                // Masked neighbours may have been filled from it.
                let (view, is_masked) = (ray - ray % self.bins, |at: &usize| self.weights[*at] == 0.0);
                let before = (view..ray).rev().take(REFILLED).take_while(is_masked).count();
                let after = (ray + 1..view + self.bins).take(REFILLED).take_while(is_masked).count();
                self.values[ray - before..=ray + after].fill(f32::NAN);
                newly += 1;
            }
        }
        if newly > 0 {
            self.masked.add(reason, newly);
            self.values.chunks_mut(self.bins).for_each(fill_gaps);
        }
    }

    pub fn views(&self) -> std::slice::Chunks<'_, f32> {
        self.values.chunks(self.bins)
    }

    /// Enough of its views for statistics.
    pub fn thinned(&self) -> Cow<'_, Self> {
        let step = if self.values.len() <= 1 << 20 { 1 } else { self.values.len() >> 17 | 1 };
        self.with_views(&Vec::from_iter((0..self.views().len()).step_by(step)))
    }

    /// The `views` must rise.
    pub fn with_views(&self, views: &[usize]) -> Cow<'_, Self> {
        if views.len() == self.views().len() {
            return Cow::Borrowed(self);
        }
        let some = |all: &[f32]| views.iter().flat_map(|view| &all[view * self.bins..][..self.bins]).copied().collect();
        Cow::Owned(Self {
            values: some(&self.values),
            weights: some(&self.weights),
            masked: Masked::default(),
            metal: Vec::new(),
            ..*self
        })
    }

    /// A typical large value.
    pub fn peak(&self) -> f32 {
        quantile(self.values.iter().step_by(1 + self.values.len() / 100_000).map(|value| value.abs()), 0.99)
    }

    /// The root mean square of the values.
    pub fn typical(&self) -> f64 {
        (self.values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() / self.values.len() as f64).sqrt()
    }

    /// The standard deviation of the noise in a ray of weight 1.
    pub fn noise(&self) -> f32 {
        let some = self.thinned();
        let rays = some.values.windows(3).zip(some.weights.windows(3)).filter(|(_, w)| w.iter().all(|&w| w > 0.0));
        spread(rays.map(|(v, w)| second_difference(v) * w[1].sqrt())) / 6f32.sqrt()
    }

    /// The same for several rows of so many `views`, from the differences between both. Fine detail passes for noise along a
    /// row, but it changes little from one row to the next.
    pub fn noise_between_rows(&self, views: usize) -> Option<f32> {
        self.noise_in_blocks([views * self.bins, self.bins])
    }

    /// The least of these and of the same between views and bins, which detail inflates least.
    pub fn least_noise(&self, views: usize) -> f32 {
        [self.noise_between_rows(views), self.noise_in_blocks([self.bins, 1])]
            .into_iter()
            .flatten()
            .fold(self.noise(), f32::min)
    }

    /// From blocks of 3 × 3 rays that lie these strides apart.
    fn noise_in_blocks(&self, [far, near]: [usize; 2]) -> Option<f32> {
        let places = 0..self.values.len().checked_sub(2 * (far + near))?;
        let block = |first: usize| [0, 1, 2].map(|up| [0, 1, 2].map(|on| first + up * far + on * near));
        let is_measured = |rays: &[[usize; 3]; 3]| rays.as_flattened().iter().all(|&ray| self.weights[ray] > 0.0);
        let blocks = places.clone().step_by(places.len() >> 17 | 1).filter(|first| first % far + 2 * near < far);
        let differences = blocks.map(block).filter(is_measured).map(|rays| {
            let along_near = rays.map(|rays| second_difference(&rays.map(|ray| self.values[ray])));
            second_difference(&along_near) * self.weights[rays[1][1]].sqrt()
        });
        Some(spread(differences) / 6.0).filter(|&noise| noise > 0.0)
    }

    /// The same for the mean of this many neighbouring rays.
    pub fn noise_of_mean(&self, rays: usize) -> f32 {
        self.hidden_noise.map_or_else(|| self.noise() / (rays as f32).sqrt(), |hidden| hidden * self.noise())
    }

    /// The variance of the values, which tells a row through the object from an empty one.
    pub fn signal(&self) -> f64 {
        let middle = mean(self.values.iter().copied());
        self.values.iter().map(|&value| (f64::from(value) - middle).powi(2)).sum::<f64>() / self.values.len() as f64
    }
}

/// As [`fill_gaps`], but those wider than a few bins become NaN again.
pub(crate) fn fill_narrow_gaps(view: &mut [f32]) {
    const NARROW: usize = 3;
    let given = view.to_vec();
    fill_gaps(view);
    let mut rest = view;
    for run in given.chunk_by(|a, b| a.is_finite() == b.is_finite()) {
        let (own, after) = rest.split_at_mut(run.len());
        own.iter_mut().filter(|_| !run[0].is_finite() && run.len() > NARROW).for_each(|value| *value = f32::NAN);
        rest = after;
    }
}

/// Replaces values that are not finite by a line between their neighbours.
pub(crate) fn fill_gaps(view: &mut [f32]) {
    if view.iter().fold(true, |all, value| all & value.is_finite()) {
        return;
    }
    let mut start = 0;
    while let Some(gap) = view[start..].iter().position(|value| !value.is_finite()) {
        let first = start + gap;
        start = view[first..].iter().position(|value| value.is_finite()).map_or(view.len(), |length| first + length);
        let (before, after) = (first.checked_sub(1).map(|at| view[at]), view.get(start).copied());
        let (left, right) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
        for (done, value) in (1..).zip(&mut view[first..start]) {
            *value = left + (right - left) * done as f32 / (start + 1 - first) as f32;
        }
    }
}
