//! The data terms, ray by ray. There are far fewer rays than voxel-views, so these run in f64.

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
    #[inline(always)]
    fn at(misfit: &Misfit<Cpu>, index: usize) -> (Self, f64) {
        let ray = Self { term: misfit.term, floor: misfit.floor.into(), b: misfit.data.values[index].into() };
        (ray, misfit.weights.values[index].into())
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

impl Misfits for Cpu {
    fn misfit_value(&self, misfit: &Misfit<Cpu>, z: &Buffer) -> Totals {
        self.sum(0..z.values.len(), GRAIN, &|range| {
            let terms = range.map(|index| {
                let (ray, weight) = Ray::at(misfit, index);
                weight * ray.evaluate(z.values[index].into())[0]
            });
            [terms.sum(), 0.0, 0.0]
        })
    }

    fn misfit_derivative(&self, misfit: &Misfit<Cpu>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        self.split([&mut out.values], 1, GRAIN, &|first, [out]| {
            for (index, out) in (first..).zip(out) {
                let (ray, weight) = Ray::at(misfit, index);
                let [_, slope, curvature] = ray.evaluate(z.values[index].into());
                *out = (weight * if order == Derivative::First { slope } else { curvature }) as f32;
            }
        });
    }

    fn misfit_line(&self, misfit: &Misfit<Cpu>, z: &Buffer, alpha: f32, dz: &Buffer) -> Totals {
        self.sum(0..z.values.len(), GRAIN, &|range| {
            let mut totals = Totals::default();
            for index in range {
                let (ray, weight) = Ray::at(misfit, index);
                let (z, dz) = (f64::from(z.values[index]), f64::from(dz.values[index]));
                let [value, slope, curvature] = ray.evaluate(z + f64::from(alpha) * dz);
                totals[0] += weight * (value - ray.evaluate(z)[0]);
                totals[1] += weight * slope * dz;
                totals[2] += weight * curvature * dz * dz;
            }
            totals
        })
    }

    fn misfit_reflect(&self, misfit: &Misfit<Cpu>, step: RayStep, relaxation: f32, rays: &mut Rays<Cpu>) {
        let Rays { projected, relaxed, split: z, multiplier: p, residual } = rays;
        let [most, per_weight, relaxation] = [step.most, step.per_weight, relaxation].map(f64::from);
        self.split(
            [&mut residual.values, &mut z.values, &mut relaxed.values],
            1,
            GRAIN,
            &|first, [residual, z, relaxed]| {
                for (index, ((residual, z), relaxed)) in (first..).zip(residual.iter_mut().zip(z).zip(relaxed)) {
                    let ((ray, weight), projected) = (Ray::at(misfit, index), f64::from(projected.values[index]));
                    let step = if most * weight > per_weight { per_weight / weight } else { most };
                    let u = ray.proximal(f64::from(*z) + step * f64::from(p.values[index]), step * weight);
                    let moves = [projected - f64::from(*relaxed), u - f64::from(*z)];
                    *residual = (projected - u + moves[0] - moves[1]) as f32;
                    *relaxed += (relaxation * moves[0]) as f32;
                    *z += (relaxation * moves[1]) as f32;
                }
            },
        );
    }
}
