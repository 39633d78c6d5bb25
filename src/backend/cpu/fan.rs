//! Joseph's projector for fan beams. Forward, the lanes are neighbouring rays; back, they are neighbouring pixels.

use std::ops::Range;

use fearless_simd::dispatch;

use super::comb::{Comb, lane_numbers, permute, slowly, with_teeth};
use super::simd::*;
use super::threads::{grain_in_lines, with_scratch};
use super::{Cpu, zeroed};
use crate::error::Result;
use crate::geometry::{Beam, Geometry, middle};

const FORWARD_LINES: usize = 16;
const FORWARD_VIEWS: usize = 16;
const BACK_LINES: usize = 16;

struct View {
    sin: f64,
    cos: f64,
    /// The bins whose rays step from line to line in one frame: rows, or columns if the flag is set.
    runs: Vec<(Range<usize>, bool)>,
    comb: Comb,
    /// Where its tables start.
    start: usize,
}

pub(crate) struct Projector {
    geometry: Geometry,
    beam: Beam,
    views: Vec<View>,
    /// For each ray: where it meets the middle line and how far it moves per line, both in teeth; and its step's length.
    crossings: Vec<f32>,
    slopes: Vec<f32>,
    lengths: Vec<f32>,
    /// The image and its transpose, with the layout of each line.
    frames: [(Vec<f32>, Comb); 2],
    /// For each view, as combs: how fast its rays' weights fall off, and the values that they project back.
    falloffs: Vec<f32>,
    spread: Vec<f32>,
}

impl Projector {
    pub(super) fn new(cpu: Cpu, geometry: &Geometry, beam: Beam) -> Result<Self> {
        let ([_, rows, columns], bins, lanes) = (geometry.grid, geometry.bins, cpu.lanes());
        let paths = |view: usize| beam.paths(geometry, view);
        // Along a line, diagonal rays are √2 times as far apart.
        let widest = std::f64::consts::SQRT_2 * beam.usual_rises(geometry)[1];
        let frame = |lines: usize, width: usize| {
            let comb = Comb::new(width, 1.0, widest, lanes);
            Ok((zeroed(lines * comb.size() + WIDEST)?, comb))
        };
        let frames = [frame(rows, columns)?, frame(columns, rows)?];
        let teeth = frames[0].1.teeth as f64;

        let (mut views, mut crossings, mut slopes, mut lengths, mut falloffs) =
            (vec![], vec![], vec![], vec![], vec![]);
        for (view, angle) in geometry.angles.iter().enumerate() {
            let reach = beam.footprint(geometry, view);
            let (comb, start, mut runs) =
                (Comb::new(bins, reach, reach, lanes), falloffs.len(), Vec::<(Range<usize>, bool)>::new());
            falloffs.resize(start + comb.size(), 0.0);
            for ((bin, path), place) in paths(view).enumerate().zip(comb.places()) {
                crossings.push(((path.crossing + middle(if path.steep { rows } else { columns })) / teeth) as f32);
                slopes.push((path.slope / teeth) as f32);
                lengths.push(path.slope.hypot(1.0) as f32);
                falloffs[start + place] =
                    (comb.teeth as f64 * geometry.pitch / beam.source_to_detector / path.major) as f32;
                match runs.last_mut().filter(|run| run.1 == path.steep) {
                    Some(run) => run.0.end = bin + 1,
                    None => runs.push((bin..bin + 1, path.steep)),
                }
            }
            views.push(View { sin: angle.sin(), cos: angle.cos(), runs, comb, start });
        }
        falloffs.resize(falloffs.len() + WIDEST, 0.0);
        let spread = zeroed(falloffs.len())?;
        Ok(Self { geometry: geometry.clone(), beam, views, crossings, slopes, lengths, frames, falloffs, spread })
    }

