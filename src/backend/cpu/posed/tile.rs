//! A box of voxels that stays in cache while the views cross it, and the rays that step through its planes.

use std::array::from_fn;
use std::ops::Range;

use super::quads::{BATCH, Quad, tabulate};
use crate::backend::cpu::simd::*;
use crate::geometry::{Bundle, Geometry, middle};

/// The most voxels of a tile: its planes, a line of a plane, and the lines. Lines run as the bins mostly do, so that few of a
/// vector's rays miss the tile.
const MOST: [usize; 3] = [BATCH, 80, 22];
pub(super) const CELLS: usize = (MOST[0] * (MOST[1] + 2) * (MOST[2] + 2)).next_power_of_two();

pub(super) struct Tile {
    /// The grid's axes, as column, row and slice, that make its planes, the places in a line, and the lines.
    axes: [usize; 3],
    spans: [Range<usize>; 3],
}

/// One view's rays, from the tile's border of zeros.
pub(super) struct Crossing {
    pub bins: Range<usize>,
    pub rows: Range<usize>,
    points: [[f32; 3]; 3],
    ways: [[f32; 3]; 3],
    middle: [f32; 2],
    favour: [f32; 3],
    /// Of a step along each axis.
    lengths: [f32; 3],
    size: [f32; 3],
}

/// A vector of neighbouring rays.
pub(super) struct Rays<S: Simd> {
    pub planes: Range<usize>,
    /// Of a step. It is 0 for a ray that steps along another axis.
    pub length: Vector<S>,
    starts: [Vector<S>; 2],
    slopes: [Vector<S>; 2],
    ends: [f32; 2],
}

fn axes(axis: usize) -> [usize; 3] {
    [[0, 1, 2], [1, 0, 2], [2, 0, 1]][axis]
}

impl Tile {
    /// How many of the grid's columns, rows and slices a tile has whose planes lie across an axis.
    pub fn size(geometry: &Geometry, axis: usize) -> [usize; 3] {
        let mut size = [0; 3];
        for (axis, most) in axes(axis).into_iter().zip(MOST) {
            let length = geometry.grid[2 - axis];
            size[axis] = length.div_ceil(length.div_ceil(most));
        }
        size
    }

    /// Those tiles, within some of the grid's rows.
    pub fn all(geometry: &Geometry, axis: usize, rows: Range<usize>) -> Vec<Self> {
        let (size, whole) = (Self::size(geometry, axis), [0..geometry.grid[2], rows, 0..geometry.grid[0]]);
        let [columns, rows, slices] = from_fn(|axis| {
            let starts = whole[axis].clone().step_by(size[axis]);
            Vec::from_iter(starts.map(|start| start..whole[axis].end.min(start + size[axis])))
        });
        let mut tiles = Vec::new();
        for (slices, rows) in slices.iter().flat_map(|slices| rows.iter().map(move |rows| (slices, rows))) {
            let tile = |columns| Self {
                axes: axes(axis),
                spans: axes(axis).map(|at| Range::clone([columns, rows, slices][at])),
            };
            tiles.extend(columns.iter().map(tile));
        }
        tiles
    }

    /// The first cell of a plane, and the cells in a line.
    #[inline(always)]
    pub fn table(&self, plane: usize) -> [i32; 2] {
        let width = self.spans[1].len() + 2;
        [(plane * width * (self.spans[2].len() + 2)) as i32, width as i32]
    }

    /// The column, the row and the slice of one of its voxels.
    #[inline(always)]
    fn voxel(&self, own: [usize; 3]) -> [usize; 3] {
        let mut voxel = [0; 3];
        (0..3).for_each(|at| voxel[self.axes[at]] = self.spans[at].start + own[at]);
        voxel
    }

    pub fn fill(&self, cells: &mut [Quad], image: &[f32], [_, rows, columns]: [usize; 3]) {
        let ([planes, width, lines], strides) = (self.spans.each_ref().map(Range::len), [1, columns, rows * columns]);
        for plane in 0..planes {
            tabulate(&mut cells[self.table(plane)[0] as usize..], [lines + 2, width + 2], |line, out| {
                out.fill(0.0);
                if (1..=lines).contains(&line) {
                    let first: usize = self.voxel([plane, 0, line - 1]).iter().zip(strides).map(|(a, b)| a * b).sum();
                    let values = image[first..].iter().step_by(strides[self.axes[1]]);
                    out[1..=width].iter_mut().zip(values).for_each(|(out, value)| *out = *value);
                }
            });
        }
    }

    /// The transpose of [`Tile::fill`]. It hands each voxel's sum to `add`.
    pub fn empty(&self, cells: &[Quad], mut add: impl FnMut([usize; 3], f32)) {
        let [planes, width, lines] = self.spans.each_ref().map(Range::len);
        for (line, plane) in (0..lines).flat_map(|line| (0..planes).map(move |plane| (line, plane))) {
            let (below, above) = cells[self.table(plane)[0] as usize + line * (width + 2)..].split_at(width + 2);
            for (place, (below, above)) in below.windows(2).zip(above.windows(2)).take(width).enumerate() {
                add(self.voxel([plane, place, line]), below[0][3] + below[1][2] + above[0][1] + above[1][0]);
            }
        }
    }

