//! Tries the steps on one slice, to see whether exact projections would pay.

use std::ops::Range;

use super::{Noisy, Treatment};
use crate::backend::Host;
use crate::backend::cpu::{Buffer, Cpu};
use crate::base::error::Result;
use crate::base::statistics::{mean, quantile};
use crate::geometry::middle;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, judge, residual};
use crate::solver::extremes::Scale;

/// Streaks from too few views show in the noise sample, but not in that of the residual. The steps suit if the second has at
/// least this share of the first one's size.
const FREE_OF_STREAKS: f64 = 0.93;
/// FBP cannot leave a ray out, nor trust one less. The steps suit if at most this share of the rays is masked, and if the
/// rays' mean variance is at most this many times its upper quartile.
const MOST_MASKED: f64 = 0.03;
const MOST_UNEVEN: f64 = 2.0;

pub(crate) struct Probe {
    pub suits_steps: bool,
    /// What is wrong with their image.
    pub flaw: Option<Flaw>,
}

fn are_rays_alike(problem: &Problem, measured: &Range<usize>) -> bool {
    let lines = problem.weights.chunks(problem.geometry.bins).step_by(problem.weights.len() >> 17 | 1);
    let weights = || lines.clone().flat_map(|line| &line[measured.clone()]);
    let variances = || weights().filter(|&&weight| weight > 0.0).map(|weight| 1.0 / weight);
    mean(weights().map(|&weight| f32::from(u8::from(weight == 0.0)))) <= MOST_MASKED
        && mean(variances()) <= MOST_UNEVEN * f64::from(quantile(variances(), 0.75))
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
    let (backend, host) = (&cpu, Host::of(cpu));
    if !are_rays_alike(problem, &scope.measured) || !Scale::of(problem).is_ordinary() {
        return Ok(Probe { suits_steps: false, flaw: None });
    }
    let noisy = Noisy::of(backend, host, problem, &problem.data)?;
    let with_streaks = size(&noisy.noise, scope);
    let (image, _) = noisy.clean((backend, host), &Treatment::default(), problem.bounds, |_, _| Ok(true))?;
    let rest = residual(backend, problem, &image)?;
    let share = size(&Noisy::of(backend, host, problem, &rest)?.noise, scope) / with_streaks;
    // Views that agree to the last digits have no noise to measure.
    let has_noise = with_streaks * problem.geometry.grid[2] as f64 > 1e-3 * scope.typical_datum;
    log::debug!("the residual has {share:.3} of the noise sample");
    Ok(Probe {
        suits_steps: has_noise && share >= FREE_OF_STREAKS,
        flaw: judge(backend, problem, &image, rest, scope)?,
    })
}
