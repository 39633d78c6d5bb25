//! The back projection of Feldkamp, Davis and Kress: each voxel interpolates each view, weighted by its nearness to the
//! source. Beyond the first and the last row those rows go on, so that a long object has no dark ends.
//!
//! Where a column of voxels falls is found with the views as lanes. Then the lanes run upwards, and the sums stay in
//! registers while those views are added.

use std::convert::identity;

use fearless_simd::dispatch;

use super::comb::{Comb, Spots, stand_up, with_teeth};
use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry, middle};

/// The width of a tile of columns, whose part of a few views stays in cache.
const TILE: usize = 16;
/// Vectors of a column that are summed side by side.
const TALLEST: usize = 4;
/// So few slices would leave most lanes empty.
const THIN: usize = 2;
/// The voxels of a row of those that are summed at once.
const STRETCH: usize = 64;

pub(super) struct Feldkamp {
    geometry: Geometry,
    beam: Beam,
    /// Of each view, and of some spare ones that fill the last vector.
    sines: Vec<f32>,
    cosines: Vec<f32>,
    comb: Comb,
    /// `[view, bin, detector row]`, with a bin of zeros before each view and two after the last.
    table: Vec<f32>,
}

/// Where a column of voxels falls in each of a vector of views, or a vector of columns in one view.
struct Falls<S: Simd> {
    /// The first of two bins, counting the one of zeros, and the weight of each.
    bins: S::i32s,
    weights: [Vector<S>; 2],
    /// In teeth of the comb, for each slice.
    climbs: Vector<S>,
}

impl Feldkamp {
    pub fn new(cpu: Cpu, geometry: &Geometry, beam: Beam) -> Result<Self> {
        let comb = Comb::new(geometry.detector_rows, 1.0, 1.0 / beam.rise_range(geometry)[0], cpu.lanes());
        let of = |wave: fn(f64) -> f64| {
            geometry.trajectory.angles.iter().chain(&[0.0; WIDEST]).map(move |&a| wave(a) as f32)
        };
        let table = zeroed((geometry.views() * (geometry.bins + 1) + 2) * comb.size() + WIDEST)?;
        let (sines, cosines) = (of(f64::sin).collect(), of(f64::cos).collect());
        Ok(Self { geometry: geometry.clone(), beam, sines, cosines, comb, table })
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
        cpu.split_rows([image], grid, TILE, &|rows, mut parts| {
            with_scratch(TILE * TILE * stride, |sums| {
                for left in (0..width).step_by(TILE) {
                    let (across, corner) = (TILE.min(width - left), [rows.start, left]);
                    let sums = &mut sums[..rows.len() * across * stride];
                    sums.fill(0.0);
                    dispatch!(cpu.level, simd => with_teeth!(comb, teeth => self.tile(simd, teeth, corner, across, sums)));
                    for (slice, [part]) in parts.iter_mut().enumerate() {
                        for (line, sums) in part.chunks_mut(width).zip(sums.chunks(across * stride)) {
                            line[left..].iter_mut().zip(sums.chunks(stride)).for_each(|(out, sums)| *out = sums[slice]);
                        }
                    }
                }
            });
        });
    }

