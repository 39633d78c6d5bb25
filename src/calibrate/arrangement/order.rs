//! Which axis holds the views. From view to view, an object that stays in sight changes its shape and keeps its mass.

use super::Lines;
use crate::base::statistics::{mean, quantile, variance};

/// Of the change in shape, the mass takes part in at most the first share along the views, and in at least the second along
/// an axis that is clearly not theirs.
const MASS_CHANGE: [f64; 2] = [0.01, 0.1];
/// The least change in shape, as a share of the values' variance.
const LEAST_CHANGE: f64 = 0.01;
/// Air lies within this share of the contrast from 0.
const AIR: f32 = 0.05;

/// Variances along the lines.
#[derive(Default)]
struct Change {
    mass: f64,
    shape: f64,
    /// That, without a steady trend such as a tilt makes, and without noise.
    curved: f64,
    /// That of all values.
    whole: f64,
}

fn change(sets: &[Lines]) -> Change {
    let mut sum = Change::default();
    for lines in sets {
        let (cells, share) = (lines[0].len(), 1.0 / sets.len() as f64);
        let times = || (0..lines.len()).map(|line| line as f32 - (lines.len() - 1) as f32 / 2.0);
        sum.mass += share * variance(lines.iter().map(|line| mean(line.iter().copied()) as f32));
        sum.whole += share * variance(lines.iter().flatten().copied());
        for cell in 0..cells {
            let column = || lines.iter().map(move |line| line[cell]);
            let trend =
                mean(column().zip(times()).map(|(value, time)| value * time)).powi(2) / variance(times()).max(1e-9);
            let noise = 0.5 * mean(column().zip(column().skip(1)).map(|(a, b)| (a - b).powi(2)));
            sum.shape += share * variance(column()) / cells as f64;
            sum.curved += share * (variance(column()) - trend - noise) / cells as f64;
        }
    }
    sum
}

/// As line integrals with 0 at each line's ends.
fn levelled(mut sets: Vec<Lines>) -> Vec<Lines> {
    let values = || sets.iter().flatten().flatten().copied();
    let are_intensities =
        mean(sets.iter().flatten().map(|line| line[0])) > mean(values()) && quantile(values(), 0.0) >= 0.0;
    let least = 1e-3 * quantile(values(), 0.99);
    for line in sets.iter_mut().flatten() {
        if are_intensities {
            line.iter_mut().for_each(|value| *value = -value.max(least).ln());
        }
        let air = line[0].min(line[line.len() - 1]);
        line.iter_mut().for_each(|value| *value -= air);
    }
    sets
}

/// Whether `other` holds the views, and `own` does not.
fn prefers(other: &[Lines], own: &[Lines]) -> bool {
    let contrast = quantile(other.iter().flatten().flatten().copied(), 0.99);
    let is_contained =
        quantile(other.iter().flatten().map(|line| line[0].max(line[line.len() - 1])), 0.9) < AIR * contrast;
    let [other, own] = [change(other), change(own)];
    let turns = other.curved > LEAST_CHANGE * other.whole && other.mass < MASS_CHANGE[0] * other.curved;
    let stands_still = own.shape < MASS_CHANGE[1] * other.curved;
    is_contained && turns && (stands_still || own.mass > MASS_CHANGE[1] * own.shape)
}

/// Whether these frames are sinograms, and these sinograms frames.
pub(super) fn are_sinograms(frames: Vec<Lines>, sinograms: Vec<Lines>) -> bool {
    prefers(&levelled(frames), &levelled(sinograms))
}

pub(super) fn lies_on_its_side(sinogram: &Lines) -> bool {
    let transposed =
        |lines: &Lines| Lines::from_iter((0..lines[0].len()).map(|at| lines.iter().map(|line| line[at]).collect()));
    let other = levelled(vec![transposed(sinogram)]);
    prefers(&other, &[transposed(&other[0])])
}
