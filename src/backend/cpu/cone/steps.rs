//! The steps of one detector column through one tile, and the resampling between rows and slices at each of them.
//!
//! All that is found once for a step is found with the steps as lanes. A thin slab has so few vectors to a step that it
//! would otherwise spend most of its time on that.

use std::convert::identity;
use std::ops::Range;

use super::Column;
use crate::backend::cpu::comb::{Comb, Spots, Windows, slowly};
use crate::backend::cpu::simd::*;
use crate::geometry::Shape;

/// The width of a tile, in voxels.
pub(super) const TILE: usize = 16;
/// The zeros on either side of a plain line: more than a window and its neighbour.
pub(super) const MARGIN: usize = 2 * WIDEST;

/// Some rows and some columns of the grid.
pub(super) type Tile = [Range<usize>; 2];

/// Each array has a value for each of the tile's lines.
pub(super) struct Steps {
    /// The lines on which the column is within the tile.
    inside: Range<usize>,
    /// The first of the two voxel columns, counted from the one before the tile's corner.
    columns: [i32; TILE],
    /// How many voxel columns later the second one is, and its share.
    apart: usize,
    shares: [f32; TILE],
    /// How many slices apart the rays are.
    rises: [f32; TILE],
    /// How far apart neighbouring outputs lie in the table that is read.
    spacings: [f32; TILE],
    windows: Windows,
}

/// Runs `$body` on the vectors that cover `$outputs`, `$n` at a time from output `$first` on.
macro_rules! in_groups {
    ($outputs:expr, $first:ident, $n:ident => $body:expr) => {{
        let Range { start: mut $first, end } = $outputs;
        while $first + 2 * lanes::<S>() < end {
            const $n: usize = 3;
            $body;
            $first += $n * lanes::<S>();
        }
        if $first + lanes::<S>() < end {
            const $n: usize = 2;
            $body;
        } else if $first < end {
            const $n: usize = 1;
            $body;
        }
    }};
}

impl Steps {
    pub fn new() -> Self {
        let none = [0.0; TILE];
        Self {
            inside: 0..0,
            columns: [0; TILE],
            apart: 0,
            shares: none,
            rises: none,
            spacings: none,
            windows: Windows::new(),
        }
    }

    /// Follows a column through a tile whose rows are `width` voxel columns apart, and says whether it meets it. A step belongs to
    /// the tile of its second voxel column; if `touching`, also to that of its first, as it does at the grid's edge.
    #[inline(always)]
    pub fn follow<S: Simd>(
        &mut self,
        simd: S,
        column: Column,
        (grid, tile, width): (Shape, &Tile, usize),
        touching: bool,
    ) -> bool {
        let major = usize::from(column.steep);
        let (lines, across) = (&tile[major], &tile[1 - major]);
        let owned = (across.len() + usize::from(touching || across.end == grid[2 - major])) as i32 as f32;
        let [per_line, apart] = if column.steep { [1, width] } else { [width, 1] };
        let (first, mut inside) = (0.5 * (2 * lines.start as i32 + 1 - grid[1 + major] as i32) as f32, 0);
        for at in (0..TILE).step_by(lanes::<S>()) {
            let line = lane_numbers(simd) + at as f32;
            let position = (line + first).mul_add(column.slope, column.crossing + 1.0);
            let second = position.floor() - across.start as i32 as f32;
            inside |= (second.simd_ge(0.0) & second.simd_lt(owned)).to_bitmask() << at;
            let columns = (line + 1.0).mul_add(per_line as i32 as f32, second * apart as i32 as f32);
            columns.to_int::<S::i32s>().store_slice(&mut self.columns[at..at + lanes::<S>()]);
            store::<S>(position - position.floor(), &mut self.shares, at);
            store::<S>((line + first).mul_add(column.rise_per_line, column.rise), &mut self.rises, at);
        }
        inside &= (1 << lines.len()) - 1;
        self.inside = inside.trailing_zeros() as usize..TILE.min(64 - inside.leading_zeros() as usize);
        self.apart = apart;
        inside != 0
    }

    /// The least and the greatest.
    #[inline(always)]
    fn extreme_rises(&self) -> [f32; 2] {
        let (first, last) = (self.rises[self.inside.start % TILE], self.rises[(self.inside.end - 1) % TILE]);
        if first < last { [first, last] } else { [last, first] }
    }