    /// `sums` are `[row, column, slice]`.
    #[inline(always)]
    fn tile<S: Simd>(&self, simd: S, teeth: usize, [top, left]: [usize; 2], across: usize, sums: &mut [f32]) {
        let [slices, rows, width] = self.geometry.grid;
        let stride = slices.next_multiple_of(lanes::<S>());
        for first in (0..self.geometry.views()).step_by(lanes::<S>()) {
            let (sin, cos) = (load(simd, &self.sines, first), load(simd, &self.cosines, first));
            // To and fro along the rays, so that each column finds most of its bins in cache.
            let (down, typical) =
                (sums.len() / stride / across, (first + lanes::<S>() / 2).min(self.geometry.views() - 1));
            let is_steep = self.sines[typical].abs() > self.cosines[typical].abs();
            let [lines, length] = if is_steep { [down, across] } else { [across, down] };
            for (line, step) in (0..lines).flat_map(|line| (0..length).map(move |step| (line, step))) {
                let along = if line % 2 == 0 { step } else { length - 1 - step };
                let [row, column] = if is_steep { [line, along] } else { [along, line] };
                let sums = &mut sums[(row * across + column) * stride..][..stride];
                let (x, y) = ((left + column) as f32 - middle(width) as f32, middle(rows) as f32 - (top + row) as f32);
                let falls = self.falls(simd, teeth, [splat(simd, x), splat(simd, y)], [sin, cos]);
                let mut slice = 0;
                while slice < stride {
                    slice += match (stride - slice) / lanes::<S>() {
                        1 => self.add::<S, 1>(simd, teeth, (first, &falls), slice, sums),
                        2 => self.add::<S, 2>(simd, teeth, (first, &falls), slice, sums),
                        3 | 5 | 6 => self.add::<S, 3>(simd, teeth, (first, &falls), slice, sums),
                        _ => self.add::<S, TALLEST>(simd, teeth, (first, &falls), slice, sums),
                    };
                }
            }
        }
    }

    #[inline(always)]
    fn falls<S: Simd>(&self, simd: S, teeth: usize, [x, y]: [Vector<S>; 2], [sin, cos]: [Vector<S>; 2]) -> Falls<S> {
        let (bins, radius) = (self.geometry.bins as f32, self.beam.source_to_axis as f32);
        let (gain, center) = (
            (self.beam.source_to_detector / self.geometry.trajectory.pitch) as f32,
            self.geometry.trajectory.center as f32,
        );
        let inverse = splat(simd, 1.0) / cos.mul_add(y, sin.mul_add(-x, radius));
        let bin = (cos.mul_add(x, sin * y) * inverse).mul_add(gain, center + 1.0).max(0.0).min(bins + 1.0);
        let (below, nearness) = (bin.floor().min(bins), inverse * inverse * (radius * radius));
        let second = (bin - below) * nearness;
        Falls { bins: below.to_int(), weights: [nearness - second, second], climbs: inverse * (gain / teeth as f32) }
    }

    /// Rows of one slice from `top` on, with the lanes along them. It rounds as `add` does with two teeth.
    #[inline(always)]
    fn thin<S: Simd>(&self, simd: S, [slice, top]: [usize; 2], out: &mut [f32]) {
        let ([_, rows, width], size, (_, tooth)) = (self.geometry.grid, self.comb.size(), self.comb.lead_and_length());
        let (each, height) =
            ((self.geometry.bins + 1) * size, slice as f32 - self.beam.source_slice(&self.geometry) as f32);
        let [level, last] = [self.beam.center_row as f32 / 2.0, (self.geometry.detector_rows - 1) as f32 / 2.0];
        // Each stage goes through a whole stretch, or its long chain of operations would leave the processor idle.
        let (mut indices, mut shares, mut taps) = ([[0; STRETCH]; 2], [[0.0; STRETCH]; 3], [[0.0; STRETCH]; 4]);
        let stretches = (0..width).step_by(STRETCH);
        out.fill(0.0);
        for (view, left) in (0..self.geometry.views()).flat_map(|view| stretches.clone().map(move |left| (view, left)))
        {
            let (own, next) =
                (&self.table[view * each + WIDEST..][..each], &self.table[view * each + WIDEST + size..][..each]);
            let turn = [splat(simd, self.sines[view]), splat(simd, self.cosines[view])];
            for (row, line) in (top..).zip(out.chunks_mut(width)) {
                for at in (0..STRETCH).step_by(lanes::<S>()) {
                    let x = (lane_numbers(simd) + (left + at) as f32).min((width - 1) as f32) - middle(width) as f32;
                    let falls = self.falls(simd, 2, [x, splat(simd, middle(rows) as f32 - row as f32)], turn);
                    let places = falls.climbs.mul_add(height, level).max(0.0).min(last);
                    let (nearest, starts) = (places.round_ties_even(), falls.bins * size as i32);
                    (starts + nearest.to_int::<S::i32s>()).store_slice(&mut indices[0][at..at + lanes::<S>()]);
                    (starts + places.to_int::<S::i32s>() + tooth as i32)
                        .store_slice(&mut indices[1][at..at + lanes::<S>()]);
                    store::<S>(falls.weights[0], &mut shares[0], at);
                    store::<S>(falls.weights[1], &mut shares[1], at);
                    store::<S>((places - nearest).abs() * 2.0, &mut shares[2], at);
                }
                for at in 0..STRETCH {
                    let (even, odd) = (indices[0][at] as u32 as usize, indices[1][at] as u32 as usize);
                    (taps[0][at], taps[1][at], taps[2][at], taps[3][at]) = (own[even], next[even], own[odd], next[odd]);
                }
                for at in (0..STRETCH.min(width - left)).step_by(lanes::<S>()) {
                    let [first, second, share]: [_; 3] = for_each!(k => load(simd, &shares[k], at));
                    let [even, odd]: [_; 2] = for_each!(k => load(simd, &taps[2 * k], at).mul_add(first, load(simd, &taps[2 * k + 1], at) * second));
                    let sums = load_or(simd, line, left + at, 0.0) + share.mul_add(odd - even, even);
                    store_some::<S>(sums, line, left + at);
                }
            }
        }
    }

