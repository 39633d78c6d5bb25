//! Objects wider than the detector. The grid grows to hold them, and each view is continued past its ends.

use super::sinogram::Sinogram;
use crate::base::statistics::{mean, quantile};

/// The continuation is a guess, which only has to settle what the measurements leave open.
const GUESS_WEIGHT: f32 = 0.03;

#[derive(Clone, Copy)]
pub(crate) struct Padding {
    /// The object's estimated radius about the axis, in bins.
    pub radius: f64,
    /// Bins added before the first and after the last.
    pub added: [usize; 2],
    center: f64,
}

/// Each view's value at one end of the detector.
fn edge(view: &[f32], side: usize) -> f32 {
    let width = view.len().div_ceil(100);
    mean(view[side * (view.len() - width)..][..width].iter().copied()) as f32
}

impl Padding {
    /// `None` if the object stays within the detector.
    pub fn needed(sinogram: &Sinogram, center: f64) -> Option<Self> {
        Self::needed_on([true; 2], sinogram, center)
    }

    /// The same for only some of the detector's two `ends`.
    pub fn needed_on(ends: [bool; 2], sinogram: &Sinogram, center: f64) -> Option<Self> {
        let (peak, reaches) = (sinogram.peak(), [center + 0.5, sinogram.bins as f64 - 0.5 - center]);
        let radii = [0, 1].map(|side| {
            let level = quantile(sinogram.views().map(|view| edge(view, side)), 0.9);
            let noise = sinogram.noise_of_mean(sinogram.bins.div_ceil(100));
            // A uniform disc whose chord at this distance from the middle is that share of its diameter.
            let share = f64::from(level / peak).min(0.95);
            (ends[side] && level > 0.06 * peak + 2.0 * noise)
                .then(|| 1.05 * reaches[side] / (1.0 - share * share).sqrt())
        });
        let longer = reaches[0].max(reaches[1]);
        let radius = radii.into_iter().flatten().reduce(f64::max)?.clamp(1.1 * longer, 2.0 * longer);
        (sinogram.bins >= 8).then(|| Self {
            radius,
            added: [0, 1].map(|side| if ends[side] { (radius - reaches[side]).ceil() as usize } else { 0 }),
            center,
        })
    }

    /// For a slab that goes on at either end of the detector, if any of its `samples` shows there.
    pub fn level(samples: &[&Sinogram], added: usize) -> Option<Self> {
        let shows = |sinogram: &Sinogram, side: usize| {
            let level = quantile(sinogram.views().map(|view| edge(view, side).abs()), 0.9);
            level > 0.06 * sinogram.peak() + 2.0 * sinogram.noise_of_mean(sinogram.bins.div_ceil(100))
        };
        let goes_on = samples.iter().any(|sample| shows(sample, 0) || shows(sample, 1));
        goes_on.then_some(Self { radius: 1e9, added: [added; 2], center: 0.0 })
    }

    pub fn apply(self, sinogram: &Sinogram) -> Sinogram {
        let (bins, [before, after]) = (sinogram.bins, self.added);
        let chord = |bin: f64| (self.radius.powi(2) - (bin - self.center).powi(2)).max(0.0).sqrt();
        let fade = |end: usize, way: f64, distance: usize| {
            (chord(end as f64 + way * distance as f64) / chord(end as f64)).min(1.0) as f32
        };
        let mut padded =
            Sinogram { bins: before + bins + after, masked: sinogram.masked.clone(), ..Sinogram::default() };
        let guess = GUESS_WEIGHT * mean(sinogram.weights.iter().copied()) as f32;
        for (view, weights) in sinogram.views().zip(sinogram.weights.chunks(bins)) {
            let [left, right] = [0, 1].map(|side| edge(view, side));
            padded.values.extend((1..=before).rev().map(|distance| left * fade(0, -1.0, distance)));
            padded.values.extend(view);
            padded.values.extend((1..=after).map(|distance| right * fade(bins - 1, 1.0, distance)));
            padded
                .weights
                .extend(std::iter::repeat_n(&guess, before).chain(weights).chain(std::iter::repeat_n(&guess, after)));
        }
        padded
    }
}
