//! The Kaiser–Bessel kernel that interpolates the spectrum.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::base::fft::fast_length;

/// Four complex values fill one vector of eight lanes.
pub(crate) const TAPS: usize = 4;
/// The table has 2 to this power places between two samples.
pub(crate) const PLACE_BITS: u32 = 11;
/// How much the image is padded.
const OVERSAMPLING: f64 = 1.5;
/// The shape that aliases least at that padding, by Beatty, Nishimura and Pauly (2005).
const SHAPE: f64 = 7.89;

pub(crate) type Table = [[f32; TAPS]; 1 << PLACE_BITS];

/// The length of the transform of an axis that reaches this far from its origin.
pub(crate) fn padded(reach: usize) -> usize {
    fast_length((2.0 * OVERSAMPLING * reach as f64).ceil() as usize)
}

/// The modified Bessel function I₀.
fn bessel(x: f64) -> f64 {
    (1..24).rev().fold(1.0, |sum, order| 1.0 + sum * (0.5 * x / f64::from(order)).powi(2))
}

/// For each place past a sample, the weights of the sample before it, itself and the next two.
pub(crate) fn table() -> &'static Table {
    static TABLE: LazyLock<Table> = LazyLock::new(|| {
        let peak = bessel(SHAPE);
        let weight = |distance: f64| (bessel(SHAPE * (1.0 - (distance / 2.0).powi(2)).sqrt()) / peak) as f32;
        let past = |place: usize| place as f64 / f64::from(1 << PLACE_BITS);
        std::array::from_fn(|place| std::array::from_fn(|tap| weight(tap as f64 - 1.0 - past(place))))
    });
    &TABLE
}

/// What undoes the interpolation's fading of a pixel that lies this share of the padded length from the origin.
pub(crate) fn compensation(share: f64) -> f32 {
    static PEAK: LazyLock<f64> = LazyLock::new(|| bessel(SHAPE));
    let root = (SHAPE * SHAPE - (PI * TAPS as f64 * share).powi(2)).sqrt();
    (*PEAK * root / (TAPS as f64 * root.sinh())) as f32
}
