//! The filters and their transposes, a stretch of a line at a time.
//!
//! A stretch takes in the nine lines around it. Its responses lag one voxel behind that input, and what it sends back two.

use std::ops::Range;

use super::weights::MOST_FILTERS;
use crate::backend::cpu::Buffer;
use crate::backend::cpu::simd::*;

pub(super) type Responses<S> = [Vector<S>; MOST_FILTERS];

/// The voxels of a stretch. All that is kept of it fits the first-level cache.
pub(super) const STRETCH: usize = 96;

/// Some values for each voxel of a stretch, or more.
#[repr(align(64))]
pub(super) struct Planes<const COUNT: usize, const LENGTH: usize = STRETCH>(pub [[f32; LENGTH]; COUNT]);

impl<const COUNT: usize, const LENGTH: usize> Default for Planes<COUNT, LENGTH> {
    fn default() -> Self {
        Self([[0.0; LENGTH]; COUNT])
    }
}

/// Where the vectors of a stretch of this length start.
#[inline(always)]
pub(super) fn places<S: Simd>(length: usize) -> impl Iterator<Item = usize> {
    // In this form the compiler sees that every place is in range.
    (0..length.div_ceil(lanes::<S>()).min(STRETCH / lanes::<S>())).map(|vector| vector * lanes::<S>())
}

/// Repeats a block with `$index` as a constant below `$count`. The compiler would leave loops of this size rolled.
macro_rules! unrolled {
    ($index:ident < $count:expr => $block:block) => {
        unrolled!($index, $count, $block, 0 1 2 3 4 5 6 7 8)
    };
    ($index:ident, $count:expr, $block:block, $($value:literal)*) => {
        $(if const { $value < $count } {
            // A bare literal would have the lints find indices out of range in the blocks that are dropped.
            let $index: usize = std::convert::identity($value);
            $block
        })*
    };
}

pub(super) use unrolled;

/// How many lines a filter spans.
pub(super) const fn lines(axes: usize) -> usize {
    if axes == 3 { 9 } else { 3 }
}

/// The places before, at and after one along an axis. Beyond its edge the image repeats its last voxel.
#[inline(always)]
pub(super) fn around(place: usize, length: usize) -> [usize; 3] {
    [place.saturating_sub(1), place, (place + 1).min(length - 1)]
}

/// The sum, the difference and the second difference.
#[inline(always)]
fn filtered<S: Simd>(a: Vector<S>, b: Vector<S>, c: Vector<S>) -> [Vector<S>; 3] {
    [(a + c) + b, c - a, b.mul_add(-2.0, a + c)]
}

#[inline(always)]
fn transposed<S: Simd>(sum: Vector<S>, difference: Vector<S>, second: Vector<S>) -> [Vector<S>; 3] {
    [(sum + second) - difference, second.mul_add(-2.0, sum), (sum + second) + difference]
}

/// Filters nine lines, or three, across the rows and the slices; or does the transpose.
#[inline(always)]
fn across<S: Simd, const AXES: usize, const BACK: bool>(mut v: [Vector<S>; 9]) -> [Vector<S>; 9] {
    unrolled!(k < lines(AXES) / 3 => {
        let [a, b, c] = [3 * k, 3 * k + 1, 3 * k + 2];
        [v[a], v[b], v[c]] = if BACK { transposed::<S>(v[a], v[b], v[c]) } else { filtered::<S>(v[a], v[b], v[c]) };
    });
    unrolled!(k < 3 * (AXES - 2) => {
        let [a, b, c] = [k, k + 3, k + 6];
        [v[a], v[b], v[c]] = if BACK { transposed::<S>(v[a], v[b], v[c]) } else { filtered::<S>(v[a], v[b], v[c]) };
    });
    v
}

/// The lines around one, filtered across the rows and the slices.
#[derive(Default)]
pub(super) struct Window {
    /// The last two values of the stretch before come first.
    filtered: Planes<9, { WIDEST + STRETCH }>,
}