    /// Adds the views from `first` on to N vectors of a column, from `slice` on. Returns how many slices those hold.
    #[inline(always)]
    fn add<S: Simd, const N: usize>(
        &self,
        simd: S,
        teeth: usize,
        (first, falls): (usize, &Falls<S>),
        slice: usize,
        sums: &mut [f32],
    ) -> usize {
        let (comb, numbers, (lead, _)) = (self.comb, lane_numbers(simd), self.comb.lead_and_length());
        let height = slice as f32 - self.beam.source_slice(&self.geometry) as f32;
        let [level, last] = [self.beam.center_row as f32, (self.geometry.detector_rows - 1) as f32];
        let [level, last] = [level / teeth as f32, last / teeth as f32];
        let heights: [_; N] = for_each!(k => numbers + (height + (k * lanes::<S>()) as f32));
        let firsts: [_; N] = for_each!(k => {
            let least = falls.climbs.mul_add(height + (k * lanes::<S>()) as f32, level).max(0.0).min(last);
            (least - lead).round_ties_even()
        });
        let starts: [S::i32s; N] = for_each!(k => (firsts[k] + WIDEST as f32).to_int());
        let mut totals: [_; N] = for_each!(k => load(simd, sums, slice + k * lanes::<S>()));
        for view in 0..lanes::<S>().min(self.geometry.views() - first) {
            let bin = (first + view) * (self.geometry.bins + 1) + falls.bins.as_slice()[view] as u32 as usize;
            let tables = comb.neighbours(&self.table[bin * comb.size()..]);
            let (climb, weights) = (falls.climbs.as_slice()[view], [0, 1].map(|k| falls.weights[k].as_slice()[view]));
            let spots = Spots::<S, N> {
                simd,
                starts: for_each!(k => starts[k].as_slice()[view] as u32 as usize),
                within: for_each!(k => heights[k].mul_add(climb, level).max(0.0).min(last) - firsts[k].as_slice()[view]),
            };
            let blend = identity(
                #[inline(always)]
                |start, tooth| {
                    let second = tables[1].window(simd, start, tooth) * weights[1];
                    tables[0].window(simd, start, tooth).mul_add(weights[0], second)
                },
            );
            let values = spots.interpolate(teeth, blend);
            totals = for_each!(k => totals[k] + values[k]);
        }
        for (k, total) in totals.into_iter().enumerate() {
            store::<S>(total, sums, slice + k * lanes::<S>());
        }
        N * lanes::<S>()
    }
}
