//! Flats, darks, binning and the logarithm.

use super::defects::mask_hot_pixels;
use super::raw::Band;
use super::sinogram::Sinogram;
use crate::base::masked::Reason;

#[derive(Clone)]
pub(crate) struct Correction {
    /// Before binning.
    pub bins: usize,
    pub binning: usize,
    /// The intensity in air, after dividing by any flat. `None` if the values are line integrals already.
    pub air: Option<f32>,
    pub mask_defects: bool,
}

impl Correction {
    /// Merges the rows into one.
    pub fn apply(&self, band: &Band) -> Sinogram {
        let rows = band.own();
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
        if self.mask_defects && self.air.is_some() {
            mask_hot_pixels(&mut values, bins);
        }
        Sinogram::new(bins, values, Reason::NotFinite)
    }
}
