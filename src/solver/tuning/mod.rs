//! Chooses the penalty, λ and ρ by cross-validation.

mod guess;
mod held_back;
mod patch;
mod trials;
mod walk;

use std::f64::consts::PI;

use guess::rounded;
pub(crate) use guess::{Scales, pseudo_huber_rho};
use held_back::HeldBack;
pub(super) use patch::patch_of;
use trials::Trials;
use walk::Walk;

use crate::backend::Kernels;
use crate::base::choices::{Filter, Regularizer};
use crate::base::error::Result;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, check};
use crate::solver::driver::Watcher;
use crate::solver::fbp;
use crate::solver::solve::Method;

/// How λ is sought for one kind of penalty.
struct Rule {
    /// The ratio between neighbouring candidates.
    stride: f64,
    /// The score is flat below its minimum while the image's error is not, the more so the fewer views are held back.
    /// So the choice is the largest λ that scores within a share of the best: the first of these, plus the second
    /// divided by their number.
    indifference: [f64; 2],
    /// What is known beforehand counts as much as this many held-back views, which steadies the choice when they are few.
    prior_views: f64,
}

const PSEUDO_HUBER: Rule = Rule { stride: 2.5, indifference: [0.002, 0.12], prior_views: 2.0 };
const LEARNED: Rule = Rule { stride: 2.0, indifference: [0.0003, 0.005], prior_views: 1.0 };
/// On average the best λ is this many times the first guess.
const USUAL_FACTOR: f64 = 2.0;
/// Where no score shows the errors of the model, they are taken for noise of this share of the data.
const MODEL_ERROR: f64 = 0.004;
/// At these many times the first guess, for two axes and for three, the learned penalty has removed the noise. More wipes
/// out small features, which the score hardly sees, so it takes a gain of `CLEAR_GAIN` of the score to go further.
const ENOUGH_FOR_NOISE: [f64; 2] = [5.0, 2.5];
const CLEAR_GAIN: f64 = 0.002;
/// Where the data hold only noise, chance picks the best score. This many times the first guess leaves no specks.
const FOR_NOISE_ALONE: f64 = 32.0;
/// The learned penalty's best λ goes as ρ to this power.
const LAMBDA_BY_RHO: f64 = -0.3;
/// The score favours a ρ that is a little too large, and this undoes that.
const RHO_FACTOR: f64 = 0.8;
/// Total variation scores best at about this share of the learned penalty's λ, so one candidate shows which suits.
const PLAIN_LAMBDA: f64 = 0.6;
/// Errors of the model raise every score alike, which must not widen the margin of indifference. So it is a share of no
/// more than this part of the score that the data's own roughness would have.
const ROUGHNESS: f64 = 0.5;
/// A gap between directions that is this much wider than two even steps.
const WEDGE: f64 = PI / 9.0;
/// For λ, and for ρ.
const MOST_CANDIDATES: [usize; 2] = [7, 4];

/// Settles what is left open of `problem`'s penalty.
pub(crate) struct CrossValidation<'a> {
    pub problem: &'a Problem,
    pub kind: Regularizer,
    /// Only the learned penalty has anything to choose if this is given.
    pub lambda: Option<f64>,
    pub rho: Option<f64>,
    /// The standard deviation of a ray of weight 1.
    pub noise: f64,
    pub method: Method,
    pub scope: Scope,
    pub watcher: &'a mut (dyn Watcher + Send),
}

#[derive(Clone, Copy)]
pub(crate) struct Choice {
    pub kind: Regularizer,
    pub lambda: f64,
    pub rho: f64,
    /// Of the best candidate.
    pub flaw: Option<Flaw>,
}

