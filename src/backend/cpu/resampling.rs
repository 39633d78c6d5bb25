//! Resamples a comb's table at evenly spaced positions.

use std::ops::Range;

use super::comb::{Comb, Table, lane_numbers, slowly};
use super::simd::*;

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

    /// Resamples a blend of tables, and calls `out` with each vector and its first output. One table is read through
    /// triangles. A blend of two is interpolated, so its slope must be 1.
    #[inline(always)]
    pub fn run<S: Simd, const N: usize>(
        self,
        simd: S,
        teeth: usize,
        vectors: Range<usize>,
        (tables, shares): ([Table; N], [f32; N]),
        mut out: impl FnMut(usize, Vector<S>),
    ) {
        let (numbers, width) = (lane_numbers(simd), lanes::<S>() as f32);
        let (step, level) = (self.spacing * (1.0 / teeth as f32), self.origins[1] * (1.0 / teeth as f32));
        if !self.comb.fits::<S>(step * (width - 1.0)) || self.slope * (teeth as f32) < 2.0 {
            for at in vectors.map(|vector| vector * lanes::<S>()) {
                let (position, mut sum) =
                    ((numbers + (at as f32 - self.origins[0])).mul_add(step, level), splat(simd, 0.0));
                for (table, share) in tables.into_iter().zip(shares) {
                    sum += slowly::<S>(table, position, self.slope) * share;
                }
                out(at, sum);
            }
            return;
        }
        let mut group = vectors.start;
        while group < vectors.end {
            let first = (group * lanes::<S>()) as i32 as f32 - self.origins[0];
            let (windows, mut outputs) =
                (self.comb.windows::<S>(numbers.mul_add(width, first).mul_add(step, level)), numbers + first);
            for index in 0..lanes::<S>().min(vectors.end - group) {
                let spot = windows.spot(simd, teeth, index, outputs.mul_add(step, level));
                let value = if N == 1 {
                    spot.triangles(
                        self.slope,
                        #[inline(always)]
                        |tooth| tables[0].window(spot, tooth),
                    )
                } else {
                    spot.interpolate(
                        #[inline(always)]
                        |tooth| {
                            tables[0]
                                .window(spot, tooth)
                                .mul_add(shares[0], tables[N - 1].window(spot, tooth) * shares[N - 1])
                        },
                    )
                };
                out((group + index) * lanes::<S>(), value);
                outputs += width;
            }
            group += lanes::<S>();
        }
    }
}