impl Window {
    /// Takes in `scale` times the image. A line's stretches must come in order.
    #[inline(always)]
    pub fn take<S: Simd, const AXES: usize>(
        &mut self,
        simd: S,
        (image, scale): (&Buffer, f32),
        [slice, row]: [usize; 2],
        stretch: Range<usize>,
    ) {
        let ([slices, rows, width], first, out) = (image.shape, stretch.start, &mut self.filtered.0);
        let (slices, near) = (if AXES == 3 { around(slice, slices) } else { [slice; 3] }, around(row, rows));
        let input: [&[f32]; 9] = for_each!(k => &image.values[(slices[k / 3] * rows + near[k % 3]) * width..][..width]);
        unrolled!(k < lines(AXES) => { out[k].copy_within(WIDEST + STRETCH - 2.., WIDEST - 2) });
        for at in places::<S>(stretch.len()) {
            let mut taken = [splat(simd, 0.0); 9];
            if first + at + lanes::<S>() <= width {
                unrolled!(k < lines(AXES) => { taken[k] = load(simd, &input[k][..width], first + at) * scale });
            } else {
                unrolled!(k < lines(AXES) => { taken[k] = load_end(simd, input[k], first + at) * scale });
            }
            let taken = across::<S, AXES, false>(taken);
            unrolled!(k < lines(AXES) => { store::<S>(taken[k], &mut out[k], WIDEST + at) });
        }
        if first == 0 {
            unrolled!(k < lines(AXES) => { [out[k][WIDEST - 2], out[k][WIDEST - 1]] = [out[k][WIDEST]; 2] });
        }
    }

    /// The responses of one line's three filters, for the voxels from `at` − 1 of the stretch on.
    #[inline(always)]
    pub fn along<S: Simd>(&self, simd: S, line: usize, at: usize) -> [Vector<S>; 3] {
        let [a, b, c] = for_each!(k => load(simd, &self.filtered.0[line], WIDEST - 2 + at + k));
        filtered::<S>(a, b, c)
    }

    #[inline(always)]
    pub fn responses<S: Simd, const AXES: usize>(&self, simd: S, at: usize) -> Responses<S> {
        let mut responses = [splat(simd, 0.0); MOST_FILTERS];
        unrolled!(k < lines(AXES) => {
            [responses[3 * k], responses[3 * k + 1], responses[3 * k + 2]] = self.along(simd, k, at);
        });
        responses
    }
}

/// The vector at `at`, with the line's last value in the lanes past its end.
#[inline(always)]
fn load_end<S: Simd>(simd: S, line: &[f32], at: usize) -> Vector<S> {
    match line.len().checked_sub(lanes::<S>()) {
        Some(first) => {
            let places = S::i32s::from_fn(simd, |lane| lane as i32) + (at - first) as i32;
            permute(simd, load(simd, line, first), places.min(lanes::<S>() as i32 - 1))
        }
        None => load_or(simd, line, at, line[line.len() - 1]),
    }
}

/// 1 in the lanes of the responses at `at` that belong to a voxel, else 0.
#[inline(always)]
pub(super) fn inside<S: Simd>(simd: S, at: usize, width: usize) -> Vector<S> {
    let place = lane_numbers(simd) + at as i32 as f32;
    place.min(splat(simd, (width + 1) as i32 as f32) - place).max(0.0).min(1.0)
}

/// The transpose of a [`Window`].
#[derive(Default)]
pub(super) struct Scatter {
    /// For each line, what each voxel sends to the one before it, to itself and to the next. The last two values of the
    /// stretch before come first.
    shares: Planes<MOST_FILTERS, { WIDEST + STRETCH }>,
}

impl Scatter {
    /// For the stretch from `first` on.
    #[inline(always)]
    pub fn begin<const AXES: usize>(&mut self, first: usize) {
        for shares in &mut self.shares.0[..3 * lines(AXES)] {
            let last = [shares[WIDEST + STRETCH - 2], shares[WIDEST + STRETCH - 1]];
            [shares[WIDEST - 2], shares[WIDEST - 1]] = if first == 0 { [0.0; 2] } else { last };
        }
    }

    #[inline(always)]
    pub fn set<S: Simd>(&mut self, line: usize, at: usize, pulls: [Vector<S>; 3]) {
        let shares = transposed::<S>(pulls[0], pulls[1], pulls[2]);
        unrolled!(k < 3 => { store::<S>(shares[k], &mut self.shares.0[3 * line + k], WIDEST + at) });
    }

    /// Takes back what the responses before and after the line's voxels sent.
    #[inline(always)]
    pub fn clear_beyond<const AXES: usize>(&mut self, first: usize, width: usize) {
        let places = [0, width + 1, width + 2].into_iter().filter(|at| (first..first + STRETCH).contains(at));
        for at in places {
            self.shares.0[..3 * lines(AXES)].iter_mut().for_each(|shares| shares[WIDEST + at - first] = 0.0);
        }
    }

    /// What to add to each line, two voxels before where the window took its input.
    #[inline(always)]
    pub fn sums<S: Simd, const AXES: usize>(&self, simd: S, at: usize) -> [Vector<S>; 9] {
        let mut sums = [splat(simd, 0.0); 9];
        unrolled!(line < lines(AXES) => {
            let [before, here, after] = for_each!(k => load(simd, &self.shares.0[3 * line + k], WIDEST + at - k));
            sums[line] = before + here + after;
        });
        across::<S, AXES, true>(sums)
    }
}
