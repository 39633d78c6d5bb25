//! Finds steady stripes that stand out from the columns around them.
//!
//! Beside a stripe the profile goes on as before. A projected ring is higher on its inner side than on its outer one.

use std::ops::Range;

use super::curvature::{Measured, Still};
use super::profile::{MIRRORED, around, curvature_of, likeness};
use crate::base::statistics::running_median;

/// In bins: of a stripe of any shape, and of one with sharp edges and a flat top.
const WIDEST: usize = 8;
const WIDEST_BAND: usize = 24;
/// In standard errors.
const SIGNIFICANCE: f64 = 3.0;
/// A wire raises the columns on both sides by this share of its height, or more. A faulty column does not.
const SHOULDER: f64 = 0.04;

struct Search<'a> {
    still: &'a mut Still,
    /// The variance of the weak offsets that every column has.
    weak: f64,
    center: f64,
    likeness: Vec<f64>,
}

/// Returns the stripes' offsets, and takes their curvature out of `still`.
pub(super) fn take_out(still: &mut Still, weak: f64, center: f64) -> Vec<f64> {
    let search = Search { likeness: likeness(&still.measured.curvature, center, 5), still, weak, center };
    let mut offsets = search.bands();
    search.still.measured.curvature.iter_mut().zip(curvature_of(&offsets)).for_each(|(all, bands)| *all -= bands);
    let bins = offsets.len();
    for run in (1..=WIDEST).flat_map(|width| (2..bins - width - 1).map(move |start| start..start + width)) {
        if let Some(stripe) = search.stripe(&run) {
            let curvature = &mut search.still.measured.curvature;
            curvature[run.start - 1] -= stripe[0];
            curvature[run.end] -= stripe[run.len() - 1];
            curvature[run.clone()].fill(0.0);
            offsets[run].iter_mut().zip(stripe).for_each(|(offset, stripe)| *offset += stripe);
        }
    }
    search.still.measured.plain.iter_mut().zip(curvature_of(&offsets)).for_each(|(all, stripes)| *all -= stripes);
    offsets
}

fn running_sum(values: impl IntoIterator<Item = f64>) -> impl Iterator<Item = f64> {
    values.into_iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    })
}

impl Search<'_> {
    /// The offsets between a sharp step and an equal step back.
    fn bands(&self) -> Vec<f64> {
        let Still { measured: Measured { curvature, error, .. }, motion } = &*self.still;
        let slopes: Vec<f32> = running_sum(curvature.iter().copied()).map(|slope| slope as f32).collect();
        let smooth = running_median(&slopes, 3);
        let step = |bin: usize| f64::from(slopes[bin] - smooth[bin]);
        let is_edge = |&bin: &usize| {
            let bend = f64::from(smooth[bin + 2] - smooth[bin - 2]);
            let doubts =
                [4.0 * (2.0 * self.weak + error[bin]).sqrt(), 3.0 * step(bin - 1), 3.0 * step(bin + 1), 1.2 * bend];
            doubts.iter().all(|doubt| step(bin).abs() > doubt.abs())
                && self.likeness[bin] < MIRRORED
                && motion[bin] < 0.1 * step(bin).powi(2)
        };
        let edges: Vec<usize> = (3..slopes.len() - 3).filter(is_edge).collect();
        let mut offsets = vec![0.0; slopes.len()];
        for pair in edges.windows(2).filter(|pair| pair[1] - pair[0] <= WIDEST_BAND) {
            let (up, down) = (step(pair[0]), step(pair[1]));
            if (up + down).abs() < 0.2 * (up - down).abs() && offsets[pair[0]] == 0.0 {
                offsets[pair[0] + 1..=pair[1]].fill((up - down) / 2.0);
            }
        }
        offsets
    }

    /// How far these columns lie off the line between their neighbours, if the detector is the cause.
    fn stripe(&self, run: &Range<usize>) -> Option<[f64; WIDEST]> {
        let Still { measured: Measured { curvature, error, .. }, motion } = &*self.still;
        let (left, right, width) = (run.start - 1, run.end, run.len());
        let power = |bins: Range<usize>| curvature[bins].iter().map(|value| value * value).sum::<f64>();
        if power(left..left + 2).min(power(right - 1..right + 1)) < 9.0 * self.weak + 4.0 * error[run.start] {
            return None;
        }
        let mut heights = [0.0; WIDEST + 1];
        let profile = running_sum(running_sum(curvature[run.clone()].iter().copied()));
        heights[1..].iter_mut().zip(profile).for_each(|(height, value)| *height = value);
        let slope = heights[width] / (width + 1) as f64;
        let stripe: [f64; WIDEST] =
            std::array::from_fn(|at| if at < width { heights[at] - slope * (at + 1) as f64 } else { 0.0 });
        let largest = |values: &[f64]| values.iter().fold(0.0, |most, value| value.abs().max(most));
        let (height, half) = (largest(&stripe), (width + 1) as f64 / 2.0);

        let error = error[left..=right].iter().sum::<f64>() / (width + 2) as f64;
        // An object's texture is smooth, so its curvature adds up across a wide stripe. Near the axis it hardly moves.
        let texture = around(motion, (left + right) / 2, 6);
        let texture = (width + 2) as f64 * texture.iter().sum::<f64>() / texture.len() as f64;
        let significant = height > SIGNIFICANCE * (3.0 * self.weak + error * half.powi(4) / 4.0).sqrt()
            && (width == 1 || power(left..right + 1) > 4.0 * texture)
            && stripe[0].abs().min(stripe[width - 1].abs()) > 0.1 * height;
        let rest = largest(&[curvature[left] - stripe[0], curvature[right] - stripe[width - 1]])
            .max(largest(&curvature[left.saturating_sub(2)..left]))
            .max(largest(&curvature[right + 1..curvature.len().min(right + 3)]));
        let motion_beside = motion[left - 1].min(motion[right + 1]);
        // The object and the weak offsets leave some curvature of their own.
        let granted = (3.0 * half * motion_beside.sqrt()).min(0.2 * height) + 4.0 * half.min(2.0) * self.weak.sqrt();
        let fits = rest * half < height * half.max(3.0) / 15.0 + granted;
        let usual_motion = 2.0 * (width + 2) as f64 * motion_beside;
        let steady = motion[left..=right].iter().sum::<f64>() - usual_motion
            < if width == 1 { 0.05 } else { 0.04 } * power(left..right + 1);
        (significant && fits && steady && !self.may_be_real(run, stripe.iter().sum())).then_some(stripe)
    }

    fn may_be_real(&self, run: &Range<usize>, area: f64) -> bool {
        let likeness = self.likeness[(run.start + run.end - 1) / 2];
        let at_axis = (run.start as f64 - 3.0..run.end as f64 + 2.0).contains(&self.center);
        let Measured { curvature, error, .. } = &self.still.measured;
        let stands_out =
            |bin: usize| curvature[bin] / area > SHOULDER && curvature[bin].powi(2) > 9.0 * (error[bin] + self.weak);
        let has_shoulders = area > 0.0 && stands_out(run.start - 2) && stands_out(run.end + 1);
        match run.len() {
            // The column on the axis is its own mirror image. A wire thinner than a bin is the rarer cause.
            1 => likeness > MIRRORED && ((run.start as f64 - self.center).abs() >= 1.0 || has_shoulders),
            _ if at_axis => area > 0.0 || likeness > 0.3,
            _ => likeness > MIRRORED,
        }
    }
}
