//! Phase retrieval for an object of one material, after Paganin, Mayo, Gureyev, Miller and Wilkins (2002).
//!
//! On its way to the detector the transmission T turns into (1 − ℓ²∇²)·T, so the filter is 1/(1 + ℓ²k²).

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::sinogram::fill_gaps;
use crate::base::fft::fast_length;

/// The wavelength of a photon of 1 keV.
const METRES_AT_1_KEV: f64 = 1.239_842e-9;
/// The filter's reach in units of ℓ. Each edge is continued that far.
const REACH: f64 = 8.0;
/// Rows that are transposed together.
const BLOCK: usize = 8;

/// ℓ in metres, for a distance in metres.
pub(crate) fn blur_length(delta_over_beta: f64, kev: f64, distance: f64) -> f64 {
    (distance * delta_over_beta * METRES_AT_1_KEV / kev / (4.0 * PI)).sqrt()
}

struct Axis {
    length: usize,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    /// ℓ²k² for each frequency.
    squares: Vec<f32>,
}

impl Axis {
    fn new(length: usize, blur: f64) -> Self {
        let padded = fast_length(length + 2 * (REACH * blur).min(4.0 * length as f64).ceil() as usize);
        let square = |at: usize| (blur * TAU * at.min(padded - at) as f64 / padded as f64).powi(2) as f32;
        let (planner, squares) = (&mut FftPlanner::new(), (0..padded).map(square).collect());
        Self { length, forward: planner.plan_fft_forward(padded), inverse: planner.plan_fft_inverse(padded), squares }
    }

    /// Mirrors both ends of a line into its padding. To repeat the last value would spread that one value's noise.
    fn continue_ends(&self, line: &mut [Complex32]) {
        let (own, padding) = line.split_at_mut(self.length);
        let (after, before) = padding.split_at_mut(padding.len() / 2);
        let there_and_back = own.iter().chain(own.iter().rev()).cycle();
        after.iter_mut().zip(there_and_back.clone().skip(own.len())).for_each(|(out, value)| *out = *value);
        before.iter_mut().rev().zip(there_and_back).for_each(|(out, value)| *out = *value);
    }
}

pub(crate) struct Paganin {
    down: Axis,
    across: Axis,
}

impl Paganin {
    /// For frames of this many rows and bins, and ℓ in pixels.
    pub fn new([rows, bins]: [usize; 2], blur: f64) -> Self {
        Self { down: Axis::new(rows, blur), across: Axis::new(bins, blur) }
    }

    /// How many times larger white noise is after the filter than the second differences along a row make it seem.
    pub fn hidden_noise(&self) -> f32 {
        let (mut all, mut shown) = (0.0, 0.0);
        for (at, along) in self.across.squares.iter().enumerate() {
            let power: f64 = self.down.squares.iter().map(|square| f64::from(1.0 + along + square).powi(-2)).sum();
            let difference = 2.0 - 2.0 * (TAU * at as f64 / self.across.squares.len() as f64).cos();
            (all, shown) = (all + power, shown + power * difference * difference / 6.0);
        }
        (all / shown).sqrt() as f32
    }

    /// Filters a frame, and returns some rows of it. Values that are not finite are filled from their neighbours first.
    pub fn apply(&self, frame: &mut [f32], rows: Range<usize>) -> Vec<f32> {
        let (Self { down, across }, bins) = (self, self.across.length);
        let lit: Vec<usize> =
            (0..down.length).filter(|row| frame[row * bins..][..bins].iter().any(|v| v.is_finite())).collect();
        frame.chunks_mut(bins).for_each(fill_gaps);
        let (tall, wide) = (down.squares.len(), across.squares.len());
        let (mut columns, mut lines) =
            (vec![Complex32::ZERO; (wide / 2 + 1) * tall], vec![Complex32::ZERO; BLOCK * wide]);
        for first in (0..down.length).step_by(BLOCK) {
            for (row, line) in (first..down.length).zip(lines.chunks_mut(wide)) {
                let at = lit.partition_point(|&lit| lit < row);
                let nearest =
                    lit[at.saturating_sub(1)..lit.len().min(at + 1)].iter().min_by_key(|lit| lit.abs_diff(row));
                let values = &frame[nearest.unwrap_or(&row) * bins..][..bins];
                line.iter_mut().zip(values).for_each(|(out, &value)| *out = value.into());
                across.continue_ends(line);
            }
            across.forward.process(&mut lines);
            for (frequency, column) in columns.chunks_mut(tall).enumerate() {
                column[first..down.length]
                    .iter_mut()
                    .zip(lines.chunks(wide))
                    .for_each(|(out, line)| *out = line[frequency]);
            }
        }
        let scale = 1.0 / (tall * wide) as f32;
        for (column, along) in columns.chunks_mut(tall).zip(&across.squares) {
            down.continue_ends(column);
            down.forward.process(column);
            column.iter_mut().zip(&down.squares).for_each(|(value, square)| *value *= scale / (1.0 + along + square));
            down.inverse.process(column);
        }
        let mut filtered = Vec::with_capacity(rows.len() * bins);
        for first in rows.clone().step_by(BLOCK) {
            for (frequency, column) in columns.chunks(tall).enumerate() {
                for (line, value) in lines.chunks_mut(wide).zip(&column[first..rows.end]) {
                    (line[(wide - frequency) % wide], line[frequency]) = (value.conj(), *value);
                }
            }
            for line in lines.chunks_mut(wide).take(rows.end - first) {
                across.inverse.process(line);
                filtered.extend(line[..bins].iter().map(|value| value.re));
            }
        }
        filtered
    }
}