impl Choice {
    /// What is likely, where no candidate can be tried. λ and ρ stay as far as they are given.
    pub fn from_noise(
        problem: &Problem,
        noise: f64,
        kind: Regularizer,
        [lambda, rho]: [Option<f64>; 2],
    ) -> Result<Self> {
        let (kind, usual_rho) = match kind {
            _ if is_learned(kind, problem) => (
                Regularizer::Learned,
                guess::learned_rho(problem, &fbp::on_cpu(&problem.geometry, problem.data.clone(), Filter::Hann)?),
            ),
            Regularizer::Auto => (Regularizer::Isotropic, pseudo_huber_rho(problem)),
            kind => (kind, pseudo_huber_rho(problem)),
        };
        let noise = noise.max(MODEL_ERROR * problem.typical_datum() * problem.mean_weight().sqrt());
        let lambda = lambda.unwrap_or_else(|| rounded(USUAL_FACTOR * guess::lambda(problem, noise)));
        Ok(Self { kind, lambda, rho: rho.unwrap_or(rounded(usual_rho)), flaw: None })
    }

    fn penalty(self) -> Penalty {
        Penalty { kind: self.kind, lambda: self.lambda as f32, rho: self.rho as f32 }
    }

    fn times(self, factor: f64) -> Self {
        Self { lambda: self.lambda * factor, ..self }
    }
}

impl CrossValidation<'_> {
    pub fn choose<B: Kernels>(&mut self, backend: &B) -> Result<Choice> {
        let Self { problem, kind, lambda, rho, .. } = *self;
        let is_learned = is_learned(kind, problem);
        let plain = Choice {
            kind: if kind == Regularizer::Anisotropic { kind } else { Regularizer::Isotropic },
            lambda: guess::lambda(problem, self.noise),
            rho: rho.filter(|_| !is_learned).unwrap_or_else(|| pseudo_huber_rho(problem)),
            flaw: None,
        };
        let learned = |image: &[f32]| Choice {
            kind: Regularizer::Learned,
            lambda: lambda.unwrap_or(plain.lambda),
            rho: rho.unwrap_or_else(|| guess::learned_rho(problem, image)),
            flaw: None,
        };
        let finished = |choice: Choice, least: f64| Choice {
            lambda: lambda.unwrap_or(rounded(least.max(choice.lambda))),
            rho: rho.unwrap_or(rounded(choice.rho)),
            ..choice
        };
        let Some(split) = HeldBack::split(problem, self.scope.measured.clone()) else {
            return Ok(finished(if kind == Regularizer::Learned { learned(&[]) } else { plain }, 0.0));
        };
        let rough = plain.times(PSEUDO_HUBER.stride.sqrt()).penalty();
        let mut trials = Trials::new(backend, split, rough, self.method, self.watcher)?;
        let mut choice = if is_learned { learned(&trials.start) } else { plain };
        trials.prepare(choice.times(if lambda.is_none() { USUAL_FACTOR } else { 1.0 }).penalty())?;
        if lambda.is_none() {
            choice = best_lambda(&mut trials, choice)?;
        }
        if is_learned && kind == Regularizer::Auto {
            // This comes before ρ is tuned: on edges that are sharper than any scanner's, that helps the score alone.
            // Total variation loses small features, so it must gain clearly. The primal–dual method's trials leave it less
            // converged than the learned penalty, which comes to the same.
            let margin = if trials.uses_surrogate() { CLEAR_GAIN } else { LEARNED.indifference[0] };
            let to_beat = (1.0 - margin) * trials.best.0.total;
            if trials.score(Choice { lambda: PLAIN_LAMBDA * choice.lambda, ..plain }.penalty())? < to_beat {
                choice = best_lambda(&mut trials, plain)?;
            }
        }
        if choice.kind == Regularizer::Learned && rho.is_none() {
            choice = best_rho(&mut trials, choice, lambda.is_some())?;
        }
        if is_learned && lambda.is_none() && !trials.beats_an_empty_image()? {
            choice.lambda = choice.lambda.max(FOR_NOISE_ALONE * plain.lambda);
        }
        let (training, middle, (score, image)) = (&trials.training, problem.geometry.parts() / 2, &trials.best);
        choice.flaw = check(backend, &training.part(middle), training.part_of(image, middle), &self.scope)?;
        Ok(finished(choice, guess::least_lambda(problem, score.shared)))
    }
}

