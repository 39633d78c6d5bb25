//! The data terms, ray by ray. They run in f64, in loops that vectorise for least squares.

use std::ops::Range;

use fearless_simd::dispatch;

use super::threads::GRAIN;
use super::{Buffer, Cpu};
use crate::backend::buffers::Totals;
use crate::backend::misfit::{Derivative, Misfit, Misfits, RayStep, Rays};
use crate::base::choices::DataTerm;

/// The term h(z) of one ray with measurement `b`, before its weight.
#[derive(Clone, Copy)]
struct Ray {
    term: DataTerm,
    floor: f64,
    b: f64,
}

impl Ray {
    /// The rays in a range, with their weights.
    #[inline(always)]
    fn each(misfit: &Misfit<Cpu>, term: DataTerm, range: Range<usize>) -> impl Iterator<Item = (Self, f64)> {
        let (rays, floor) =
            (misfit.data.values[range.clone()].iter().zip(&misfit.weights.values[range]), misfit.floor.into());
        rays.map(move |(&b, &weight)| (Self { term, floor, b: b.into() }, weight.into()))
    }

    /// The u with u + t·h′(u) = v.
    #[inline(always)]
    fn proximal(self, v: f64, t: f64) -> f64 {
        let b = self.b;
        if self.term == DataTerm::L2 || t == 0.0 {
            return (v + t * b) / (1.0 + t);
        }
        let above = if self.term == DataTerm::Poisson {
            let root = ((v - t) * (v - t) + 4.0 * t * b).sqrt();
            if v > t { 0.5 * (v - t + root) } else { 2.0 * t * b / (root - (v - t)) }
        } else {
            t * wright_omega(v / t + (b / t).ln())
        };
        if above >= self.floor {
            return above;
        }
        let [_, slope, curvature] = self.evaluate(self.floor);
        self.floor + (v - self.floor - t * slope) / (1.0 + t * curvature)
    }

    /// h, h′ and h″.
    #[inline(always)]
    fn evaluate(self, z: f64) -> [f64; 3] {
        let (b, above) = (self.b, z.max(self.floor));
        let [value, slope, curvature] = match self.term {
            DataTerm::L2 => return [0.5 * (z - b) * (z - b), z - b, 1.0],
            DataTerm::Kl => {
                let log = (above / b).ln();
                [above * log - above + b, log, 1.0 / above]
            }
            DataTerm::Poisson => {
                let ratio = b / above;
                [above - b + b * ratio.ln(), 1.0 - ratio, ratio / above]
            }
        };
        let below = z - above;
        [value + below * (slope + 0.5 * below * curvature), slope + below * curvature, curvature]
    }
}

/// The w with w + ln w = x, by two of Halley's steps from a lower bound.
#[inline(always)]
fn wright_omega(x: f64) -> f64 {
    let mut w = if x > 1.0 { x - x.ln() } else { 1.0 / (1.0 + (-x).exp()) };
    for _ in 0..if x > -18.0 { 2 } else { 0 } {
        let excess = w + w.ln() - x;
        w -= 2.0 * excess * w * (w + 1.0) / (2.0 * (w + 1.0) * (w + 1.0) + excess);
    }
    w
}

/// Runs a loop, with the term as a constant if that is least squares.
macro_rules! for_term {
    ($cpu:expr, $misfit:expr, $term:ident => $work:expr) => {
        match $misfit.term {
            DataTerm::L2 => dispatch!($cpu.level, _ => {
                let $term = DataTerm::L2;
                $work
            }),
            $term => $work,
        }
    };
}

/// The terms that are made before they are summed, since a running sum would not vectorise.
const RUN: usize = 256;

#[inline(always)]
fn sum_of(terms: &[f64]) -> f64 {
    let (groups, rest) = terms.as_chunks::<16>();
    let sums = groups.iter().fold([0.0; 16], |sums, group| std::array::from_fn(|lane| sums[lane] + group[lane]));
    sums.iter().chain(rest).sum()
}

