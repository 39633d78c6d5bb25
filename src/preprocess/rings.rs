//! Removes the offsets of single detector columns, which would become rings.

use super::defects::FEWEST_VIEWS;
use super::sinogram::Sinogram;
use crate::statistics::{mean, running_median};

/// Stripes up to about this many bins wide are removed.
const REACH: usize = 10;
/// An offset counts from this many standard errors on.
const SIGNIFICANCE: f32 = 2.5;

/// For each column, the typical step from the one before, and that estimate's standard error. The object moves from
/// view to view and a stripe stays, so the middle half of the views shows the stripe.
fn steps(sinogram: &Sinogram) -> (Vec<f32>, Vec<f32>) {
    let step = |bin: usize| {
        let mut steps: Vec<f32> = sinogram.views().map(|view| view[bin] - view[bin.saturating_sub(1)]).collect();
        steps.sort_unstable_by(f32::total_cmp);
        let half = &steps[steps.len() / 4..steps.len() - steps.len() / 4];
        (mean(half.iter().copied()) as f32, (half[half.len() - 1] - half[0]) / 1.35 / (steps.len() as f32).sqrt())
    };
    (0..sinogram.bins).map(step).unzip()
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
    product > 0.6 * (own * other).sqrt() && other > 0.1 * own
}

pub(crate) fn suppress_rings(sinogram: &mut Sinogram, center: f64) {
    if sinogram.views().len() < FEWEST_VIEWS || sinogram.bins < 2 * REACH {
        return;
    }
    let (steps, errors) = steps(sinogram);
    // Without the object's slope, the running median sees the stripes, and still follows the object's edges.
    let slopes = running_median(&steps, REACH / 2);
    let mut profile: Vec<f32> = steps.iter().zip(slopes).map(|(step, slope)| step - slope).collect();
    (1..profile.len()).for_each(|bin| profile[bin] += profile[bin - 1]);
    let offsets: Vec<f32> = profile.iter().zip(running_median(&profile, REACH)).map(|(value, level)| value - level).collect();

    let mut corrections = vec![0.0; sinogram.bins];
    for (bin, (correction, &offset)) in corrections.iter_mut().zip(&offsets).enumerate() {
        let doubt = SIGNIFICANCE * errors[bin].max(errors[(bin + 1).min(errors.len() - 1)]);
        if offset.abs() > doubt && !is_mirrored(&offsets, bin, center) {
            *correction = offset - doubt * (doubt / offset) * (doubt / offset).powi(2);
        }
    }
    for view in sinogram.values.chunks_mut(sinogram.bins) {
        view.iter_mut().zip(&corrections).for_each(|(value, correction)| *value -= correction);
    }
}