    /// `None` if the view's rays miss it.
    pub fn crossing(&self, geometry: &Geometry, bundle: &Bundle) -> Option<Crossing> {
        let (axes, detector) = (self.axes, [geometry.bins, geometry.detector_rows]);
        let size = self.spans.each_ref().map(Range::len);
        let border = [0.0, 1.0, 1.0];
        let origin: [f64; 3] =
            from_fn(|at| self.spans[at].start as f64 - border[at] - middle(geometry.grid[2 - axes[at]]));
        let [mut low, mut high] = [[f64::MAX; 2], [f64::MIN; 2]];
        for corner in 0..8 {
            let place =
                |at: usize| origin[at] + f64::from(corner >> at & 1) * (size[at] as f64 - 1.0 + 2.0 * border[at]);
            let [bin, row, depth] =
                bundle.matrix.map(|line| line[3] + (0..3).map(|at| line[axes[at]] * place(at)).sum::<f64>());
            for (at, pixel) in [bin, row].into_iter().enumerate() {
                let [least, most] = if depth > 0.0 { [pixel / depth; 2] } else { [-1e9, 1e9] };
                (low[at], high[at]) = (low[at].min(least), high[at].max(most));
            }
        }
        let [bins, rows] = [0, 1].map(|at| {
            let end = ((high[at] + middle(detector[at]) + 1.0) as usize).min(detector[at]);
            (low[at] + middle(detector[at])).ceil() as usize..end
        });
        let thickness = geometry.trajectory.beam.map_or(1.0, |beam| beam.thickness as f32);
        let own = |[point, along, up]: [[f64; 3]; 3], origin: [f64; 3]| {
            [
                from_fn(|at| (point[axes[at]] - origin[at]) as f32),
                axes.map(|at| along[at] as f32),
                axes.map(|at| up[at] as f32),
            ]
        };
        (!bins.is_empty() && !rows.is_empty()).then(|| Crossing {
            bins,
            rows,
            points: own(bundle.points, origin),
            ways: own(bundle.ways, [0.0; 3]),
            middle: detector.map(|length| middle(length) as f32),
            favour: axes.map(|axis| Bundle::FAVOUR[axis]),
            lengths: axes.map(|axis| if axis == 2 { thickness } else { 1.0 }),
            size: size.map(|length| length as f32),
        })
    }
}

impl Crossing {
    /// The rays of a row from a bin on. `None` if none of them steps through the tile.
    #[inline(always)]
    pub fn rays<S: Simd>(&self, simd: S, [bin, row]: [usize; 2]) -> Option<Rays<S>> {
        let (bins, row) = (lane_numbers(simd) + (bin as f32 - self.middle[0]), row as f32 - self.middle[1]);
        let way: [_; 3] = for_each!(at => bins.mul_add(self.ways[1][at], self.ways[0][at] + row * self.ways[2][at]));
        let point: [_; 3] =
            for_each!(at => bins.mul_add(self.points[1][at], self.points[0][at] + row * self.points[2][at]));
        let size: [_; 3] = for_each!(at => way[at].abs() * self.favour[at]);
        let leads = size[0].simd_gt(size[1].max(size[2]));
        let (zero, inverse) = (splat(simd, 0.0), splat(simd, 1.0) / leads.select(way[0], splat(simd, 1.0)));
        let slopes: [_; 2] = for_each!(at => way[at + 1] * inverse);
        let starts: [_; 2] = for_each!(at => slopes[at].mul_add(-point[0], point[at + 1]));
        let ends = [self.size[1] + 1.0, self.size[2] + 1.0];
        let (mut first, mut last) = (zero, splat(simd, self.size[0] - 1.0));
        for at in 0..2 {
            let per_place = splat(simd, 1.0) / slopes[at].abs().max(1e-9).copysign(slopes[at]);
            let (from, to) = (-starts[at] * per_place, (-starts[at] + ends[at]) * per_place);
            (first, last) = (first.max(from.min(to)), last.min(from.max(to)));
        }
        let meets = leads & first.simd_le(last);
        if !meets.any_true() {
            return None;
        }
        let [first, last] = [meets.select(first, splat(simd, 1e9)).reduce_min(), meets.select(last, zero).reduce_max()];
        let steps: [_; 2] = for_each!(at => slopes[at] * self.lengths[at + 1]);
        let squares = steps[0].mul_add(steps[0], steps[1].mul_add(steps[1], self.lengths[0] * self.lengths[0]));
        let planes = (first + 0.999) as i32 as usize..(last + 1.001) as i32 as usize;
        Some(Rays { planes, length: leads.select(squares.sqrt(), zero), starts, slopes, ends })
    }
}

impl<S: Simd> Rays<S> {
    /// Where they meet a plane. Beside the tile they stay on its border.
    #[inline(always)]
    pub fn places(&self, plane: usize) -> [Vector<S>; 2] {
        for_each!(at => self.slopes[at].mul_add(plane as i32 as f32, self.starts[at]).max(0.0).min(self.ends[at]))
    }
}
