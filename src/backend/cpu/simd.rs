//! Small helpers over `fearless_simd`, which compiles each kernel for AVX-512, AVX2, SSE and NEON.

pub(crate) use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x4};

/// The widest vector of `f32` that the instruction set has.
pub(crate) type Vector<S> = <S as Simd>::f32s;

/// The most lanes that any instruction set has. Padding is sized by it.
pub(crate) const WIDEST: usize = 16;

#[inline(always)]
pub(crate) fn lanes<S: Simd>() -> usize {
    Vector::<S>::LEN
}

pub(crate) fn lanes_of<S: Simd>(_: S) -> usize {
    lanes::<S>()
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Vector<S> {
    Vector::<S>::splat(simd, value)
}

/// The vector at `at`, which must lie wholly inside `values`.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> Vector<S> {
    Vector::<S>::from_slice(simd, &values[at..at + lanes::<S>()])
}

#[inline(always)]
pub(crate) fn store<S: Simd>(vector: Vector<S>, values: &mut [f32], at: usize) {
    vector.store_slice(&mut values[at..at + lanes::<S>()]);
}

/// The vector at `at`, with `pad` in the lanes past the end.
#[inline(always)]
pub(crate) fn load_or<S: Simd>(simd: S, values: &[f32], at: usize, pad: f32) -> Vector<S> {
    if at + lanes::<S>() <= values.len() {
        return load(simd, values, at);
    }
    let mut vector = splat(simd, pad);
    vector.as_mut_slice().iter_mut().zip(values.iter().skip(at)).for_each(|(lane, value)| *lane = *value);
    vector
}

/// Stores the lanes that fit.
#[inline(always)]
pub(crate) fn store_some<S: Simd>(vector: Vector<S>, values: &mut [f32], at: usize) {
    if at + lanes::<S>() <= values.len() {
        return store::<S>(vector, values, at);
    }
    values.iter_mut().skip(at).zip(vector.as_slice()).for_each(|(value, lane)| *value = *lane);
}

#[inline(always)]
pub(crate) fn total<S: Simd>(vector: Vector<S>) -> f64 {
    vector.as_slice().iter().map(|&lane| f64::from(lane)).sum()
}

/// `std::array::from_fn`, but certain to be inlined, as SIMD code must be.
#[inline(always)]
pub(crate) fn each<T: Copy, const N: usize>(item: impl Fn(usize) -> T) -> [T; N] {
    let mut items = [item(0); N];
    for (index, slot) in items.iter_mut().enumerate().skip(1) {
        *slot = item(index);
    }
    items
}

macro_rules! for_each {
    ($index:ident => $item:expr) => {
        $crate::backend::cpu::simd::each(
            #[inline(always)]
            |$index| $item,
        )
    };
}
pub(crate) use for_each;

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

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn permute_avx512(token: Avx512, values: &[f32], indices: &[i32], out: &mut [f32]) {
        let (values, indices) =
            (fearless_simd::f32x16::from_slice(token, values), fearless_simd::i32x16::from_slice(token, indices));
        let permuted: fearless_simd::f32x16<_> =
            std::arch::x86_64::_mm512_permutexvar_ps(indices.into(), values.into()).simd_into(token);
        permuted.store_slice(out);
    }
);

/// `values[indices]`. An index out of range gives any of the values, or zero.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn permute<S: Simd>(simd: S, values: Vector<S>, indices: S::i32s) -> Vector<S> {
    // The portable shuffle moves bytes, which takes several instructions.
    #[cfg(target_arch = "x86_64")]
    {
        let mut out = values;
        if let Level::Avx512(token) = simd.level() {
            permute_avx512(token, values.as_slice(), indices.as_slice(), out.as_mut_slice());
            return out;
        }
        if let Level::Avx2(token) = simd.level() {
            permute_avx2(token, values.as_slice(), indices.as_slice(), out.as_mut_slice());
            return out;
        }
    }
    let bytes = (indices & (lanes::<S>() as i32 - 1)) * 0x0404_0404 + 0x0302_0100;
    values.swizzle_dyn(bytes.to_bytes())
}

/// 0, 1, 2, …
#[inline(always)]
pub(crate) fn lane_numbers<S: Simd>(simd: S) -> Vector<S> {
    Vector::<S>::from_fn(simd, |lane| lane as f32)
}

/// The transpose of the first four values of four lines.
#[inline(always)]
pub(crate) fn transposed_square<S: Simd>(simd: S, [a, b, c, d]: [&[f32]; 4]) -> [f32x4<S>; 4] {
    let (a, c) = f32x4::from_slice(simd, &a[..4]).interleave(f32x4::from_slice(simd, &c[..4]));
    let (b, d) = f32x4::from_slice(simd, &b[..4]).interleave(f32x4::from_slice(simd, &d[..4]));
    [a.zip_low(b), a.zip_high(b), c.zip_low(d), c.zip_high(d)]
}

/// Writes `to[line][at] = from[at][line]` for `size = [lines, width]`. Each array comes with the stride of its lines.
#[inline(always)]
pub(crate) fn transpose<S: Simd>(simd: S, from: (&[f32], usize), to: (&mut [f32], usize), [lines, width]: [usize; 2]) {
    let (whole_lines, whole_width) = (lines / 4 * 4, width / 4 * 4);
    for at in (0..whole_width).step_by(4) {
        for line in (0..whole_lines).step_by(4) {
            let four = |k: usize| &from.0[(at + k) * from.1 + line..];
            for (k, vector) in transposed_square(simd, [four(0), four(1), four(2), four(3)]).into_iter().enumerate() {
                vector.store_slice(&mut to.0[(line + k) * to.1 + at..][..4]);
            }
        }
    }
    for line in 0..lines {
        for at in if line < whole_lines { whole_width } else { 0 }..width {
            to.0[line * to.1 + at] = from.0[at * from.1 + line];
        }
    }
}

pub(crate) fn name(level: Level) -> &'static str {
    match level {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx512(_) => "AVX-512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Avx2(_) => "AVX2",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Level::Sse4_2(_) | Level::Sse2(_) => "SSE",
        #[cfg(target_arch = "aarch64")]
        Level::Neon(_) => "NEON",
        _ => "portable",
    }
}

/// Those that this machine can run, the best first.
pub(crate) fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let levels = [
        best.as_avx512().map(Level::Avx512),
        best.as_avx2().map(Level::Avx2),
        best.as_sse4_2().map(Level::Sse4_2),
        best.as_sse2().map(Level::Sse2),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let levels = [Some(best)];
    levels.into_iter().flatten().collect()
}