fn runs(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(RUN).map(move |first| first..range.end.min(first + RUN))
}

impl Misfits for Cpu {
    fn misfit_value(&self, misfit: &Misfit<Cpu>, z: &Buffer) -> Totals {
        self.sum(0..z.values.len(), GRAIN, &|range| {
            let (mut terms, mut total) = ([0.0; RUN], 0.0);
            for_term!(self, misfit, term => for run in runs(range) {
                for ((out, (ray, weight)), &z) in terms.iter_mut().zip(Ray::each(misfit, term, run.clone())).zip(&z.values[run.clone()]) {
                    *out = weight * ray.evaluate(z.into())[0];
                }
                total += sum_of(&terms[..run.len()]);
            });
            [total, 0.0, 0.0]
        })
    }

    fn misfit_derivative(&self, misfit: &Misfit<Cpu>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        self.split([&mut out.values], 1, GRAIN, &|first, [out]| {
            let range = first..first + out.len();
            for_term!(self, misfit, term => for ((out, (ray, weight)), &z) in out.iter_mut().zip(Ray::each(misfit, term, range)).zip(&z.values[first..]) {
                let [_, slope, curvature] = ray.evaluate(z.into());
                *out = (weight * if order == Derivative::First { slope } else { curvature }) as f32;
            });
        });
    }

    fn misfit_line(&self, misfit: &Misfit<Cpu>, z: &Buffer, alpha: f32, dz: &Buffer) -> Totals {
        self.sum(0..z.values.len(), GRAIN, &|range| {
            let (mut terms, mut totals) = ([[0.0; RUN]; 3], Totals::default());
            for_term!(self, misfit, term => for run in runs(range) {
                let along = z.values[run.clone()].iter().zip(&dz.values[run.clone()]);
                for ((at, (ray, weight)), (&z, &dz)) in (0..RUN).zip(Ray::each(misfit, term, run.clone())).zip(along) {
                    let (z, dz) = (f64::from(z), f64::from(dz));
                    let [value, slope, curvature] = ray.evaluate(z + f64::from(alpha) * dz);
                    terms[0][at] = weight * (value - ray.evaluate(z)[0]);
                    terms[1][at] = weight * slope * dz;
                    terms[2][at] = weight * curvature * dz * dz;
                }
                for (total, terms) in totals.iter_mut().zip(&terms) {
                    *total += sum_of(&terms[..run.len()]);
                }
            });
            totals
        })
    }

    fn misfit_reflect(&self, misfit: &Misfit<Cpu>, step: RayStep, relaxation: f32, rays: &mut Rays<Cpu>) {
        let Rays { projected, relaxed, split: z, multiplier: p, residual } = rays;
        let [most, per_weight, relaxation] = [step.most, step.per_weight, relaxation].map(f64::from);
        let outputs = [&mut residual.values[..], &mut z.values, &mut relaxed.values];
        self.split(outputs, 1, GRAIN, &|first, [residual, z, relaxed]| {
            let (range, inputs) = (first..first + z.len(), projected.values[first..].iter().zip(&p.values[first..]));
            let all = residual.iter_mut().zip(z).zip(relaxed).zip(inputs);
            for_term!(self, misfit, term => for ((((residual, z), relaxed), (&projected, &p)), (ray, weight)) in all.zip(Ray::each(misfit, term, range)) {
                let (projected, step) = (f64::from(projected), if most * weight > per_weight { per_weight / weight } else { most });
                let u = ray.proximal(f64::from(*z) + step * f64::from(p), step * weight);
                let moves = [projected - f64::from(*relaxed), u - f64::from(*z)];
                *residual = (projected - u + moves[0] - moves[1]) as f32;
                *relaxed += (relaxation * moves[0]) as f32;
                *z += (relaxation * moves[1]) as f32;
            });
        });
    }
}