    #[inline(always)]
    fn space<S: Simd>(&mut self, simd: S, spacing: impl Fn(Vector<S>) -> Vector<S>) {
        for at in (0..TILE).step_by(lanes::<S>()) {
            store::<S>(spacing(load(simd, &self.rises, at)), &mut self.spacings, at);
        }
    }

    /// Calls `step` with each line and the spots of N vectors. The first output lies `beyond` spacings from `level`.
    #[inline(always)]
    fn each<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        [beyond, level]: [f32; 2],
        lead_and_length: (f32, usize),
        mut step: impl FnMut(&Self, usize, Spots<S, N>),
    ) {
        for at in (0..TILE).step_by(lanes::<S>()) {
            let spacings = load(simd, &self.spacings, at);
            for vector in 0..N {
                let least = spacings.mul_add(beyond + (vector * lanes::<S>()) as f32, level);
                self.windows.place::<S>(vector * TILE + at, least, lead_and_length);
            }
        }
        for line in self.inside.start..self.inside.end.min(TILE) {
            step(self, line, self.windows.spots(simd, [line, TILE], lane_numbers(simd) * self.spacings[line]));
        }
    }

    /// Adds the voxels of every step to the `sums` of a detector column's rows. `origins` are the row and the slice that are level
    /// with the source, and `lengths` how many of each there are.
    #[inline(always)]
    pub fn forward<S: Simd>(
        &mut self,
        (simd, teeth): (S, usize),
        (origins, lengths): ([f32; 2], [usize; 2]),
        (comb, volume): (Comb, &[f32]),
        sums: &mut [f32],
    ) {
        let ([least, most], per_tooth) = (self.extreme_rises(), 1.0 / teeth as f32);
        let heights = [-1.0 - origins[1], lengths[1] as i32 as f32 - origins[1]];
        let rows = between(origins[0], heights, [1.0 / most, 1.0 / least], 0.0, lengths[0]);
        let (level, apart) = (origins[1] * per_tooth, self.apart * comb.size());
        let tables = identity(
            #[inline(always)]
            |this: &Self, line: usize| {
                let voxels = &volume[this.columns[line] as u32 as usize * comb.size()..];
                [comb.table(voxels), comb.table(&voxels[apart..])]
            },
        );
        self.space(
            simd,
            #[inline(always)]
            |rises| rises * per_tooth,
        );
        if !comb.fits::<S>(most * per_tooth * (lanes::<S>() - 1) as f32) {
            for (line, row) in
                self.inside.clone().flat_map(|line| rows.clone().step_by(lanes::<S>()).map(move |row| (line, row)))
            {
                let places = (lane_numbers(simd) + (row as f32 - origins[0])).mul_add(self.spacings[line], level);
                let [first, second] = tables(self, line).map(
                    #[inline(always)]
                    |table| slowly::<S>(table, places, 1.0),
                );
                store::<S>((second - first).mul_add(self.shares[line], first) + load(simd, sums, row), sums, row);
            }
            return;
        }
        in_groups!(rows, row, N => {
            let mut totals = [splat(simd, 0.0); N];
            self.each::<S, N>(simd, [row as i32 as f32 - origins[0], level], comb.lead_and_length(), #[inline(always)] |this, line, spots| {
                let ([first, second], share) = (tables(this, line), this.shares[line]);
                let values = spots.interpolate(teeth, #[inline(always)] |start, tooth| {
                    let own = first.window(simd, start, tooth);
                    (second.window(simd, start, tooth) - own).mul_add(share, own)
                });
                totals = for_each!(k => totals[k] + values[k]);
            });
            for (k, total) in totals.into_iter().enumerate() {
                store::<S>(total + load(simd, sums, row + k * lanes::<S>()), sums, row + k * lanes::<S>());
            }
        });
    }

    /// The transpose, from a detector column as a comb and as a plain line, to `sums` whose columns are `stride` apart.
    #[inline(always)]
    pub fn back<S: Simd>(
        &mut self,
        (simd, teeth): (S, usize),
        (origins, lengths): ([f32; 2], [usize; 2]),
        (comb, table, plain): (Comb, &[f32], &[f32]),
        (sums, stride): (&mut [f32], usize),
    ) {
        let (rises @ [least, _], table, apart) = (self.extreme_rises(), comb.table(table), self.apart * stride);
        let slices =
            between(origins[1], [-origins[0], lengths[0] as i32 as f32 - 1.0 - origins[0]], rises, 1.0, lengths[1]);
        // A load that straddles two recent stores would wait for both.
        let slices = slices.start / lanes::<S>() * lanes::<S>()..slices.end;
        let beyond = |slice: usize| slice as i32 as f32 - origins[1];
        if least >= 1.0 {
            self.space(
                simd,
                #[inline(always)]
                |rises| splat(simd, 1.0) / rises,
            );
            let (level, lead_and_length) = (origins[0] + (MARGIN - WIDEST) as f32, (0.5, plain.len() - MARGIN));
            return in_groups!(slices, slice, N => {
                self.each::<S, N>(simd, [beyond(slice), level], lead_and_length, #[inline(always)] |this, line, spots| {
                    this.spread::<S, N>(simd, line, narrow_triangles(spots, this.rises[line], plain), (&mut sums[slice..], stride, apart));
                })
            });
        }
        let per_tooth = 1.0 / teeth as f32;
        let level = origins[0] * per_tooth;
        self.space(
            simd,
            #[inline(always)]
            |rises| splat(simd, per_tooth) / rises,
        );
        if !comb.fits::<S>(per_tooth / least * (lanes::<S>() - 1) as f32) || least * (teeth as f32) < 2.0 {
            for (line, slice) in self
                .inside
                .clone()
                .flat_map(|line| slices.clone().step_by(lanes::<S>()).map(move |slice| (line, slice)))
            {
                let places = (lane_numbers(simd) + beyond(slice)).mul_add(self.spacings[line], level);
                self.spread::<S, 1>(
                    simd,
                    line,
                    [slowly::<S>(table, places, self.rises[line])],
                    (&mut sums[slice..], stride, apart),
                );
            }
            return;
        }
        in_groups!(slices, slice, N => {
            self.each::<S, N>(simd, [beyond(slice), level], comb.lead_and_length(), #[inline(always)] |this, line, spots| {
                let values = spots.triangles(teeth, this.rises[line], #[inline(always)] |start, tooth| table.window(simd, start, tooth));
                this.spread::<S, N>(simd, line, values, (&mut sums[slice..], stride, apart));
            })
        });
    }

    /// Shares some vectors out between a step's two voxel columns.
    #[inline(always)]
    fn spread<S: Simd, const N: usize>(
        &self,
        simd: S,
        line: usize,
        values: [Vector<S>; N],
        (sums, stride, apart): (&mut [f32], usize, usize),
    ) {
        let (first, share) = (self.columns[line] as u32 as usize * stride, self.shares[line]);
        for (start, share) in [(first, 1.0 - share), (first + apart, share)] {
            let sums = &mut sums[start..start + N * lanes::<S>()];
            for (k, value) in values.into_iter().enumerate() {
                store::<S>(value.mul_add(share, load(simd, sums, k * lanes::<S>())), sums, k * lanes::<S>());
            }
        }
    }
}

