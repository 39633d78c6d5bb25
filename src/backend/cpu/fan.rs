//! Joseph's projector for fan beams. Forward, the lanes are neighbouring rays; back, they are neighbouring pixels.

use std::ops::Range;

use fearless_simd::dispatch;

use super::comb::{Comb, lane_numbers, permute, with_teeth};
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
        let mut widest = 0f64;
        for view in 0..geometry.views() {
            let paths: Vec<_> = paths(view).collect();
            for pair in paths.windows(2).filter(|pair| pair[0].steep == pair[1].steep) {
                let reach = middle(if pair[0].steep { columns } else { rows });
                widest = widest
                    .max((pair[1].crossing - pair[0].crossing).abs() + reach * (pair[1].slope - pair[0].slope).abs());
            }
        }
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
            for at in (0..sums.len()).step_by(lanes::<S>()) {
                // Lanes past the end repeat the last ray, which keeps the positions monotonic.
                let last = (at + lanes::<S>()).min(sums.len()) - 1;
                let (crossing, slope) =
                    (load_or(simd, crossings, at, crossings[last]), load_or(simd, slopes, at, slopes[last]));
                let ends = |line: f32| [at, last].map(|ray| crossings[ray] + line * slopes[ray]);
                let ([a, b], [c, d]) = (ends(first), ends(first + FORWARD_LINES as f32));
                if a.max(b).max(c.max(d)) < -1.0 || a.min(b).min(c.min(d)) * teeth as f32 > width as f32 {
                    continue;
                }
                let (mut sum, mut offset, leading) = (splat(simd, 0.0), first, if a + c < b + d { at } else { last });
                let (least, least_slope) = (crossings[leading], slopes[leading]);
                for line in lines.clone() {
                    let (pixels, position) =
                        (&frame[line * comb.size()..], (slope.mul_add(offset, crossing), least + offset * least_slope));
                    sum += comb.sample(
                        simd,
                        teeth,
                        position,
                        1.0,
                        #[inline(always)]
                        |start| load(simd, pixels, start),
                    );
                    offset += 1.0;
                }
                store_some::<S>(load_or(simd, sums, at, 0.0) + sum, sums, at);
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
        let table = view.start..view.start + view.comb.size() + WIDEST;
        let (values, falloffs) = (&self.spread[table.clone()], &self.falloffs[table]);
        let (gain, center) =
            (source_to_detector / self.geometry.pitch / teeth as f64, (self.geometry.center / teeth as f64) as f32);
        let (numbers, edge) = (lane_numbers(simd), middle(columns) as f32);
        for (row, out) in (first_row..).zip(out.chunks_mut(columns)) {
            let y = middle(rows) - row as f64;
            let (depth, across) = ((source_to_axis + y * view.cos) as f32, (gain * y * view.sin) as f32);
            let leading = if y + source_to_axis * view.cos > 0.0 { 0 } else { lanes::<S>() - 1 };
            for at in (0..columns).step_by(lanes::<S>()) {
                let x = (numbers + (at as f32 - edge)).min(edge);
                let depth = x.mul_add(-view.sin as f32, depth);
                let position = x.mul_add((gain * view.cos) as f32, across) / depth + center;
                let least = if leading == 0 { position[0] } else { position[lanes::<S>() - 1] };
                let mut sum = load_or(simd, out, at, 0.0);
                if TRANSPOSED {
                    view.comb.visit(
                        simd,
                        teeth,
                        position,
                        least,
                        #[inline(always)]
                        |start, indices, distance| {
                            let falloff = permute(simd, load(simd, falloffs, start), indices);
                            let weight = (-(distance * depth)).mul_add(falloff, 1.0).max(0.0);
                            sum = weight.mul_add(permute(simd, load(simd, values, start), indices), sum);
                        },
                    );
                } else {
                    let nearness = splat(simd, source_to_axis as f32) / depth;
                    sum += view.comb.sample(
                        simd,
                        teeth,
                        (position, least),
                        1.0,
                        #[inline(always)]
                        |start| load(simd, values, start),
                    ) * nearness
                        * nearness;
                }
                store_some::<S>(sum, out, at);
            }
        }
    }
}
