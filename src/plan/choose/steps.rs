//! Decides whether the steps from FBP suit a scan.

use super::Chooser;
use crate::backend::cpu::Cpu;
use crate::base::choices::{Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::statistics::mean;
use crate::geometry::SliceAxis;
use crate::model::problem::Problem;
use crate::plan::stack::Slices;
use crate::plan::{Plan, Resources};
use crate::settings::resolved::Choices;
use crate::solver::bound::BoundTrial;
use crate::solver::check::{Flaw, is_plainly_negative};
use crate::solver::default::{Probe, probe};
use crate::solver::tuning::likely_penalty;

/// The steps are tried on the fullest row, and on those at these eighths of the detector, until they suit this many.
const PROBED: [usize; 4] = [1, 7, 3, 5];
const ENOUGH: usize = 2;
/// A row with less than this share of the fullest one's mass has no vote.
const NEARLY_EMPTY: f64 = 0.1;

impl Chooser<'_, '_> {
    /// The problem of one detector row, which for a cone is taken for a fan.
    fn row(&self, row: usize, choices: Choices) -> Result<(Problem, f64)> {
        let plan = &*self.plan.sampled();
        let sinogram = self.resources.sinogram(plan, row..row + plan.recipe.rows_per_slice)?;
        let geometry = if plan.is_cone() { plan.fans(1, SliceAxis::Separate) } else { plan.geometry.clone() };
        let noise = sinogram.noise().into();
        Ok((plan.pose(geometry, [sinogram.values, sinogram.weights], choices), noise))
    }

    fn probe(&self, problem: &Problem) -> Result<Probe> {
        let Resources { engine, log, .. } = self.resources;
        if log.observer.should_stop() {
            return Fault::Interrupted.raise();
        }
        engine.pool.install(|| probe(Cpu::threaded(), problem, &self.plan.scope(&problem.geometry)))
    }

    /// Whether the steps suit enough of the rows that hold anything, given the `fullest` and what they made of it. A few rows
    /// with dense parts must not decide for all.
    fn do_steps_suit(&self, fullest: &Problem, suit_it: bool, choices: Choices) -> Result<bool> {
        let Plan { slices, recipe, .. } = self.plan;
        let rows = Slices { rows_each: recipe.rows_per_slice, ..*slices };
        let count = rows.on_detector();
        let [mut ayes, mut votes] = [usize::from(suit_it), 1];
        for eighth in PROBED.into_iter().filter(|_| count >= 2 * PROBED.len()) {
            if ayes >= ENOUGH {
                break;
            }
            let slice = eighth * count / 8;
            let (problem, _) = self.row(rows.rows_across(&(slice..slice + 1)).start, choices)?;
            let mass = |problem: &Problem| mean(problem.some_rays().map(|ray| ray.0)).abs();
            if mass(&problem) >= NEARLY_EMPTY * mass(fullest) {
                ayes += usize::from(self.probe(&problem)?.suits_steps);
                votes += 1;
            }
        }
        Ok(ayes >= ENOUGH || ayes == votes)
    }

    fn fullest_row(&self, choices: Choices) -> Result<(Problem, f64)> {
        let Plan { sample, recipe, .. } = self.plan;
        self.row(sample.start + sample.len() / recipe.rows_per_slice / 2 * recipe.rows_per_slice, choices)
    }

    /// The choices with the bound as the steps find it, and the fullest row with its noise. `None` if they do not suit.
    pub(super) fn try_steps(&self, mut choices: Choices) -> Result<Option<(Choices, (Problem, f64))>> {
        let plan = self.plan;
        let (mut problem, noise) = self.fullest_row(choices)?;
        let scope = plan.scope(&problem.geometry);
        let mut trial =
            BoundTrial::new(plan.settings.may_drop_bound, 1, || vec![is_plainly_negative(&problem, &scope)]);
        loop {
            choices.unbounded = trial.is_unbounded();
            problem.bounds = plan.bounds(choices);
            let Probe { suits_steps, flaw } = self.probe(&problem)?;
            // Off a circle a row is no sinogram, and no image fits it.
            trial.accept(vec![
                flaw.filter(|flaw| matches!(flaw, Flaw::BelowBound(_)) && plan.settings.given.is_circle()),
            ]);
            if trial.is_done(0..1) {
                let suit =
                    plan.settings.given.borrowed.took_steps || self.do_steps_suit(&problem, suits_steps, choices)?;
                return Ok(suit.then_some((choices, (problem, noise))));
            }
        }
    }

    /// `None` unless the steps from FBP are taken.
    pub(super) fn steps(&self, given: Choices) -> Result<Option<Choices>> {
        let Self { plan, resources } = *self;
        if !plan.may_take_steps() || (plan.is_cone() && plan.volume().is_none()) {
            (plan.settings.given.solver == Solver::Steps).then(|| self.tell(Finding::StepsUnused));
            return Ok(None);
        }
        resources.make_room(plan, resources.budget, given.is_coupled())?;
        let is_open = plan.settings.wants_steps().is_none();
        let tried = if is_open { self.try_steps(given)? } else { Some((given, self.fullest_row(given)?)) };
        let Some((choices, (problem, noise))) = tried else { return Ok(None) };
        choices.unbounded.then(|| self.tell_of_dropped_bound(&problem));
        is_open.then(|| self.tell(Finding::StepsChosen));
        let penalty = likely_penalty(&problem, noise, Regularizer::Learned, [None; 2]);
        Ok(Some(Choices {
            by_steps: true,
            regularizer: Some(Regularizer::Learned),
            lambda: penalty.map(|penalty| penalty.lambda.into()),
            rho: penalty.map(|penalty| penalty.rho.into()),
            strength: None,
            ..choices
        }))
    }
}