/// What the choice will be near to, from λ and ρ as far as they are given.
pub(crate) fn likely_penalty(
    problem: &Problem,
    noise: f64,
    kind: Regularizer,
    [lambda, rho]: [Option<f64>; 2],
) -> Option<Penalty> {
    let (kind, usual_rho) = match kind {
        Regularizer::None => return None,
        _ if is_learned(kind, problem) => (Regularizer::Learned, 2.0 * guess::learned_rho(problem, &[])),
        _ => (Regularizer::Isotropic, pseudo_huber_rho(problem)),
    };
    let lambda = lambda.unwrap_or_else(|| USUAL_FACTOR * guess::lambda(problem, noise));
    (lambda > 0.0).then(|| Choice { kind, lambda, rho: rho.unwrap_or(usual_rho), flaw: None }.penalty())
}

fn is_learned(kind: Regularizer, problem: &Problem) -> bool {
    kind == Regularizer::Learned || (kind == Regularizer::Auto && !has_missing_wedge(problem))
}

/// No view, held back or not, shows what a penalty does there, and total variation closes edges across it better.
fn has_missing_wedge(problem: &Problem) -> bool {
    problem.geometry.trajectory.widest_gap() > WEDGE + 2.0 * PI / problem.geometry.views() as f64
}

impl Rule {
    /// How much the score counts, against what is usual.
    fn trust(&self, views: usize) -> f64 {
        views as f64 / (views as f64 + self.prior_views)
    }
}

fn best_lambda<B: Kernels>(trials: &mut Trials<B>, guess: Choice) -> Result<Choice> {
    let rule = if guess.kind == Regularizer::Learned { LEARNED } else { PSEUDO_HUBER };
    let (views, most) = (trials.test.views(), ROUGHNESS * trials.test.roughness());
    let margin = |least: f64| (rule.indifference[0] + rule.indifference[1] / views as f64) * least.min(most);
    let score = |step: i32| trials.score(guess.times(rule.stride.powf(step.into())).penalty());
    let walk = Walk::downhill(MOST_CANDIDATES[0], margin, score)?;
    let mut found = rule.stride.powf(walk.largest_within(margin(walk.least())));
    // If no λ was too large, the data show nothing that could be lost.
    if guess.kind == Regularizer::Learned && walk.has_risen(margin(walk.least())) {
        let enough = ENOUGH_FOR_NOISE[trials.training.geometry.penalty_axes() - 2];
        found = found.min(enough.max(rule.stride.powi(walk.first_within(CLEAR_GAIN * walk.least()))));
    }
    Ok(guess.times(USUAL_FACTOR * (found / USUAL_FACTOR).powf(rule.trust(views))))
}

fn best_rho<B: Kernels>(trials: &mut Trials<B>, guess: Choice, keeps_lambda: bool) -> Result<Choice> {
    let power = if keeps_lambda { 0.0 } else { LAMBDA_BY_RHO };
    let at = |from: Choice, step: f64| Choice { rho: from.rho * step.exp2(), ..from }.times((power * step).exp2());
    // The best learned candidate so far is a step of this walk too.
    let known =
        trials.scored.iter().filter(|tried| tried.0.kind == guess.kind).min_by(|a, b| a.1.total_cmp(&b.1)).copied();
    let from = known.map_or(guess, |(penalty, _)| Choice { lambda: penalty.lambda.into(), ..guess });
    let score = |step: i32| match known {
        Some((_, total)) if step == 0 => Ok(total),
        _ => trials.score(at(from, step.into()).penalty()),
    };
    let walk = Walk::downhill(MOST_CANDIDATES[1], |_| 0.0, score)?;
    Ok(at(guess, (walk.largest_within(0.0) + RHO_FACTOR.log2()) * LEARNED.trust(trials.test.views())))
}
