//! Resampling without gather instructions, for beams whose rays are not evenly spaced.
//!
//! A table is stored as K *teeth*, where tooth j holds every K-th value from the j-th on. A triangle at most K wide
//! covers at most one value of each tooth, and the lanes of a vector need values of one tooth that lie close together.
//! So one load and one permute per tooth do.

use fearless_simd::dispatch;

use super::Cpu;
use super::simd::*;
use super::threads::with_scratch;

/// Runs `$body` with `$teeth` a constant in the usual cases, so that its loop unrolls.
macro_rules! with_teeth {
    ($comb:expr, $teeth:ident => $body:expr) => {
        match $comb.teeth {
            2 => {
                let $teeth = 2;
                $body
            }
            3 => {
                let $teeth = 3;
                $body
            }
            4 => {
                let $teeth = 4;
                $body
            }
            $teeth => $body,
        }
    };
}
pub(super) use with_teeth;

/// The layout of a table. Zeros lie before each tooth and after the last.
#[derive(Clone, Copy)]
pub(super) struct Comb {
    pub teeth: usize,
    tooth: usize,
}

impl Comb {
    /// For `length` values, read through triangles of `half_width` by lanes that are `spacing` apart.
    pub fn new(length: usize, half_width: f64, spacing: f64, lanes: usize) -> Self {
        let for_window = ((lanes - 1) as f64 * spacing - 0.9) / (lanes - 2) as f64;
        let teeth = (2.0 * half_width - 1e-6).max(for_window).ceil().max(2.0) as usize;
        Self { teeth, tooth: length.div_ceil(teeth) + WIDEST }
    }

    /// Whether lanes that spread over `span` teeth fit one window.
    #[inline(always)]
    pub fn fits<S: Simd>(self, span: f32) -> bool {
        span.abs() * self.teeth as f32 <= ((lanes::<S>() - 2) * self.teeth) as f32 + 0.95
    }

    /// How far before its least position a window begins, before rounding to the nearest; and the length of a tooth.
    #[inline(always)]
    pub fn lead_and_length(self) -> (f32, usize) {
        ((self.teeth - 1) as f32 / self.teeth as f32, self.tooth)
    }

    /// The table at the start of `values`.
    #[inline(always)]
    pub fn table(self, values: &[f32]) -> Table<'_> {
        Table { values: &values[..self.size() + WIDEST], comb: self, last: self.tooth }
    }

    /// The tables in `length` values as one, in which a window may start anywhere, and the same a table further on.
    #[inline(always)]
    pub fn run(self, values: &[f32], length: usize) -> [Table<'_>; 2] {
        let last = length + self.tooth;
        [0, self.size()].map(|start| Table {
            values: &values[start..][..length + self.size() + WIDEST],
            comb: self,
            last,
        })
    }

    /// The table's size, without the zeros that must follow it.
    pub fn size(self) -> usize {
        self.teeth * self.tooth
    }

    /// Writes values into a table.
    #[inline(always)]
    pub fn fill(self, table: &mut [f32], values: &[f32]) {
        with_teeth!(self, teeth => for (tooth, out) in table[..self.size()].chunks_exact_mut(self.tooth).enumerate() {
            let (whole, rest) = (values.chunks_exact(teeth), &values[values.len() / teeth * teeth..]);
            out[WIDEST..].iter_mut().zip(whole).for_each(|(out, values)| *out = values[tooth % teeth]);
            rest.get(tooth).into_iter().for_each(|&value| out[WIDEST + values.len() / teeth] = value);
        });
    }
}

/// Where the windows of successive vectors lie. Finding them all first keeps their long chain of conversions out of
/// the inner loop.
pub(super) struct Windows {
    /// How far into each window its least position lies.
    offsets: [f32; Windows::MOST],
    starts: [i32; Windows::MOST],
}

/// N vectors of positions, each within its own window. Several at a time keep the processor busy, since each is one
/// long chain of operations.
#[derive(Clone, Copy)]
pub(super) struct Spots<S: Simd, const N: usize> {
    pub simd: S,
    pub starts: [usize; N],
    pub within: [Vector<S>; N],
}

impl Windows {
    pub const MOST: usize = 64;

    pub fn new() -> Self {
        Self { offsets: [0.0; Self::MOST], starts: [0; Self::MOST] }
    }

    /// Places a vector of windows from `index` on, in a line of `length` values of which the first `WIDEST` are zeros.
    #[inline(always)]
    pub fn place<S: Simd>(&mut self, index: usize, least: Vector<S>, (lead, length): (f32, usize)) {
        let firsts = (least - lead).round_ties_even();
        store::<S>(least - firsts, &mut self.offsets, index);
        // Beyond either end, a window of zeros serves.
        let starts = (firsts + WIDEST as f32).max(0.0).min(length as i32 as f32).to_int::<S::i32s>();
        starts.store_slice(&mut self.starts[index..index + lanes::<S>()]);
    }

