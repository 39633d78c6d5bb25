//! Bilinear interpolation at scattered places. A table holds the four corners of each cell side by side, so that one load or
//! store serves a sample. The places and weights of a batch are worked out in vectors first, and its cells are then visited
//! in a plain loop.

use crate::backend::cpu::simd::*;

pub(super) type Quad = [f32; 4];

/// The most vectors in a batch.
pub(super) const BATCH: usize = 16;

#[repr(align(64))]
pub(super) struct Batch {
    quads: [Quad; BATCH * WIDEST],
    cells: [i32; BATCH * WIDEST],
    /// How far each sample lies within its cell, along the table's lines and across them.
    shares: [[f32; BATCH * WIDEST]; 2],
}

/// Fills a table of cells between the `lines`, which `line` writes in turn. They are `width` long, and so is a line of cells.
pub(super) fn tabulate(table: &mut [Quad], [lines, width]: [usize; 2], mut line: impl FnMut(usize, &mut [f32])) {
    let [mut below, mut above] = [(); 2].map(|()| vec![0.0; width + 1]);
    line(0, &mut above[..width]);
    for (next, cells) in (1..=lines).zip(table.chunks_mut(width)) {
        std::mem::swap(&mut below, &mut above);
        line(next.min(lines - 1), &mut above[..width]);
        let corners = below.windows(2).zip(above.windows(2));
        cells.iter_mut().zip(corners).for_each(|(cell, (a, b))| *cell = [a[0], a[1], b[0], b[1]]);
    }
}

impl Batch {
    pub fn new() -> Self {
        Self { quads: [[0.0; 4]; BATCH * WIDEST], cells: [0; BATCH * WIDEST], shares: [[0.0; BATCH * WIDEST]; 2] }
    }

    /// Sets vector `k` to these places, in a table that starts at the cell `first` and has lines of `width` cells. Returns
    /// how far they lie within their cells.
    #[inline(always)]
    fn locate<S: Simd>(
        &mut self,
        k: usize,
        [along, across]: [Vector<S>; 2],
        [first, width]: [i32; 2],
    ) -> [Vector<S>; 2] {
        let (column, line) = (along.floor(), across.floor());
        let cells = line.to_int::<S::i32s>() * width + column.to_int::<S::i32s>() + first;
        cells.store_slice(&mut self.cells[k % BATCH * lanes::<S>()..][..lanes::<S>()]);
        [along - column, across - line]
    }

    #[inline(always)]
    pub fn aim<S: Simd>(&mut self, k: usize, places: [Vector<S>; 2], table: [i32; 2]) {
        let [along, across] = self.locate::<S>(k, places, table);
        store::<S>(along, &mut self.shares[0], k % BATCH * lanes::<S>());
        store::<S>(across, &mut self.shares[1], k % BATCH * lanes::<S>());
    }

    /// Fetches the cells at which so many vectors aim.
    #[inline(always)]
    pub fn fetch<S: Simd>(&mut self, vectors: usize, cell: impl Fn(usize) -> Quad) {
        let fours = self.quads.as_chunks_mut::<4>().0.iter_mut().zip(self.cells.as_chunks::<4>().0);
        for (quads, cells) in fours.take(vectors * lanes::<S>() / 4) {
            (0..4).for_each(|lane| quads[lane] = cell(cells[lane] as u32 as usize));
        }
    }

    /// The values of vector `k`, once they are fetched.
    #[inline(always)]
    pub fn values<S: Simd>(&self, simd: S, k: usize) -> Vector<S> {
        let at = k % BATCH * lanes::<S>();
        let [p, q, r, s]: [_; 4] =
            for_each!(part => load(simd, self.quads.as_flattened(), 4 * at + part * lanes::<S>()));
        let ((left, right), (more_left, more_right)) = (p.deinterleave(q), r.deinterleave(s));
        let ((a, c), (b, d)) = (left.deinterleave(more_left), right.deinterleave(more_right));
        let along = load(simd, &self.shares[0], at);
        let (below, above) = ((b - a).mul_add(along, a), (d - c).mul_add(along, c));
        (above - below).mul_add(load(simd, &self.shares[1], at), below)
    }

    /// The transpose of [`Batch::aim`] and [`Batch::values`].
    #[inline(always)]
    pub fn share_out<S: Simd>(&mut self, k: usize, places: [Vector<S>; 2], table: [i32; 2], values: Vector<S>) {
        let [along, across] = self.locate::<S>(k, places, table);
        let (above, right) = (values * across, values * along);
        let d = above * along;
        let (b, c) = (right - d, above - d);
        let ((left, more_left), (right, more_right)) = ((values - above - b).interleave(c), b.interleave(d));
        let ((p, q), (r, s)) = (left.interleave(right), more_left.interleave(more_right));
        for (part, vector) in [p, q, r, s].into_iter().enumerate() {
            store::<S>(vector, self.quads.as_flattened_mut(), (4 * (k % BATCH) + part) * lanes::<S>());
        }
    }

    /// Adds so many vectors to their cells. `CELLS` is a power of two, which spares a check.
    #[inline(always)]
    pub fn add_to<S: Simd, const CELLS: usize>(&self, simd: S, vectors: usize, table: &mut [Quad; CELLS]) {
        let fours = self.quads.as_chunks::<4>().0.iter().zip(self.cells.as_chunks::<4>().0);
        for (quads, cells) in fours.take(vectors * lanes::<S>() / 4) {
            for (quad, &cell) in quads.iter().zip(cells) {
                let cell = &mut table[cell as usize % CELLS];
                let sum = fearless_simd::f32x4::from_slice(simd, cell) + fearless_simd::f32x4::from_slice(simd, quad);
                sum.store_slice(cell);
            }
        }
    }
}
