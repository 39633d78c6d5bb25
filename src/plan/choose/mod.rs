//! Makes the choices that take solves, on a sample of the rows.

mod steps;

use std::ops::Range;

use super::Plan;
use super::budget::Budget;
use super::related_rows::are_related;
use super::resources::Resources;
use crate::base::choices::{Coupling, DataTerm, Filter, InputKind, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::correct::Sinogram;
use crate::engine::tasks::CancelWatcher;
use crate::io::Strength;
use crate::model::problem::Problem;
use crate::settings::options::{Options, StoredPenalty};
use crate::settings::resolved::Choices;
use crate::solver::bound::BoundTrial;
use crate::solver::check::{Flaw, is_plainly_negative};
use crate::solver::tuning::{Choice, CrossValidation, Scales, pseudo_huber_rho};

/// How many slices show whether the rows are related.
const COMPARED_ROWS: usize = 9;
/// Weights that were stored without their scan's noise are kept if this scan's own are within this factor of them.
const SAME_SERIES: f64 = 1.6;

struct Chooser<'c, 'a> {
    plan: &'c Plan,
    resources: &'c Resources<'a>,
}

impl Plan {
    /// Slices are coupled only if a slab fits the `budget`.
    pub fn choose(&self, resources: &Resources, budget: &Budget) -> Result<Choices> {
        Chooser { plan: self, resources }.choose(budget)
    }

    /// As far as that can be told without a word to the user.
    pub(super) fn steps_are_likely(&self, resources: &Resources) -> bool {
        self.settings.wants_steps().unwrap_or_else(|| {
            Chooser { plan: self, resources }.try_steps(Choices::default()).is_ok_and(|tried| tried.is_some())
        })
    }
}

impl Chooser<'_, '_> {
    fn tell(&self, finding: Finding) {
        self.resources.log.tell(finding);
    }

    /// `None` if there is nothing to couple.
    fn coupling(&self, budget: &Budget) -> Result<Option<bool>> {
        let Self { plan, resources } = *self;
        let slices = plan.slices;
        match plan.settings.coupling {
            Coupling::Off => return Ok(None),
            _ if slices.on_detector() < 2 => return Ok(None),
            Coupling::On => return Ok(Some(true)),
            Coupling::Auto => resources.make_room(plan, resources.budget, false)?,
        };
        let are_related_at = |row: usize| {
            let rows = slices.around(row, COMPARED_ROWS);
            resources.sinogram(plan, rows.clone()).map(|sinogram| are_related(&sinogram, rows.len() / slices.rows_each))
        };
        // The fullest row may graze a shell, where an object changes quickly.
        let finding = if !plan.fits(budget, true) {
            Finding::NoRoomToCouple { needed: plan.limit_to_suggest(budget, true) }
        } else if !are_related_at(plan.sample.start)? && !are_related_at(slices.middle_of_detector())? {
            Finding::RowsUnrelated
        } else {
            self.tell(Finding::Coupled { slices: slices.thickest() });
            return Ok(Some(true));
        };
        self.tell(finding);
        Ok(Some(false))
    }

    fn choose(&self, budget: &Budget) -> Result<Choices> {
        let Self { plan, resources } = *self;
        let settings = &plan.settings;
        let given = Choices { coupled: self.coupling(budget)?, ..settings.given_choices() };
        if settings.is_penalised() && given.lambda.is_some() && settings.given.sharpness != 0.0 {
            self.tell(Finding::SharpnessUnused);
        }
        if settings.solver != Solver::Fbp && settings.given.filter != Filter::Ramp {
            self.tell(Finding::FilterUnused);
        }
        if let Some(choices) = self.steps(given)? {
            return Ok(choices);
        }
        let is_kind_open = settings.regularizer == Regularizer::Auto && given.lambda != Some(0.0);
        let is_open = settings.is_penalised() && (is_kind_open || given.lambda.and(given.rho).is_none());
        if !is_open && settings.data_term == DataTerm::L2 {
            return Ok(given);
        }
        resources.make_room(plan, resources.budget, given.is_coupled())?;
        let (sample, sinogram) = self.measured_sample(given)?;
        let geometry = plan.sampled().sample_geometry(sample);
        // Where no trial corrects the first guess of λ, detail must not pass for noise.
        let between_rows = plan.has_rough_sample().then(|| sinogram.noise_between_rows(geometry.views())).flatten();
        let noise = sinogram.noise().min(between_rows.unwrap_or(f32::MAX)).into();
        let problem = plan.pose(geometry, [sinogram.values, sinogram.weights], Choices { lambda: None, ..given });
        let negative = problem.data.iter().filter(|&&value| value < 0.0).count();
        if negative > 0 && problem.term != DataTerm::L2 {
            self.tell(Finding::NegativeData { share: negative as f64 / problem.data.len() as f64, term: problem.term });
        }
        match given.lambda {
            _ if !is_open => Ok(given),
            Some(lambda) if !is_kind_open && (lambda == 0.0 || settings.regularizer != Regularizer::Learned) => {
                Ok(Choices { rho: Some(pseudo_huber_rho(&problem)), ..given })
            }
            _ => self.penalty(problem, noise, given),
        }
    }

    /// Settles what is left open of the penalty, and whether the lower bound holds.
    fn penalty(&self, mut problem: Problem, noise: f64, given: Choices) -> Result<Choices> {
        let plan = self.plan;
        let settings = &plan.settings;
        let scope = plan.scope(&problem.geometry);
        let are_negative = || vec![is_plainly_negative(&problem.part(problem.geometry.parts() / 2), &scope)];
        let may_drop = settings.may_drop_bound && (given.lambda.is_none() || settings.regularizer == Regularizer::Auto);
        let mut trial = BoundTrial::new(may_drop, 1, are_negative);
        let mut choices = given;
        let Choice { kind, lambda, rho, .. } = loop {
            if trial.is_unbounded() {
                self.tell_of_dropped_bound(&problem);
                choices.unbounded = true;
                problem.bounds = plan.bounds(choices);
            }
            let choice = self.weights(&problem, noise)?;
            // A wrong geometry also asks for negative values, and that must not cost every slice its bound.
            trial.accept(vec![choice.flaw.filter(|flaw| matches!(flaw, Flaw::BelowBound(_)))]);
            if trial.is_done(0..1) {
                break choice;
            }
        };
        if settings.regularizer == Regularizer::Auto {
            settings.given.stored_penalty().is_none().then(|| self.tell(Finding::PenaltyChosen { kind }));
            choices.regularizer = Some(kind);
        }
        if given.lambda.is_none() {
            let scales = Scales::of(&problem, noise);
            let found = Strength { lambda: lambda / scales.noise, rho: rho / scales.contrast, noise: scales.noise };
            choices.strength = given.strength.or((found.lambda.is_normal() && found.rho.is_normal()).then_some(found));
            let lambda = lambda * 0.5f64.powf(settings.given.sharpness);
            choices.lambda = Some(lambda);
            self.tell(match given.strength {
                Some(_) => Finding::StrengthCarried { kind, lambda: lambda as f32, rho },
                None if plan.has_rough_sample() => Finding::WeightGuessed { lambda: lambda as f32, rho },
                None => Finding::WeightChosen { lambda: lambda as f32, rho },
            });
            if settings.regularizer == Regularizer::Auto {
                let Options { couple_slices: coupling, guard, .. } = settings.options(choices);
                self.tell(Finding::ToRepeat { kind, coupling, guard });
            }
        }
        Ok(Choices { rho: Some(given.rho.unwrap_or(rho)), ..choices })
    }

    /// Those of stored settings, or else those that cross-validation finds.
    fn weights(&self, problem: &Problem, noise: f64) -> Result<Choice> {
        let settings = &self.plan.settings;
        let given = [settings.given.lambda, settings.given.rho];
        match settings.given.stored_penalty() {
            Some(StoredPenalty { kind, strength: Some(strength), .. }) => {
                let [lambda, rho] = Scales::of(problem, noise).weights([strength.lambda, strength.rho], strength.noise);
                Ok(Choice { kind, lambda, rho, flaw: None })
            }
            Some(StoredPenalty { kind, weights: [lambda, rho], strength: None }) => {
                let found = self.cross_validate(problem, kind, given, noise)?;
                let suits = |stored: f64, found: f64| (1.0 / SAME_SERIES..SAME_SERIES).contains(&(stored / found));
                Ok(if suits(lambda, found.lambda) && suits(rho, found.rho) {
                    Choice { lambda, rho, ..found }
                } else {
                    found
                })
            }
            None if settings.regularizer != Regularizer::Auto => {
                self.cross_validate(problem, settings.regularizer, given, noise)
            }
            // A weight that is given changes that weight alone, so it has no say in the kind of penalty.
            None => match (self.cross_validate(problem, Regularizer::Auto, [None; 2], noise)?, given) {
                (free, [None, Some(_)]) => self.cross_validate(problem, free.kind, given, noise),
                (free, _) => Ok(free),
            },
        }
    }

    /// The rows to choose on. Unlit ones among them would steer the choice.
    fn measured_sample(&self, choices: Choices) -> Result<(Range<usize>, Sinogram)> {
        let Self { plan, resources } = *self;
        let rows = plan.with_neighbours(plan.sample.clone(), choices);
        let step = plan.slices.rows_each;
        let sinogram = resources.sinogram(&plan.sampled(), rows.clone())?;
        if !choices.is_coupled() {
            return Ok((rows, sinogram));
        }
        let slices = || sinogram.weights.chunks(sinogram.weights.len() / (rows.len() / step));
        let is_measured = |slice: &[f32]| slice.iter().any(|&weight| weight > 0.0);
        let ends = slices().position(is_measured).zip(slices().rposition(is_measured));
        match ends.map(|(first, last)| rows.start + first * step..rows.start + (last + 1) * step) {
            Some(lit) if lit != rows => Ok((lit.clone(), resources.sinogram(plan, lit)?)),
            _ => Ok((rows, sinogram)),
        }
    }

    fn tell_of_dropped_bound(&self, problem: &Problem) {
        let total = |part: fn(f32) -> f32| problem.data.iter().map(|&value| f64::from(part(value))).sum::<f64>();
        self.tell(match self.plan.settings.facts.input_kind {
            _ if total(|value| value) > -0.8 * total(f32::abs) => Finding::BoundDropped,
            InputKind::Linear => Finding::BoundDropped,
            InputKind::Attenuation => Finding::MostlyNegative,
            _ => Finding::BrighterThanAir,
        });
    }

    fn cross_validate(
        &self,
        problem: &Problem,
        kind: Regularizer,
        [lambda, rho]: [Option<f64>; 2],
        noise: f64,
    ) -> Result<Choice> {
        if self.plan.has_rough_sample() {
            return Choice::from_noise(problem, noise, kind, [lambda, rho]);
        }
        let Resources { engine, log, .. } = self.resources;
        let method = self.plan.method();
        let scope = self.plan.scope(&problem.geometry);
        let watcher = &mut CancelWatcher(log.observer);
        engine.run_quickest(CrossValidation { problem, kind, lambda, rho, noise, method, scope, watcher }, log)
    }
}
