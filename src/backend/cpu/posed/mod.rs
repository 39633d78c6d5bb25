//! Joseph's projector for any poses, and the back projection of FBP for them.
//!
//! Each ray steps along the axis that it runs along most, so the volume is gone through once for each axis. The lanes are
//! neighbouring bins.

mod quads;
mod tile;

use fearless_simd::dispatch;
use quads::{BATCH, Batch, Quad, tabulate};
use tile::{CELLS, Crossing, Tile};

use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::{Bundle, Geometry, middle};

/// The most views that share the tables of a forward projection, and of FBP.
const VIEWS: [usize; 2] = [128, 8];
/// The rows of the grid that one thread of FBP takes at a time.
const BAND: usize = 8;

pub(crate) struct Projector {
    geometry: Geometry,
    bundles: Vec<Bundle>,
    /// For each axis, the views that have rays along it.
    along: [Vec<usize>; 3],
}

fn with_cells(work: impl FnOnce(&mut [Quad; CELLS])) {
    with_scratch(4 * CELLS, |values| work(values.as_chunks_mut().0.try_into().expect("it has that many cells")));
}

/// `rows` hold each detector row of some views, and this one starts at `first`.
#[inline(always)]
fn forward<S: Simd>(
    simd: S,
    (tile, cells): (&Tile, &[Quad; CELLS]),
    (crossing, batch): (&Crossing, &mut Batch),
    (rows, first): (&mut [[&mut [f32]; 1]], usize),
) {
    for row in crossing.rows.clone() {
        let line = &mut rows[row][0][first..first + crossing.bins.end];
        for bin in crossing.bins.clone().step_by(lanes::<S>()) {
            let Some(rays) = crossing.rays(simd, [bin, row]) else { continue };
            for (k, plane) in rays.planes.clone().enumerate() {
                batch.aim::<S>(k, rays.places(plane), tile.table(plane));
            }
            batch.fetch::<S>(rays.planes.len(), |cell| cells[cell % CELLS]);
            let mut sum = splat(simd, 0.0);
            for k in 0..rays.planes.len() {
                sum += batch.values(simd, k);
            }
            store_some::<S>(sum.mul_add(rays.length, load_or(simd, line, bin, 0.0)), line, bin);
        }
    }
}

/// The view's first row starts the `data`, and the others follow this far `apart`.
#[inline(always)]
fn back<S: Simd>(
    simd: S,
    (tile, cells): (&Tile, &mut [Quad; CELLS]),
    (crossing, batch): (&Crossing, &mut Batch),
    (data, apart): (&[f32], usize),
) {
    for row in crossing.rows.clone() {
        let line = &data[row * apart..][..crossing.bins.end];
        for bin in crossing.bins.clone().step_by(lanes::<S>()) {
            let Some(rays) = crossing.rays(simd, [bin, row]) else { continue };
            let values = load_or(simd, line, bin, 0.0) * rays.length;
            for (k, plane) in rays.planes.clone().enumerate() {
                batch.share_out::<S>(k, rays.places(plane), tile.table(plane), values);
            }
            batch.add_to(simd, rays.planes.len(), cells);
        }
    }
}

impl Projector {
    pub(super) fn new(geometry: &Geometry, bundles: Vec<Bundle>) -> Self {
        let detector = [geometry.bins, geometry.detector_rows];
        let along = [0, 1, 2]
            .map(|axis| (0..bundles.len()).filter(|&view| bundles[view].steps_along(axis, detector)).collect());
        Self { geometry: geometry.clone(), bundles, along }
    }

    pub(super) fn forward(&self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        let geometry = &self.geometry;
        let groups = geometry.views().div_ceil(VIEWS[0]).next_multiple_of(cpu.threads());
        cpu.split_rows([data], geometry.data_shape(), geometry.views().div_ceil(groups), &|views, mut rows| {
            rows.iter_mut().for_each(|[row]| row.fill(0.0));
            let mut batch = Batch::new();
            with_cells(|cells| {
                for (axis, along) in self.along.iter().enumerate() {
                    for tile in Tile::all(geometry, axis, 0..geometry.grid[1]) {
                        let own = along.iter().filter(|view| views.contains(view));
                        let crossings =
                            own.filter_map(|&view| Some((view, tile.crossing(geometry, &self.bundles[view])?)));
                        for (number, (view, crossing)) in crossings.enumerate() {
                            (number == 0).then(|| tile.fill(cells, image, geometry.grid));
                            let out = (&mut rows[..], (view - views.start) * geometry.bins);
                            dispatch!(cpu.level, simd => forward(simd, (&tile, cells), (&crossing, &mut batch), out));
                        }
                    }
                }
            });
        });
    }