    /// Those from `first` on, `stride` apart. `beyond` is each lane's distance from the least position.
    #[inline(always)]
    pub fn spots<S: Simd, const N: usize>(
        &self,
        simd: S,
        [first, stride]: [usize; 2],
        beyond: Vector<S>,
    ) -> Spots<S, N> {
        let starts = for_each!(k => self.starts[(first + k * stride) % Self::MOST] as u32 as usize);
        Spots { simd, starts, within: for_each!(k => beyond + self.offsets[(first + k * stride) % Self::MOST]) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    values: &'a [f32],
    comb: Comb,
    /// The last place in a tooth at which a window may start.
    last: usize,
}

impl Table<'_> {
    /// The values of one tooth in the window at `start`.
    #[inline(always)]
    pub fn window<S: Simd>(self, simd: S, start: usize, tooth: usize) -> Vector<S> {
        let at = tooth.min(self.comb.teeth - 1) * self.comb.tooth + start.min(self.last);
        // SAFETY: `Comb` checked that a whole vector follows the place `last` in the last tooth, and `at` is no further.
        #[allow(unsafe_code)]
        Vector::<S>::from_slice(simd, unsafe { self.values.get_unchecked(at..at + lanes::<S>()) })
    }

    /// As [`Spots::triangles`], lane by lane, for the few triangles or spreads that are too wide for the comb.
    #[cold]
    pub fn slowly(self, positions: &mut [f32], slope: f32) {
        let Comb { teeth, tooth } = self.comb;
        for position in positions {
            let centre = *position * teeth as f32;
            let near = (centre - 1.0 / slope).ceil() as usize
                ..((centre + 1.0 / slope + 1.0) as usize).min(teeth * (tooth - WIDEST));
            let weight = |index: usize| (1.0 - slope * (index as f32 - centre).abs()).max(0.0);
            *position =
                near.map(|index| weight(index) * self.values[index % teeth * tooth + WIDEST + index / teeth]).sum();
        }
    }
}

/// `teeth` is the comb's, repeated so that a caller can make it a constant. `window` gives a tooth's values at a start.
impl<S: Simd, const N: usize> Spots<S, N> {
    /// For each lane, the index in the window of its nearest value of a tooth, and how many teeth away that is.
    #[inline(always)]
    fn nearest(self, tooth: usize, teeth: usize) -> ([S::i32s; N], [Vector<S>; N]) {
        let positions: [_; N] = for_each!(k => self.within[k] - tooth as f32 / teeth as f32);
        let nearest: [_; N] = for_each!(k => positions[k].round_ties_even());
        (for_each!(k => nearest[k].to_int()), for_each!(k => (positions[k] - nearest[k]).abs()))
    }

    /// Σ value·max(0, 1 − `slope`·distance).
    #[inline(always)]
    pub fn triangles(self, teeth: usize, slope: f32, window: impl Fn(usize, usize) -> Vector<S>) -> [Vector<S>; N] {
        let mut sums = [splat(self.simd, 0.0); N];
        for tooth in 0..teeth {
            let (indices, distances) = self.nearest(tooth, teeth);
            let weights: [_; N] = for_each!(k => distances[k].mul_add(-slope * teeth as f32, 1.0).max(0.0));
            let values: [_; N] = for_each!(k => permute(self.simd, window(self.starts[k], tooth), indices[k]));
            sums = for_each!(k => weights[k].mul_add(values[k], sums[k]));
        }
        sums
    }

    /// Linear interpolation.
    #[inline(always)]
    pub fn interpolate(self, teeth: usize, window: impl Fn(usize, usize) -> Vector<S>) -> [Vector<S>; N] {
        if teeth > 2 {
            return self.triangles(teeth, 1.0, window);
        }
        // One neighbour is even and the other odd, and their weights add up to 1.
        let odd: [_; N] = for_each!(k => permute(self.simd, window(self.starts[k], 1), self.within[k].to_int()));
        let (indices, distances) = self.nearest(0, teeth);
        let even: [_; N] = for_each!(k => permute(self.simd, window(self.starts[k], 0), indices[k]));
        for_each!(k => (distances[k] + distances[k]).mul_add(odd[k] - even[k], even[k]))
    }
}

/// [`Table::slowly`] on a vector.
#[inline(always)]
pub(super) fn slowly<S: Simd>(table: Table, mut position: Vector<S>, slope: f32) -> Vector<S> {
    table.slowly(position.as_mut_slice(), slope);
    position
}

/// Calls `column` with each of `count` columns of `height` values, which lie `from.1` apart, as a plain line.
pub(super) fn stand_up(
    cpu: Cpu,
    from: (&[f32], usize),
    [count, height]: [usize; 2],
    mut column: impl FnMut(usize, &[f32]),
) {
    const AT_ONCE: usize = 32;
    with_scratch(AT_ONCE * height, |plain| {
        dispatch!(cpu.level, simd => for first in (0..count).step_by(AT_ONCE) {
            transpose(simd, (&from.0[first..], from.1), (plain, height), [AT_ONCE.min(count - first), height]);
            (first..count).zip(plain.chunks(height)).for_each(|(index, values)| column(index, values));
        });
    });
}
