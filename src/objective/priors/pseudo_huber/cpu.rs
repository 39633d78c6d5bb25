//! Forward differences, their transpose, and the Pseudo-Huber penalty on them, on the CPU.

use std::ops::Range;

use fearless_simd::dispatch;

use super::axes::{components, for_penalty, inner};
use super::denoise::denoise;
use super::stencils::{Denoising, Settings, Stencils};
use crate::backend::Totals;
use crate::backend::cpu::simd::*;
use crate::backend::cpu::threads::grain_in_lines;
use crate::backend::cpu::{Buffer, Cpu};

/// A line of an image and those after it along each axis. At the edge the line follows itself, which makes the
/// difference zero.
struct Neighbours<'a> {
    line: &'a [f32],
    next: [&'a [f32]; 2],
}

impl<'a> Neighbours<'a> {
    #[inline(always)]
    fn of(image: &'a Buffer, index: usize) -> Self {
        let [slices, rows, width] = image.shape;
        let line = |index: usize| &image.values[index * width..][..width];
        let next_row = if index % rows + 1 < rows { index + 1 } else { index };
        let next_slice = if index / rows + 1 < slices { index + rows } else { index };
        Self { line: line(index), next: [line(next_row), line(next_slice)] }
    }

    /// Zero in the lanes past the end.
    #[inline(always)]
    fn differences<S: Simd, const AXES: usize>(&self, simd: S, at: usize) -> [Vector<S>; AXES] {
        let last = self.line[self.line.len() - 1];
        let here = load_or(simd, self.line, at, last);
        let mut differences = [load_or(simd, self.line, at + 1, last) - here; AXES];
        for (difference, next) in differences[1..].iter_mut().zip(self.next) {
            *difference = load_or(simd, next, at, last) - here;
        }
        differences
    }
}

fn sum_lines(cpu: Cpu, penalty: Settings, y: &Buffer, piece: impl Fn(Range<usize>) -> Totals + Sync) -> Totals {
    let [slices, rows, width] = y.shape;
    cpu.sum(0..slices * rows, grain_in_lines(width), &piece).map(|total| total * f64::from(penalty.lambda))
}

impl Stencils for Cpu {
    fn denoise(&self, settings: Denoising, prox_input: &Buffer, dual: &mut [Vec<Buffer>; 2], out: &mut Buffer) {
        denoise(*self, settings, prox_input, dual, out);
    }

    fn penalty_value(&self, penalty: Settings, y: &Buffer) -> Totals {
        #[inline(always)]
        fn piece<S: Simd, const AXES: usize, const GROUP: usize>(
            simd: S,
            rho: f32,
            y: &Buffer,
            lines: Range<usize>,
        ) -> f64 {
            let mut value = 0.0;
            for index in lines {
                let (y, mut sum) = (Neighbours::of(y, index), splat(simd, 0.0));
                for at in (0..y.line.len()).step_by(lanes::<S>()) {
                    for a in y.differences::<S, AXES>(simd, at).as_chunks::<GROUP>().0 {
                        // √(ρ² + a²) − ρ without the cancellation.
                        let square = inner::<S>(a, a);
                        sum += square / ((square + rho * rho).sqrt() + rho);
                    }
                }
                value += total::<S>(sum);
            }
            value
        }
        sum_lines(*self, penalty, y, |lines| [for_penalty!(self, penalty, piece(penalty.rho, y, lines)), 0.0, 0.0])
    }

