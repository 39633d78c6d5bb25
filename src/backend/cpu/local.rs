//! Blurs, and maps that have one value for each cell of a slice.

use fearless_simd::dispatch;

use super::threads::{grain_in_lines, with_scratch};
use super::{Buffer, Cpu};
use crate::backend::buffers::Buffers;
use crate::base::error::Result;
use crate::geometry::Shape;

/// The side of a cell, in voxels. `spread.wgsl` has it too.
pub(crate) const CELL: usize = 8;

/// The places that lie a `step` before, at and after one. Beyond its edge an image repeats its last voxel.
pub(crate) fn neighbours(place: usize, step: usize, length: usize) -> [usize; 3] {
    [place.saturating_sub(step), place, (place + step).min(length - 1)]
}

impl Buffer {
    pub fn line(&self, slice: usize, row: usize) -> &[f32] {
        &self.values[(slice * self.shape[1] + row) * self.shape[2]..][..self.shape[2]]
    }

    /// The length that [`spread`](Self::spread) fills, which is more than a line's.
    pub fn spread_length(&self) -> usize {
        (self.shape[2] + 1) * CELL
    }

    /// Interpolates these cells to a line of voxels.
    #[inline(always)]
    pub fn spread(&self, [slice, row]: [usize; 2], out: &mut [f32]) {
        let place = ((row as f32 + 0.5) / CELL as f32 - 0.5).clamp(0.0, (self.shape[1] - 1) as f32);
        let above = self.line(slice, place as usize);
        let below = self.line(slice, (place as usize + 1).min(self.shape[1] - 1));
        let mut cells = above.iter().zip(below).map(|(above, below)| above + place.fract() * (below - above));
        let mut left = cells.next().unwrap_or_default();
        let (first, rest) = out.split_at_mut(CELL / 2);
        first.fill(left);
        for voxels in rest.as_chunks_mut::<CELL>().0.iter_mut().take(self.shape[2]) {
            let right = cells.next().unwrap_or(left);
            *voxels = std::array::from_fn(|at| left + (at as f32 + 0.5) / CELL as f32 * (right - left));
            left = right;
        }
    }
}

impl Cpu {
    /// Blurs Σ coefficient·image by [1 2 1]/4, with taps that lie these steps apart across the slices and within them.
    pub(crate) fn blur(self, terms: &[(f32, &Buffer)], [across, within]: [usize; 2], out: &mut Buffer) {
        let [slices, rows, width] = out.shape;
        let shares: &[f32] = if across == 0 { &[1.0] } else { &[0.25, 0.5, 0.25] };
        self.split([&mut out.values], width, grain_in_lines(width), &|first, [out]| {
            with_scratch(width + 2 * within, |sums| {
                dispatch!(self.level, _ => for (line, out) in (first..).zip(out.chunks_mut(width)) {
                    sums.fill(0.0);
                    for (slice, share) in neighbours(line / rows, across, slices).into_iter().zip(shares) {
                        for (coefficient, image) in terms {
                            let [a, b, c] = neighbours(line % rows, within, rows).map(|row| image.line(slice, row));
                            let weight = coefficient * share / 16.0;
                            for (sum, ((a, b), c)) in sums[within..].iter_mut().zip(a.iter().zip(b).zip(c)) {
                                *sum += weight * ((a + c) + (b + b));
                            }
                        }
                    }
                    let ends = [sums[within], sums[within + width - 1]];
                    sums[..within].fill(ends[0]);
                    sums[within + width..].fill(ends[1]);
                    for (out, ((a, b), c)) in out.iter_mut().zip(sums.iter().zip(&sums[within..]).zip(&sums[2 * within..])) {
                        *out = (a + c) + (b + b);
                    }
                });
            });
        });
    }

    /// The mean over each cell of what `add` adds for each line of an image with this shape.
    pub(crate) fn cell_means(
        self,
        [slices, rows, width]: Shape,
        add: impl Fn([usize; 2], &mut [f32]) + Sync,
    ) -> Result<Buffer> {
        let [down, across] = [rows, width].map(|length| length.div_ceil(CELL));
        let mut cells = self.zeros([slices, down, across])?;
        self.split([&mut cells.values], across, grain_in_lines(CELL * width), &|first, [out]| {
            with_scratch(width, |sums| {
                for (line, out) in (first..).zip(out.chunks_mut(across)) {
                    let own = line % down * CELL..rows.min((line % down + 1) * CELL);
                    sums.fill(0.0);
                    own.clone().for_each(|row| add([line / down, row], sums));
                    for (out, sums) in out.iter_mut().zip(sums.chunks(CELL)) {
                        *out = sums.iter().sum::<f32>() / (sums.len() * own.len()) as f32;
                    }
                }
            });
        });
        Ok(cells)
    }
}
