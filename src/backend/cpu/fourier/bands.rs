//! Between the rows' spectra and the views'. A band's columns are transformed, and each view takes its samples there.

use std::ops::Range;

use fearless_simd::{dispatch, f32x4, f32x8};
use num_complex::Complex32;

use super::rows::{BAND, REACHED, Rows, Tile, tiles};
use super::transform::Transform;
use super::views::Views;
use crate::backend::cpu::Cpu;
use crate::backend::cpu::simd::*;
use crate::backend::fourier::BLOCK;
use crate::backend::fourier::kernel::{PLACE_BITS, TAPS, Table, table};

/// Places in the spectrum are in fixed point, with this many bits of fraction.
const FRACTION: u32 = 32;
/// Makes the place in the kernel's table the nearest one.
const ROUNDING: i64 = 1 << (FRACTION - PLACE_BITS - 1);
/// Room before and after a column's spectrum, for the taps that wrap around. It keeps each column on a cache line.
const MARGIN: usize = 8;
/// Samples this far apart share no taps. A sum that overlaps the last one in part would have to wait for the cache.
const APART: usize = 4;

pub(super) struct Bands {
    transform: Transform,
    blocks: usize,
    /// The first row's place in a column.
    first_row: usize,
    /// For each view, the step between its samples along the rows and along the columns.
    steps: Vec<[i64; 2]>,
    /// `[band, view]`: the samples that fall into it.
    runs: Vec<Range<u32>>,
    longest: usize,
}

/// The taps of one sample: where they start in the band, and their weights along the rows and, twice each, the columns.
struct Taps<'a, S: Simd> {
    start: usize,
    across: &'a [f32; TAPS],
    down: f32x8<S>,
}

impl Bands {
    pub fn new(rows: &Rows, views: &Views) -> Self {
        let fixed = |step: f64, axis: usize| (step * rows.lengths[axis] as f64 * (1u64 << FRACTION) as f64) as i64;
        let steps: Vec<_> = views.lines.iter().map(|line| [fixed(line.step[1], 1), fixed(line.step[0], 0)]).collect();
        let run = |band: usize, view: usize| {
            let [first, end] = [band, band + 1].map(|band| {
                let edge = (((band * BAND) as u64) << FRACTION).saturating_sub(ROUNDING as u64);
                edge.div_ceil(steps[view][0].max(1) as u64).min(views.lines[view].samples as u64) as u32
            });
            first..end
        };
        Self {
            transform: Transform::new(rows.lengths[0]),
            blocks: rows.blocks,
            first_row: rows.lengths[0] - rows.origin[0],
            runs: (0..rows.bands).flat_map(|band| (0..steps.len()).map(move |view| run(band, view))).collect(),
            steps,
            longest: views.longest,
        }
    }

    /// The complex values from one column to the next.
    fn stride(&self) -> usize {
        self.transform.length + 3 * MARGIN
    }

    fn runs(&self, band: usize) -> impl Iterator<Item = Range<usize>> {
        self.runs[band * self.steps.len()..][..self.steps.len()].iter().map(|run| run.start as usize..run.end as usize)
    }

    /// Where a block's rows lie in a column.
    fn place(&self, block: usize) -> usize {
        MARGIN + (self.first_row + block * BLOCK) % self.transform.length
    }

    /// The place of a view's sample, counted from the band's first tap.
    #[inline(always)]
    fn position(&self, band: usize, view: usize, sample: usize) -> [i64; 2] {
        let origin = [-((band * BAND) as i64), (MARGIN + self.transform.length / 2 - 1) as i64];
        for_each!(axis => (origin[axis] << FRACTION) + ROUNDING + sample as i64 * self.steps[view][axis])
    }

    pub fn forward(&self, cpu: Cpu, row_spectra: &mut [Complex32], view_spectra: &mut [Complex32]) {
        let (length, stride, tiles) = (self.transform.length, self.stride(), &*tiles(row_spectra));
        let mut rests: Vec<_> = view_spectra.chunks_mut(self.longest).collect();
        let runs = |band: usize| -> Vec<&mut [Complex32]> {
            let runs = rests.iter_mut().zip(self.runs(band));
            runs.map(|(rest, run)| rest.split_off_mut(..run.len()).unwrap_or_default()).collect()
        };
        cpu.each((0..tiles.len() / self.blocks).map(runs).collect(), &|band, runs| {
            self.transform.with_scratch(REACHED * stride, |columns, spare| {
                dispatch!(cpu.level, _ => for (block, tile) in tiles[band * self.blocks..][..self.blocks].iter().enumerate() {
                    let place = self.place(block);
                    for (column, rows) in tile.iter().enumerate() {
                        columns[column * stride + place..][..BLOCK].copy_from_slice(rows);
                    }
                });
                for column in columns.chunks_exact_mut(stride) {
                    column[self.place(self.blocks - 1) + BLOCK..MARGIN + self.first_row].fill(Complex32::ZERO);
                    self.transform.forward.process_with_scratch(&mut column[MARGIN..][..length], spare);
                    column.copy_within(length..length + MARGIN, 0);
                    column.copy_within(MARGIN..2 * MARGIN, MARGIN + length);
                }
                dispatch!(cpu.level, simd => self.sample(simd, band, bytemuck::cast_slice(columns), runs));
            });
        });
    }

