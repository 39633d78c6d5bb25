//! Joseph's projector for parallel beams, without gathers or permutes.
//!
//! Rays are at least a pixel apart along a line, so each can be filed under the pixel column, or *lane*, where it meets
//! line 0. All the rays of a view then move by the same amount from line to line: a whole number of pixels, which is an
//! unaligned load, and a fraction. Adding that fraction to the ray's own gives an offset t in [−1, 1) from the pixel
//! after the lane's, and the interpolated value is f₁ + |t|·((t < 0 ? f₀ : f₂) − f₁).

use std::ops::Range;

use fearless_simd::dispatch;

use super::simd::*;
use super::threads::{grain_in_lines, with_scratch};
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::Geometry;

/// Vectors that a kernel keeps side by side in registers.
const UNROLL: usize = 4;
/// The most lanes that a kernel covers at once.
const STRIP: usize = UNROLL * WIDEST;
/// Lines that stay in cache while a group of views crosses them.
const FORWARD_LINES: usize = 16;
const FORWARD_VIEWS: usize = 16;
const BACK_LINES: usize = 8;
const BACK_VIEWS: usize = 18;
/// Zeros on either side of a line, enough for a strip that overhangs it.
const PAD: usize = FORWARD_LINES + STRIP + WIDEST;

/// Positions are 32.32 fixed point, so that both directions split them alike into pixel and fraction.
const ONE: f64 = (1u64 << 32) as f64;

fn fixed(position: f64) -> i64 {
    (position * ONE).round() as i64
}

#[inline(always)]
fn split(position: i64) -> (isize, f32) {
    ((position >> 32) as isize, ((position as u32) >> 8) as f32 / (1 << 24) as f32)
}

/// Rays of one view that are at least a pixel apart: all of them, or every n-th if the bins are narrower than pixels.
struct Pass {
    view: usize,
    steep: bool,
    first_bin: usize,
    /// Where the first ray meets line 0, counted from lane 0.
    origin: i64,
    per_ray: i64,
    per_line: i64,
    /// Lane 0 lies this many pixels before the start of line 0.
    lead: isize,
    length: f32,
    /// The lanes that hold rays.
    occupied: Range<isize>,
}

pub(crate) struct Projector {
    rows: usize,
    columns: usize,
    bins: usize,
    passes_per_view: usize,
    passes: Vec<Pass>,
    /// The passes that walk rows, and those that walk columns.
    by_frame: [Vec<usize>; 2],
    lanes: usize,
    /// For each pass and lane, its ray's fraction minus one.
    offsets: Vec<f32>,
    /// For each pass and lane, the value that its ray projects back.
    spread: Vec<f32>,
    /// The image and its transpose, with padded lines.
    frames: [Vec<f32>; 2],
}

/// An odd number of cache lines, so that successive lines fall into different cache sets.
fn stride(width: usize) -> usize {
    ((width + 2 * PAD).div_ceil(16) | 1) * 16
}

impl Projector {
    pub(super) fn new(geometry: &Geometry) -> Result<Self> {
        let ([_, rows, columns], bins) = (geometry.grid, geometry.bins);
        let passes_per_view = ((1.0 / geometry.trajectory.pitch - 1e-9).ceil() as usize).clamp(1, bins);
        let lanes = ((rows + columns + 2 + 2 * STRIP).div_ceil(16) | 1) * 16;
        let mut passes = Vec::with_capacity(geometry.views() * passes_per_view);
        for view in 0..geometry.views() {
            let walk = geometry.walk(view);
            let (per_line, spacing) = (fixed(walk.per_line), walk.per_bin * passes_per_view as f64);
            let last_line = if walk.steep { columns } else { rows } as i64 - 1;
            let lead = 2 + split(per_line * last_line).0.max(0);
            let per_ray = fixed(spacing.abs().max(1.0).copysign(spacing));
            for first_bin in 0..passes_per_view {
                let origin = fixed(walk.origin + first_bin as f64 * walk.per_bin + lead as f64);
                let last = origin + per_ray * ((bins - 1 - first_bin) / passes_per_view) as i64;
                let occupied = split(origin.min(last)).0..split(origin.max(last)).0 + 1;
                let (steep, length) = (walk.steep, walk.length as f32);
                passes.push(Pass { view, steep, first_bin, origin, per_ray, per_line, lead, length, occupied });
            }
        }
        let mut projector = Self {
            rows,
            columns,
            bins,
            passes_per_view,
            by_frame: [false, true]
                .map(|steep| (0..passes.len()).filter(|&pass| passes[pass].steep == steep).collect()),
            lanes,
            offsets: Vec::new(),
            spread: zeroed(passes.len() * lanes)?,
            frames: [zeroed(rows * stride(columns))?, zeroed(columns * stride(rows))?],
            passes,
        };
        let mut offsets = zeroed(projector.spread.len())?;
        for (pass, offsets) in projector.passes.iter().zip(offsets.chunks_exact_mut(lanes)) {
            projector.for_rays(pass, |_, lane, fraction| offsets[lane] = fraction - 1.0);
        }
        projector.offsets = offsets;
        Ok(projector)
    }

