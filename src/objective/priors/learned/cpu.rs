//! The learned penalty on the CPU.
//!
//! A thread takes a band of rows through all the slices, and sums the gradient in a ring of three slices that stays in
//! cache. It recomputes the row on either side of its band, so the result does not depend on the bands.

use std::mem::swap;
use std::ops::Range;

use fearless_simd::dispatch;

use super::stencils::{Descent, Settings, Stencils};
use super::tensor::Voxels;
use super::window::{Scatter, Window, around, lines, unrolled};
use crate::backend::cpu::simd::*;
use crate::backend::cpu::threads::{grain_in_lines, with_scratch};
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Totals};
use crate::base::error::Result;
use crate::model::geometry::Shape;
use crate::objective::priors::Purpose;

/// Voxels of one slice in a band, so that the ring and the image's three slices fit the second-level cache.
const BAND_VOXELS: usize = 1 << 15;
/// With fewer rows in a band, too much is recomputed.
const LEAST_ROWS: usize = 8;
/// How far what is sent back lags behind the line.
const LAG: usize = 2;

macro_rules! for_axes {
    ($cpu:expr, $penalty:expr, $kernel:ident($($argument:expr),*)) => {
        match $penalty.weights.axes {
            3 => dispatch!($cpu.level, simd => $kernel::<_, 3>(simd, $($argument),*)),
            _ => dispatch!($cpu.level, simd => $kernel::<_, 2>(simd, $($argument),*)),
        }
    };
}

/// Where a line's pulls are summed: the ring, and the start of each of the nine lines in it.
type Targets<'a> = (&'a mut [f32], [usize; 9]);

#[inline(always)]
fn scatter_line<S: Simd, const AXES: usize>(
    simd: S,
    penalty: Settings,
    (y, v): (&Buffer, Option<&Buffer>),
    line: [usize; 2],
    (ring, starts): Targets,
) {
    let (voxels, width, scale) = (Voxels::<S, AXES>::new(simd, penalty.weights), y.shape[2], 1.0 / penalty.rho);
    let (mut y, mut scatter) = (Window::<S, AXES>::new(simd, y, line, scale), Scatter::<S, AXES>::new(simd));
    #[allow(clippy::manual_map, reason = "a closure might not be inlined, as SIMD code must be")]
    let mut v = match v {
        Some(v) => Some(Window::<S, AXES>::new(simd, v, line, scale)),
        None => None,
    };
    for at in (0..width + LAG + 1).step_by(lanes::<S>()) {
        let (c, inside) = (y.next(at), y.inside(at));
        let pulls = match &mut v {
            Some(v) => voxels.pulls(&c, &v.next(at), Some(inside)),
            None if at > 0 && at + lanes::<S>() <= width => voxels.pulls(&c, &c, None),
            None => voxels.pulls(&c, &c, Some(inside)),
        };
        let sent = scatter.next(&pulls);
        unrolled!(k < lines(AXES) => { store::<S>(load(simd, ring, starts[k] + at) + sent[k], ring, starts[k] + at) });
    }
}

