//! How much each ray counts: the inverse of its variance, which is the photons' noise plus the model's own error.
//!
//! In a bright scan the model's error is the larger. Weights that followed the photons alone would fit the air to its
//! last digit and hardly heed the rays through the object, whose detail the penalty would then paint over.

use std::f32::consts::{LN_2, LN_10};

use super::sinogram::Sinogram;
use crate::base::elementary::exp;
use crate::base::statistics::{mean, median};

/// Voxels, beam hardening and scatter leave about this share of a typical line integral unexplained.
const MODEL_ERROR: f64 = 0.01;

#[derive(Clone, Copy)]
pub(crate) struct Weighting {
    /// The model's variance, over that of the photons in air.
    floor: f32,
    /// Keeps the object's mean weight that of its photons, so that a given λ smooths about as much whatever the floor.
    scale: f32,
}

impl Weighting {
    const PHOTONS: Self = Self { floor: 0.0, scale: 1.0 };

    /// `samples` have no weights yet.
    pub fn new(samples: &[&Sinogram]) -> Self {
        let noise = median(samples.iter().map(|sample| {
            let mut weighted = sample.thinned().into_owned();
            Self::PHOTONS.apply(&mut weighted);
            weighted.noise()
        }));
        let values =
            || samples.iter().flat_map(|sample| sample.values.iter().step_by(1 + sample.values.len() / 20_011));
        let variance = MODEL_ERROR.powi(2) * mean(values().map(|value| value * value));
        let unscaled = Self { floor: (variance / f64::from(noise).powi(2).max(1e-30)).min(1e4) as f32, scale: 1.0 };
        let [wanted, found] =
            [Self::PHOTONS, unscaled].map(|weighting| mean(values().map(|&value| value.abs() * weighting.of(value))));
        log::debug!("the model's variance is {:.2} times the photons' in air", unscaled.floor);
        Self { scale: if found > 0.0 { (wanted / found) as f32 } else { 1.0 }, ..unscaled }
    }

    /// The photons' variance counts from half of that in air to a hundred times it.
    #[inline(always)]
    fn of(self, line_integral: f32) -> f32 {
        self.scale / (exp(line_integral.clamp(-LN_2, 2.0 * LN_10)) + self.floor)
    }

    pub(super) fn apply(self, sinogram: &mut Sinogram) {
        let bins = sinogram.bins;
        // Averaged over neighbours, so that a ray's own noise does not choose its weight.
        for (weights, view) in sinogram.weights.chunks_mut(bins).zip(sinogram.values.chunks(bins)) {
            for (weight, three) in weights.iter_mut().skip(1).zip(view.windows(3)) {
                *weight *= self.of((three[0] + three[1] + three[2]) / 3.0);
            }
            for bin in [0, bins - 1].into_iter().take(bins) {
                weights[bin] *=
                    self.of((view[bin.saturating_sub(1)] + view[bin] + view[(bin + 1).min(bins - 1)]) / 3.0);
            }
        }
    }
}
