//! What λ and ρ are likely to be, before any candidate is tried.

use crate::base::choices::DataTerm;
use crate::model::problem::Problem;

/// An error that neighbouring views share does not average out, and held-back views cannot show its harm. It sets a least
/// λ, but no more than this share of the image's typical value for each view, which smooths by a fraction of a voxel.
const MOST_FOR_SHARED_ERROR: f64 = 0.08;
/// The learned penalty's usual ρ, as a share of the object's typical value.
const LEARNED_RHO: f64 = 0.022;

/// Small against any edge, so that the Pseudo-Huber penalty acts as total variation, yet large enough to keep it smooth.
pub(crate) fn pseudo_huber_rho(problem: &Problem) -> f64 {
    rounded(0.008 * problem.typical_datum() / problem.geometry.grid[2] as f64)
}

/// From a rough `image`, whose values count by their size, so that it does not matter how much of it is air.
pub(super) fn learned_rho(problem: &Problem, image: &[f32]) -> f64 {
    let sizes = || image.iter().map(|&value| f64::from(value).abs());
    let typical = sizes().map(|size| size * size).sum::<f64>() / sizes().sum::<f64>().max(f64::MIN_POSITIVE);
    LEARNED_RHO * typical.max(0.5 * problem.typical_datum() / problem.geometry.grid[2] as f64)
}

/// Two digits, so that rounding differences between machines seldom change the objective.
pub(super) fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

/// Of the data term, at a typical `datum`.
fn curvature(problem: &Problem, datum: f64) -> f64 {
    if problem.term == DataTerm::L2 { 1.0 } else { 1.0 / datum }
}

/// A first λ: the size of the noise once it is projected back.
pub(super) fn lambda(problem: &Problem, noise: f64) -> f64 {
    let (datum, weight) = (problem.typical_datum(), problem.mean_weight().max(1e-6));
    let noise = noise.max(1e-3 * datum * weight.sqrt());
    0.5 * noise * (weight * problem.geometry.typical().views() as f64).sqrt() * curvature(problem, datum)
}

/// For an error of this size that neighbouring views have in common.
pub(super) fn least_lambda(problem: &Problem, shared: f64) -> f64 {
    let (geometry, datum) = (&problem.geometry, problem.typical_datum());
    let per_view = shared.min(MOST_FOR_SHARED_ERROR * datum / geometry.grid[2] as f64);
    per_view * geometry.typical().views() as f64 * problem.mean_weight() * curvature(problem, datum)
}

/// Noise alone never asks for more than this many times the first λ. The rest answers errors of the model.
const MOST_FOR_NOISE: f64 = 5.0;

/// What λ and ρ go by from one scan of a series to the next.
#[derive(Clone, Copy)]
pub(crate) struct Scales {
    pub noise: f64,
    pub contrast: f64,
}

impl Scales {
    /// `noise` is the standard deviation of a ray of weight 1.
    pub fn of(problem: &Problem, noise: f64) -> Self {
        Self { noise: lambda(problem, noise), contrast: problem.typical_datum() / problem.geometry.grid[2] as f64 }
    }

    /// λ and ρ, from their ratios to the scales of a scan that had `other_noise`.
    pub fn weights(self, [lambda, rho]: [f64; 2], other_noise: f64) -> [f64; 2] {
        let for_noise = lambda.min(MOST_FOR_NOISE) * self.noise;
        [for_noise.max(lambda * self.noise.min(other_noise)), rho * self.contrast].map(rounded)
    }
}
