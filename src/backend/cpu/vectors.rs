//! Vector operations, clipping and inner products.

use fearless_simd::dispatch;

use super::simd::*;
use super::threads::GRAIN;
use super::{Buffer, Cpu};
use crate::backend::buffers::Totals;
use crate::backend::vectors::{ArcPoint, Bounds, Vectors};

impl Vectors for Cpu {
    fn combine(&self, out: &mut Buffer, keep: f32, terms: &[(f32, &Buffer)]) {
        self.split([&mut out.values], 1, GRAIN, &|first, [out]| {
            dispatch!(self.level, _ => {
                if terms.is_empty() {
                    out.iter_mut().for_each(|out| *out = if keep == 0.0 { 0.0 } else { keep * *out });
                }
                for (index, &(coefficient, term)) in terms.iter().enumerate() {
                    let pairs = out.iter_mut().zip(&term.values[first..]);
                    match if index == 0 { keep } else { 1.0 } {
                        0.0 => pairs.for_each(|(out, value)| *out = coefficient * value),
                        keep => pairs.for_each(|(out, value)| *out = keep * *out + coefficient * value),
                    }
                }
            });
        });
    }

    fn multiply(&self, out: &mut Buffer, factors: &Buffer) {
        self.split([&mut out.values], 1, GRAIN, &|first, [out]| {
        dispatch!(self.level, _ => out.iter_mut().zip(&factors.values[first..]).for_each(|(out, factor)| *out *= factor));
    });
    }

    /// Takes all the products piece by piece, so that each array comes from memory once.
    fn dots(&self, pairs: &[[&Buffer; 2]], mask: Option<&Buffer>, sums: &mut [Totals]) {
        const AT_ONCE: usize = 24;
        for (pairs, sums) in pairs.chunks(AT_ONCE).zip(sums.chunks_mut(AT_ONCE)) {
            let totals: [f64; AT_ONCE] = self.sum(0..pairs[0][0].values.len(), GRAIN / 4, &|range| {
                let mask = mask.map(|mask| &mask.values[range.clone()]);
                let mut totals = [0.0; AT_ONCE];
                for (total, [a, b]) in totals.iter_mut().zip(pairs) {
                    let (a, b) = (&a.values[range.clone()], &b.values[range.clone()]);
                    *total = dispatch!(self.level, simd => dot(simd, a, b, mask));
                }
                totals
            });
            sums.iter_mut().zip(totals).for_each(|(sum, total)| *sum = [total, 0.0, 0.0]);
        }
    }

    fn clip(&self, image: &mut Buffer, bounds: &Bounds<Cpu>) {
        #[inline(always)]
        fn piece<S: Simd>(simd: S, first: usize, image: &mut [f32], bounds: &Bounds<Cpu>) {
            for at in (0..image.len()).step_by(lanes::<S>()) {
                let [lower, upper] = limits(simd, bounds, first + at);
                store_some::<S>(load_or(simd, image, at, 0.0).max(lower).min(upper), image, at);
            }
        }
        self.split([&mut image.values], 1, GRAIN, &|first, [image]| {
            dispatch!(self.level, simd => piece(simd, first, image, bounds));
        });
    }

    fn arc(&self, y: &Buffer, alpha: f32, d: &Buffer, bounds: &Bounds<Cpu>, out: &mut ArcPoint<Cpu>) {
        #[inline(always)]
        fn piece<S: Simd>(
            simd: S,
            first: usize,
            line: (&[f32], f32, &[f32]),
            bounds: &Bounds<Cpu>,
            out: [&mut [f32]; 3],
        ) {
            let [points, steps, free] = out;
            let (zero, one) = (splat(simd, 0.0), splat(simd, 1.0));
            for at in (0..points.len()).step_by(lanes::<S>()) {
                let [lower, upper] = limits(simd, bounds, first + at);
                let (y, d) = (load_or(simd, line.0, first + at, 0.0), load_or(simd, line.2, first + at, 0.0));
                let unclipped = d.mul_add(line.1, y);
                let point = unclipped.max(lower).min(upper);
                // The sign of α gives the way along d even when α is zero.
                let way = d * line.1.signum();
                let stopped =
                    (unclipped.simd_le(lower) & way.simd_le(zero)) | (unclipped.simd_ge(upper) & way.simd_ge(zero));
                store_some::<S>(point, points, at);
                store_some::<S>(point - y, steps, at);
                store_some::<S>(stopped.select(zero, one), free, at);
            }
        }
        self.split([&mut out.point.values, &mut out.step.values, &mut out.free.values], 1, GRAIN, &|first, out| {
            dispatch!(self.level, simd => piece(simd, first, (&y.values, alpha, &d.values), bounds, out));
        });
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[f32], b: &[f32], mask: Option<&[f32]>) -> f64 {
    let step = 4 * lanes::<S>();
    let whole = a.len() / step * step;
    let mut sums = [splat(simd, 0.0); 4];
    for at in (0..whole).step_by(step) {
        let (a, b, mask) = (&a[at..at + step], &b[at..at + step], mask.map(|mask| &mask[at..at + step]));
        for (index, sum) in sums.iter_mut().enumerate() {
            let at = index * lanes::<S>();
            let mut a = load(simd, a, at);
            if let Some(mask) = mask {
                a *= load(simd, mask, at);
            }
            *sum = a.mul_add(load(simd, b, at), *sum);
        }
    }
    let rest: f64 = (whole..a.len()).map(|at| f64::from(a[at] * mask.map_or(1.0, |mask| mask[at]) * b[at])).sum();
    total::<S>((sums[0] + sums[1]) + (sums[2] + sums[3])) + rest
}

#[inline(always)]
fn limits<S: Simd>(simd: S, bounds: &Bounds<Cpu>, at: usize) -> [Vector<S>; 2] {
    match bounds {
        Bounds::Uniform([lower, upper]) => [splat(simd, *lower), splat(simd, *upper)],
        Bounds::PerVoxel([lower, upper]) => {
            [load_or(simd, &lower.values, at, 0.0), load_or(simd, &upper.values, at, 0.0)]
        }
    }
}
