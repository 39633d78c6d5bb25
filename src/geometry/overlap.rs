//! A whole turn about an axis that is off the detector's middle. Lines near the axis are measured twice, and those
//! beyond the short side's reach once, by the long side.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::Geometry;
use crate::base::statistics::{mean, quantile, second_difference, spread};

/// The most rays that are looked at.
const MOST_RAYS: usize = 50_000;

#[derive(Clone, Copy)]
pub(crate) struct Overlap {
    /// From the axis to the two ends of the detector, in bins.
    pub short: f64,
    pub long: f64,
    /// 0 if the short side is at the first bin, else 1.
    pub short_side: usize,
    center: f64,
    bins: usize,
}

impl Overlap {
    /// `None` unless the views go all round, and the axis is clearly off the middle.
    pub fn of(geometry: &Geometry) -> Option<Self> {
        let (center, bins, views) = (geometry.trajectory.center, geometry.bins, geometry.views());
        let reaches = [center + 0.5, bins as f64 - 0.5 - center];
        let short_side = usize::from(reaches[1] < reaches[0]);
        let (short, long) = (reaches[short_side], reaches[1 - short_side]);
        let all_round = || {
            let widest = geometry.trajectory.places().gaps().into_iter().fold(0.0, f64::max);
            widest < (2.5 * TAU / views as f64).clamp(0.35, 0.8)
        };
        (short > 0.0 && long - short >= (0.04 * long).max(3.0) && all_round()).then_some(Self {
            short,
            long,
            short_side,
            center,
            bins,
        })
    }

    /// Whether the rays that are measured only once meet anything. `data` is `[.., bin]`.
    pub fn is_exceeded(self, data: &[f32]) -> bool {
        let once = (self.long - self.short) as usize;
        let views = || data.chunks(self.bins).step_by(data.len().div_ceil(MOST_RAYS) | 1);
        let outer = || views().map(|view| &view[(1 - self.short_side) * (self.bins - once)..][..once]);
        let peak = quantile(views().flatten().map(|value| value.abs()), 0.99);
        let noise = spread(outer().flat_map(|rays| rays.windows(3)).map(second_difference)) / 6f32.sqrt();
        // A small dense part shows in the highest rays, and a wide faint one in the mean.
        let (rays, count) = (|| outer().flatten().copied(), (outer().count() * once) as f32);
        quantile(rays(), 0.995) > 0.03 * peak + 4.0 * noise
            || mean(rays()) as f32 > 0.02 * peak + 4.0 * noise / count.sqrt()
    }

    /// The share of its line that a bin's ray stands for. It fades to 0 at the short end, where the opposite ray takes
    /// over. The rest of a wide overlap is shared equally, which keeps the noise least.
    pub fn share(self, bin: usize) -> f64 {
        let outwards = (bin as f64 - self.center) * if self.short_side == 0 { 1.0 } else { -1.0 };
        let fade = (self.long - self.short).max(16.0).min(self.short);
        let faded = (FRAC_PI_2 * (1.0 + (outwards.abs() - self.short) / fade).clamp(0.0, 1.0)).sin().powi(2);
        0.5 + 0.5 * faded.copysign(outwards)
    }

    /// The bins to add before the first and after the last, for both sides to reach equally far.
    pub fn missing(self) -> [usize; 2] {
        [0, 1].map(|side| if side == self.short_side { (self.long - self.short).ceil() as usize } else { 0 })
    }
}
