//! Chooses λ by cross-validation, and ρ.
//!
//! Some views are held back, the rest are reconstructed, and the image is judged by how well it predicts the held-back
//! ones. By the Fourier slice theorem, the ramp-filtered error of a projection is the image's squared error along one
//! line through its spectrum, plus the measurement's noise, which is the same for every λ. So the score follows the
//! error of the image without knowing the truth. Every ray counts alike there, as every voxel does in that error.

use std::f64::consts::PI;

use crate::backend::Kernels;
use crate::base::choices::{DataTerm, Solver};
use crate::base::error::{Error, Result};
use crate::base::statistics::{mean, vertex};
use crate::model::geometry::{Circle, Geometry};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, check, residual};
use crate::solver::driver::{Limits, Watcher};
use crate::solver::fbp::ramp;
use crate::solver::solve::{Method, solve};

/// One direction in this many is held back.
const HELD_BACK: usize = 7;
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
/// Views less than this part of a half turn over the grid's width apart share their errors, and are one direction.
const SAME_DIRECTION: f64 = 0.7;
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

/// A first λ: the size of the noise once it is projected back.
fn first_guess(problem: &Problem, noise: f64) -> f64 {
    let (datum, weight) = (typical_datum(problem), mean(problem.weights.iter().copied()).max(1e-6));
    let noise = noise.max(1e-3 * datum * weight.sqrt());
    let curvature = if problem.term == DataTerm::L2 { 1.0 } else { 1.0 / datum };
    0.5 * noise * (weight * problem.geometry.views() as f64).sqrt() * curvature
}

/// Whether each view is held back. Views along one direction go together, or one would give the other away.
fn held_back(geometry: &Geometry) -> Vec<bool> {
    let angles = &geometry.angles;
    let apart = PI * (0.05 / angles.len() as f64).max(SAME_DIRECTION / geometry.grid[2].max(4 * HELD_BACK) as f64);
    let order = Circle::with_slack(angles, PI, 1e-4).places;
    let (mut held, mut direction, mut start) = (vec![false; angles.len()], 0, order[0].0);
    for (angle, view) in order {
        if angle - start > apart {
            (direction, start) = (direction + 1, angle);
        }
        held[view] = direction % HELD_BACK == HELD_BACK / 2;
    }
    held
}

fn with_views(problem: &Problem, held: &[bool], wanted: bool) -> Problem {
    let pick = |values: &[f32]| {
        let views = values.chunks(problem.geometry.bins).zip(held.iter().cycle());
        views.filter(|(_, held)| **held == wanted).flat_map(|(view, _)| view).copied().collect()
    };
    let angles = problem.geometry.angles.iter().zip(held).filter(|(_, held)| **held == wanted).map(|(angle, _)| *angle);
    let geometry = Geometry { angles: angles.collect(), ..problem.geometry.clone() };
    Problem { geometry, data: pick(&problem.data), weights: pick(&problem.weights), ..*problem }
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

/// The energy of an image's errors in the measured rays of `problem`, after the ramp filter.
fn score<B: Kernels>(backend: &B, image: &[f32], problem: &Problem, scope: &Scope) -> Result<f64> {
    let (bins, shape, mut errors) =
        (problem.geometry.bins, problem.geometry.data_shape(), residual(backend, problem, image)?);
    for (errors, weights) in errors.chunks_mut(bins).zip(problem.weights.chunks(bins)) {
        let counts = |bin: usize| weights[bin] > 0.0 && scope.measured.contains(&bin);
        // An offset of the whole view is the beam's, and would show at the ends of the line.
        let offset = mean((0..bins).filter(|&bin| counts(bin)).map(|bin| errors[bin])) as f32;
        (0..bins).for_each(|bin| errors[bin] = if counts(bin) { errors[bin] - offset } else { 0.0 });
    }
    let (errors, mut filtered, mut filter) =
        (backend.upload(shape, &errors)?, backend.zeros(shape)?, backend.filter(bins)?);
    backend.set_taps(&mut filter, &ramp(bins));
    backend.convolve(&filter, &errors, &mut filtered);
    Ok(backend.scalars([backend.dot(&errors, &filtered)])?[0])
}

/// The score of white noise that is as rough as the data.
fn roughness(problem: &Problem, scope: &Scope) -> f64 {
    let bends = problem.data.chunks(problem.geometry.bins).flat_map(|line| line[scope.measured.clone()].windows(3));
    bends.map(|b| f64::from(b[0] - 2.0 * b[1] + b[2]).powi(2)).sum::<f64>() / 6.0 * f64::from(ramp(1)[0])
}

impl CrossValidation<'_> {
    pub fn choose<B: Kernels>(&mut self, backend: &B) -> Result<Choice> {
        let (guess, held) = (first_guess(self.problem, self.noise), held_back(&self.problem.geometry));
        if !held.contains(&true) {
            return Ok(Choice { lambda: rounded(guess), flaw: None });
        }
        let (mut training, test) = (with_views(self.problem, &held, false), with_views(self.problem, &held, true));
        let mut image_at = |step: f64, iterations: usize, init: Option<&[f32]>| {
            training.penalty = Some(Penalty { lambda: (guess * STRIDE.powf(step)) as f32, ..self.penalty });
            let limits = Limits { iterations, tolerance: 0.0, seconds: None };
            let method = Method { solver: Solver::Auto, limits, ..self.method };
            solve(backend, &training, method, init, self.watcher).map(|solution| solution.image)
        };
        // The coarse grids' image hardly depends on λ, so the candidates share one.
        let start = image_at(0.5, 0, None)?;
        let mut best = (f64::INFINITY, start.clone());
        let mut score = |step: i32| {
            let image = image_at(step.into(), ITERATIONS_PER_CANDIDATE, Some(&start))?;
            let score = score(backend, &image, &test, &self.scope)?;
            log::debug!("λ = {:e}: {score:e}", guess * STRIDE.powi(step));
            if score < best.0 {
                best = (score, image);
            }
            Ok::<_, Error>(score)
        };
        let held_views = test.geometry.views() as f64;
        let (share, most) = (INDIFFERENCE[0] + INDIFFERENCE[1] / held_views, ROUGHNESS * roughness(&test, &self.scope));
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
        Ok(Choice { lambda: rounded(guess * factor), flaw: check(backend, &training, &best.1, &self.scope)? })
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