/// Those of `count` outputs that lie within `reach` of `origin` plus any of some `ends` times any of some `scales`, which are
/// positive. Both pairs rise.
#[inline(always)]
fn between(origin: f32, ends: [f32; 2], scales: [f32; 2], reach: f32, count: usize) -> Range<usize> {
    let [low, high]: [_; 2] = for_each!(k => ends[k] * scales[usize::from((ends[k] < 0.0) == (k == 0))]);
    let next = identity(
        #[inline(always)]
        |at: f32| (((origin + at + 1.0) as i32).max(0) as usize).min(count),
    );
    next(low - reach)..next(high + reach)
}

/// As [`Spots::triangles`] on a plain line. With a slope of at least 1 and a spacing of at most 1, two neighbouring windows hold
/// all that a vector needs.
#[inline(always)]
fn narrow_triangles<S: Simd, const N: usize>(spots: Spots<S, N>, slope: f32, line: &[f32]) -> [Vector<S>; N] {
    let Spots { simd, starts, within } = spots;
    let values: [_; N] = for_each!(k => &line[starts[k]..starts[k] + lanes::<S>() + 1]);
    let below: [_; N] = for_each!(k => within[k].floor().min(lanes::<S>() as f32 - 1.0));
    let (indices, rest): ([_; N], [_; N]) = (for_each!(k => below[k].to_int()), for_each!(k => within[k] - below[k]));
    let lower: [_; N] =
        for_each!(k => rest[k].mul_add(-slope, 1.0).max(0.0) * permute(simd, load(simd, values[k], 0), indices[k]));
    for_each!(k => rest[k].mul_add(slope, 1.0 - slope).max(0.0).mul_add(permute(simd, load(simd, values[k], 1), indices[k]), lower[k]))
}
