//! The back projection of Feldkamp, Davis and Kress: each voxel interpolates each view, weighted by its nearness to the
//! source. Beyond the first and the last row those rows go on, so that a long object has no dark ends.
//!
//! Where a column of voxels falls is found with the views as lanes. Then the lanes run upwards, and the sums stay in
//! registers while those views are added.

use std::convert::identity;

use fearless_simd::dispatch;

use super::comb::{Comb, Spots, stand_up};
use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry, middle};

/// The width of a tile of columns, whose part of a few views stays in the first cache.
const TILE: usize = 16;
/// The most tiles along the side of a block. They take the same views in turn, or each would fetch its own from memory.
const BLOCK: usize = 4;
/// Vectors of a column that are summed side by side.
const TALLEST: usize = 4;
/// So few slices would leave most lanes empty.
const THIN: usize = 2;
/// The voxels of a row of those that are summed at once.
const STRETCH: usize = 64;
/// Keeps the ratio of two bins' weights finite.
const LEAST_SHARE: f32 = 1e-6;

pub(super) struct Feldkamp {
    geometry: Geometry,
    beam: Beam,
    /// Of each view, and of some spare ones that fill the last vector.
    sines: Vec<f32>,
    cosines: Vec<f32>,
    heights: Vec<f32>,
    comb: Comb,
    /// `[view, bin, detector row]`, with a bin of zeros before each view and two after the last.
    table: Vec<f32>,
}

/// Where a column of voxels falls in each of a vector of views, or a vector of columns in one view.
#[derive(Clone, Copy)]
struct Falls<S: Simd> {
    /// Where the first of two bins starts in its view.
    starts: S::i32s,
    /// Its weight, and the second one's over that. So one operation blends the two.
    weight: Vector<S>,
    ratio: Vector<S>,
    /// In teeth of the comb, for each slice.
    climbs: Vector<S>,
    /// Where the slice falls from which heights count.
    levels: Vector<S>,
}

impl Feldkamp {
    pub fn new(cpu: Cpu, geometry: &Geometry, beam: Beam) -> Result<Self> {
        let comb = Comb::new(geometry.detector_rows, 1.0, 1.0 / beam.rise_range(geometry)[0], cpu.lanes());
        let of = |wave: fn(f64) -> f64| {
            geometry.trajectory.angles.iter().chain(&[0.0; WIDEST]).map(move |&a| wave(a) as f32)
        };
        let table = zeroed((geometry.views() * (geometry.bins + 1) + 2) * comb.size() + WIDEST)?;
        let (sines, cosines) = (of(f64::sin).collect(), of(f64::cos).collect());
        let heights = (0..geometry.views()).map(|view| geometry.trajectory.height(view) as f32).chain([0.0; WIDEST]);
        Ok(Self { geometry: geometry.clone(), beam, sines, cosines, heights: heights.collect(), comb, table })
    }

