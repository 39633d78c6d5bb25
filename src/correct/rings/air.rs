//! Finds the columns at the detector's ends that the object never reaches. All that they show is the detector's.

use super::curvature::Curvature;
use super::profile::{MIRRORED, blur, opposite};
use crate::base::statistics::{median, running_median};

/// In bins.
const NARROWEST: usize = 6;
/// As shares of the thickest rays: how far from 0 air may lie, and how far it may rise.
const LEVEL: f32 = 0.1;
const RISE: f32 = 0.03;

pub(super) fn columns(curvature: &Curvature, center: f64) -> Vec<bool> {
    let (bins, means) = (curvature.bins, &curvature.means);
    let mut highest: Vec<f32> =
        (0..bins).map(|bin| means[bin..].iter().step_by(bins).copied().fold(f32::MIN, f32::max)).collect();
    let left = width(&highest);
    highest.reverse();
    let right = width(&highest);
    let air: Vec<bool> = (0..bins).map(|bin| bin < left || bin >= bins - right).collect();
    if is_mirrored(&air, &curvature.medians, center) { vec![false; bins] } else { air }
}

/// Faint layers around the axis, or just beside it, can pass for air.
fn is_mirrored(air: &[bool], curvature: &[f32], center: f64) -> bool {
    let inside: Vec<f64> = air.iter().map(|&air| f64::from(air)).collect();
    let own = blur(&curvature.iter().zip(&inside).map(|(&value, air)| f64::from(value) * air).collect::<Vec<_>>());
    (-3..=3).any(|shift| {
        let across = |values: &[f64], bin| opposite(values, bin, center + f64::from(shift) / 2.0).unwrap_or(0.0);
        let pairs = (0..air.len()).filter(|&bin| air[bin] && across(&inside, bin) > 0.4);
        let pairs = pairs.map(|bin| (own[bin], across(&own, bin)));
        let (shared, total) = pairs.fold((0.0, 0.0), |sum, (a, b)| (sum.0 + 2.0 * a * b, sum.1 + a * a + b * b));
        // One of six shifts often fits fairly well by chance.
        shared > total * if shift == 0 { MIRRORED } else { 0.8 }
    })
}

/// How many of the first columns have air on both sides.
fn width(highest: &[f32]) -> usize {
    let level = median(highest[..NARROWEST].iter().copied());
    let is_object = |five: &[f32]| five.iter().filter(|&&value| value > level + RISE).count() > 2;
    let end = highest.windows(5).position(is_object).map_or(highest.len(), |start| start + 2);
    if level.abs() > LEVEL || end < NARROWEST {
        return 0;
    }
    // The object's shadow begins before it has risen that far.
    let (low, usual) = (&highest[..end], median(highest[..end].iter().copied()));
    let most = usual + 2.0 * median(low.iter().map(|value| (value - usual).abs()));
    let last = running_median(low, 2).iter().rposition(|&value| value <= most);
    last.filter(|&last| last + 1 >= NARROWEST).unwrap_or(0)
}