    pub(super) fn back(&self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let (geometry, apart) = (&self.geometry, self.geometry.views() * self.geometry.bins);
        image.fill(0.0);
        for (axis, along) in self.along.iter().enumerate().filter(|along| !along.1.is_empty()) {
            cpu.split_rows([image], geometry.grid, Tile::size(geometry, axis)[1], &|rows, mut slices| {
                let mut batch = Batch::new();
                with_cells(|cells| {
                    for tile in Tile::all(geometry, axis, rows.clone()) {
                        cells.fill([0.0; 4]);
                        for &view in along {
                            let Some(crossing) = tile.crossing(geometry, &self.bundles[view]) else { continue };
                            let data = (&data[view * geometry.bins..], apart);
                            dispatch!(cpu.level, simd => back(simd, (&tile, cells), (&crossing, &mut batch), data));
                        }
                        tile.empty(cells, |[column, row, slice], sum| {
                            slices[slice][0][(row - rows.start) * geometry.grid[2] + column] += sum;
                        });
                    }
                });
            });
        }
    }

    /// Each voxel interpolates each view. The first and the last row go on for ever.
    pub(super) fn back_filtered(&self, cpu: Cpu, data: &[f32], image: &mut [f32]) -> Result<()> {
        let (grid, [height, views, bins]) = (self.geometry.grid, self.geometry.data_shape());
        let (each, at_once) = (height * (bins + 2), (views / 4).clamp(1, VIEWS[1]));
        let mut tables = zeroed(4 * each * at_once)?;
        image.fill(0.0);
        for (first, bundles) in (0..).step_by(at_once).zip(self.bundles.chunks(at_once)) {
            cpu.split([&mut tables[..4 * each * bundles.len()]], 4 * each, 1, &|view, [table]| {
                tabulate(table.as_chunks_mut().0, [height, bins + 2], |row, out| {
                    out[1..=bins].copy_from_slice(&data[(row * views + first + view) * bins..][..bins]);
                });
            });
            cpu.split_rows([image], grid, BAND, &|rows, mut slices| {
                let mut batch = Batch::new();
                for (slice, [part]) in slices.iter_mut().enumerate() {
                    for (bundle, table) in bundles.iter().zip(tables.as_chunks().0.chunks(each)) {
                        dispatch!(cpu.level, simd => for (row, line) in rows.clone().zip(part.chunks_mut(grid[2])) {
                            self.add_view(simd, (bundle, table), [row, slice], &mut batch, line);
                        });
                    }
                }
            });
        }
        Ok(())
    }

    #[inline(always)]
    fn add_view<S: Simd>(
        &self,
        simd: S,
        (bundle, table): (&Bundle, &[Quad]),
        [row, slice]: [usize; 2],
        batch: &mut Batch,
        line: &mut [f32],
    ) {
        let Geometry { grid: [slices, rows, columns], bins, detector_rows, .. } = self.geometry;
        let (y, z) = (row as f64 - middle(rows), slice as f64 - middle(slices));
        let terms = bundle.matrix.map(|[a, b, c, d]| [a as f32, (b * y + c * z + d) as f32]);
        let (middles, ends) =
            ([middle(bins) as f32 + 1.0, middle(detector_rows) as f32], [bins + 1, detector_rows - 1]);
        let mut weights = [splat(simd, 0.0); BATCH];
        for (left, line) in (0..).step_by(BATCH * lanes::<S>()).zip(line.chunks_mut(BATCH * lanes::<S>())) {
            let vectors = line.len().div_ceil(lanes::<S>());
            for (k, weight) in weights.iter_mut().enumerate().take(vectors) {
                let x = lane_numbers(simd) + ((left + k * lanes::<S>()) as f32 - middle(columns) as f32);
                let [bin, row, depth]: [_; 3] = for_each!(at => x.mul_add(terms[at][0], terms[at][1]));
                let nearness = splat(simd, 1.0) / depth.max(1e-6);
                let places =
                    for_each!(at => [bin, row][at].mul_add(nearness, middles[at]).max(0.0).min(ends[at] as f32));
                batch.aim::<S>(k, places, [0, bins as i32 + 2]);
                *weight = nearness * nearness * bundle.gain as f32;
            }
            batch.fetch::<S>(vectors, |cell| table[cell]);
            for (k, &weight) in weights.iter().enumerate().take(vectors) {
                let at = k * lanes::<S>();
                store_some::<S>(batch.values(simd, k).mul_add(weight, load_or(simd, line, at, 0.0)), line, at);
            }
        }
    }
}
