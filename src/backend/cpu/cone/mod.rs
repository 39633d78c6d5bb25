//! Joseph's projector for cone beams on a circle or an upright helix.
//!
//! The rays of one detector column share their path seen from above. At each step they blend the same two upright
//! columns of voxels, and only their heights differ. So the lanes run upwards, through copies of the volume and the data
//! that have that axis last, and the volume is taken in upright tiles that stay in cache while the views cross them.

mod steps;

use std::ops::Range;

use fearless_simd::dispatch;
use steps::{MARGIN, Steps, TILE, Tile};

use super::comb::{Comb, stand_up, with_teeth};
use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry, middle};

const FORWARD_VIEWS: usize = 32;

/// A detector column's path, in the grid's indices and relative to its middle line.
#[derive(Clone, Copy)]
struct Column {
    steep: bool,
    crossing: f32,
    slope: f32,
    /// How many slices apart its rays are at the middle line, and how that grows per line.
    rise: f32,
    rise_per_line: f32,
}

pub(crate) struct Projector {
    geometry: Geometry,
    beam: Beam,
    columns: Vec<Column>,
    /// `[row, column, slice]`, with a border of zeros.
    volume: Vec<f32>,
    volume_comb: Comb,
    /// `[view, bin, detector row]`.
    data: Vec<f32>,
    data_comb: Comb,
    /// The same as plain lines between zeros, which are quicker to read where rays are at least a slice apart.
    plain_data: Vec<f32>,
}

fn plain_length(geometry: &Geometry) -> usize {
    geometry.detector_rows + 2 * MARGIN
}

impl Projector {
    pub(super) fn new(cpu: Cpu, geometry: &Geometry, beam: Beam) -> Result<Self> {
        let [slices, rows, width] = geometry.grid;
        let columns: Vec<Column> = (0..geometry.views())
            .flat_map(|view| beam.paths(geometry, view))
            .map(|path| Column {
                steep: path.steep,
                crossing: (path.crossing + middle(if path.steep { rows } else { width })) as f32,
                slope: path.slope as f32,
                rise: path.rise as f32,
                rise_per_line: path.rise_per_line as f32,
            })
            .collect();
        // Each tooth has its padding, so rays far denser or sparser than slices are left to the slow path.
        let [closest, widest] = beam.usual_rises(geometry).map(|rise| rise.clamp(0.25, 4.0));
        let volume_comb = Comb::new(slices, 1.0, widest, cpu.lanes());
        let data_comb = Comb::new(geometry.detector_rows, 1.0 / closest, 1.0 / closest, cpu.lanes());
        let volume = zeroed((rows + 2) * (width + 2) * volume_comb.size() + WIDEST)?;
        let data = zeroed((columns.len() + 2) * data_comb.size() + WIDEST)?;
        let plain_data = zeroed(columns.len() * plain_length(geometry))?;
        Ok(Self { geometry: geometry.clone(), beam, columns, volume, volume_comb, data, data_comb, plain_data })
    }

    /// The bins whose rays may touch a tile.
    fn bins_near(&self, view: usize, [rows, columns]: &Tile) -> Range<usize> {
        let corners = [rows.start as f64 - 1.0, rows.end as f64].into_iter().flat_map(|row| {
            [columns.start as f64 - 1.0, columns.end as f64]
                .map(|column| self.beam.locate(&self.geometry, view, [row, column]).0)
        });
        let (low, high) = corners.fold((f64::MAX, f64::MIN), |(low, high), bin| (low.min(bin), high.max(bin)));
        (low.floor() as usize).min(self.geometry.bins)..((high + 2.0) as usize).min(self.geometry.bins)
    }

    /// The row and the slice that are level with the source, and how many of each there are.
    fn upright(&self, view: usize) -> ([f32; 2], [usize; 2]) {
        let level = self.beam.source_slice(&self.geometry) + self.geometry.trajectory.height(view);
        let origins = [self.beam.center_row as f32, level as f32];
        (origins, [self.geometry.detector_rows, self.geometry.grid[0]])
    }

    fn tiles(&self, rows: Range<usize>) -> impl Iterator<Item = Tile> {
        let width = self.geometry.grid[2];
        let cut =
            |whole: Range<usize>| whole.clone().step_by(TILE).map(move |start| start..whole.end.min(start + TILE));
        cut(rows).flat_map(move |rows| cut(0..width).map(move |columns| [rows.clone(), columns]))
    }

    /// The length of a step of one detector row's ray.
    #[inline(always)]
    fn length(&self, column: Column, row: usize) -> f32 {
        let climb =
            (row as i32 as f32 - self.beam.center_row as f32) * column.rise_per_line * self.beam.thickness as f32;
        (1.0 + column.slope * column.slope + climb * climb).sqrt()
    }