    fn penalty_line(&self, penalty: Settings, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        #[inline(always)]
        fn piece<S: Simd, const AXES: usize, const GROUP: usize>(
            simd: S,
            rho: f32,
            (y, alpha, d): (&Buffer, f32, &Buffer),
            lines: Range<usize>,
        ) -> Totals {
            let mut totals = Totals::default();
            for index in lines {
                let (y, d) = (Neighbours::of(y, index), Neighbours::of(d, index));
                let [mut change, mut slope, mut curvature] = [splat(simd, 0.0); 3];
                for at in (0..y.line.len()).step_by(lanes::<S>()) {
                    let (a, e) = (y.differences::<S, AXES>(simd, at), d.differences::<S, AXES>(simd, at));
                    for (a, e) in a.as_chunks::<GROUP>().0.iter().zip(e.as_chunks::<GROUP>().0) {
                        let mut moved = *a;
                        for axis in 0..GROUP {
                            moved[axis] = e[axis].mul_add(alpha, a[axis]);
                        }
                        let before = (inner::<S>(a, a) + rho * rho).sqrt();
                        let after = (inner::<S>(&moved, &moved) + rho * rho).sqrt();
                        let (along, inverse) = (inner::<S>(&moved, e), splat(simd, 1.0) / after);
                        let rate = along * inverse;
                        change += (along + inner::<S>(a, e)) * alpha / (before + after);
                        slope += rate;
                        curvature += (inner::<S>(e, e) - rate * rate) * inverse;
                    }
                }
                for (sum, vector) in totals.iter_mut().zip([change, slope, curvature]) {
                    *sum += total::<S>(vector);
                }
            }
            totals
        }
        sum_lines(*self, penalty, y, |lines| for_penalty!(self, penalty, piece(penalty.rho, (y, alpha, d), lines)))
    }

    fn flux(&self, penalty: Settings, y: &Buffer, v: Option<&Buffer>, flux: &mut [Buffer]) {
        #[inline(always)]
        fn piece<S: Simd, const AXES: usize, const GROUP: usize>(
            simd: S,
            Settings { lambda, rho, .. }: Settings,
            (y, v): (&Buffer, Option<&Buffer>),
            first: usize,
            flux: [&mut [f32]; 3],
        ) {
            let width = y.shape[2];
            for offset in 0..flux[0].len() / width {
                let (y, v) = (Neighbours::of(y, first + offset), v.map(|v| Neighbours::of(v, first + offset)));
                for at in (0..width).step_by(lanes::<S>()) {
                    let a = y.differences::<S, AXES>(simd, at);
                    let mut out = match &v {
                        Some(v) => v.differences::<S, AXES>(simd, at),
                        None => a,
                    };
                    for (a, out) in a.as_chunks::<GROUP>().0.iter().zip(out.as_chunks_mut::<GROUP>().0) {
                        let square = inner::<S>(a, a) + rho * rho;
                        let radial = if v.is_some() { inner::<S>(a, out) / square } else { splat(simd, 0.0) };
                        let scale = splat(simd, lambda) / square.sqrt();
                        for axis in 0..GROUP {
                            out[axis] = (out[axis] - a[axis] * radial) * scale;
                        }
                    }
                    for axis in 0..AXES {
                        store_some::<S>(out[axis], &mut flux[axis][offset * width..][..width], at);
                    }
                }
            }
        }
        self.split(components(flux), y.shape[2], grain_in_lines(y.shape[2]), &|first, flux| {
            for_penalty!(self, penalty, piece(penalty, (y, v), first, flux));
        });
    }

    /// Relies on each component being zero across its last column, row or slice, as differences are.
    fn add_differences_transposed(&self, flux: &[Buffer], out: &mut Buffer) {
        let [_, rows, width] = out.shape;
        self.split([&mut out.values], width, grain_in_lines(width), &|first_line, [out]| {
            let first = first_line * width;
            dispatch!(self.level, _ => for (flux, stride) in flux.iter().zip([1, width, rows * width]) {
                let edge = stride.saturating_sub(first).min(out.len());
                let (head, tail) = out.split_at_mut(edge);
                head.iter_mut().zip(&flux.values[first..]).for_each(|(out, here)| *out -= here);
                let before = &flux.values[(first + edge).saturating_sub(stride)..];
                for ((out, before), here) in tail.iter_mut().zip(before).zip(&flux.values[first + edge..]) {
                    *out += before - here;
                }
            });
        });
    }
}
