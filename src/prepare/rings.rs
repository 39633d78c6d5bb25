//! Removes the offsets of single detector columns, which would become rings.

use super::columns::FEWEST_VIEWS;
use super::sinogram::Sinogram;
use crate::base::statistics::{mean, median, running_median};

/// Stripes up to about this many bins wide are removed.
const REACH: usize = 10;
/// A step counts from this many standard errors on.
const SIGNIFICANCE: f32 = 3.0;
/// A stripe has to show in each of this many stretches of the scan.
const STRETCHES: usize = 4;

/// The step from one column to the next. The object moves from view to view and a stripe stays, so the middle half of
/// the views shows the stripe.
struct Step {
    typical: f32,
    error: f32,
    by_stretch: [f32; STRETCHES],
}

impl Step {
    fn at(sinogram: &Sinogram, bin: usize) -> Self {
        let mut steps: Vec<f32> = sinogram.views().map(|view| view[bin] - view[bin.saturating_sub(1)]).collect();
        let views = steps.len();
        let by_stretch =
            std::array::from_fn(|k| median(steps[k * views / STRETCHES..(k + 1) * views / STRETCHES].iter().copied()));
        steps.sort_unstable_by(f32::total_cmp);
        let half = &steps[views / 4..views - views / 4];
        let error = (half[half.len() - 1] - half[0]) / 1.35 / (views as f32).sqrt();
        Self { typical: mean(half.iter().copied()) as f32, error, by_stretch }
    }

    /// What is left without the object's slope, if that is surely the detector's doing. Where the slope itself changes
    /// by as much, the object has an edge that stands still.
    fn of_detector(&self, slope: f32, slopes_nearby: &[f32]) -> f32 {
        let (rest, bend) =
            (self.typical - slope, slopes_nearby.iter().fold(0.0, |bend, other| (other - slope).abs().max(bend)));
        let steady = self.by_stretch.iter().all(|step| (0.4..2.5).contains(&((step - slope) / rest)));
        if steady && rest.abs() > (SIGNIFICANCE * self.error).max(1.5 * bend) { rest } else { 0.0 }
    }
}

/// A ring in the object itself, such as a capillary, shows on both sides of the axis, and a detector's fault on one.
fn is_mirrored(offsets: &[f32], bin: usize, center: f64) -> bool {
    let (mut product, mut own, mut other) = (0.0, 0.0, 0.0);
    for near in bin.saturating_sub(REACH / 2)..offsets.len().min(bin + REACH / 2 + 1) {
        let place = 2.0 * center - near as f64;
        let at = |index: f64| if index < 0.0 { 0.0 } else { offsets.get(index as usize).copied().unwrap_or(0.0) };
        let mirrored = at(place.floor()) + place.fract() as f32 * (at(place.floor() + 1.0) - at(place.floor()));
        // In f64, so that data of any scale can be squared twice.
        let (a, b) = (f64::from(offsets[near]), f64::from(mirrored));
        (product, own, other) = (product + a * b, own + a * a, other + b * b);
    }
    (bin as f64 - center).abs() < 2.0 || (product > 0.6 * (own * other).sqrt() && other > 0.1 * own)
}

pub(crate) fn suppress_rings(sinogram: &mut Sinogram, center: f64) {
    if sinogram.views().len() < FEWEST_VIEWS || sinogram.bins < 2 * REACH {
        return;
    }
    let steps: Vec<Step> = (0..sinogram.bins).map(|bin| Step::at(sinogram, bin)).collect();
    let slopes = running_median(&steps.iter().map(|step| step.typical).collect::<Vec<_>>(), REACH / 2);
    let mut profile = vec![0.0; sinogram.bins];
    for bin in 1..sinogram.bins {
        let nearby = &slopes[bin.saturating_sub(REACH / 2)..slopes.len().min(bin + REACH / 2 + 1)];
        profile[bin] = profile[bin - 1] + steps[bin].of_detector(slopes[bin], nearby);
    }
    // A stripe steps up and down again. The running median follows a step that stays.
    let offsets: Vec<f32> =
        profile.iter().zip(running_median(&profile, REACH)).map(|(value, level)| value - level).collect();
    let stays = |bin: usize| (profile[(bin + REACH).min(profile.len() - 1)] - profile[bin.saturating_sub(REACH)]).abs();
    for bin in
        (0..sinogram.bins).filter(|&bin| offsets[bin].abs() > 0.5 * stays(bin) && !is_mirrored(&offsets, bin, center))
    {
        sinogram.values[bin..].iter_mut().step_by(sinogram.bins).for_each(|value| *value -= offsets[bin]);
    }
}
