//! Rough shifts, from the correlation of each view with the one before. Their errors add up along the series.

use std::f32::consts::FRAC_PI_2;

use num_complex::Complex32;
use rayon::prelude::*;
use rustfft::{FftDirection, FftPlanner};

use super::views::Views;
use crate::base::fft::fast_length;
use crate::base::statistics::vertex;

/// The blurs whose difference keeps the detail that neighbours share.
const BAND: [f32; 2] = [1.0, 4.0];

/// Transforms both axes, and so swaps them.
fn transform(values: &mut [Complex32], [rows, columns]: [usize; 2], direction: FftDirection) -> Vec<Complex32> {
    let mut planner = FftPlanner::new();
    planner.plan_fft(columns, direction).process(values);
    let mut swapped: Vec<Complex32> = (0..rows * columns).map(|at| values[at % rows * columns + at / rows]).collect();
    planner.plan_fft(rows, direction).process(&mut swapped);
    swapped
}

/// In the detector's columns and rows. The first view stays.
pub(super) fn shifts(views: &Views) -> Vec<[f64; 2]> {
    let ([rows, bins], padded @ [height, width]) =
        (views.size(), views.size().map(|length| fast_length(3 * length / 2)));
    let taper = |at: usize, length: usize| {
        (FRAC_PI_2 * (8.0 * (at.min(length - 1 - at) as f32 + 0.5) / length as f32).min(1.0)).sin().powi(2)
    };
    let spectrum = |view: usize| {
        let ([fine, coarse], mut values) =
            (BAND.map(|blur| views.blurred(view, [blur; 2])), vec![Complex32::ZERO; height * width]);
        for (row, bin) in (0..rows * bins).map(|at| (at / bins, at % bins)) {
            values[row * width + bin].re =
                (fine[row * bins + bin] - coarse[row * bins + bin]) * taper(row, rows) * taper(bin, bins);
        }
        transform(&mut values, padded, FftDirection::Forward)
    };
    let step = |view: usize| {
        let mut product: Vec<Complex32> =
            spectrum(view - 1).iter().zip(spectrum(view)).map(|(a, b)| a * b.conj()).collect();
        let correlation = transform(&mut product, [width, height], FftDirection::Inverse);
        let best =
            (0..correlation.len()).rev().max_by(|&a, &b| correlation[a].re.total_cmp(&correlation[b].re)).unwrap_or(0);
        let at = |down: usize, across: usize| {
            -f64::from(correlation[(best / width + down) % height * width + (best + across) % width].re)
        };
        let signed = |place: usize, length: usize| ((place + length / 2) % length) as f64 - (length / 2) as f64;
        [
            (signed(best % width, width) + vertex([width - 1, 0, 1].map(|across| at(0, across))))
                * views.merged[1] as f64,
            (signed(best / width, height) + vertex([height - 1, 0, 1].map(|down| at(down, 0))))
                * views.merged[0] as f64,
        ]
    };
    let steps: Vec<[f64; 2]> = (1..views.pictures.len()).into_par_iter().map(step).collect();
    let sums = steps.iter().scan([0.0; 2], |sum, step| {
        *sum = [sum[0] + step[0], sum[1] + step[1]];
        Some(*sum)
    });
    [[0.0; 2]].into_iter().chain(sums).collect()
}
