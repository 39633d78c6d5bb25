//! Chooses λ by cross-validation, and ρ.

use crate::backend::Kernels;
use crate::base::choices::{DataTerm, Solver};
use crate::base::error::{Error, Result};
use crate::base::statistics::{mean, vertex};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, check};
use crate::solver::driver::{Limits, Watcher};
use crate::solver::held_back::{HeldBack, Score};
use crate::solver::solve::{Method, solve};

/// The ratio between neighbouring candidates.
const STRIDE: f64 = 2.5;
/// The score is flat below its minimum while the image's error is not, the more so the fewer views are held back. So
/// the choice is the largest λ that scores within a share of the best: the first of these, plus the second divided by
/// their number.
const INDIFFERENCE: [f64; 2] = [0.005, 0.13];
/// On average the best λ is this many times the first guess. That knowledge counts as much as `PRIOR_VIEWS` held-back
/// views do, which steadies the choice when there are few.
const USUAL_FACTOR: f64 = 2.0;
const PRIOR_VIEWS: f64 = 2.0;
/// Errors of the model raise every score alike, which must not widen that margin. So it is a share of no more than
/// this part of the score that the data's own roughness would have.
const ROUGHNESS: f64 = 0.5;
/// An error that neighbouring views share does not average out, and held-back views cannot show its harm. It sets a least
/// λ, but no more than this share of the image's typical value for each view, which smooths by a fraction of a voxel.
const MOST_FOR_SHARED_ERROR: f64 = 0.08;
const MOST_CANDIDATES: usize = 7;
const ITERATIONS_PER_CANDIDATE: usize = 15;

/// The root mean square of the data that count.
fn typical_datum(problem: &Problem) -> f64 {
    let peak = problem.peak();
    let squares = problem.data.iter().zip(&problem.weights).filter(|(_, w)| **w > 0.0).map(|(b, _)| (b / peak).powi(2));
    f64::from(peak) * mean(squares).sqrt().max(1e-3)
}

/// Small against any edge, so that the penalty acts as total variation, yet large enough to keep it smooth.
pub(crate) fn automatic_rho(problem: &Problem) -> f64 {
    rounded(0.008 * typical_datum(problem) / problem.geometry.grid[2] as f64)
}

/// Two digits, so that rounding differences between machines seldom change the objective.
fn rounded(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}

/// Of the data term, at a typical `datum`.
fn curvature(problem: &Problem, datum: f64) -> f64 {
    if problem.term == DataTerm::L2 { 1.0 } else { 1.0 / datum }
}

/// A first λ: the size of the noise once it is projected back.
fn first_guess(problem: &Problem, noise: f64) -> f64 {
    let (datum, weight) = (typical_datum(problem), mean(problem.weights.iter().copied()).max(1e-6));
    let noise = noise.max(1e-3 * datum * weight.sqrt());
    0.5 * noise * (weight * problem.geometry.views() as f64).sqrt() * curvature(problem, datum)
}

/// Finds λ for `problem`, whose penalty gives the rest.
pub(crate) struct CrossValidation<'a> {
    pub problem: &'a Problem,
    pub penalty: Penalty,
    /// The standard deviation of a ray of weight 1.
    pub noise: f64,
    pub method: Method,
    pub scope: Scope,
    pub watcher: &'a mut (dyn Watcher + Send),
}

pub(crate) struct Choice {
    pub lambda: f64,
    /// Of the best candidate.
    pub flaw: Option<Flaw>,
}

impl CrossValidation<'_> {
    pub fn choose<B: Kernels>(&mut self, backend: &B) -> Result<Choice> {
        let guess = first_guess(self.problem, self.noise);
        let Some((mut training, test)) = HeldBack::split(self.problem, self.scope.measured.clone()) else {
            return Ok(Choice { lambda: rounded(guess), flaw: None });
        };
        let mut image_at = |step: f64, iterations: usize, init: Option<&[f32]>| {
            training.penalty = Some(Penalty { lambda: (guess * STRIDE.powf(step)) as f32, ..self.penalty });
            let limits = Limits { iterations, tolerance: 0.0, seconds: None };
            let method = Method { solver: Solver::Auto, limits, ..self.method };
            solve(backend, &training, method, init, self.watcher).map(|solution| solution.image)
        };
        // The coarse grids' image hardly depends on λ, so the candidates share one.
        let start = image_at(0.5, 0, None)?;
        let mut best = (Score { total: f64::INFINITY, shared: 0.0 }, start.clone());
        let mut score = |step: i32| {
            let image = image_at(step.into(), ITERATIONS_PER_CANDIDATE, Some(&start))?;
            let score = test.score(backend, &image)?;
            log::debug!("λ = {:e}: {:e}", guess * STRIDE.powi(step), score.total);
            if score.total < best.0.total {
                best = (score, image);
            }
            Ok::<_, Error>(score.total)
        };
        let held_views = test.views() as f64;
        let (share, most) = (INDIFFERENCE[0] + INDIFFERENCE[1] / held_views, ROUGHNESS * test.roughness());
        let margin = |scores: &[f64]| {
            let least = scores.iter().copied().fold(f64::MAX, f64::min);
            (least, share * least.min(most))
        };
        let (mut first, mut scores) = (0, vec![score(0)?, score(1)?]);
        // Walk downhill until the score rises again, or hardly falls.
        while scores.len() < MOST_CANDIDATES {
            let (least, margin) = margin(&scores);
            if scores[0] == least && scores[1] > least + margin {
                first -= 1;
                scores.insert(0, score(first)?);
            } else if scores[scores.len() - 1] < least + margin {
                scores.push(score(first + scores.len() as i32)?);
            } else {
                break;
            }
        }
        let found = STRIDE.powf(f64::from(first) + largest_within(&scores, margin(&scores).1));
        let factor = USUAL_FACTOR * (found / USUAL_FACTOR).powf(held_views / (held_views + PRIOR_VIEWS));
        let (geometry, datum) = (&self.problem.geometry, typical_datum(self.problem));
        let per_view = best.0.shared.min(MOST_FOR_SHARED_ERROR * datum / geometry.grid[2] as f64);
        let least = per_view
            * geometry.views() as f64
            * mean(self.problem.weights.iter().copied())
            * curvature(self.problem, datum);
        Ok(Choice {
            lambda: rounded(least.max(guess * factor)),
            flaw: check(backend, &training, &best.1, &self.scope)?,
        })
    }
}

/// Where, in steps from the first, the scores rise past their minimum by `tolerance`.
fn largest_within(scores: &[f64], tolerance: f64) -> f64 {
    let best = (0..scores.len()).min_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
    let excess = |index: usize| scores[index] - scores[best];
    let Some(beyond) = (best..scores.len()).find(|&index| excess(index) > tolerance) else { return best as f64 };
    let bottom = best as f64 + if best > 0 { vertex([best - 1, best, best + 1].map(excess)) } else { 0.0 };
    // Along a parabola from the minimum.
    (bottom + (beyond as f64 - bottom) * (tolerance / excess(beyond)).sqrt())
        .max(beyond as f64 - 1.0 + (bottom - best as f64).min(0.0))
}
