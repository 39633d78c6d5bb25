//! The curvature of each column through the scan, and the part of it that stands still.

use super::profile::{around, curvature_of, local_mean, opposite};
use crate::correct::sinogram::Sinogram;

/// Second differences along the detector. Views are averaged in blocks, and blocks are grouped in stretches.
pub(super) struct Curvature {
    pub bins: usize,
    pub stretches: usize,
    pub blocks_per_stretch: usize,
    /// Of each column.
    pub medians: Vec<f32>,
    /// From the median, `[block, bin]`.
    pub deviations: Vec<f32>,
    /// The data themselves, `[stretch, bin]`.
    pub means: Vec<f32>,
}

fn column_medians(values: &[f32], bins: usize) -> Vec<f32> {
    let mut column = Vec::new();
    let median = |bin: usize| {
        column.clear();
        column.extend(values[bin..].iter().step_by(bins));
        let middle = column.len() / 2;
        *column.select_nth_unstable_by(middle, f32::total_cmp).1
    };
    (0..bins).map(median).collect()
}

/// The mean of the rows.
pub(super) fn mean_row(values: &[f32], bins: usize) -> Vec<f32> {
    let (mut mean, share) = (vec![0.0; bins], bins as f32 / values.len() as f32);
    for row in values.chunks(bins) {
        mean.iter_mut().zip(row).for_each(|(mean, value)| *mean += share * value);
    }
    mean
}

/// The mean of the rows within `reach` of one.
pub(super) fn mean_near_row(values: &[f32], bins: usize, row: usize, reach: usize) -> Vec<f32> {
    mean_row(&values[row.saturating_sub(reach) * bins..values.len().min((row + reach + 1) * bins)], bins)
}

impl Curvature {
    /// In multiples of `unit`. Few views give fewer stretches and blocks.
    pub fn of(sinogram: &Sinogram, unit: f32, stretches: usize, blocks_per_stretch: usize) -> Self {
        let (bins, views) = (sinogram.bins, sinogram.views().len());
        let stretches = stretches.min(views / 3);
        let blocks_per_stretch = blocks_per_stretch.min(views / stretches);
        let blocks = stretches * blocks_per_stretch;
        let (mut deviations, mut means) = (vec![0.0; blocks * bins], vec![0.0; stretches * bins]);
        for (block, row) in deviations.chunks_mut(bins).enumerate() {
            let [start, end] = [block, block + 1].map(|block| block * views / blocks * bins);
            let mean = mean_row(&sinogram.values[start..end], bins);
            for (sum, value) in means[block / blocks_per_stretch * bins..].iter_mut().zip(&mean) {
                *sum += (value / unit).clamp(-1e6, 1e6) / blocks_per_stretch as f32;
            }
            for (curvature, three) in row[1..].iter_mut().zip(mean.windows(3)) {
                // Bounded, so that one absurd value cannot overflow the sums of squares.
                *curvature = ((three[0] - three[1] + (three[2] - three[1])) / unit).clamp(-1e6, 1e6);
            }
        }
        let medians = column_medians(&deviations, bins);
        for row in deviations.chunks_mut(bins) {
            row.iter_mut().zip(&medians).for_each(|(value, median)| *value -= median);
        }
        Self { bins, stretches, blocks_per_stretch, medians, deviations, means }
    }

    pub fn squares(&self) -> Vec<f32> {
        self.deviations.iter().map(|value| value * value).collect()
    }
}

/// A line through a column's curvature over time, which runs from −½ to ½.
struct Line {
    weight: f64,
    time: f64,
    mean: f64,
    slope: f64,
    /// The weighted sums of squares of the times about their mean, and of the stretches about the line.
    leverage: f64,
    misfit: f64,
}

impl Line {
    /// From each stretch's time, weight and value.
    fn fit(points: impl Iterator<Item = [f64; 3]> + Clone) -> Self {
        let sum = |term: &dyn Fn(f64, f64) -> f64| points.clone().map(|[t, w, value]| w * term(t, value)).sum::<f64>();
        let weight = sum(&|_, _| 1.0);
        let (time, mean) = (sum(&|t, _| t) / weight, sum(&|_, value| value) / weight);
        let leverage = sum(&|t, _| (t - time).powi(2));
        let slope = sum(&|t, value| (t - time) * (value - mean)) / leverage;
        let misfit = sum(&|t, value| (value - mean - slope * (t - time)).powi(2));
        Self { weight, time, mean, slope, leverage, misfit }
    }
}

pub(super) struct Trend {
    lines: Vec<Line>,
    stretches: f64,
    /// By how much the stretches scatter more than their weights say.
    scatter: Vec<f64>,
    /// The curvature of each column's mean and of its slope, with all views counting alike.
    plain: [Vec<f64>; 2],
}

