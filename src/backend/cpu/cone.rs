//! Joseph's projector for circular cone beams.
//!
//! The rays of one detector column share their path seen from above. At each step they blend the same two upright
//! columns of voxels, and only their heights differ. So the lanes run upwards, through copies of the volume and the data
//! that have that axis last, and the volume is taken in upright tiles that stay in cache while the views cross them.

use std::ops::Range;

use fearless_simd::dispatch;

use super::comb::{Comb, with_teeth};
use super::resampling::Resampling;
use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::error::Result;
use crate::geometry::{Beam, Geometry, middle};

/// The width of a tile, in voxels.
const TILE: usize = 16;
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

/// One step of a detector column through a tile.
#[derive(Clone, Copy, Default)]
struct Step {
    /// The row and the column, each plus one, of the first of the two voxel columns.
    at: [usize; 2],
    /// The second one's share.
    share: f32,
    rise: f32,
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
        let [closest, widest] = beam.usual_rises(geometry);
        let volume_comb = Comb::new(slices, 1.0, widest, cpu.lanes());
        let data_comb = Comb::new(geometry.detector_rows, 1.0 / closest, 1.0 / closest, cpu.lanes());
        let volume = zeroed((rows + 2) * (width + 2) * volume_comb.size() + WIDEST)?;
        let data = zeroed((columns.len() + 2) * data_comb.size() + WIDEST)?;
        Ok(Self { geometry: geometry.clone(), beam, columns, volume, volume_comb, data, data_comb })
    }

    /// The bins whose rays may touch a tile.
    fn bins_near(&self, view: usize, [rows, columns]: &[Range<usize>; 2]) -> Range<usize> {
        let corners = [rows.start as f64 - 1.0, rows.end as f64].into_iter().flat_map(|row| {
            [columns.start as f64 - 1.0, columns.end as f64]
                .map(|column| self.beam.locate(&self.geometry, view, [row, column]).0)
        });
        let (low, high) = corners.fold((f64::MAX, f64::MIN), |(low, high), bin| (low.min(bin), high.max(bin)));
        (low.floor() as usize).min(self.geometry.bins)..((high + 2.0) as usize).min(self.geometry.bins)
    }

    /// The steps of a column along the tile's lines. A step belongs to the tile of its second voxel column; if
    /// `touching`, also to that of its first, as it does at the grid's edge.
    #[inline(always)]
    fn steps<'a>(
        &self,
        column: Column,
        tile: &[Range<usize>; 2],
        touching: bool,
        steps: &'a mut [Step; TILE],
    ) -> &'a [Step] {
        let major = usize::from(column.steep);
        let (lines, across) = (tile[major].clone(), &tile[1 - major]);
        let owned = across.start..across.end + usize::from(touching || across.end == self.geometry.grid[2 - major]);
        let (centre, mut count) = (middle(self.geometry.grid[1 + major]) as f32, 0);
        for line in lines {
            let offset = line as f32 - centre;
            let position = column.crossing + offset * column.slope + 1.0;
            let second = position as i32;
            let (at, share) = ([line + 1, second as usize], position - second as f32);
            steps[count] = Step {
                at: if column.steep { [at[1], at[0]] } else { at },
                share,
                rise: column.rise + offset * column.rise_per_line,
            };
            count += usize::from(position >= 0.0 && owned.contains(&(second as usize)));
        }
        &steps[..count]
    }

    fn tiles(&self, rows: Range<usize>) -> impl Iterator<Item = [Range<usize>; 2]> {
        let width = self.geometry.grid[2];
        let cut =
            |whole: Range<usize>| whole.clone().step_by(TILE).map(move |start| start..whole.end.min(start + TILE));
        cut(rows).flat_map(move |rows| cut(0..width).map(move |columns| [rows.clone(), columns]))
    }

    /// The length of each ray's step, for the columns from `first` on and one detector row.
    fn lengths(&self, first: usize, row: usize) -> impl Iterator<Item = f32> {
        let height = (row as f64 - self.beam.center_row) as f32;
        self.columns[first..]
            .iter()
            .map(move |ray| (1.0 + ray.slope * ray.slope + (height * ray.rise_per_line).powi(2)).sqrt())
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
                    comb,
                    &mut plane[comb.size()..],
                    |_, _| (),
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
                values.iter_mut().zip(this.lengths(0, row)).for_each(|(value, length)| *value *= length);
            }
        });
        self.data = sums;
    }

    #[inline(always)]
    fn forward_tile<S: Simd>(&self, simd: S, teeth: usize, view: usize, tile: &[Range<usize>; 2], sums: &mut [f32]) {
        let (comb, width, mut room) = (self.volume_comb, self.geometry.grid[2] + 2, [Step::default(); TILE]);
        let (level, center_row) = (self.beam.source_slice(&self.geometry) as f32, self.beam.center_row as f32);
        for bin in self.bins_near(view, tile) {
            let column = self.columns[view * self.geometry.bins + bin];
            let (sums, next) =
                (&mut sums[bin * self.data_comb.size()..], if column.steep { width } else { 1 } * comb.size());
            for step in self.steps(column, tile, false, &mut room) {
                let voxels = &self.volume[(step.at[0] * width + step.at[1]) * comb.size()..];
                let from = ([comb.table(voxels), comb.table(&voxels[next..])], [1.0 - step.share, step.share]);
                let line = Resampling { comb, origins: [center_row, level], spacing: step.rise, slope: 1.0 };
                let rows = line.within::<S>([self.geometry.detector_rows, self.geometry.grid[0]]);
                line.run(
                    simd,
                    teeth,
                    rows,
                    from,
                    #[inline(always)]
                    |row, value| store::<S>(load(simd, sums, row) + value, sums, row),
                );
            }
        }
    }

    /// Aᵀ if `transposed`, else the weighted interpolation of Feldkamp, Davis and Kress.
    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32], transposed: bool) {
        let ([_, rows, width], [height, views, bins]) = (self.geometry.grid, self.geometry.data_shape());
        let (mut table, mut volume) = (std::mem::take(&mut self.data), std::mem::take(&mut self.volume));
        let (this, comb, stride) = (&*self, self.data_comb, self.volume_comb.size());
        cpu.split([&mut table[..views * bins * comb.size()]], comb.size(), 256, &|first, [table]| {
            table.fill(0.0);
            stand_up(
                cpu,
                (&data[first..], views * bins),
                [table.len() / comb.size(), height],
                comb,
                table,
                |ray, values| {
                    let Column { slope, rise_per_line, .. } = this.columns[first + ray];
                    for (row, value) in (0..).zip(values).filter(|_| transposed) {
                        *value *= (1.0
                            + slope * slope
                            + ((row as f32 - this.beam.center_row as f32) * rise_per_line).powi(2))
                        .sqrt();
                    }
                },
            );
        });
        // Here the volume holds plain columns, without a border.
        let band = TILE * width * stride;
        cpu.split([&mut volume[..rows * width * stride]], band, 1, &|first, [out]| {
            with_scratch((TILE + 2) * (TILE + 2) * stride, |sums| {
                for tile in this.tiles(first * TILE..rows.min((first + 1) * TILE)) {
                    sums.fill(0.0);
                    for view in 0..views {
                        let table = &table[view * bins * comb.size()..];
                        dispatch!(cpu.level, simd => match transposed {
                            true => with_teeth!(comb, teeth => this.back_tile(simd, teeth, view, &tile, table, sums)),
                            false => this.interpolate_tile(simd, view, &tile, table, sums),
                        });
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
        (self.data, self.volume) = (table, volume);
    }

    /// From a detector column to a column of voxels, where rays are `rise` slices apart.
    #[inline(always)]
    fn towards_voxels(&self, rise: f32, slope: f32) -> Resampling {
        let origins = [self.beam.source_slice(&self.geometry) as f32, self.beam.center_row as f32];
        Resampling { comb: self.data_comb, origins, spacing: 1.0 / rise, slope }
    }

    #[inline(always)]
    fn back_tile<S: Simd>(
        &self,
        simd: S,
        teeth: usize,
        view: usize,
        tile: &[Range<usize>; 2],
        table: &[f32],
        sums: &mut [f32],
    ) {
        let (comb, stride, mut room) = (self.data_comb, self.volume_comb.size(), [Step::default(); TILE]);
        for bin in self.bins_near(view, tile) {
            let column = self.columns[view * self.geometry.bins + bin];
            let (values, next) = (comb.table(&table[bin * comb.size()..]), if column.steep { TILE + 2 } else { 1 });
            for step in self.steps(column, tile, true, &mut room) {
                let at = (step.at[0] - tile[0].start) * (TILE + 2) + step.at[1] - tile[1].start;
                let (first, second) = sums[at * stride..].split_at_mut(next * stride);
                let (first, second, line) =
                    (&mut first[..stride], &mut second[..stride], self.towards_voxels(step.rise, step.rise));
                let (slices, shares) = (
                    line.within::<S>([self.geometry.grid[0], self.geometry.detector_rows]),
                    [1.0 - step.share, step.share],
                );
                line.run(
                    simd,
                    teeth,
                    slices,
                    ([values], [1.0]),
                    #[inline(always)]
                    |slice, value| {
                        store::<S>(value.mul_add(shares[0], load(simd, first, slice)), first, slice);
                        store::<S>(value.mul_add(shares[1], load(simd, second, slice)), second, slice);
                    },
                );
            }
        }
    }

    #[inline(always)]
    fn interpolate_tile<S: Simd>(
        &self,
        simd: S,
        view: usize,
        tile: &[Range<usize>; 2],
        table: &[f32],
        sums: &mut [f32],
    ) {
        let (comb, stride, last) = (self.data_comb, self.volume_comb.size(), self.geometry.bins as f64 - 1.0);
        for (row, column) in tile[0].clone().flat_map(|row| tile[1].clone().map(move |column| (row, column))) {
            let (bin, depth) = self.beam.locate(&self.geometry, view, [row as f64, column as f64]);
            let weight =
                |near: f64| ((1.0 - (bin - near).abs()).max(0.0) * (self.beam.source_to_axis / depth).powi(2)) as f32;
            let below = bin.floor().clamp(0.0, last);
            let tables = [0, 1].map(|next| comb.table(&table[(below as usize + next) * comb.size()..]));
            let weights = [weight(below), if below < last { weight(below + 1.0) } else { 0.0 }];
            let line = self.towards_voxels((self.geometry.pitch * depth / self.beam.source_to_detector) as f32, 1.0);
            let sums = &mut sums[((row + 1 - tile[0].start) * (TILE + 2) + column + 1 - tile[1].start) * stride..];
            let slices = line.within::<S>([self.geometry.grid[0], self.geometry.detector_rows]);
            line.run(
                simd,
                comb.teeth,
                slices,
                (tables, weights),
                #[inline(always)]
                |slice, value| store::<S>(load(simd, sums, slice) + value, sums, slice),
            );
        }
    }
}

/// Turns `count` columns of `height` values, which lie `from.1` apart, into one comb each. `adjust` may change each.
fn stand_up(
    cpu: Cpu,
    from: (&[f32], usize),
    [count, height]: [usize; 2],
    comb: Comb,
    out: &mut [f32],
    adjust: impl Fn(usize, &mut [f32]),
) {
    const AT_ONCE: usize = 16;
    with_scratch(AT_ONCE * height, |plain| {
        for first in (0..count).step_by(AT_ONCE) {
            let size = [AT_ONCE.min(count - first), height];
            dispatch!(cpu.level, simd => transpose(simd, (&from.0[first..], from.1), (plain, height), size));
            for (column, values) in (first..count).zip(plain.chunks_mut(height)) {
                adjust(column, values);
                comb.fill(&mut out[column * comb.size()..], values.iter().copied());
            }
        }
    });
}
