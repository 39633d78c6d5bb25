//! Forward differences, their transpose, and the Pseudo-Huber penalty on them.

use std::ops::Range;

use fearless_simd::dispatch;

use super::simd::*;
use super::threads::grain_in_lines;
use super::{Buffer, Cpu};
use crate::backend::Totals;
use crate::model::penalty::Penalty;

/// Calls a kernel `f::<S, AXES, GROUP>`, where `GROUP` axes share one square root.
macro_rules! for_penalty {
    ($cpu:expr, $penalty:expr, $shape:expr, $kernel:ident($($argument:expr),*)) => {
        dispatch!($cpu.level, simd => match ($shape[0] > 1, $penalty.isotropic) {
            (false, false) => $kernel::<_, 2, 1>(simd, $($argument),*),
            (false, true) => $kernel::<_, 2, 2>(simd, $($argument),*),
            (true, false) => $kernel::<_, 3, 1>(simd, $($argument),*),
            (true, true) => $kernel::<_, 3, 3>(simd, $($argument),*),
        })
    };
}

pub(super) use for_penalty;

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

#[inline(always)]
pub(super) fn inner<S: Simd>(a: &[Vector<S>], b: &[Vector<S>]) -> Vector<S> {
    let mut sum = a[0] * b[0];
    for axis in 1..a.len() {
        sum = a[axis].mul_add(b[axis], sum);
    }
    sum
}

fn sum_lines(cpu: Cpu, penalty: Penalty, y: &Buffer, piece: impl Fn(Range<usize>) -> Totals + Sync) -> Totals {
    let [slices, rows, width] = y.shape;
    cpu.sum(0..slices * rows, grain_in_lines(width), &piece).map(|total| total * f64::from(penalty.lambda))
}

pub(super) fn value(cpu: Cpu, penalty: Penalty, y: &Buffer) -> Totals {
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
    sum_lines(cpu, penalty, y, |lines| [for_penalty!(cpu, penalty, y.shape, piece(penalty.rho, y, lines)), 0.0, 0.0])
}

pub(super) fn line(cpu: Cpu, penalty: Penalty, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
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
    sum_lines(cpu, penalty, y, |lines| for_penalty!(cpu, penalty, y.shape, piece(penalty.rho, (y, alpha, d), lines)))
}

/// The components of a field, with an empty one in place of a missing axis.
pub(super) fn components(field: &mut [Buffer]) -> [&mut [f32]; 3] {
    let mut axes = field.iter_mut();
    std::array::from_fn(|_| axes.next().map_or(&mut [][..], |axis| &mut axis.values))
}

pub(super) fn flux(cpu: Cpu, penalty: Penalty, y: &Buffer, v: Option<&Buffer>, flux: &mut [Buffer]) {
    #[inline(always)]
    fn piece<S: Simd, const AXES: usize, const GROUP: usize>(
        simd: S,
        Penalty { lambda, rho, .. }: Penalty,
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
    cpu.split(components(flux), y.shape[2], grain_in_lines(y.shape[2]), &|first, flux| {
        for_penalty!(cpu, penalty, y.shape, piece(penalty, (y, v), first, flux));
    });
}

/// Relies on each component being zero across its last column, row or slice, as differences are.
pub(super) fn add_differences_transposed(cpu: Cpu, flux: &[Buffer], out: &mut Buffer) {
    let [_, rows, width] = out.shape;
    cpu.split([&mut out.values], width, grain_in_lines(width), &|first_line, [out]| {
        let first = first_line * width;
        dispatch!(cpu.level, _ => for (flux, stride) in flux.iter().zip([1, width, rows * width]) {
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
