//! ln and exp without branches or calls, so that loops over them vectorise. Both are good to two units in the last place.

use std::f32::consts::{FRAC_1_SQRT_2, LOG2_E};

/// ln 2, in a part with few digits and the rest.
const LN_2: [f32; 2] = [0.693_359_4, -2.121_944_4e-4];

/// NaN unless `x` is positive and normal.
#[inline(always)]
pub(crate) fn ln(x: f32) -> f32 {
    let exponent = (x.to_bits() as i32).wrapping_sub(FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32));
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let q = s * s;
    let series = 2.0 + q * (2.0 / 3.0 + q * (2.0 / 5.0 + q * (2.0 / 7.0 + q * (2.0 / 9.0))));
    let value = exponent as f32 * LN_2[0] + (exponent as f32 * LN_2[1] + s * series);
    if (f32::MIN_POSITIVE..=f32::MAX).contains(&x) { value } else { f32::NAN }
}

/// For `x` from −80 to 80.
#[inline(always)]
pub(crate) fn exp(x: f32) -> f32 {
    // Adding this rounds to a whole number, which then stands in the lowest bits.
    const SHIFT: f32 = 12_582_912.0;
    let shifted = x * LOG2_E + SHIFT;
    let r = x - (shifted - SHIFT) * LN_2[0] - (shifted - SHIFT) * LN_2[1];
    let tail = 1.0 / 24.0 + r * (1.0 / 120.0 + r * (1.0 / 720.0 + r * (1.0 / 5040.0)));
    let series = 1.0 + r * (1.0 + r * (0.5 + r * (1.0 / 6.0 + r * tail)));
    f32::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 23))
}

/// The weights of an odd number of samples, for a place this far past the middle one.
pub(crate) fn lanczos<const TAPS: usize>(shift: f64) -> [f32; TAPS] {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (std::f64::consts::PI * x).sin() / (std::f64::consts::PI * x) };
    let taps: [f64; TAPS] = std::array::from_fn(|tap| {
        let distance = tap as f64 - (TAPS / 2) as f64 - shift;
        sinc(distance) * sinc(distance / (TAPS as f64 / 2.0))
    });
    let sum: f64 = taps.iter().sum();
    taps.map(|tap| (tap / sum) as f32)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    #[test]
    fn both_match_the_standard_library() {
        let random = &mut rand_pcg::Pcg64::seed_from_u64(0);
        for scale in [1e-3, 1.0, 80.0].repeat(20_000) {
            let x = scale * (2.0 * random.random::<f32>() - 1.0);
            let y = x.exp();
            for (found, expected) in [(super::exp(x), f64::from(x).exp()), (super::ln(y), f64::from(y).ln())] {
                assert!((f64::from(found) - expected).abs() <= 2.4e-7 * expected.abs(), "{x}: {found}, {expected}");
            }
        }
        assert!([0.0, -1.0, f32::INFINITY, f32::NAN].into_iter().all(|x| super::ln(x).is_nan()));
    }
}
