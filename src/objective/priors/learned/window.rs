//! The filters and their transposes, one SIMD vector at a time along a line.
//!
//! Each step takes in the next vector of the nine lines around it. So the responses lag one voxel behind the input, and
//! what is sent back two, and nothing but the image is read from memory.

use super::weights::MOST_FILTERS;
use crate::backend::cpu::Buffer;
use crate::backend::cpu::simd::*;

pub(super) type Responses<S> = [Vector<S>; MOST_FILTERS];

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

pub(super) struct Window<'a, S: Simd, const AXES: usize> {
    simd: S,
    lines: [&'a [f32]; 9],
    width: usize,
    scale: f32,
    last: [Vector<S>; 9],
}

impl<'a, S: Simd, const AXES: usize> Window<'a, S, AXES> {
    /// On `scale` times the image.
    #[inline(always)]
    pub fn new(simd: S, image: &'a Buffer, [slice, row]: [usize; 2], scale: f32) -> Self {
        let [slices, rows, width] = image.shape;
        let (slices, near) = (if AXES == 3 { around(slice, slices) } else { [slice; 3] }, around(row, rows));
        let lines = for_each!(k => &image.values[(slices[k / 3] * rows + near[k % 3]) * width..][..width]);
        let last = across::<S, AXES, false>(for_each!(k => splat(simd, lines[k][0] * scale)));
        Self { simd, lines, width, scale, last }
    }

    /// The responses of the voxels from `at` − 1 on. `at` must go through the line in whole vectors.
    #[inline(always)]
    pub fn next(&mut self, at: usize) -> Responses<S> {
        let (simd, width, mut taken) = (self.simd, self.width, self.last);
        if at + lanes::<S>() <= width {
            unrolled!(k < lines(AXES) => { taken[k] = load(simd, &self.lines[k][..width], at) * self.scale });
        } else {
            unrolled!(k < lines(AXES) => { taken[k] = load_end(simd, self.lines[k], at) * self.scale });
        }
        let (taken, mut responses) = (across::<S, AXES, false>(taken), [splat(simd, 0.0); MOST_FILTERS]);
        unrolled!(k < lines(AXES) => {
            let [a, b] = [delayed::<S, 2>(self.last[k], taken[k]), delayed::<S, 1>(self.last[k], taken[k])];
            [responses[3 * k], responses[3 * k + 1], responses[3 * k + 2]] = filtered::<S>(a, b, taken[k]);
        });
        self.last = taken;
        responses
    }

    /// 1 in the lanes of those responses that belong to a voxel, else 0.
    #[inline(always)]
    pub fn inside(&self, at: usize) -> Vector<S> {
        let place = lane_numbers(self.simd) + at as f32;
        place.min(splat(self.simd, (self.width + 1) as f32) - place).max(0.0).min(1.0)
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

/// The transpose of a [`Window`].
pub(super) struct Scatter<S: Simd, const AXES: usize> {
    last: [[Vector<S>; 2]; 9],
}

impl<S: Simd, const AXES: usize> Scatter<S, AXES> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self { last: [[splat(simd, 0.0); 2]; 9] }
    }

    /// What to add to each line, two voxels before where the window took its input.
    #[inline(always)]
    pub fn next(&mut self, pulls: &Responses<S>) -> [Vector<S>; 9] {
        let mut sent = [pulls[0]; 9];
        unrolled!(k < lines(AXES) => {
            let [before, here, after] = transposed::<S>(pulls[3 * k], pulls[3 * k + 1], pulls[3 * k + 2]);
            let here = here + delayed::<S, 1>(self.last[k][0], after);
            sent[k] = before + delayed::<S, 1>(self.last[k][1], here);
            self.last[k] = [after, here];
        });
        across::<S, AXES, true>(sent)
    }
}
