//! Estimates the small offsets that every column has, by a Wiener filter. A scan that shows none is left as it is.

use super::curvature::{Still, Trend};
use super::profile::{MIRRORED, likeness, local_mean, local_power};

/// The variance of second differences of independent values, in units of theirs.
const GAIN: f64 = 6.0;
/// The object is granted this much curvature everywhere, in units of the offsets' variance. It keeps broad features.
const OBJECT: f64 = 0.01;
/// The logarithm of the likelihood ratio from which on there are offsets at all.
const EVIDENCE: f64 = 6.0;

/// The likeliest variance of the offsets, or 0. Student's distribution keeps a few large values from deciding.
pub(super) fn variance(curvature: &[f64], error: &[f64], usable: &[bool]) -> f64 {
    let bins: Vec<usize> = (1..curvature.len() - 1).filter(|&bin| usable[bin]).collect();
    // The curvature of independent offsets mostly changes its sign from column to column. An object's does not.
    let clear = || bins.iter().filter(|&&bin| curvature[bin].powi(2) > 4.0 * error[bin]);
    let changes = clear().filter(|&&bin| curvature[bin] * curvature[bin - 1] < 0.0).count();
    if bins.len() < 8 || changes as f64 <= 0.55 * clear().count() as f64 {
        return 0.0;
    }
    let cost = |variance: f64| -> f64 {
        let term = |&bin: &usize| {
            let total = 1.5 * error[bin] + GAIN * variance;
            0.5 * (total * (1.0 + curvature[bin].powi(2) / (4.0 * total)).powi(5)).ln()
        };
        bins.iter().step_by(bins.len().div_ceil(512)).map(term).sum()
    };
    let tried = (6..32).map(|halvings| 0.5f64.powi(halvings)).map(|variance| (cost(variance), variance));
    tried.fold((cost(0.0) - EVIDENCE, 0.0), |best, next| if next.0 < best.0 { next } else { best }).1
}

/// Each column's change of offset from the start of the scan to its end.
pub(super) fn drifts(trend: &Trend) -> Vec<f64> {
    let (slopes, error) = trend.slopes();
    let wary: Vec<f64> = error.iter().map(|error| 1.5 * error).collect();
    let variance = variance(&slopes, &wary, &vec![true; slopes.len()]);
    let power = local_power(&slopes, 1);
    filter(&slopes, variance, |bin| error[bin] + 3.0 * (power[bin] - 4.0 * GAIN * variance).max(0.0))
}

/// Curvature far beyond what such offsets cause is the object's, and so is any excess that is mirrored.
pub(super) fn offsets(still: &Still, variance: f64, center: f64) -> Vec<f64> {
    let (power, likeness) = (local_power(&still.curvature, 2), likeness(&still.curvature, center, 5));
    // Offsets leave about a hundredth of their variance in the smoothed curvature. The rest is the object's.
    let smooth = local_power(&local_mean(&local_mean(&still.curvature, 2), 2), 2);
    filter(&still.curvature, variance, |bin| {
        let most = if likeness[bin] > MIRRORED { 1.0 } else { 5.0 } * GAIN * variance;
        still.error[bin] + (power[bin] - most).max(0.0) + 20.0 * (smooth[bin] - 0.02 * variance).max(0.0)
    })
}

/// The x that minimises Σ (curvature − x″)² / doubt + Σ x² / variance.
fn filter(curvature: &[f64], variance: f64, doubt: impl Fn(usize) -> f64) -> Vec<f64> {
    let bins = curvature.len();
    let mut x = vec![0.0; bins + 2];
    if variance > 0.0 {
        // The diagonal of the normal equations, and the two beside it.
        let mut matrix = vec![[1.0, 0.0, 0.0]; bins + 2];
        for (bin, curvature) in curvature.iter().enumerate().take(bins - 1).skip(1) {
            let (weight, stencil) = (1.0 / (doubt(bin) / variance + OBJECT), [1.0, -2.0, 1.0]);
            for row in 0..3 {
                x[bin - 1 + row] += weight * stencil[row] * curvature;
                (row..3).for_each(|to| matrix[bin - 1 + row][to - row] += weight * stencil[row] * stencil[to]);
            }
        }
        for bin in 0..bins {
            let [pivot, next, last] = matrix[bin];
            matrix[bin + 1][0] -= next * next / pivot;
            matrix[bin + 1][1] -= next * last / pivot;
            matrix[bin + 2][0] -= last * last / pivot;
            x[bin + 1] -= x[bin] * next / pivot;
            x[bin + 2] -= x[bin] * last / pivot;
        }
        for bin in (0..bins).rev() {
            let [pivot, next, last] = matrix[bin];
            x[bin] = (x[bin] - next * x[bin + 1] - last * x[bin + 2]) / pivot;
        }
    }
    x.truncate(bins);
    x
}
