//! Tells the rows of one object from a batch of separate sinograms.
//!
//! An object changes about as quickly from row to row as from bin to bin, and rows that lie further apart differ more.

use super::sinogram::Sinogram;
use crate::base::statistics::{mean, quantile, second_difference, spread};

/// Bins are averaged in runs of this length, which lowers the noise.
const RUN: usize = 4;
/// Rows are unrelated if they differ this many times as much as neighbouring runs do.
const FAR_APART: f32 = 1.25;
/// They also are if they differ by this share of the noise and of what runs do, and yet rows twice as far apart differ
/// less than `GROWTH` times as much. In an object that factor is from 2 to 4.
const PLAINLY: [f32; 2] = [0.5, 0.1];
const GROWTH: f32 = 1.3;

/// Whether the `count` consecutive rows in `rows` are neighbouring cuts through one object. Rows that differ only by
/// their noise are.
pub(crate) fn are_related(rows: &Sinogram, count: usize) -> bool {
    let runs = rows.bins / RUN;
    if runs < 2 || count < 2 {
        return true;
    }
    // Squares of the data's own values could overflow.
    let scale = 1.0 / (RUN as f32 * rows.peak().max(f32::MIN_POSITIVE));
    let averages = rows.views().flat_map(|view| view.chunks_exact(RUN).map(|run| run.iter().sum::<f32>() * scale));
    let averages: Vec<f32> = averages.collect();
    let row = |index: usize| &averages[index * (averages.len() / count)..][..averages.len() / count];
    // The median, since one pair may straddle a flat face.
    let between_rows = |apart: usize| {
        let pair = |first| mean(row(first).iter().zip(row(first + apart)).map(|(a, b)| (a - b) * (a - b))) as f32;
        quantile((0..count - apart).map(pair), 0.5)
    };
    let steps = averages.chunks(runs).flat_map(|view| view.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)));
    let (between_runs, nearest) = (mean(steps) as f32, between_rows(1));
    let roughness = spread(rows.views().flat_map(|view| view.windows(3).map(second_difference)));
    let noise = (2.0 * RUN as f32 / 6.0 * (roughness * scale).powi(2)).min(between_runs);
    let is_plain = nearest - noise > (PLAINLY[0] * noise).max(PLAINLY[1] * (between_runs - noise));
    let has_levelled_off = count > 2 && is_plain && between_rows(2) - noise < GROWTH * (nearest - noise);
    nearest <= FAR_APART * between_runs && !has_levelled_off
}