    #[inline(always)]
    fn sample<S: Simd>(&self, simd: S, band: usize, columns: &[f32], runs: Vec<&mut [Complex32]>) {
        let (table, stride) = (table(), 2 * self.stride());
        let lines: [&[f32]; TAPS] = for_each!(tap => &columns[tap * stride..][..(BAND * stride)]);
        for (view, (out, run)) in runs.into_iter().zip(self.runs(band)).enumerate() {
            let (mut position, step) = (self.position(band, view, run.start), self.steps[view]);
            for out in out {
                let Taps { start, across, down } = Taps::at(simd, table, position, stride);
                let line: [f32x8<S>; TAPS] = for_each!(tap => f32x8::from_slice(simd, &lines[tap][start..start + 8]));
                let sum = line[3]
                    .mul_add(across[3], line[2].mul_add(across[2], line[1].mul_add(across[1], line[0] * across[0])));
                let (low, high) = (sum * down).split();
                let sum = low + high;
                let sum = sum + sum.slide::<2>(sum);
                *out = Complex32::new(sum[0], sum[1]);
                position = [position[0] + step[0], position[1] + step[1]];
            }
        }
    }

    pub fn back(&self, cpu: Cpu, view_spectra: &[Complex32], row_spectra: &mut [Complex32]) {
        let (length, stride) = (self.transform.length, self.stride());
        cpu.each(tiles(row_spectra).chunks_mut(self.blocks).collect(), &|band, tiles: &mut [Tile]| {
            self.transform.with_scratch(REACHED * stride, |columns, spare| {
                columns.fill(Complex32::ZERO);
                dispatch!(cpu.level, simd => self.spread(simd, band, view_spectra, bytemuck::cast_slice_mut(columns)));
                for column in columns.chunks_exact_mut(stride) {
                    for at in 0..MARGIN {
                        let [before, after] = [column[at], column[MARGIN + length + at]];
                        column[length + at] += before;
                        column[MARGIN + at] += after;
                    }
                    self.transform.inverse.process_with_scratch(&mut column[MARGIN..][..length], spare);
                }
                dispatch!(cpu.level, _ => for (block, tile) in tiles.iter_mut().enumerate() {
                    let place = self.place(block);
                    for (column, rows) in tile.iter_mut().enumerate() {
                        rows.copy_from_slice(&columns[column * stride + place..][..BLOCK]);
                    }
                });
            });
        });
    }

    #[inline(always)]
    fn spread<S: Simd>(&self, simd: S, band: usize, view_spectra: &[Complex32], columns: &mut [f32]) {
        let (table, stride) = (table(), 2 * self.stride());
        for (view, (spectrum, run)) in view_spectra.chunks(self.longest).zip(self.runs(band)).enumerate() {
            let step = self.steps[view].map(|step| step * APART as i64);
            for first in run.clone().take(APART) {
                let mut position = self.position(band, view, first);
                for value in spectrum[first..run.end].iter().step_by(APART) {
                    let Taps { start, across, down } = Taps::at(simd, table, position, stride);
                    let pair: f32x8<S> = fearless_simd::f64x4::splat(simd, bytemuck::cast::<_, f64>(*value)).bitcast();
                    let (pulls, columns) = (pair * down, &mut columns[start..start + 3 * stride + 8]);
                    for (tap, &weight) in across.iter().enumerate() {
                        let line = &mut columns[tap * stride..tap * stride + 8];
                        pulls.mul_add(weight, f32x8::from_slice(simd, line)).store_slice(line);
                    }
                    position = [position[0] + step[0], position[1] + step[1]];
                }
            }
        }
    }
}

impl<'a, S: Simd> Taps<'a, S> {
    #[inline(always)]
    fn at(simd: S, table: &'a Table, position: [i64; 2], stride: usize) -> Self {
        let [across, down] = for_each!(axis => &table[(position[axis] as u32 >> (FRACTION - PLACE_BITS)) as usize]);
        let [column, row] = for_each!(axis => (position[axis] as u64 >> FRACTION) as usize);
        let down = f32x4::from_slice(simd, down);
        Self {
            start: (column * stride + 2 * row) as u32 as usize,
            across,
            down: down.zip_low(down).combine(down.zip_high(down)),
        }
    }
}
