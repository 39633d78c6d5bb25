//! How much each ray counts.

use super::sinogram::Sinogram;

/// Weights each ray by its share of the photons, which is the inverse of its variance.
pub(super) fn weight_by_photons(sinogram: &mut Sinogram) {
    let bins = sinogram.bins;
    // Averaged over neighbours, so that a ray's own noise does not choose its weight.
    for (weights, view) in sinogram.weights.chunks_mut(bins).zip(sinogram.values.chunks(bins)) {
        for (bin, weight) in weights.iter_mut().enumerate() {
            let around = (view[bin.saturating_sub(1)] + view[bin] + view[(bin + 1).min(bins - 1)]) / 3.0;
            *weight *= (-around).exp().clamp(0.01, 2.0);
        }
    }
}
