//! The learned penalty on the CPU.
//!
//! A thread takes a band of rows through all the slices, and sums the gradient in a ring of three slices that stays in
//! cache. It recomputes the row on either side of its band, so the result does not depend on the bands.

use std::mem::swap;
use std::ops::Range;

use fearless_simd::dispatch;

use super::passes::{LAG, Passes};
use super::stencils::{Descent, Settings, Stencils};
use super::window::{STRETCH, around};
use crate::backend::cpu::simd::WIDEST;
use crate::backend::cpu::threads::{grain_in_lines, with_scratch};
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Totals};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::priors::Purpose;

/// Voxels of one slice in a band, so that the ring and the image's three slices stay in cache.
const BAND_VOXELS: usize = 1 << 16;
/// With fewer rows in a band, too much is recomputed.
const LEAST_ROWS: usize = 8;

macro_rules! for_axes {
    ($cpu:expr, $penalty:expr, $passes:ident.$kernel:ident($($argument:expr),*)) => {
        match $penalty.weights.axes {
            3 => dispatch!($cpu.level, simd => $passes.$kernel::<_, 3>(simd, $($argument),*)),
            _ => dispatch!($cpu.level, simd => $passes.$kernel::<_, 2>(simd, $($argument),*)),
        }
    };
}

/// Calls `finish` with the place of each line's first voxel, H(y)·v/λ on the line, and the line of each output. `factors` has
/// one on 1/ρ² for each cell.
pub(super) fn for_pulls<const N: usize>(
    cpu: Cpu,
    penalty: Settings,
    (y, v): (&Buffer, Option<&Buffer>),
    factors: Option<&Buffer>,
    outputs: [&mut [f32]; N],
    finish: &(impl Fn(usize, &[f32], [&mut [f32]; N]) + Sync),
) {
    let [slices, rows, width] = y.shape;
    let (stride, reach) = ((width + LAG + 1).next_multiple_of(WIDEST), penalty.weights.axes - 2);
    let bands = rows.div_ceil((BAND_VOXELS / width).max(2 * LEAST_ROWS)).next_multiple_of(cpu.threads());
    cpu.split_rows(outputs, y.shape, rows.div_ceil(bands).max(LEAST_ROWS), &|band: Range<usize>, mut outputs| {
        let layer = (band.len() + 4) * stride;
        let start = |slice: usize, row: usize| slice % (1 + 2 * reach) * layer + (row + 2 - band.start) * stride;
        with_scratch((1 + 2 * reach) * layer + STRETCH, |ring| {
            let mut passes = Passes::default();
            let mut local = factors.map(|cells| vec![0.0; cells.spread_length() + 2 * STRETCH]);
            ring.fill(0.0);
            for front in 0..slices + reach {
                for row in (band.start.saturating_sub(1)..rows.min(band.end + 1)).filter(|_| front < slices) {
                    let near = (if reach > 0 { around(front, slices) } else { [front; 3] }, around(row, rows));
                    let starts = std::array::from_fn(|k| start(near.0[k / 3], near.1[k % 3]));
                    if let Some((cells, local)) = factors.zip(local.as_mut()) {
                        dispatch!(cpu.level, _ => cells.spread([front, row], &mut local[1..]));
                    }
                    for_axes!(
                        cpu,
                        penalty,
                        passes.pull(penalty, (y, v), local.as_deref(), [front, row], (ring, starts))
                    );
                }
                let Some(slice) = front.checked_sub(reach) else { continue };
                for row in band.clone() {
                    let line = &mut ring[start(slice, row)..][..stride];
                    // What fell beyond the edge belongs to the voxel that was repeated there.
                    line[LAG] += line[LAG - 1];
                    line[LAG + width - 1] += line[LAG + width];
                    let own = outputs[slice].each_mut().map(|part| &mut part[(row - band.start) * width..][..width]);
                    finish((slice * rows + row) * width, &line[LAG..][..width], own);
                }
                ring[start(slice, band.start) - 2 * stride..][..layer].fill(0.0);
            }
        });
    });
}

fn sum_lines(
    cpu: Cpu,
    penalty: Settings,
    y: &Buffer,
    line: impl Fn(&mut Passes, [usize; 2]) -> Totals + Sync,
) -> Totals {
    let ([slices, rows, width], weight) = (y.shape, f64::from(penalty.lambda) * f64::from(penalty.rho));
    let piece = |lines: Range<usize>| {
        let mut passes = Passes::default();
        let each = lines.map(|index| line(&mut passes, [index / rows, index % rows]));
        each.fold(Totals::default(), |sum, line| std::array::from_fn(|k| sum[k] + line[k]))
    };
    cpu.sum(0..slices * rows, grain_in_lines(width), &piece).map(|total| total * weight)
}

impl Stencils for Cpu {
    /// Where a descent writes the next point, while other bands still read this one.
    type Scratch = Buffer;

    fn scratch(&self, _: Settings, grid: Shape, purpose: Purpose) -> Result<Buffer> {
        self.zeros(if purpose == Purpose::Prox { grid } else { [0; 3] })
    }

    fn learned_value(&self, penalty: Settings, _: &Buffer, y: &Buffer) -> Totals {
        sum_lines(*self, penalty, y, |passes, line| {
            [for_axes!(self, penalty, passes.value(penalty, y, line)), 0.0, 0.0]
        })
    }

    fn learned_line(&self, penalty: Settings, _: &Buffer, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        sum_lines(*self, penalty, y, |passes, line| {
            for_axes!(self, penalty, passes.probe(penalty, (y, alpha, d), line))
        })
    }

    fn add_pull(&self, penalty: Settings, _: &mut Buffer, y: &Buffer, v: Option<&Buffer>, out: &mut Buffer) {
        for_pulls(*self, penalty, (y, v), None, [&mut out.values], &|_, pulls, [out]| {
            out.iter_mut().zip(pulls).for_each(|(out, pull)| *out += penalty.lambda * pull);
        });
    }

    fn descend(
        &self,
        penalty: Settings,
        next: &mut Buffer,
        Descent { step, momentum, bounds: [low, high] }: Descent,
        input: &Buffer,
        [ahead, image]: [&mut Buffer; 2],
    ) {
        let outputs = [&mut next.values[..], &mut image.values];
        for_pulls(*self, penalty, (ahead, None), None, outputs, &|first, pulls, [next, image]| {
            let inputs = ahead.values[first..].iter().zip(&input.values[first..]).zip(pulls);
            dispatch!(self.level, _ => for ((next, image), ((ahead, input), pull)) in next.iter_mut().zip(image).zip(inputs) {
                let new = (ahead - (step * (ahead - input) + penalty.lambda * pull)).max(low).min(high);
                (*next, *image) = (new + momentum * (new - *image), new);
            });
        });
        swap(ahead, next);
    }
}
