//! Resampling without gather instructions, for beams whose rays are not evenly spaced.
//!
//! A table is stored as K *teeth*, where tooth j holds every K-th value from the j-th on. A triangle at most K wide
//! covers at most one value of each tooth, and the lanes of a vector need values of one tooth that lie close together.
//! So one load and one permute per tooth do.

use super::simd::*;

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

    /// Each window's place in a tooth, given the least position of its lanes. Finding a vector of them at once keeps
    /// their long chain of conversions out of the inner loop.
    #[inline(always)]
    pub fn windows<S: Simd>(self, least: Vector<S>) -> Windows {
        let firsts = (least - (self.teeth - 1) as f32 / self.teeth as f32).round_ties_even();
        let mut windows = Windows { firsts: [0.0; WIDEST], starts: [0; WIDEST] };
        store::<S>(firsts, &mut windows.firsts, 0);
        // Beyond either end, a window of zeros serves.
        let starts = (firsts + WIDEST as f32).max(0.0).min(self.tooth as f32).to_int::<S::i32s>();
        starts.store_slice(&mut windows.starts[..lanes::<S>()]);
        windows
    }

    /// The table at the start of `values`.
    #[inline(always)]
    pub fn table(self, values: &[f32]) -> Table<'_> {
        Table { values: &values[..self.size() + WIDEST], comb: self }
    }

    /// The table's size, without the zeros that must follow it.
    pub fn size(self) -> usize {
        self.teeth * self.tooth
    }

    /// Writes values into a table.
    pub fn fill(self, table: &mut [f32], values: impl Iterator<Item = f32>) {
        let (mut tooth, mut along) = (0, WIDEST);
        for value in values {
            table[tooth * self.tooth + along] = value;
            (tooth, along) = if tooth + 1 == self.teeth { (0, along + 1) } else { (tooth + 1, along) };
        }
    }

    /// Where each value lies.
    pub fn places(self) -> impl Iterator<Item = usize> {
        (WIDEST..self.tooth).flat_map(move |along| (0..self.teeth).map(move |tooth| tooth * self.tooth + along))
    }
}

pub(super) struct Windows {
    firsts: [f32; WIDEST],
    starts: [i32; WIDEST],
}

/// A vector of positions, in teeth, with the window that they fall in.
#[derive(Clone, Copy)]
pub(super) struct Spot<S: Simd> {
    simd: S,
    /// The comb's, repeated so that a caller can make it a constant.
    teeth: usize,
    start: usize,
    within: Vector<S>,
}

impl Windows {
    #[inline(always)]
    pub fn spot<S: Simd>(&self, simd: S, teeth: usize, index: usize, position: Vector<S>) -> Spot<S> {
        Spot {
            simd,
            teeth,
            start: self.starts[index % WIDEST] as usize,
            within: position - self.firsts[index % WIDEST],
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Table<'a> {
    values: &'a [f32],
    comb: Comb,
}

impl Table<'_> {
    /// The values of one tooth in a spot's window.
    #[inline(always)]
    pub fn window<S: Simd>(self, spot: Spot<S>, tooth: usize) -> Vector<S> {
        let at = tooth.min(self.comb.teeth - 1) * self.comb.tooth + spot.start.min(self.comb.tooth);
        // SAFETY: `at` is at most the comb's size, and `Comb::table` checked that a whole vector follows that.
        #[allow(unsafe_code)]
        Vector::<S>::from_slice(spot.simd, unsafe { self.values.get_unchecked(at..at + lanes::<S>()) })
    }

    /// As [`Spot::triangles`], lane by lane, for the few triangles or spreads that are too wide for the comb.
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

impl<S: Simd> Spot<S> {
    /// For each lane, the index in the window of its nearest value of a tooth, and how many teeth away that is.
    #[inline(always)]
    pub fn nearest(self, tooth: usize) -> (S::i32s, Vector<S>) {
        let position = self.within - tooth as f32 / self.teeth as f32;
        let nearest = position.round_ties_even();
        (nearest.to_int(), (position - nearest).abs())
    }

    /// Σ value·max(0, 1 − `slope`·distance), where `window` gives each tooth's values.
    #[inline(always)]
    pub fn triangles(self, slope: f32, window: impl Fn(usize) -> Vector<S>) -> Vector<S> {
        let mut sum = splat(self.simd, 0.0);
        for tooth in 0..self.teeth {
            let (indices, distance) = self.nearest(tooth);
            let weight = distance.mul_add(-slope * self.teeth as f32, 1.0).max(0.0);
            let values = permute(self.simd, window(tooth), indices);
            sum = if tooth == 0 { weight * values } else { weight.mul_add(values, sum) };
        }
        sum
    }

    /// Linear interpolation.
    #[inline(always)]
    pub fn interpolate(self, window: impl Fn(usize) -> Vector<S>) -> Vector<S> {
        if self.teeth > 2 {
            return self.triangles(1.0, window);
        }
        // One neighbour is even and the other odd, and their weights add up to 1.
        let (indices, distance) = self.nearest(0);
        let (even, odd) = (permute(self.simd, window(0), indices), permute(self.simd, window(1), self.within.to_int()));
        (distance + distance).mul_add(odd - even, even)
    }
}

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

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn permute_avx2(token: Avx2, values: &[f32], indices: &[i32], out: &mut [f32]) {
        let (values, indices) =
            (fearless_simd::f32x8::from_slice(token, values), fearless_simd::i32x8::from_slice(token, indices));
        let permuted: fearless_simd::f32x8<_> =
            std::arch::x86_64::_mm256_permutevar8x32_ps(values.into(), indices.into()).simd_into(token);
        permuted.store_slice(out);
    }
);

/// `values[indices]`. An index out of range gives any of the values, or zero.
#[inline(always)]
pub(super) fn permute<S: Simd>(simd: S, values: Vector<S>, indices: S::i32s) -> Vector<S> {
    // The portable shuffle moves bytes, which AVX2 cannot do across the halves of a register in one instruction.
    #[cfg(target_arch = "x86_64")]
    if let fearless_simd::Level::Avx2(token) = simd.level() {
        let mut out = values;
        permute_avx2(token, values.as_slice(), indices.as_slice(), out.as_mut_slice());
        return out;
    }
    let bytes = (indices & (lanes::<S>() as i32 - 1)) * 0x0404_0404 + 0x0302_0100;
    values.swizzle_dyn(bytes.to_bytes())
}

/// 0, 1, 2, …
#[inline(always)]
pub(super) fn lane_numbers<S: Simd>(simd: S) -> Vector<S> {
    Vector::<S>::from_fn(simd, |lane| lane as f32)
}

/// [`Table::slowly`] on a vector.
#[inline(always)]
pub(super) fn slowly<S: Simd>(table: Table, mut position: Vector<S>, slope: f32) -> Vector<S> {
    table.slowly(position.as_mut_slice(), slope);
    position
}
