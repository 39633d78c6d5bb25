//! The data terms, ray by ray. There are far fewer rays than voxel-views, so these run in f64.

use super::threads::GRAIN;
use super::{Buffer, Cpu};
use crate::backend::{Derivative, Misfit, Totals};
use crate::terms::DataTerm;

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

pub(super) fn value(cpu: Cpu, misfit: &Misfit<Cpu>, z: &Buffer) -> Totals {
    cpu.sum(0..z.values.len(), GRAIN, &|range| {
        let terms = range.map(|index| {
            let (ray, weight) = Ray::at(misfit, index);
            weight * ray.evaluate(z.values[index].into())[0]
        });
        [terms.sum(), 0.0, 0.0]
    })
}

pub(super) fn derivative(cpu: Cpu, misfit: &Misfit<Cpu>, order: Derivative, z: &Buffer, out: &mut Buffer) {
    cpu.split([&mut out.values], 1, GRAIN, &|first, [out]| {
        for (index, out) in (first..).zip(out) {
            let (ray, weight) = Ray::at(misfit, index);
            let [_, slope, curvature] = ray.evaluate(z.values[index].into());
            *out = (weight * if order == Derivative::First { slope } else { curvature }) as f32;
        }
    });
}

pub(super) fn line(cpu: Cpu, misfit: &Misfit<Cpu>, z: &Buffer, alpha: f32, dz: &Buffer) -> Totals {
    cpu.sum(0..z.values.len(), GRAIN, &|range| {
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
