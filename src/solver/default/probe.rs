//! Tries the steps on one slice, to see whether exact projections would pay.

use std::ops::Range;

use super::{Noisy, Treatment, has_wide_gaps};
use crate::backend::cpu::{Buffer, Cpu};
use crate::base::error::Result;
use crate::base::statistics::{mean, quantile};
use crate::geometry::middle;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, judge, ray_noise, residual};
use crate::solver::extremes::Scale;

/// Streaks from too few views show in the noise sample, but not in that of the residual. The steps suit if the second has at
/// least this share of the first one's size.
const FREE_OF_STREAKS: f64 = 0.93;
/// FBP cannot leave a ray out, nor trust one less. The steps suit if at most this share of the rays is masked, and if the
/// rays' mean variance is at most this many times its upper quartile.
const MOST_MASKED: f64 = 0.03;
const MOST_UNEVEN: f64 = 2.0;
/// Nor may weighting this many neighbouring views lower their variance by more than this factor.
const NEIGHBOURS: (usize, f64) = (8, 1.3);
/// The sample's size over what the rays' roughness suggests. Above this range it shows errors of the model, and below it the
/// roughness is all detail.
const NOISE_LIKE: Range<f64> = 0.25..2.5;

pub(crate) struct Probe {
    pub suits_steps: bool,
    /// What is wrong with their image.
    pub flaw: Option<Flaw>,
}

fn are_rays_alike(problem: &Problem, measured: &Range<usize>) -> bool {
    let lines = problem.weights.chunks(problem.geometry.bins).step_by(problem.weights.len() >> 17 | 1);
    let weights = || lines.clone().flat_map(|line| &line[measured.clone()]);
    let variances = || weights().filter(|&&weight| weight > 0.0).map(|weight| 1.0 / weight);
    let gains = problem.weights.chunks_exact(NEIGHBOURS.0 * problem.geometry.bins).flat_map(|views| {
        measured.clone().step_by(NEIGHBOURS.0).map(move |bin| {
            let weights = || views[bin..].iter().step_by(problem.geometry.bins).filter(|&&weight| weight > 0.0);
            (mean(weights().copied()) * mean(weights().map(|weight| 1.0 / weight))) as f32
        })
    });
    mean(weights().map(|&weight| f32::from(u8::from(weight == 0.0)))) <= MOST_MASKED
        && mean(gains) <= NEIGHBOURS.1
        && mean(variances()) <= MOST_UNEVEN * f64::from(quantile(variances(), 0.75))
}

/// The mean size of FBP's noise, if the rays' were white.
fn expected_size(problem: &Problem, scope: &Scope) -> f64 {
    /// For the ramp filter and linear interpolation, with rays of unit variance in one view.
    const GAIN: f64 = 0.45;
    let variances = problem.some_rays().filter(|ray| ray.1 > 0.0).map(|ray| 1.0 / ray.1);
    let variance = ray_noise(problem, scope).powi(2) * problem.mean_weight() * mean(variances);
    GAIN * (variance / problem.geometry.views() as f64).sqrt() / problem.geometry.ray_spacing().max(1.0)
}

/// The mean size of a slice's values within the circle that the user gets.
fn size(image: &Buffer, scope: &Scope) -> f64 {
    let [_, rows, columns] = image.shape;
    let is_inside = |at: usize| {
        let [y, x] = [(at / columns) as f64 - middle(rows), (at % columns) as f64 - middle(columns)];
        x * x + y * y < (0.45 * scope.kept[2] as f64).powi(2)
    };
    let some = (0..rows * columns).step_by((rows * columns) >> 18 | 1);
    mean(some.filter(|&at| is_inside(at)).map(|at| image.values[at].abs()))
}

pub(crate) fn probe(cpu: Cpu, problem: &Problem, scope: &Scope) -> Result<Probe> {
    let backend = &cpu;
    if !are_rays_alike(problem, &scope.measured)
        || has_wide_gaps(problem, &scope.measured)
        || !Scale::of(problem).is_ordinary()
    {
        return Ok(Probe { suits_steps: false, flaw: None });
    }
    let noisy = Noisy::of(backend, problem, &problem.data)?;
    let with_streaks = size(&noisy.noise, scope);
    let (image, _) = noisy.clean(&Treatment::default(), problem.bounds, |_, _| Ok(true))?;
    let rest = residual(backend, problem, &image)?;
    let share = size(&Noisy::of(backend, problem, &rest)?.noise, scope) / with_streaks;
    let expected = expected_size(problem, scope);
    let has_noise = NOISE_LIKE.contains(&(with_streaks / expected));
    log::debug!(
        "the residual has {share:.3} of the noise sample, which is {:.2} times as expected",
        with_streaks / expected
    );
    Ok(Probe {
        suits_steps: has_noise && share >= FREE_OF_STREAKS,
        flaw: judge(backend, problem, &image, rest, scope)?,
    })
}