/// Calls `finish` with the place of each line's first voxel, H(y)·v/λ on the line, and the line of each output.
fn for_pulls<const N: usize>(
    cpu: Cpu,
    penalty: Settings,
    (y, v): (&Buffer, Option<&Buffer>),
    outputs: [&mut [f32]; N],
    finish: &(impl Fn(usize, &[f32], [&mut [f32]; N]) + Sync),
) {
    let [slices, rows, width] = y.shape;
    let (stride, reach) = ((width + LAG + 1).next_multiple_of(WIDEST), penalty.weights.axes - 2);
    let bands = rows.div_ceil((BAND_VOXELS / width).max(2 * LEAST_ROWS)).next_multiple_of(cpu.threads());
    cpu.split_rows(outputs, y.shape, rows.div_ceil(bands).max(LEAST_ROWS), &|band: Range<usize>, mut outputs| {
        let layer = (band.len() + 4) * stride;
        let start = |slice: usize, row: usize| slice % (1 + 2 * reach) * layer + (row + 2 - band.start) * stride;
        with_scratch((1 + 2 * reach) * layer, |ring| {
            ring.fill(0.0);
            for front in 0..slices + reach {
                for row in (band.start.saturating_sub(1)..rows.min(band.end + 1)).filter(|_| front < slices) {
                    let near = (if reach > 0 { around(front, slices) } else { [front; 3] }, around(row, rows));
                    let starts = std::array::from_fn(|k| start(near.0[k / 3], near.1[k % 3]));
                    match v {
                        Some(v) => {
                            for_axes!(cpu, penalty, scatter_line(penalty, (y, Some(v)), [front, row], (ring, starts)))
                        }
                        None => for_axes!(cpu, penalty, scatter_line(penalty, (y, None), [front, row], (ring, starts))),
                    }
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

fn sum_lines(cpu: Cpu, penalty: Settings, y: &Buffer, piece: impl Fn(Range<usize>) -> Totals + Sync) -> Totals {
    let ([slices, rows, width], weight) = (y.shape, f64::from(penalty.lambda) * f64::from(penalty.rho));
    cpu.sum(0..slices * rows, grain_in_lines(width), &piece).map(|total| total * weight)
}

impl Stencils for Cpu {
    /// Where a descent writes the next point, while other bands still read this one.
    type Scratch = Buffer;

    fn scratch(&self, _: Settings, grid: Shape, purpose: Purpose) -> Result<Buffer> {
        self.zeros(if purpose == Purpose::Prox { grid } else { [0; 3] })
    }

    fn learned_value(&self, penalty: Settings, _: &Buffer, y: &Buffer) -> Totals {
        #[inline(always)]
        fn piece<S: Simd, const AXES: usize>(simd: S, penalty: Settings, y: &Buffer, lines: Range<usize>) -> f64 {
            let (voxels, [_, rows, width], mut value) = (Voxels::<S, AXES>::new(simd, penalty.weights), y.shape, 0.0);
            for index in lines {
                let mut y = Window::<S, AXES>::new(simd, y, [index / rows, index % rows], 1.0 / penalty.rho);
                let mut sum = splat(simd, 0.0);
                for at in (0..width + 1).step_by(lanes::<S>()) {
                    sum = voxels.value(&y.next(at)).mul_add(y.inside(at), sum);
                }
                value += total::<S>(sum);
            }
            value
        }
        sum_lines(*self, penalty, y, |lines| [for_axes!(self, penalty, piece(penalty, y, lines)), 0.0, 0.0])
    }

    fn learned_line(&self, penalty: Settings, _: &Buffer, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        #[inline(always)]
        fn piece<S: Simd, const AXES: usize>(
            simd: S,
            penalty: Settings,
            (y, alpha, d): (&Buffer, f32, &Buffer),
            lines: Range<usize>,
        ) -> Totals {
            let (voxels, [_, rows, width]) = (Voxels::<S, AXES>::new(simd, penalty.weights), y.shape);
            let mut totals = Totals::default();
            for line in lines.map(|index| [index / rows, index % rows]) {
                let mut y = Window::<S, AXES>::new(simd, y, line, 1.0 / penalty.rho);
                let (mut d, mut sums) =
                    (Window::<S, AXES>::new(simd, d, line, 1.0 / penalty.rho), [splat(simd, 0.0); 3]);
                for at in (0..width + 1).step_by(lanes::<S>()) {
                    let terms = voxels.line(&y.next(at), alpha, &d.next(at));
                    sums = for_each!(k => terms[k].mul_add(y.inside(at), sums[k]));
                }
                totals = for_each!(k => totals[k] + total::<S>(sums[k]));
            }
            totals
        }
        sum_lines(*self, penalty, y, |lines| for_axes!(self, penalty, piece(penalty, (y, alpha, d), lines)))
    }

    fn add_pull(&self, penalty: Settings, _: &mut Buffer, y: &Buffer, v: Option<&Buffer>, out: &mut Buffer) {
        for_pulls(*self, penalty, (y, v), [&mut out.values], &|_, pulls, [out]| {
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
        for_pulls(*self, penalty, (ahead, None), outputs, &|first, pulls, [next, image]| {
            let inputs = ahead.values[first..].iter().zip(&input.values[first..]).zip(pulls);
            dispatch!(self.level, _ => for ((next, image), ((ahead, input), pull)) in next.iter_mut().zip(image).zip(inputs) {
                let new = (ahead - (step * (ahead - input) + penalty.lambda * pull)).max(low).min(high);
                (*next, *image) = (new + momentum * (new - *image), new);
            });
        });
        swap(ahead, next);
    }
}
