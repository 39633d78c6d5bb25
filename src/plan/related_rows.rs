//! Tells the rows of one object from a batch of separate sinograms.
//!
//! Neighbouring rows of an object share most of their detail, and rows that lie further apart share less.

use crate::base::statistics::{mean, quantile, second_difference};
use crate::correct::sinogram::Sinogram;

/// Detail is the second difference of runs of this many bins, which lowers the noise.
const RUN: usize = 4;
/// A difference between rows counts only above this share of the noise.
const PLAINLY: f32 = 0.5;
/// Rows are unrelated if they lack this share of one another's detail.
const MOSTLY: f32 = 0.5;
/// This share does too, as of samples in one holder, if rows further apart do not differ `GROWTH` times as much.
const PARTLY: f32 = 0.12;
const GROWTH: f32 = 1.5;

/// Whether the `count` consecutive rows in `rows` are neighbouring cuts through one object. Rows that differ only by
/// their noise are.
pub(crate) fn are_related(rows: &Sinogram, count: usize) -> bool {
    if rows.bins < 3 * RUN || count < 2 {
        return true;
    }
    // Squares of the data's own values could overflow.
    let scale = 1.0 / rows.peak().max(f32::MIN_POSITIVE);
    let of_view = |view: &[f32]| {
        let runs: Vec<f32> = view.chunks_exact(RUN).map(|run| run.iter().sum::<f32>() * scale / RUN as f32).collect();
        runs.windows(3).map(second_difference).collect::<Vec<f32>>()
    };
    // A few hundred views of each row tell as much as all of a large scan's.
    let (views, step) = (rows.views().len() / count, (rows.values.len() / count).div_ceil(1 << 19));
    let some = || rows.views().enumerate().filter(|(line, _)| line % views % step == 0).map(|(_, view)| view);
    let detail: Vec<f32> = some().flat_map(of_view).collect();
    let row = |index: usize| &detail[index * (detail.len() / count)..][..detail.len() / count];
    let roughness = some().flat_map(|view| view.windows(3).map(|three| (second_difference(three) * scale).powi(2)));
    let (all, noise) = (mean(detail.iter().map(|d| d * d)) as f32, mean(roughness) as f32 / RUN as f32);
    let unshared =
        |a: usize, b: usize| mean(row(a).iter().zip(row(b)).map(|(a, b)| 0.5 * (a - b) * (a - b))) as f32 - noise;
    // Medians, since a pair may straddle a flat face.
    let near = quantile((1..count).map(|second| unshared(second - 1, second)), 0.5);
    let far = || quantile((2..count).flat_map(|b| (0..b - 1).map(move |a| (a, b))).map(|(a, b)| unshared(a, b)), 0.5);
    let has_levelled_off = count > 2 && near > PARTLY * all && far() < GROWTH * near;
    near <= PLAINLY * noise || (near <= MOSTLY * all && !has_levelled_off)
}
