//! Restriction, prolongation and coarse bounds. Each merges whole lines first, and then works along the merged line.

use fearless_simd::dispatch;

use super::threads::{grain_in_lines, with_scratch};
use super::{Buffer, Cpu};
use crate::backend::transfer::Transfers;
use crate::backend::vectors::{Bounds, UNBOUNDED};
use crate::geometry::{Halving, Shape};

fn halvings(fine: Shape, coarse: Shape) -> [Halving; 3] {
    std::array::from_fn(|axis| Halving::new(fine[axis], coarse[axis]))
}

/// Calls `line` with the slice and row of each line of `out`, a scratch line of `merged_width`, and the line itself.
fn for_lines(
    cpu: Cpu,
    out: &mut Buffer,
    merged_width: usize,
    line: impl Fn([usize; 2], &mut [f32], &mut [f32]) + Sync,
) {
    let [_, rows, width] = out.shape;
    cpu.split([&mut out.values], width, grain_in_lines(width), &|first, [out]| {
        with_scratch(merged_width, |merged| {
            for (index, out) in (first..).zip(out.chunks_exact_mut(width)) {
                line([index / rows, index % rows], merged, out);
            }
        });
    });
}

fn add_line(cpu: Cpu, merged: &mut [f32], weight: f32, from: &Buffer, [slice, row]: [usize; 2]) {
    if weight != 0.0 {
        let line = &from.values[(slice * from.shape[1] + row) * from.shape[2]..];
        dispatch!(cpu.level, _ => merged.iter_mut().zip(line).for_each(|(sum, value)| *sum += weight * value));
    }
}

impl Transfers for Cpu {
    fn restrict(&self, fine: &Buffer, coarse: &mut Buffer) {
        let [z, y, x] = halvings(fine.shape, coarse.shape);
        let scale = z.scale() * y.scale() * x.scale();
        for_lines(*self, coarse, fine.shape[2], |[slice, row], merged, out| {
            merged.fill(0.0);
            for fine_slice in z.children(slice) {
                for fine_row in y.children(row) {
                    let weight = scale * z.weight(fine_slice, slice) * y.weight(fine_row, row);
                    add_line(*self, merged, weight, fine, [fine_slice, fine_row]);
                }
            }
            for (column, out) in out.iter_mut().enumerate() {
                let children = x.children(column);
                *out = match merged[children.clone()] {
                    [a, b, c, d] => 0.25 * (a + d) + 0.75 * (b + c),
                    [a, b, c] if merged.len() % 2 == 1 => 0.5 * (a + c) + b,
                    _ => children.map(|child| x.weight(child, column) * merged[child]).sum(),
                };
            }
        });
    }

    fn prolong(&self, coarse: &Buffer, fine: &mut Buffer) {
        let [z, y, x] = halvings(fine.shape, coarse.shape);
        for_lines(*self, fine, coarse.shape[2], |[slice, row], merged, out| {
            merged.fill(0.0);
            for (coarse_slice, slice_weight) in z.parents(slice) {
                for (coarse_row, row_weight) in y.parents(row) {
                    add_line(*self, merged, slice_weight * row_weight, coarse, [coarse_slice, coarse_row]);
                }
            }
            if merged.len() == out.len() {
                return out.copy_from_slice(merged);
            }
            // Between two coarse samples lie two fine ones, with the same weights all along the line.
            let shares = [x.weight(1, 1), x.weight(2, 1)];
            out[0] = merged[0];
            out[out.len() - 1] = merged[merged.len() - 1];
            for (out, pair) in out[1..].as_chunks_mut::<2>().0.iter_mut().zip(merged.windows(2)) {
                *out = shares.map(|share| (1.0 - share) * pair[0] + share * pair[1]);
            }
        });
    }

    fn coarse_step_bounds(&self, image: &Buffer, bounds: &Bounds<Cpu>, steps: &mut [Buffer; 2]) {
        let [z, y, x] = halvings(image.shape, steps[0].shape);
        let [_, rows, width] = image.shape;
        // With this sign both sides look for the least distance to a bound.
        for (side, (steps, sign)) in steps.iter_mut().zip([-1.0f32, 1.0]).enumerate() {
            for_lines(*self, steps, width, |[slice, row], least, out| {
                least.fill(UNBOUNDED);
                for start in
                    z.children(slice).flat_map(|slice| y.children(row).map(move |row| (slice * rows + row) * width))
                {
                    let voxels = least.iter_mut().zip(&image.values[start..]);
                    dispatch!(self.level, _ => match bounds {
                        Bounds::Uniform(limits) => voxels.for_each(|(least, y)| *least = least.min(sign * (limits[side] - y))),
                        Bounds::PerVoxel(limits) => voxels
                            .zip(&limits[side].values[start..])
                            .for_each(|((least, y), limit)| *least = least.min(sign * (limit - y))),
                    });
                }
                for (column, out) in out.iter_mut().enumerate() {
                    *out = sign * least[x.children(column)].iter().fold(UNBOUNDED, |a, &b| a.min(b));
                }
            });
        }
    }
}