    pub(super) fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        let ([_, rows, columns], bins) = (self.geometry.grid, self.geometry.bins);
        for ((frame, comb), steep) in self.frames.iter_mut().zip([false, true]) {
            let (width, length) = (if steep { rows } else { columns }, frame.len() - WIDEST);
            cpu.split([&mut frame[..length]], comb.size(), 16, &|first, [lines]| {
                let count = lines.len() / comb.size();
                with_scratch(count * width, |plain| {
                    if steep {
                        dispatch!(cpu.level, simd => transpose(simd, (&image[first..], columns), (plain, width), [count, width]));
                    }
                    let plain = if steep { plain } else { &image[first * width..] };
                    for (line, plain) in lines.chunks_mut(comb.size()).zip(plain.chunks(width)) {
                        comb.fill(line, plain.iter().copied());
                    }
                });
            });
        }
        let this = &*self;
        cpu.split([data], bins, FORWARD_VIEWS, &|first, [data]| {
            data.fill(0.0);
            for line in (0..rows.max(columns)).step_by(FORWARD_LINES) {
                for (view, sums) in (first..).zip(data.chunks_mut(bins)) {
                    dispatch!(cpu.level, simd => with_teeth!(this.frames[0].1, teeth => this.forward_block(simd, teeth, view, line, sums)));
                }
            }
            data.iter_mut().zip(&this.lengths[first * bins..]).for_each(|(sum, length)| *sum *= length);
        });
    }

    #[inline(always)]
    fn forward_block<S: Simd>(&self, simd: S, teeth: usize, view: usize, first_line: usize, sums: &mut [f32]) {
        let [_, rows, columns] = self.geometry.grid;
        for (bins, steep) in &self.views[view].runs {
            let ((frame, comb), (count, width)) =
                (&self.frames[usize::from(*steep)], if *steep { (columns, rows) } else { (rows, columns) });
            let rays = view * self.geometry.bins + bins.start..view * self.geometry.bins + bins.end;
            let (crossings, slopes, sums) =
                (&self.crossings[rays.clone()], &self.slopes[rays], &mut sums[bins.clone()]);
            let (lines, first) =
                (first_line..count.min(first_line + FORWARD_LINES), (first_line as f64 - middle(count)) as f32);
            let numbers = lane_numbers(simd);
            for at in (0..sums.len()).step_by(lanes::<S>()).filter(|_| !lines.is_empty()) {
                // Lanes past the end repeat the last ray, which keeps the positions monotonic.
                let last = (at + lanes::<S>()).min(sums.len()) - 1;
                let ends = |line: f32| (crossings[at] + line * slopes[at], crossings[last] + line * slopes[last]);
                let ((a, b), (c, d)) = (ends(first), ends(first + (lines.len() - 1) as f32));
                let edge = width as f32 / teeth as f32;
                if (a < -1.0 && b < -1.0 && c < -1.0 && d < -1.0) || (a > edge && b > edge && c > edge && d > edge) {
                    continue;
                }
                let (crossing, slope) =
                    (load_or(simd, crossings, at, crossings[last]), load_or(simd, slopes, at, slopes[last]));
                let (mut sum, fits) = (load_or(simd, sums, at, 0.0), comb.fits::<S>(b - a) && comb.fits::<S>(d - c));
                for group in (0..lines.len()).step_by(lanes::<S>()) {
                    let offsets = numbers + (first + group as f32);
                    let least =
                        offsets.mul_add(slopes[at], crossings[at]).min(offsets.mul_add(slopes[last], crossings[last]));
                    let (windows, mut offset) = (comb.windows::<S>(least), splat(simd, first + group as f32));
                    for index in 0..lanes::<S>().min(lines.len() - group) {
                        let pixels = comb.table(&frame[(first_line + group + index) * comb.size()..]);
                        let position = slope.mul_add(offset, crossing);
                        sum += if fits {
                            let spot = windows.spot(simd, teeth, index, position);
                            spot.interpolate(
                                #[inline(always)]
                                |tooth| pixels.window(spot, tooth),
                            )
                        } else {
                            slowly::<S>(pixels, position, 1.0)
                        };
                        offset += 1.0;
                    }
                }
                store_some::<S>(sum, sums, at);
            }
        }
    }

    /// Aᵀ if `transposed`, else the weighted interpolation of filtered back projection.
    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32], transposed: bool) {
        let (columns, bins) = (self.geometry.grid[2], self.geometry.bins);
        for (view, (values, lengths)) in self.views.iter().zip(data.chunks(bins).zip(self.lengths.chunks(bins))) {
            let weighted =
                values.iter().zip(lengths).map(|(value, length)| if transposed { value * length } else { *value });
            view.comb.fill(&mut self.spread[view.start..], weighted);
        }
        let this = &*self;
        cpu.split([image], columns, BACK_LINES.min(grain_in_lines(2 * columns)), &|first, [rows]| {
            rows.fill(0.0);
            for view in &this.views {
                dispatch!(cpu.level, simd => match transposed {
                    true => with_teeth!(view.comb, teeth => this.back_rows::<_, true>(simd, teeth, view, first, rows)),
                    false => this.back_rows::<_, false>(simd, view.comb.teeth, view, first, rows),
                });
            }
        });
    }

    #[inline(always)]
    fn back_rows<S: Simd, const TRANSPOSED: bool>(
        &self,
        simd: S,
        teeth: usize,
        view: &View,
        first_row: usize,
        out: &mut [f32],
    ) {
        let ([_, rows, columns], Beam { source_to_axis, source_to_detector, .. }) = (self.geometry.grid, self.beam);
        let (values, falloffs) =
            (view.comb.table(&self.spread[view.start..]), view.comb.table(&self.falloffs[view.start..]));
        let (gain, center) =
            (source_to_detector / self.geometry.pitch / teeth as f64, (self.geometry.center / teeth as f64) as f32);
        let (numbers, edge, per_column) =
            (lane_numbers(simd), middle(columns) as f32, [-view.sin as f32, (gain * view.cos) as f32]);
        for (row, out) in (first_row..).zip(out.chunks_mut(columns)) {
            let y = middle(rows) - row as f64;
            let (depth, across) = ((source_to_axis + y * view.cos) as f32, (gain * y * view.sin) as f32);
            // The lane that falls on the lowest bin.
            let leading = if y + source_to_axis * view.cos > 0.0 { 0 } else { lanes::<S>() - 1 };
            for (group, out) in
                (0..).step_by(lanes::<S>() * lanes::<S>()).zip(out.chunks_mut(lanes::<S>() * lanes::<S>()))
            {
                let x = numbers.mul_add(lanes::<S>() as f32, (group + leading) as f32 - edge).min(edge);
                let windows =
                    view.comb.windows::<S>(x.mul_add(per_column[1], across) / x.mul_add(per_column[0], depth) + center);
                let mut columns = numbers + (group as f32 - edge);
                for index in 0..out.len().div_ceil(lanes::<S>()) {
                    let (x, at) = (columns.min(edge), index * lanes::<S>());
                    let depth = x.mul_add(per_column[0], depth);
                    let spot = windows.spot(simd, teeth, index, x.mul_add(per_column[1], across) / depth + center);
                    let mut sum = load_or(simd, out, at, 0.0);
                    if TRANSPOSED {
                        for tooth in 0..teeth {
                            let (indices, distance) = spot.nearest(tooth);
                            let weight = (-(distance * depth))
                                .mul_add(permute(simd, falloffs.window(spot, tooth), indices), 1.0);
                            sum = weight.max(0.0).mul_add(permute(simd, values.window(spot, tooth), indices), sum);
                        }
                    } else {
                        let nearness = splat(simd, source_to_axis as f32) / depth;
                        sum += spot.interpolate(
                            #[inline(always)]
                            |tooth| values.window(spot, tooth),
                        ) * nearness
                            * nearness;
                    }
                    store_some::<S>(sum, out, at);
                    columns += lanes::<S>() as f32;
                }
            }
        }
    }
}