    pub(super) fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        let ([slices, rows, width], [_, views, bins]) = (self.geometry.grid, self.geometry.data_shape());
        let (comb, stride) = (self.volume_comb, self.data_comb.size());
        let inner = (width + 2) * comb.size()..(rows + 1) * (width + 2) * comb.size();
        cpu.split([&mut self.volume[inner]], (width + 2) * comb.size(), 2, &|first, [planes]| {
            for (row, plane) in (first..).zip(planes.chunks_mut((width + 2) * comb.size())) {
                stand_up(
                    cpu,
                    (&image[row * width..], rows * width),
                    [width, slices],
                    #[inline(always)]
                    |column, values| {
                        comb.fill(&mut plane[(column + 1) * comb.size()..], values);
                    },
                );
            }
        });
        let mut sums = std::mem::take(&mut self.data);
        let this = &*self;
        cpu.split([&mut sums[..views * bins * stride]], bins * stride, FORWARD_VIEWS.min(views.div_ceil(cpu.threads())), &|first, [sums]| {
            sums.fill(0.0);
            for tile in this.tiles(0..rows) {
                for (view, sums) in (first..).zip(sums.chunks_mut(bins * stride)) {
                    dispatch!(cpu.level, simd => with_teeth!(comb, teeth => this.forward_tile(simd, teeth, view, &tile, sums)));
                }
            }
        });
        cpu.split([data], views * bins, 16, &|first, [rows]| {
            let size = [rows.len() / (views * bins), views * bins];
            dispatch!(cpu.level, simd => transpose(simd, (&sums[first..], stride), (rows, views * bins), size));
            for (row, values) in (first..).zip(rows.chunks_mut(views * bins)) {
                values.iter_mut().zip(&this.columns).for_each(|(value, &column)| *value *= this.length(column, row));
            }
        });
        self.data = sums;
    }

    #[inline(always)]
    fn forward_tile<S: Simd>(&self, simd: S, teeth: usize, view: usize, tile: &Tile, sums: &mut [f32]) {
        let (comb, width, upright, mut steps) =
            (self.volume_comb, self.geometry.grid[2] + 2, self.upright(view), Steps::new());
        let voxels = &self.volume[(tile[0].start * width + tile[1].start) * comb.size()..];
        for bin in self.bins_near(view, tile) {
            if steps.follow(
                simd,
                self.columns[view * self.geometry.bins + bin],
                (self.geometry.grid, tile, width),
                false,
            ) {
                steps.forward((simd, teeth), upright, (comb, voxels), &mut sums[bin * self.data_comb.size()..]);
            }
        }
    }

    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let ([_, rows, width], [height, views, bins]) = (self.geometry.grid, self.geometry.data_shape());
        let (mut table, mut volume) = (std::mem::take(&mut self.data), std::mem::take(&mut self.volume));
        let (mut plain, line) = (std::mem::take(&mut self.plain_data), plain_length(&self.geometry));
        let (this, comb, stride) = (&*self, self.data_comb, self.volume_comb.size());
        cpu.split([&mut plain], line, 256, &|first, [plain]| {
            stand_up(
                cpu,
                (&data[first..], views * bins),
                [plain.len() / line, height],
                #[inline(always)]
                |ray, values| {
                    let (column, out) = (this.columns[first + ray], &mut plain[ray * line + MARGIN..]);
                    for (row, (out, value)) in out.iter_mut().zip(values).enumerate() {
                        *out = value * this.length(column, row);
                    }
                },
            );
        });
        cpu.split([&mut table[..views * bins * comb.size()]], comb.size(), 256, &|first, [table]| {
            table.fill(0.0);
            for (table, values) in table.chunks_mut(comb.size()).zip(plain[first * line..].chunks(line)) {
                comb.fill(table, &values[MARGIN..MARGIN + height]);
            }
        });
        // Here the volume holds plain columns, without a border.
        let band = TILE * width * stride;
        cpu.split([&mut volume[..rows * width * stride]], band, 1, &|first, [out]| {
            with_scratch((TILE + 2) * (TILE + 2) * stride, |sums| {
                for tile in this.tiles(first * TILE..rows.min((first + 1) * TILE)) {
                    sums.fill(0.0);
                    for view in 0..views {
                        let (table, plain) = (&table[view * bins * comb.size()..], &plain[view * bins * line..]);
                        dispatch!(cpu.level, simd => with_teeth!(comb, teeth => this.back_tile(simd, teeth, view, &tile, [table, plain], sums)));
                    }
                    for (row, sums) in sums.chunks((TILE + 2) * stride).skip(1).take(tile[0].len()).enumerate() {
                        let length = tile[1].len() * stride;
                        out[(row * width + tile[1].start) * stride..][..length]
                            .copy_from_slice(&sums[stride..][..length]);
                    }
                }
            });
        });
        cpu.split([image], rows * width, 16, &|first, [slices]| {
            let size = [slices.len() / (rows * width), rows * width];
            dispatch!(cpu.level, simd => transpose(simd, (&volume[first..], stride), (slices, rows * width), size));
        });
        cpu.split([&mut volume], 1, 1 << 18, &|_, [volume]| volume.fill(0.0));
        (self.data, self.plain_data, self.volume) = (table, plain, volume);
    }

    #[inline(always)]
    fn back_tile<S: Simd>(
        &self,
        simd: S,
        teeth: usize,
        view: usize,
        tile: &Tile,
        [table, plain]: [&[f32]; 2],
        sums: &mut [f32],
    ) {
        let (comb, line, upright, mut steps) =
            (self.data_comb, plain_length(&self.geometry), self.upright(view), Steps::new());
        for bin in self.bins_near(view, tile) {
            if steps.follow(
                simd,
                self.columns[view * self.geometry.bins + bin],
                (self.geometry.grid, tile, TILE + 2),
                true,
            ) {
                let rays = (comb, &table[bin * comb.size()..], &plain[bin * line..][..line]);
                steps.back((simd, teeth), upright, rays, (sums, self.volume_comb.size()));
            }
        }
    }
}
