//! Between the views' spectra and the data. Two real views go through each transform, as its two parts.

use std::f64::consts::TAU;

use fearless_simd::dispatch;
use num_complex::{Complex32, Complex64};

use super::transform::Transform;
use crate::backend::cpu::Cpu;
use crate::backend::fourier::{Line, Lines};

/// The factors that are made side by side.
const GROUP: usize = 16;
/// The views of one piece of work. It is even.
const PIECE: usize = 16;

pub(super) struct Views {
    pub lines: Vec<Line>,
    /// The most samples of any line.
    pub longest: usize,
    bins: usize,
    /// The spacing of the samples.
    scale: f64,
    transform: Transform,
}

/// (sin x / x)² from x², for x up to π/2.
#[inline(always)]
fn sinc_squared(square: f32) -> f32 {
    let series = [-2.0 / 467_775.0, 2.0 / 14_175.0, -1.0 / 315.0, 2.0 / 45.0, -1.0 / 3.0, 1.0];
    series.into_iter().reduce(|sum, term| sum * square + term).unwrap_or(1.0)
}

impl Views {
    pub fn new(bins: usize, Lines { each, length, longest, scale }: Lines) -> Self {
        Self { lines: each, longest, bins, scale, transform: Transform::new(length) }
    }

    /// Writes what a view's samples are multiplied by: their phase, and the blur of Joseph's interpolation.
    #[inline(always)]
    fn factors(&self, line: &Line, out: &mut [Complex32]) {
        let ([mut cosines, mut sines], mut stride) = ([[0.0; GROUP]; 2], Complex64::ONE);
        let turn = Complex64::cis(TAU * line.turn);
        for (cos, sin) in cosines.iter_mut().zip(&mut sines) {
            (*cos, *sin, stride) = (stride.re as f32, stride.im as f32, stride * turn);
        }
        let (mut first, blur) = (Complex64::from(self.scale), line.blur());
        for (group, out) in out.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
            let (start, [re, im]) = ((group * GROUP) as i32 as f32, [first.re as f32, first.im as f32]);
            for at in 0..GROUP {
                let (size, [cos, sin]) = (sinc_squared(((start + at as f32) * blur).powi(2)), [cosines[at], sines[at]]);
                out[at] = Complex32::new(size * (re * cos - im * sin), size * (re * sin + im * cos));
            }
            first *= stride;
        }
    }

    /// Lends a line to transform, half a line for each of two views, and the transform's own scratch.
    fn with_lines(&self, work: impl FnOnce(&mut [Complex32], [&mut [Complex32]; 2], &mut [Complex32])) {
        let (length, half) = (self.transform.length, (self.transform.length / 2).next_multiple_of(GROUP));
        self.transform.with_scratch(length + 2 * half, |scratch, spare| {
            let (line, halves) = scratch.split_at_mut(length);
            work(line, halves.split_at_mut(half).into(), spare);
        });
    }

    pub fn forward(&self, cpu: Cpu, spectra: &[Complex32], data: &mut [f32]) {
        let (bins, half) = (self.bins, self.transform.length / 2);
        cpu.each(data.chunks_mut(PIECE * bins).collect(), &|piece, data| {
            self.with_lines(|both, mut halves, spare| {
                for (first, data) in (piece * PIECE..).step_by(2).zip(data.chunks_mut(2 * bins)) {
                    dispatch!(cpu.level, _ => {
                        for (view, out) in (first..).zip(&mut halves) {
                            let Some(line) = self.lines.get(view) else { return out.fill(Complex32::ZERO) };
                            self.factors(line, &mut out[..line.samples.next_multiple_of(GROUP)]);
                            for (out, value) in out[..line.samples].iter_mut().zip(&spectra[view * self.longest..]) {
                                *out *= Complex32::new(value.re, line.direction * value.im);
                            }
                            out[line.samples..].fill(Complex32::ZERO);
                        }
                    });
                    let (positive, negative) = both.split_at_mut(half);
                    let (a, b) = (&halves[0][..half], &halves[1][..half]);
                    dispatch!(cpu.level, _ => {
                        for (out, (a, b)) in positive.iter_mut().zip(a.iter().zip(b)) {
                            *out = Complex32::new(a.re - b.im, a.im + b.re);
                        }
                        for (out, (a, b)) in negative.iter_mut().rev().zip(a[1..].iter().zip(&b[1..])) {
                            *out = Complex32::new(a.re + b.im, b.re - a.im);
                        }
                    });
                    (positive[0], negative[0]) = (Complex32::new(a[0].re, b[0].re), Complex32::ZERO);
                    self.transform.inverse.process_with_scratch(both, spare);
                    let (real, imaginary) = data.split_at_mut(bins);
                    dispatch!(cpu.level, _ => {
                        real.iter_mut().zip(&*both).for_each(|(out, value)| *out = value.re);
                        imaginary.iter_mut().zip(&*both).for_each(|(out, value)| *out = value.im);
                    });
                }
            });
        });
    }

    pub fn back(&self, cpu: Cpu, data: &[f32], spectra: &mut [Complex32]) {
        let bins = self.bins;
        cpu.each(spectra.chunks_mut(PIECE * self.longest).collect(), &|piece, spectra| {
            self.with_lines(|both, [factors, opposite], spare| {
                for (first, spectra) in (piece * PIECE..).step_by(2).zip(spectra.chunks_mut(2 * self.longest)) {
                    let (real, imaginary) = data[first * bins..].split_at(bins);
                    let imaginary = if imaginary.is_empty() { real } else { imaginary };
                    dispatch!(cpu.level, _ => for (out, (&re, &im)) in both.iter_mut().zip(real.iter().zip(imaginary)) {
                        *out = Complex32::new(re, im);
                    });
                    both[bins..].fill(Complex32::ZERO);
                    self.transform.forward.process_with_scratch(both, spare);
                    dispatch!(cpu.level, _ => {
                        opposite[1..].iter_mut().zip(both.iter().rev()).for_each(|(out, value)| *out = value.conj());
                        for (part, (out, line)) in spectra.chunks_mut(self.longest).zip(&self.lines[first..]).enumerate() {
                            self.factors(line, &mut factors[..line.samples.next_multiple_of(GROUP)]);
                            let values = both.iter().zip(&*opposite).zip(&*factors);
                            for (out, ((z, w), factor)) in out[..line.samples].iter_mut().zip(values) {
                                let own = if part == 0 { z + w } else { Complex32::new(z.im - w.im, w.re - z.re) };
                                let value = own * factor.conj();
                                *out = Complex32::new(value.re, line.direction * value.im);
                            }
                            out[0] = Complex32::from(factors[0].re * if part == 0 { both[0].re } else { both[0].im });
                        }
                    });
                }
            });
        });
    }
}
