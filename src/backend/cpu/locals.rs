//! Blurs, and what is measured place by place.

use fearless_simd::dispatch;

use super::threads::{grain_in_lines, with_scratch};
use super::{Buffer, Cpu};
use crate::backend::locals::{CELL, Locals, Outstanding, Size};
use crate::base::error::Result;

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
    /// [Blurs](Locals::blur) Σ coefficient·image.
    pub(crate) fn blur_sum(self, terms: &[(f32, &Buffer)], [across, within]: [usize; 2], out: &mut Buffer) {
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
}

fn add_distances(sums: &mut [f32], a: &[f32], b: &[f32]) {
    sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += (a - b).abs());
}

fn add_sizes(sums: &mut [f32], image: &Buffer, size: &Size<Cpu>, [slice, row]: [usize; 2]) {
    let ([slices, rows, width], line) = (image.shape, image.line(slice, row));
    match *size {
        Size::Value => sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += value.abs()),
        Size::DistanceTo(other) => add_distances(sums, line, other.line(slice, row)),
        Size::SlopeWithin => {
            let [above, _, below] = neighbours(row, 1, rows);
            add_distances(sums, image.line(slice, above), image.line(slice, below));
            add_distances(&mut sums[1..], line, &line[width.min(2)..]);
        }
        Size::SlopeAcross(step) => {
            let [before, _, after] = neighbours(slice, step, slices);
            add_distances(sums, image.line(before, row), image.line(after, row));
        }
    }
}

impl Locals for Cpu {
    fn blur(&self, image: &Buffer, steps: [usize; 2], out: &mut Buffer) {
        self.blur_sum(&[(1.0, image)], steps, out);
    }

    fn cell_means(&self, image: &Buffer, size: Size<Self>, map: &mut Buffer) {
        let ([_, rows, width], [_, down, across]) = (image.shape, map.shape);
        self.split([&mut map.values], across, grain_in_lines(CELL * width), &|first, [out]| {
            with_scratch(width, |sums| {
                for (line, out) in (first..).zip(out.chunks_mut(across)) {
                    let own = line % down * CELL..rows.min((line % down + 1) * CELL);
                    sums.fill(0.0);
                    own.clone().for_each(|row| add_sizes(sums, image, &size, [line / down, row]));
                    for (out, sums) in out.iter_mut().zip(sums.chunks(CELL)) {
                        *out = sums.iter().sum::<f32>() / (sums.len() * own.len()) as f32;
                    }
                }
            });
        });
    }

    fn middle(&self, image: &Buffer, out: &mut Buffer) {
        let [_, rows, width] = out.shape;
        let [top, left] = [(image.shape[1] - rows) / 2, (image.shape[2] - width) / 2];
        for (line, out) in out.values.chunks_mut(width).enumerate() {
            out.copy_from_slice(&image.line(line / rows, top + line % rows)[left..][..width]);
        }
    }

    fn move_outstanding(&self, difference: &mut Buffer, rule: Outstanding, image: &mut Buffer) -> Result<()> {
        let Outstanding { noise, thresholds: [some, all], border: (border, raise), bounds: [low, high] } = rule;
        let [_, rows, width] = image.shape;
        let outputs = [&mut image.values[..], &mut difference.values];
        self.split(outputs, width, grain_in_lines(width), &|first, [image, difference]| {
            let mut levels = vec![0.0; noise.spread_length()];
            let lines = (first..).zip(image.chunks_mut(width).zip(difference.chunks_mut(width)));
            dispatch!(self.level, _ => for (line, (image, difference)) in lines {
                noise.spread([line / rows, line % rows], &mut levels);
                levels[..border.min(width)].iter_mut().for_each(|level| *level *= raise);
                levels[width.saturating_sub(border)..].iter_mut().for_each(|level| *level *= raise);
                let factor = if (border..rows.saturating_sub(border)).contains(&(line % rows)) { 1.0 } else { raise };
                for ((value, difference), level) in image.iter_mut().zip(difference).zip(&levels) {
                    let score = difference.abs() / (factor * level).max(f32::MIN_POSITIVE);
                    let share = ((score - some) / (all - some)).clamp(0.0, 1.0);
                    *value = (*value + share * *difference).max(low).min(high);
                    *difference *= 1.0 - share;
                }
            });
        });
        Ok(())
    }
}
