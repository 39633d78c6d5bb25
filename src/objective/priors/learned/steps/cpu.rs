//! A step on the CPU, in two passes over the image.

use fearless_simd::dispatch;

use super::super::cpu::for_pulls;
use super::measures::Measures;
use super::{Kernel, Rule};
use crate::backend::cpu::locals::neighbours;
use crate::backend::cpu::{Buffer, Cpu};
use crate::base::error::Result;

pub(super) struct OnCpu<'a> {
    pub cpu: Cpu,
    pub measures: &'a Measures,
    /// The network's hidden values.
    pub hidden: Vec<f32>,
}

impl Kernel<Cpu> for OnCpu<'_> {
    fn step(&mut self, rule: Rule, [fbp, now]: [&Buffer; 2], [before, flat]: [&mut Buffer; 2]) -> Result<()> {
        let (cpu, Rule { step, rho, bounds: [low, high] }) = (self.cpu, rule);
        let (penalty, [factors, maps @ ..]) = (step.penalty(rho), &step.maps(cpu, &self.hidden, self.measures, rho)?);
        let [slices, rows, width] = now.shape;
        cpu.blur_sum(&[(1.0, fbp), (-1.0, now)], [0, 1], flat);
        for_pulls(cpu, penalty, (now, None), Some(factors), [&mut before.values], &|first, pulls, [out]| {
            let [slice, row] = [first / width / rows, first / width % rows];
            let length = factors.spread_length();
            let mut local = vec![0.0; maps.len() * length];
            dispatch!(cpu.level, _ => {
                for (cells, line) in maps.iter().zip(local.chunks_mut(length)) {
                    cells.spread([slice, row], line);
                }
                let [lengths, by_sharp, by_flat, by_round] = [0, 1, 2, 3].map(|map| &local[map * length..][..width]);
                let near = neighbours(slice, penalty.weights.axes - 2, slices).map(|slice| flat.line(slice, row));
                let [below, own, above, fbp, now, pulls] =
                    [near[0], near[1], near[2], fbp.line(slice, row), now.line(slice, row), pulls];
                let [below, own, above, fbp, now, pulls] =
                    [&below[..width], &own[..width], &above[..width], &fbp[..width], &now[..width], &pulls[..width]];
                let (out, momentum, low, high) = (&mut out[..width], step.momentum, low, high);
                for at in 0..width {
                    let round = 0.25 * (below[at] + above[at]) + 0.5 * own[at];
                    let back = by_sharp[at] * (fbp[at] - now[at]) + by_flat[at] * own[at] + by_round[at] * round;
                    let change = back + momentum * (now[at] - out[at]) - lengths[at] * pulls[at];
                    out[at] = (now[at] + change).max(low).min(high);
                }
            });
        });
        Ok(())
    }
}
