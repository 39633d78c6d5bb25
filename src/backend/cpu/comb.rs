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
    /// For `length` values, read through triangles of `half_width` by lanes that are up to `spacing` apart.
    pub fn new(length: usize, half_width: f64, spacing: f64, lanes: usize) -> Self {
        let for_window = ((lanes - 1) as f64 * spacing - 0.9) / (lanes - 2) as f64;
        let teeth = (2.0 * half_width - 1e-6).max(for_window).ceil().max(2.0) as usize;
        Self { teeth, tooth: length.div_ceil(teeth) + WIDEST }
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

    /// Calls `tooth` with where its window starts, the lanes' indices into that window, and their distances from those
    /// values. `least` is the least of `position`; they and the distances are in units of `teeth` values. `teeth` repeats the
    /// field, so that a caller can make it a constant.
    #[inline(always)]
    pub fn visit<S: Simd>(
        self,
        simd: S,
        teeth: usize,
        position: Vector<S>,
        least: f32,
        mut tooth: impl FnMut(usize, S::i32s, Vector<S>),
    ) {
        let first = (splat(simd, least) - (teeth - 1) as f32 / teeth as f32).round_ties_even();
        // Beyond either end, a window of zeros serves.
        let start = (first.to_int::<S::i32s>()[0] as isize + WIDEST as isize).clamp(0, self.tooth as isize) as usize;
        let position = position - first;
        for index in 0..teeth {
            let position = position - index as f32 / teeth as f32;
            let nearest = position.round_ties_even();
            tooth(index * self.tooth + start, nearest.to_int(), (position - nearest).abs());
        }
    }

    /// Σ value·max(0, 1 − `slope`·distance), where `window` loads the values from a place in the table.
    #[inline(always)]
    pub fn sample<S: Simd>(
        self,
        simd: S,
        teeth: usize,
        (position, least): (Vector<S>, f32),
        slope: f32,
        window: impl Fn(usize) -> Vector<S>,
    ) -> Vector<S> {
        let mut sum = splat(simd, 0.0);
        self.visit(
            simd,
            teeth,
            position,
            least,
            #[inline(always)]
            |start, indices, distance| {
                sum = distance
                    .mul_add(-slope * teeth as f32, 1.0)
                    .max(0.0)
                    .mul_add(permute(simd, window(start), indices), sum);
            },
        );
        sum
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
