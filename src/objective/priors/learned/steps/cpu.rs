//! A step on the CPU, in two passes over the image.

use fearless_simd::dispatch;

use super::super::cpu::for_pulls;
use super::{Kernel, Rule};
use crate::backend::cpu::local::neighbours;
use crate::backend::cpu::{Buffer, Cpu};
use crate::base::error::Result;

pub(super) struct OnCpu {
    pub cpu: Cpu,
    /// The difference from FBP, blurred within the slices.
    pub flat: Buffer,
}

impl Kernel<Cpu> for OnCpu {
    fn step(&mut self, rule: Rule, [fbp, now]: [&Buffer; 2], before: &mut Buffer) -> Result<()> {
        let Rule { penalty, momentum, bounds: [low, high], maps: [factors, maps @ ..] } = &rule;
        let cpu = self.cpu;
        let [slices, rows, width] = now.shape;
        cpu.blur(&[(1.0, fbp), (-1.0, now)], [0, 1], &mut self.flat);
        let flat = &self.flat;
        for_pulls(cpu, *penalty, (now, None), Some(factors), [&mut before.values], &|first, pulls, [out]| {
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
                let (out, momentum, low, high) = (&mut out[..width], *momentum, *low, *high);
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
