//! The corrections of release 0.1.0, so that a job that it left unfinished resumes with the same objective. They must
//! not change.

mod defects;
mod rings;

use std::sync::Arc;

use defects::{mask_bad_columns, mask_hot_pixels};

use super::raw::RawRow;
use super::sinogram::Sinogram;
use crate::base::masked::Reason;

#[derive(Clone, Copy)]
pub(crate) struct Released {
    /// Before binning.
    pub bins: usize,
    pub binning: usize,
    /// The intensity in air, after dividing by any flat. `None` if the values are line integrals already.
    pub air: Option<f32>,
    pub mask_defects: bool,
    /// Whether to weight each ray by its share of the photons, which is the inverse of its variance.
    pub weighted: bool,
}

impl Released {
    /// Merges the rows into one.
    pub fn apply(self, rows: &[Arc<RawRow>]) -> Sinogram {
        let bins = self.bins / self.binning;
        let length = rows[0].values.len() / self.bins * bins;
        // Intensities are averaged before the logarithm, as a larger pixel would count them.
        let (mut values, mut counts) = (vec![0.0f32; length], vec![0u32; length]);
        for row in rows {
            let intensities = self.air.map(|_| row.normalised(self.bins));
            let views = intensities.as_ref().unwrap_or(&row.values).chunks(self.bins);
            let groups = views.flat_map(|view| view.chunks_exact(self.binning));
            for ((sum, count), group) in values.iter_mut().zip(&mut counts).zip(groups) {
                for &value in group.iter().filter(|&&value| value.is_finite() && (self.air.is_none() || value > 0.0)) {
                    (*sum, *count) = (*sum + value, *count + 1);
                }
            }
        }
        for (value, count) in values.iter_mut().zip(counts) {
            let mean = *value / count as f32;
            *value = self.air.map_or(mean, |air| (air / mean).ln());
        }
        if self.mask_defects {
            mask_bad_columns(&mut values, bins);
            if self.air.is_some() {
                mask_hot_pixels(&mut values, bins);
            }
        }
        let mut sinogram = Sinogram::new(bins, values, Reason::Unknown);
        if self.weighted {
            // Averaged over neighbours, so that a ray's own noise does not choose its weight.
            for (weights, view) in sinogram.weights.chunks_mut(bins).zip(sinogram.values.chunks(bins)) {
                for (bin, weight) in weights.iter_mut().enumerate() {
                    let around = (view[bin.saturating_sub(1)] + view[bin] + view[(bin + 1).min(bins - 1)]) / 3.0;
                    *weight *= (-around).exp().clamp(0.01, 2.0);
                }
            }
        }
        sinogram
    }

    /// As [`Released::apply`], and without the rings about the axis at bin `center`.
    pub fn finished(self, rows: &[Arc<RawRow>], center: f64) -> Sinogram {
        let mut sinogram = self.apply(rows);
        if self.mask_defects {
            rings::suppress_rings(&mut sinogram, center);
        }
        sinogram
    }
}
