//! The noise of counting photons.

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};

use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;

/// The line integral of the thickest ray in a well-planned scan.
const THICKEST: f64 = 2.0;

/// A phantom without a unit of length is hundreds of attenuation lengths thick and would stop every photon, so it is
/// given the density of a well-planned scan. A ray that counts nothing is given half a photon.
pub(crate) fn with_photon_noise(data: Array, photons: f64, seed: u64, has_unit: bool, log: &Log) -> Result<Array> {
    if !(1.0..=1e15).contains(&photons) {
        return Fault::OutOfRange { option: "photons", value: photons, range: [1.0, 1e15] }.raise();
    }
    let peak = f64::from(data.values().iter().fold(0.0, |peak, &value| value.max(peak)));
    let density = if has_unit || peak <= 10.0 { 1.0 } else { THICKEST / peak };
    if density < 1.0 {
        log.tell(Finding::DensityAssumed { thickest: THICKEST });
    } else if photons * (-peak).exp() < 1.0 {
        log.tell(Finding::Opaque { thickest: peak });
    }
    let mut generator = rand_pcg::Pcg64::seed_from_u64(seed);
    let noisy = data.values().iter().map(|&integral| {
        let mean = photons * (-density * f64::from(integral)).exp();
        let counted = Poisson::new(mean).map_or(mean, |law| law.sample(&mut generator));
        ((photons / counted.clamp(0.5, 1e300)).ln() / density) as f32
    });
    Array::new(data.shape(), noisy.collect())
}
