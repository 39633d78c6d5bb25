//! Estimates the small offsets that every column has, or their drifts. A scan that shows none is left as it is.

use super::curvature::Measured;
use super::profile::{MIRRORED, likeness, local_mean, local_power};
use super::wiener::{GAIN, Spectrum};
use crate::base::statistics::{median, running_median};

/// The curvature granted to the object and to air, in units of the offsets'. It keeps broad features.
const OBJECT: f64 = 2e-3;
const AIR: f64 = 2e-4;
/// Logarithms of likelihood ratios: from which on there are offsets at all, and from which on they are correlated.
const EVIDENCE: f64 = 6.0;
const EVIDENCE_OF_CORRELATION: f64 = 3.0;
/// Partial correlations over one column and two: of offsets that wander, that are sharp on a broad ground, or blurred.
const CORRELATIONS: [[f64; 2]; 10] = [
    [0.3, 0.0],
    [0.55, 0.0],
    [0.8, 0.0],
    [0.55, 0.25],
    [0.75, 0.25],
    [0.55, -0.35],
    [0.78, -0.3],
    [0.78, -0.6],
    [0.92, -0.5],
    [0.92, -0.8],
];

pub(super) struct Weak<'a> {
    measured: &'a Measured,
    air: &'a [bool],
    /// Without the object's smooth part.
    curvature: Vec<f64>,
    power: Vec<f64>,
    mirrored: Vec<bool>,
    spectrum: Option<Spectrum>,
}

fn smooth(values: &[f64]) -> Vec<f64> {
    local_mean(&local_mean(values, 2), 2)
}

impl<'a> Weak<'a> {
    /// Only `usable` columns and air can show that there are offsets. With a `center`, what is mirrored is the object's.
    pub fn of(measured: &'a Measured, air: &'a [bool], usable: &[bool], center: Option<f64>) -> Self {
        let bins = air.len();
        let mut weak = Self { measured, air, curvature: vec![], power: vec![], mirrored: vec![], spectrum: None };
        let in_air = weak.level(air);
        let level = if weak.alternates(usable) { weak.level(usable).max(in_air) } else { in_air };
        if level == 0.0 {
            return weak;
        }
        let ground: Vec<f32> = smooth(&measured.curvature).iter().map(|&value| value as f32).collect();
        let ground = running_median(&ground, 6);
        weak.curvature = (0..bins)
            .map(|bin| if air[bin] { measured.plain[bin] } else { measured.curvature[bin] - f64::from(ground[bin]) })
            .collect();
        weak.power = local_power(&weak.curvature, 2);
        let likeness = center.map_or(vec![0.0; bins], |center| likeness(&measured.curvature, center, 5));
        weak.mirrored = likeness.iter().map(|&likeness| likeness > MIRRORED).collect();
        // Correlated offsets look much like an object, so it takes air to vouch for them.
        let independent = Spectrum::new([0.0; 2]);
        weak.spectrum = Some(if in_air > 0.0 { weak.likeliest(independent, level) } else { independent.times(level) });
        weak
    }

    pub fn variance(&self) -> f64 {
        self.spectrum.map_or(0.0, |spectrum| spectrum.variance)
    }

    pub fn offsets(&self) -> Vec<f64> {
        let Some(spectrum) = self.spectrum else { return vec![0.0; self.air.len()] };
        let mut doubt = self.doubt(spectrum.curvature, 9.0, OBJECT);
        // Offsets leave little in the smoothed curvature. The rest is the object's.
        for (doubt, power) in doubt.iter_mut().zip(local_power(&smooth(&self.curvature), 2)) {
            *doubt += 5.0 * (power - 4.0 * spectrum.smoothed).max(0.0);
        }
        spectrum.offsets(&self.curvature, &doubt)
    }

    /// Curvature beyond `most` times the offsets' `level` is the object's, and so is any excess that is mirrored.
    fn doubt(&self, level: f64, most: f64, object: f64) -> Vec<f64> {
        let errors = || self.measured.error.iter().zip(self.air);
        let noise = f64::from(median(errors().filter(|(_, air)| **air).map(|(&error, _)| error as f32)));
        let doubt = |(bin, (error, &air)): (usize, (&f64, &bool))| {
            let excess = (self.power[bin] - if self.mirrored[bin] { level } else { most * level }).max(0.0);
            // In air the mean of the noise may go with the offsets. Unrest beyond the noise is something faint passing.
            excess + if air { AIR * level + (error - 4.0 * noise).max(0.0) } else { object * level + error }
        };
        errors().enumerate().map(doubt).collect()
    }

    fn likeliest(&self, independent: Spectrum, level: f64) -> Spectrum {
        let doubt = self.doubt(level, 4.0, 4.0 * OBJECT);
        let correlated = CORRELATIONS.map(|correlations| (Spectrum::new(correlations), EVIDENCE_OF_CORRELATION));
        let tried = [(independent, 0.0)].into_iter().chain(correlated).flat_map(|(shape, price)| {
            let spectra = [level, 2.0 * level].map(|level| shape.times(level));
            spectra.map(|spectrum| (spectrum.evidence(&self.curvature, &doubt) - price, spectrum))
        });
        tried.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(independent.times(level), |best| best.1)
    }

    /// The curvature of independent offsets mostly changes its sign from column to column. An object's does not.
    fn alternates(&self, usable: &[bool]) -> bool {
        let Measured { curvature, error, .. } = self.measured;
        let clear = || (1..usable.len() - 1).filter(|&bin| usable[bin] && curvature[bin].powi(2) > 4.0 * error[bin]);
        clear().filter(|&bin| curvature[bin] * curvature[bin - 1] < 0.0).count() as f64 > 0.55 * clear().count() as f64
    }

    /// The likeliest variance of the offsets' curvature, or 0. Student's distribution keeps a few values from deciding.
    fn level(&self, columns: &[bool]) -> f64 {
        let Measured { curvature, error, .. } = self.measured;
        let bins: Vec<usize> = (1..curvature.len() - 1).filter(|&bin| columns[bin]).collect();
        if bins.len() < 8 {
            return 0.0;
        }
        let cost = |level: f64| -> f64 {
            let term = |&bin: &usize| {
                let total = 1.5 * error[bin] + level;
                0.5 * (total * (1.0 + curvature[bin].powi(2) / (4.0 * total)).powi(5)).ln()
            };
            bins.iter().step_by(bins.len().div_ceil(512)).map(term).sum()
        };
        let tried = (6..32).map(|halvings| GAIN * 0.5f64.powi(halvings)).map(|level| (cost(level), level));
        tried.fold((cost(0.0) - EVIDENCE, 0.0), |best, next| if next.0 < best.0 { next } else { best }).1
    }
}