/// The curvature of the columns' offsets or drifts, with the object's mixed in.
pub(super) struct Measured {
    pub curvature: Vec<f64>,
    /// The variance of that estimate.
    pub error: Vec<f64>,
    /// With all views counting alike. Only that sums up to the broad offsets, but it needs air.
    pub plain: Vec<f64>,
}

/// The curvature that lasts through the scan.
pub(super) struct Still {
    pub measured: Measured,
    /// The variance from stretch to stretch.
    pub motion: Vec<f64>,
}

impl Trend {
    /// A block counts for little where an edge of the object passes.
    pub fn of(curvature: &Curvature) -> Self {
        let &Curvature { bins, stretches, blocks_per_stretch, .. } = curvature;
        let squares = curvature.squares();
        let usual = column_medians(&squares, bins);
        let (mut weights, mut sums) = (vec![0.0f32; stretches * bins], vec![0.0f32; stretches * bins]);
        let mut padded = vec![0.0; bins + 4];
        for (block, row) in curvature.deviations.chunks(bins).enumerate() {
            let unrest = mean_near_row(&squares, bins, block, 1);
            padded[2..].iter_mut().zip(unrest.iter().zip(&usual)).for_each(|(sum, (a, b))| *sum = a + 0.3 * b);
            let start = block / blocks_per_stretch * bins;
            let totals = weights[start..].iter_mut().zip(&mut sums[start..]);
            for ((weights, sum), (value, five)) in totals.zip(row.iter().zip(padded.windows(5))) {
                let weight = 1.0 / (five.iter().sum::<f32>() / 5.0 + 1e-9);
                *weights += weight;
                *sum += weight * value;
            }
        }
        let time = |stretch: usize| (stretch as f64 + 0.5) / stretches as f64 - 0.5;
        let plain = [0, 1].map(|degree| {
            let (mut sums, norm) = (vec![0.0; bins], (0..stretches).map(|at| time(at).powi(2 * degree)).sum::<f64>());
            for (stretch, means) in curvature.means.chunks(bins).enumerate() {
                let share = time(stretch).powi(degree) / norm;
                sums.iter_mut().zip(means).for_each(|(sum, &mean)| *sum += share * f64::from(mean));
            }
            curvature_of(&sums)
        });
        let line = |bin: usize| {
            Line::fit((0..stretches).map(|stretch| {
                let [weight, sum] = [&weights, &sums].map(|values| f64::from(values[stretch * bins + bin]));
                [time(stretch), weight, f64::from(curvature.medians[bin]) + sum / weight]
            }))
        };
        let (lines, stretches) = ((0..bins).map(line).collect::<Vec<_>>(), stretches as f64);
        let misfits: Vec<f64> = lines.iter().map(|line| line.misfit / (stretches - 2.0)).collect();
        Self {
            lines,
            stretches,
            scatter: local_mean(&misfits, 2).iter().map(|scatter| scatter.max(0.5)).collect(),
            plain,
        }
    }

    /// Each column's change over the scan. Its error is taken warily, as the object's slow motion resembles it.
    pub fn slopes(&self) -> Measured {
        let (curvature, error) = self
            .lines
            .iter()
            .zip(&self.scatter)
            .map(|(line, scatter)| (line.slope, 1.5 * scatter / line.leverage))
            .unzip();
        Measured { curvature, error, plain: self.plain[1].clone() }
    }

    /// `drift` is the part of the slopes that the detector caused.
    pub fn without_drift(&self, drift: &[f64], center: f64) -> Still {
        let lines = || self.lines.iter().zip(drift);
        let curvature = lines().map(|(line, drift)| line.mean - line.time * drift).collect();
        let motion: Vec<f64> = lines()
            .map(|(line, drift)| (line.misfit + line.leverage * (line.slope - drift).powi(2)) / line.weight)
            .collect();
        // A circle just beside the axis sways on both sides of it, and more views do not average that away.
        let own = local_mean(&motion, 2);
        let across: Vec<f64> = (0..own.len()).map(|bin| opposite(&own, bin, center).unwrap_or(own[bin])).collect();
        let noise = local_mean(&self.lines.iter().map(|line| line.weight.recip()).collect::<Vec<_>>(), 2);
        let error = |bin: usize| {
            let sway = around(&across, bin, 2).iter().copied().fold(0.0, f64::max).min(own[bin]);
            self.scatter[bin] / self.lines[bin].weight + (sway - 2.0 * self.stretches * noise[bin]).max(0.0)
        };
        let error = (0..own.len()).map(error).collect();
        Still { measured: Measured { curvature, error, plain: self.plain[0].clone() }, motion }
    }
}