    /// Calls `ray` with the bin, lane and fraction of each ray that can meet the image.
    #[inline(always)]
    fn for_rays(&self, pass: &Pass, mut ray: impl FnMut(usize, usize, f32)) {
        let mut position = pass.origin;
        for bin in (pass.first_bin..self.bins).step_by(self.passes_per_view) {
            let (lane, fraction) = split(position);
            if (lane as usize) < self.lanes {
                ray(bin, lane as usize, fraction);
            }
            position += pass.per_ray;
        }
    }

    /// The number of lines and their width.
    fn frame_size(&self, steep: bool) -> (usize, usize) {
        if steep { (self.columns, self.rows) } else { (self.rows, self.columns) }
    }

    pub(super) fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        self.fill_frames(cpu, image);
        let this = &*self;
        cpu.split([data], this.bins, FORWARD_VIEWS, &|first_view, [data]| {
            let first = first_view * this.passes_per_view;
            let passes = &this.passes[first..first + data.len() / this.bins * this.passes_per_view];
            with_scratch(passes.len() * this.lanes, |sums| {
                sums.fill(0.0);
                for line in (0..this.rows.max(this.columns)).step_by(FORWARD_LINES) {
                    for (index, sums) in (first..).zip(sums.chunks_exact_mut(this.lanes)) {
                        dispatch!(cpu.level, simd => this.forward_block(simd, index, line, sums));
                    }
                }
                data.fill(0.0);
                for (pass, sums) in passes.iter().zip(sums.chunks_exact(this.lanes)) {
                    let view = &mut data[(pass.view - first_view) * this.bins..];
                    this.for_rays(pass, |bin, lane, _| view[bin] = sums[lane] * pass.length);
                }
            });
        });
    }

    fn fill_frames(&mut self, cpu: Cpu, image: &[f32]) {
        let (rows, columns, [plain, transposed]) = (self.rows, self.columns, &mut self.frames);
        cpu.split([plain], stride(columns), grain_in_lines(columns), &|first, [lines]| {
            for (line, row) in lines.chunks_exact_mut(stride(columns)).zip(image[first * columns..].chunks(columns)) {
                line[PAD..PAD + columns].copy_from_slice(row);
            }
        });
        cpu.split([transposed], stride(rows), 64, &|first, [lines]| {
            let size = [lines.len() / stride(rows), rows];
            dispatch!(cpu.level, simd => transpose(simd, (&image[first..], columns), (&mut lines[PAD..], stride(rows)), size));
        });
    }

    /// Adds one block of lines to the sums of one pass.
    #[inline(always)]
    fn forward_block<S: Simd>(&self, simd: S, index: usize, first_line: usize, sums: &mut [f32]) {
        let pass = &self.passes[index];
        let (lines, width) = self.frame_size(pass.steep);
        let lines = first_line..lines.min(first_line + FORWARD_LINES);
        if lines.is_empty() {
            return;
        }
        // For each line, where lane 0 lies in the frame, and the line's fraction.
        let mut steps = [(0isize, 0f32); FORWARD_LINES];
        for (step, line) in steps.iter_mut().zip(lines.clone()) {
            let (shift, fraction) = split(pass.per_line * line as i64);
            *step = ((line * stride(width) + PAD) as isize + shift - pass.lead, fraction);
        }
        let [a, b] = [lines.start, lines.end - 1].map(|line| pass.lead - split(pass.per_line * line as i64).0);
        let start = (a.min(b) - 2).max(pass.occupied.start) / lanes::<S>() as isize * lanes::<S>() as isize;
        let end = (a.max(b) + width as isize).min(pass.occupied.end);

        let (frame, strip) = (&self.frames[usize::from(pass.steep)][..], UNROLL * lanes::<S>());
        let offsets = &self.offsets[index * self.lanes..][..self.lanes];
        for lane in (start..end).step_by(strip) {
            let (offsets, sums) = (&offsets[lane as usize..][..strip], &mut sums[lane as usize..][..strip]);
            let (mut offset, mut sum) = ([splat(simd, 0.0); UNROLL], [splat(simd, 0.0); UNROLL]);
            for (k, offset) in offset.iter_mut().enumerate() {
                *offset = load(simd, offsets, k * lanes::<S>());
            }
            for &(at, fraction) in &steps[..lines.len()] {
                let pixels = &frame[(at + lane) as usize..][..strip + 2];
                for k in 0..UNROLL {
                    let at = k * lanes::<S>();
                    let (t, centre) = (offset[k] + fraction, load(simd, pixels, at + 1));
                    let side = t.is_sign_negative().select(load(simd, pixels, at), load(simd, pixels, at + 2));
                    sum[k] += t.abs().mul_add(side - centre, centre);
                }
            }
            for (k, &sum) in sum.iter().enumerate() {
                store::<S>(load(simd, sums, k * lanes::<S>()) + sum, sums, k * lanes::<S>());
            }
        }
    }

    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let mut spread = std::mem::take(&mut self.spread);
        cpu.split([&mut spread], self.lanes, grain_in_lines(self.lanes), &|first, [spread]| {
            for (pass, spread) in self.passes[first..].iter().zip(spread.chunks_exact_mut(self.lanes)) {
                let view = &data[pass.view * self.bins..];
                self.for_rays(pass, |bin, lane, _| spread[lane] = view[bin] * pass.length);
            }
        });
        self.spread = spread;

        let (rows, columns, mut transposed) = (self.rows, self.columns, std::mem::take(&mut self.frames[1]));
        cpu.split([&mut transposed], stride(rows), BACK_LINES, &|first, [lines]| {
            lines.fill(0.0);
            self.back_lines(cpu, true, first, &mut lines[PAD..], stride(rows));
        });
        cpu.split([image], columns, BACK_LINES, &|first, [lines]| {
            let (from, size) = ((&transposed[PAD + first..], stride(rows)), [lines.len() / columns, columns]);
            dispatch!(cpu.level, simd => transpose(simd, from, (lines, columns), size));
            self.back_lines(cpu, false, first, lines, columns);
        });
        self.frames[1] = transposed;
    }

    /// Adds the passes of one frame to some of its lines, which lie `stride` apart in `out`.
    fn back_lines(&self, cpu: Cpu, steep: bool, first_line: usize, out: &mut [f32], stride: usize) {
        let width = self.frame_size(steep).1;
        let padded = (width + 2).next_multiple_of(STRIP) + WIDEST;
        with_scratch(out.len().div_ceil(stride) * 3 * padded, |moments| {
            moments.fill(0.0);
            let passes = &self.by_frame[usize::from(steep)];
            let group = passes.len().div_ceil(passes.len().div_ceil(BACK_VIEWS).max(1)).max(1);
            for passes in passes.chunks(group) {
                dispatch!(cpu.level, simd => self.back_block(simd, passes, first_line, [width, padded], moments));
            }
            for (out, moments) in out.chunks_mut(stride).zip(moments.chunks_exact(3 * padded)) {
                let (out, [sum, signed, unsigned]) =
                    (&mut out[..width], [0, 1, 2].map(|m| &moments[m * padded..][..width + 2]));
                dispatch!(cpu.level, _ => for at in 0..width {
                    let sides = (unsigned[at + 2] - signed[at + 2]) + (unsigned[at] + signed[at]);
                    out[at] += (sum[at + 1] - unsigned[at + 1]) + 0.5 * sides;
                });
            }
        });
    }

    /// Sums q, t·q and |t|·q over the passes for each lane position. The three pixels' shares follow from these, once
    /// for all the passes.
    #[inline(always)]
    fn back_block<S: Simd>(
        &self,
        simd: S,
        passes: &[usize],
        first_line: usize,
        [width, padded]: [usize; 2],
        moments: &mut [f32],
    ) {
        let mut steps = [[(0usize, 0f32); BACK_VIEWS]; BACK_LINES];
        for (line, steps) in (first_line..).zip(&mut steps).take(moments.len() / (3 * padded)) {
            for (step, &index) in steps.iter_mut().zip(passes) {
                let pass = &self.passes[index];
                let (shift, fraction) = split(pass.per_line * line as i64);
                *step = (index * self.lanes + (pass.lead - 2 - shift) as usize, fraction);
            }
        }
        let (strip, spread) = (UNROLL * lanes::<S>(), &self.spread[..]);
        let offsets = &self.offsets[..spread.len()];
        for start in (0..width + 2).step_by(strip) {
            for (steps, moments) in steps.iter().zip(moments.chunks_exact_mut(3 * padded)) {
                let mut sums = [[splat(simd, 0.0); UNROLL]; 3];
                for &(at, fraction) in &steps[..passes.len()] {
                    let (values, offsets) = (&spread[at + start..][..strip], &offsets[at + start..][..strip]);
                    let [sum, signed, unsigned] = &mut sums;
                    for k in 0..UNROLL {
                        let (q, t) =
                            (load(simd, values, k * lanes::<S>()), load(simd, offsets, k * lanes::<S>()) + fraction);
                        sum[k] += q;
                        signed[k] = t.mul_add(q, signed[k]);
                        unsigned[k] = t.abs().mul_add(q, unsigned[k]);
                    }
                }
                for (moment, sums) in sums.iter().enumerate() {
                    let out = &mut moments[moment * padded + start..][..strip];
                    for (k, &sum) in sums.iter().enumerate() {
                        store::<S>(load(simd, out, k * lanes::<S>()) + sum, out, k * lanes::<S>());
                    }
                }
            }
        }
    }
}