    pub fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let (grid @ [slices, _, width], [height, views, bins]) = (self.geometry.grid, self.geometry.data_shape());
        let (comb, each) = (self.comb, (bins + 1) * self.comb.size());
        cpu.split([&mut self.table[..views * each]], each, 1, &|view, [table]| {
            stand_up(
                cpu,
                (&data[view * bins..], views * bins),
                [bins, height],
                #[inline(always)]
                |bin, values| comb.fill(&mut table[(bin + 1) * comb.size()..], values),
            );
        });
        let stride = slices.next_multiple_of(cpu.lanes());
        if comb.teeth == 2 && slices <= THIN && 2 * each < 1 << 31 {
            return cpu.split_rows([image], grid, TILE, &|rows, mut parts| {
                for (slice, [part]) in parts.iter_mut().enumerate() {
                    dispatch!(cpu.level, simd => self.thin(simd, [slice, rows.start], part));
                }
            });
        }
        let side = TILE * (grid[1] / (4 * TILE * cpu.threads())).clamp(1, BLOCK);
        cpu.split_rows([image], grid, side, &|rows, mut parts| {
            with_scratch(side * side * stride, |sums| {
                for left in (0..width).step_by(side) {
                    let (across, corner) = (side.min(width - left), [rows.start, left]);
                    let sums = &mut sums[..rows.len() * across * stride];
                    sums.fill(0.0);
                    dispatch!(cpu.level, simd => {
                        match comb.teeth {
                            2 => self.block(simd, 2, corner, across, sums),
                            teeth => self.block(simd, teeth, corner, across, sums),
                        }
                        for (row, sums) in sums.chunks(across * stride).enumerate() {
                            for (slice, [part]) in parts.iter_mut().enumerate() {
                                let line = part[row * width + left..].iter_mut();
                                line.zip(sums.chunks_exact(stride)).for_each(|(out, sums)| *out = sums[slice]);
                            }
                        }
                    });
                }
            });
        });
    }

    /// `sums` are `[row, column, slice]`.
    #[inline(always)]
    fn block<S: Simd>(&self, simd: S, teeth: usize, [top, left]: [usize; 2], across: usize, sums: &mut [f32]) {
        let [slices, rows, width] = self.geometry.grid;
        let stride = slices.next_multiple_of(lanes::<S>());
        let down = sums.len() / stride / across;
        for first in (0..self.geometry.views()).step_by(lanes::<S>()) {
            let turn =
                [load(simd, &self.sines, first), load(simd, &self.cosines, first), load(simd, &self.heights, first)];
            let typical = (first + lanes::<S>() / 2).min(self.geometry.views() - 1);
            let is_steep = self.sines[typical].abs() > self.cosines[typical].abs();
            let [lines, length] = if is_steep { [down, across] } else { [across, down] };
            // To and fro along the rays, so that each column finds most of its bins in cache.
            for (start, line) in (0..length).step_by(TILE).flat_map(|start| (0..lines).map(move |line| (start, line))) {
                let steps = TILE.min(length - start);
                let place = |step: usize| {
                    let along = start + if line % 2 == 0 { step } else { steps - 1 - step };
                    if is_steep { [line, along] } else { [along, line] }
                };
                // All of these come first, since each is a long chain that the sums would wait for.
                let falls: [_; TILE] = for_each!(step => {
                    let [row, column] = place(step.min(steps - 1));
                    let at = [(left + column) as f32 - middle(width) as f32, middle(rows) as f32 - (top + row) as f32];
                    self.falls(simd, teeth, [splat(simd, at[0]), splat(simd, at[1])], turn)
                });
                for (step, falls) in falls[..steps].iter().enumerate() {
                    let [row, column] = place(step);
                    let sums = &mut sums[(row * across + column) * stride..][..stride];
                    let mut slice = 0;
                    let is_within = self.is_within(falls, teeth, stride);
                    while slice < stride {
                        slice += match (stride - slice) / lanes::<S>() {
                            1 => self.add::<S, 1, true>(simd, teeth, (first, falls), slice, sums),
                            2 => self.add::<S, 2, true>(simd, teeth, (first, falls), slice, sums),
                            _ if !is_within => self.add::<S, 2, true>(simd, teeth, (first, falls), slice, sums),
                            3 | 5 | 6 => self.add::<S, 3, false>(simd, teeth, (first, falls), slice, sums),
                            _ => self.add::<S, TALLEST, false>(simd, teeth, (first, falls), slice, sums),
                        };
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn falls<S: Simd>(
        &self,
        simd: S,
        teeth: usize,
        [x, y]: [Vector<S>; 2],
        [sin, cos, height]: [Vector<S>; 3],
    ) -> Falls<S> {
        let (bins, radius) = (self.geometry.bins as f32, self.beam.source_to_axis as f32);
        let (gain, center) = (
            (self.beam.source_to_detector / self.geometry.trajectory.pitch) as f32,
            self.geometry.trajectory.center as f32,
        );
        let inverse = splat(simd, 1.0) / cos.mul_add(y, sin.mul_add(-x, radius));
        let bin = (cos.mul_add(x, sin * y) * inverse).mul_add(gain, center + 1.0).max(0.0).min(bins + 1.0);
        let (below, nearness) = (bin.floor().min(bins), inverse * inverse * (radius * radius));
        let first = (below + 1.0 - bin).max(LEAST_SHARE);
        let climbs = inverse * (gain / teeth as f32);
        Falls {
            starts: below.to_int::<S::i32s>() * self.comb.size() as i32,
            weight: first * nearness,
            ratio: (bin - below) / first,
            climbs,
            levels: climbs.mul_add(-height, self.beam.center_row as f32 / teeth as f32),
        }
    }

    /// Whether so many slices of a column fall between the first and the last row, in all those views.
    #[inline(always)]
    fn is_within<S: Simd>(&self, falls: &Falls<S>, teeth: usize, slices: usize) -> bool {
        let bottom = -self.beam.source_slice(&self.geometry) as f32;
        let last = self.last_row(teeth);
        let [low, high]: [_; 2] =
            for_each!(end => falls.climbs.mul_add(bottom + (end * (slices - 1)) as f32, falls.levels));
        !(low.simd_lt(0.0) | high.simd_gt(last)).any_true()
    }

    /// In teeth.
    #[inline(always)]
    fn last_row(&self, teeth: usize) -> f32 {
        (self.geometry.detector_rows - 1) as f32 / teeth as f32
    }

    /// Rows of one slice from `top` on, with the lanes along them. It rounds as `add` does with two teeth.
    #[inline(always)]
    fn thin<S: Simd>(&self, simd: S, [slice, top]: [usize; 2], out: &mut [f32]) {
        let ([_, rows, width], size, (_, tooth)) = (self.geometry.grid, self.comb.size(), self.comb.lead_and_length());
        let (each, height) =
            ((self.geometry.bins + 1) * size, slice as f32 - self.beam.source_slice(&self.geometry) as f32);
        let last = self.last_row(2);
        // Each stage goes through a whole stretch, or its long chain of operations would leave the processor idle.
        let (mut indices, mut shares, mut taps) = ([[0; STRETCH]; 2], [[0.0; STRETCH]; 3], [[0.0; STRETCH]; 4]);
        let stretches = (0..width).step_by(STRETCH);
        out.fill(0.0);
        for (view, left) in (0..self.geometry.views()).flat_map(|view| stretches.clone().map(move |left| (view, left)))
        {
            let (own, next) =
                (&self.table[view * each + WIDEST..][..each], &self.table[view * each + WIDEST + size..][..each]);
            let turn =
                [splat(simd, self.sines[view]), splat(simd, self.cosines[view]), splat(simd, self.heights[view])];
            for (row, line) in (top..).zip(out.chunks_mut(width)) {
                for at in (0..STRETCH).step_by(lanes::<S>()) {
                    let x = (lane_numbers(simd) + (left + at) as f32).min((width - 1) as f32) - middle(width) as f32;
                    let falls = self.falls(simd, 2, [x, splat(simd, middle(rows) as f32 - row as f32)], turn);
                    let places = falls.climbs.mul_add(height, falls.levels).max(0.0).min(last);
                    let (nearest, starts) = (places.round_ties_even(), falls.starts);
                    (starts + nearest.to_int::<S::i32s>()).store_slice(&mut indices[0][at..at + lanes::<S>()]);
                    (starts + places.to_int::<S::i32s>() + tooth as i32)
                        .store_slice(&mut indices[1][at..at + lanes::<S>()]);
                    store::<S>(falls.weight, &mut shares[0], at);
                    store::<S>(falls.ratio, &mut shares[1], at);
                    store::<S>((places - nearest).abs() * 2.0, &mut shares[2], at);
                }
                for at in 0..STRETCH {
                    let (even, odd) = (indices[0][at] as u32 as usize, indices[1][at] as u32 as usize);
                    (taps[0][at], taps[1][at], taps[2][at], taps[3][at]) = (own[even], next[even], own[odd], next[odd]);
                }
                for at in (0..STRETCH.min(width - left)).step_by(lanes::<S>()) {
                    let [weight, ratio, share]: [_; 3] = for_each!(k => load(simd, &shares[k], at));
                    let [even, odd]: [_; 2] =
                        for_each!(k => load(simd, &taps[2 * k + 1], at).mul_add(ratio, load(simd, &taps[2 * k], at)));
                    let sums = share.mul_add(odd - even, even).mul_add(weight, load_or(simd, line, left + at, 0.0));
                    store_some::<S>(sums, line, left + at);
                }
            }
        }
    }

    /// Adds the views from `first` on to N vectors of a column, from `slice` on. Returns how many slices those hold.
    #[inline(always)]
    fn add<S: Simd, const N: usize, const MAY_OVERSHOOT: bool>(
        &self,
        simd: S,
        teeth: usize,
        (first, falls): (usize, &Falls<S>),
        slice: usize,
        sums: &mut [f32],
    ) -> usize {
        let (comb, numbers, (lead, _)) = (self.comb, lane_numbers(simd), self.comb.lead_and_length());
        let height = slice as f32 - self.beam.source_slice(&self.geometry) as f32;
        let last = self.last_row(teeth);
        let heights: [_; N] = for_each!(k => numbers + (height + (k * lanes::<S>()) as f32));
        let firsts: [_; N] = for_each!(k => {
            let least = falls.climbs.mul_add(height + (k * lanes::<S>()) as f32, falls.levels).max(0.0).min(last);
            (least - lead).round_ties_even()
        });
        let starts: [S::i32s; N] = for_each!(k => falls.starts + (firsts[k] + WIDEST as f32).to_int::<S::i32s>());
        let mut totals: [_; N] = for_each!(k => load(simd, sums, slice + k * lanes::<S>()));
        let (each, views) = ((self.geometry.bins + 1) * comb.size(), lanes::<S>().min(self.geometry.views() - first));
        let tables = comb.run(&self.table[first * each..], views * each);
        for view in 0..views {
            let [climb, level, weight, ratio] =
                [&falls.climbs, &falls.levels, &falls.weight, &falls.ratio].map(|all| all.as_slice()[view]);
            let spots = Spots::<S, N> {
                simd,
                starts: for_each!(k => view * each + starts[k].as_slice()[view] as u32 as usize),
                within: for_each!(k => {
                    let places = heights[k].mul_add(climb, level);
                    (if MAY_OVERSHOOT { places.max(0.0).min(last) } else { places }) - firsts[k].as_slice()[view]
                }),
            };
            let blend = identity(
                #[inline(always)]
                |start, tooth| {
                    tables[1].window(simd, start, tooth).mul_add(ratio, tables[0].window(simd, start, tooth))
                },
            );
            let values = spots.interpolate(teeth, blend);
            totals = for_each!(k => values[k].mul_add(weight, totals[k]));
        }
        for (k, total) in totals.into_iter().enumerate() {
            store::<S>(total, sums, slice + k * lanes::<S>());
        }
        N * lanes::<S>()
    }
}
