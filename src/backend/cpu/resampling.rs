//! Resamples a comb's table at evenly spaced positions.

use std::convert::identity;
use std::ops::Range;

use super::comb::{Comb, Spots, Table, Windows, slowly};
use super::simd::*;

/// Vectors that are resampled side by side. Outputs have room for that many of the widest beyond their end.
const SIDE_BY_SIDE: usize = 2;
/// More than a window and its neighbour.
pub(super) const MARGIN: usize = 2 * WIDEST;

/// Output i lies at `origins[1] + (i − origins[0])·spacing` in the table, and weights each value by
/// max(0, 1 − `slope`·distance).
#[derive(Clone, Copy)]
pub(super) struct Resampling {
    pub comb: Comb,
    pub origins: [f32; 2],
    pub spacing: f32,
    pub slope: f32,
}

impl Resampling {
    /// The vectors of `outputs` that can reach one of `values`.
    #[inline(always)]
    pub fn within<S: Simd>(self, [outputs, values]: [usize; 2]) -> Range<usize> {
        let (reach, per_value) = (1.0 / self.slope, 1.0 / self.spacing);
        let output = |position: f32| (self.origins[0] + (position - self.origins[1]) * per_value) as i32;
        let [first, end] = [output(-reach), output(values as f32 + reach).saturating_add(1)]
            .map(|at| (at.max(0) as usize).min(outputs));
        first / lanes::<S>()..end.div_ceil(lanes::<S>())
    }

    /// Calls `resample` with the windows of the vectors, and `out` with each result and its first output. Positions
    /// are `level` + `step` for each output beyond the origin.
    #[inline(always)]
    fn for_vectors<S: Simd>(
        self,
        (simd, windows): (S, &mut Windows),
        vectors: Range<usize>,
        ([step, level], lead_and_length): ([f32; 2], (f32, usize)),
        resample: impl Fn(Spots<S, SIDE_BY_SIDE>) -> [Vector<S>; SIDE_BY_SIDE],
        mut out: impl FnMut(usize, Vector<S>),
    ) {
        let (numbers, width, mut batch) = (lane_numbers(simd), lanes::<S>(), vectors.start);
        while batch < vectors.end {
            let count = Windows::MOST.min(vectors.end - batch);
            let mut outputs = numbers.mul_add(width as f32, (batch * width) as i32 as f32 - self.origins[0]);
            for group in 0..count.div_ceil(width) {
                windows.place::<S>(group * width, outputs.mul_add(step, level), lead_and_length);
                outputs += (width * width) as f32;
            }
            for index in (0..count.div_ceil(SIDE_BY_SIDE)).map(|pair| pair * SIDE_BY_SIDE) {
                for (k, value) in resample(windows.spots(simd, index, numbers * step)).into_iter().enumerate() {
                    out((batch + index + k) * width, value);
                }
            }
            batch += Windows::MOST;
        }
    }

    /// Resamples a blend of tables, and calls `out` with each vector and its first output. One table is read through
    /// triangles. A blend of two is interpolated, so its slope must be 1.
    #[inline(always)]
    pub fn run<S: Simd, const N: usize>(
        self,
        (simd, windows): (S, &mut Windows),
        teeth: usize,
        vectors: Range<usize>,
        (tables, shares): ([Table; N], [f32; N]),
        mut out: impl FnMut(usize, Vector<S>),
    ) {
        let (step, level) = (self.spacing * (1.0 / teeth as f32), self.origins[1] * (1.0 / teeth as f32));
        if !self.comb.fits::<S>(step * (lanes::<S>() - 1) as f32) || self.slope * (teeth as f32) < 2.0 {
            for at in vectors.map(|vector| vector * lanes::<S>()) {
                let position = (lane_numbers(simd) + (at as f32 - self.origins[0])).mul_add(step, level);
                let mut sum = splat(simd, 0.0);
                for (table, share) in tables.into_iter().zip(shares) {
                    sum += slowly::<S>(table, position, self.slope) * share;
                }
                out(at, sum);
            }
            return;
        }
        let blend = identity(
            #[inline(always)]
            |start, tooth| {
                let own = tables[0].window(simd, start, tooth);
                if N == 1 {
                    own
                } else {
                    own.mul_add(shares[0], tables[N - 1].window(simd, start, tooth) * shares[N - 1])
                }
            },
        );
        let resample = identity(
            #[inline(always)]
            |spots: Spots<S, SIDE_BY_SIDE>| {
                if N == 1 { spots.triangles(teeth, self.slope, blend) } else { spots.interpolate(teeth, blend) }
            },
        );
        self.for_vectors((simd, windows), vectors, ([step, level], self.comb.lead_and_length()), resample, out);
    }

    /// As [`Resampling::run`] on a plain line with `MARGIN` zeros on either side. With a slope of at least 1 and a
    /// spacing of at most 1, two neighbouring windows hold all that a vector needs.
    #[inline(always)]
    pub fn run_narrow<S: Simd>(
        self,
        (simd, windows): (S, &mut Windows),
        vectors: Range<usize>,
        line: &[f32],
        out: impl FnMut(usize, Vector<S>),
    ) {
        let resample = identity(
            #[inline(always)]
            |Spots { starts, within, .. }: Spots<S, SIDE_BY_SIDE>| {
                type Each<T> = [T; SIDE_BY_SIDE];
                let values: Each<_> = for_each!(k => &line[starts[k]..starts[k] + lanes::<S>() + 1]);
                let below: Each<_> = for_each!(k => within[k].floor().min(lanes::<S>() as f32 - 1.0));
                let (indices, rest): (Each<_>, Each<_>) =
                    (for_each!(k => below[k].to_int()), for_each!(k => within[k] - below[k]));
                let lower: Each<_> = for_each!(k => rest[k].mul_add(-self.slope, 1.0).max(0.0) * permute(simd, load(simd, values[k], 0), indices[k]));
                for_each!(k => rest[k].mul_add(self.slope, 1.0 - self.slope).max(0.0).mul_add(permute(simd, load(simd, values[k], 1), indices[k]), lower[k]))
            },
        );
        let positions = [self.spacing, self.origins[1] + (MARGIN - WIDEST) as f32];
        self.for_vectors((simd, windows), vectors, (positions, (0.5, line.len() - MARGIN)), resample, out);
    }
}
