//! Straightens the line integrals of a beam that hardens.

use super::sinogram::Sinogram;
use crate::base::elementary::exp;

/// The share of the thickest ray over which the softest photons are lost.
const SOFT: f32 = 0.3;

/// The curve's terms at a share t of the thickest ray, and their slopes: t itself, the loss of soft photons, slower hardening,
/// and scatter.
pub(crate) fn terms(t: f32) -> [[f32; 4]; 2] {
    let within = t.clamp(0.0, 1.0);
    let left = exp(-within / SOFT);
    let values = [within, within - SOFT * (1.0 - left), within * within, within.powi(7)];
    let slopes = [1.0, 1.0 - left, 2.0 * within, 7.0 * within.powi(6)];
    // Beyond what was fitted, the curve goes straight on.
    [std::array::from_fn(|k| values[k] + (t - within) * slopes[k]), slopes]
}

#[derive(Clone, Copy)]
pub(crate) enum Hardening {
    /// p becomes p + X·p².
    Square(f32),
    /// p becomes `top` times the sum of these amounts of the terms at p/`top`.
    Curve { top: f32, amounts: [f32; 4] },
}

impl Hardening {
    /// The straightened value, and its slope.
    pub fn at(self, value: f32) -> [f32; 2] {
        match self {
            Self::Square(strength) => {
                [value * (1.0 + strength * value.max(0.0)), 1.0 + 2.0 * strength * value.max(0.0)]
            }
            Self::Curve { top, amounts } => {
                let [value, slope] = terms(value / top).map(|terms| (0..4).map(|k| amounts[k] * terms[k]).sum::<f32>());
                [top * value, slope]
            }
        }
    }

    pub(super) fn apply(self, sinogram: &mut Sinogram) {
        for (value, weight) in sinogram.values.iter_mut().zip(&mut sinogram.weights) {
            let [straight, slope] = self.at(*value);
            // The noise grows with the slope. Where that is low the curve is least certain, so no ray gains weight.
            (*value, *weight) = (straight, *weight / (slope * slope).max(1.0));
        }
    }
}
