//! How noisy a row's intensities are, and whether it shows anything but noise.

use crate::base::statistics::{mean, median, quantile};

/// The variance of a pixel is `quantum` × its counts + `floor`.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    /// What one photon adds.
    pub quantum: f32,
    pub floor: f32,
}

impl Noise {
    /// From `[view, bin]` intensities that were divided by `beam`.
    pub fn of(values: &[f32], beam: &[f32]) -> Self {
        let bins = beam.len();
        let point = |at: usize| {
            let [here, left, right, before, after] = [at, at - 1, at + 1, at - bins, at + bins].map(|at| values[at]);
            let level = (left + right + before + after + here) / 5.0;
            [level, 2.0 * here - left - right, 2.0 * here - before - after].map(|value| value * beam[at % bins])
        };
        let stride =
            (values.len() / 4000..).find(|stride| stride % 2 == 1 && !bins.is_multiple_of(*stride) || *stride == 1);
        let places = (bins..values.len().saturating_sub(bins)).step_by(stride.unwrap_or(1));
        // Saturated pixels are all alike, whatever the noise.
        let varies = |point: &[f32; 3]| point[0].is_finite() && point[1..] != [0.0; 2];
        let mut points: Vec<_> = places.map(point).filter(varies).collect();
        points.sort_unstable_by(|a, b| a[0].total_cmp(&b[0]));
        let [(dim, dim_variance), (bright, variance)] =
            [&points[..points.len() / 4], &points[points.len() / 2..]].map(|points| {
                let deviation = |way: usize| quantile(points.iter().map(|point| point[way].abs()), 0.8) / 1.28;
                // A scintillator's blur hides noise from adjacent bins, and the object's motion adds to that of views.
                (median(points.iter().map(|point| point[0])), deviation(2).min(2.0 * deviation(1)).powi(2) / 6.0)
            });
        let quantum = if bright > 0.0 { variance / bright } else { 0.0 };
        Self { quantum, floor: (dim_variance - quantum * dim.max(0.0)).max(0.0) }
    }

    pub fn variance(self, intensity: f32, beam: f32) -> f32 {
        (self.quantum * intensity.max(0.0) + self.floor / beam) / beam
    }
}

/// How a row's values vary within its views.
#[derive(Clone, Copy)]
pub(crate) struct Contrast {
    /// The variance that nearby bins share.
    pub signal: f64,
    /// The rest.
    pub noise: f64,
}

impl Contrast {
    pub fn of(values: &[f32], bins: usize) -> Self {
        let views = || values.chunks(bins).step_by((values.len() / bins).div_ceil(32));
        // Clipped, so that zingers do not drown the rest.
        let [low, high] = [0.002, 0.99].map(|share| quantile(views().flatten().copied(), share));
        let (mut total, mut noise, mut count) = (0.0, 0.0, 0.0f64);
        for view in views() {
            let view: Vec<f32> = view.iter().filter(|v| v.is_finite()).map(|value| value.clamp(low, high)).collect();
            let middle = mean(view.iter().copied());
            for ends in view.windows(3).map(|three| [three[0], three[2]].map(|value| f64::from(value) - middle)) {
                total += (ends[0].powi(2) + ends[1].powi(2)) / 2.0;
                noise += (ends[0] - ends[1]).powi(2) / 2.0;
                count += 1.0;
            }
        }
        let (shared, chance) = (total - noise, (5.0 / count.sqrt()).max(0.1) * noise);
        Self { signal: if shared > chance { shared / count } else { 0.0 }, noise: noise / count.max(1.0) }
    }
}
