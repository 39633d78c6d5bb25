//! Makes the choices that take solves, on a sample of the rows.

use std::ops::Range;

use super::Job;
use super::tasks::CancelWatcher;
use crate::base::choices::{Coupling, DataTerm, Filter, InputKind, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::io::Strength;
use crate::model::problem::Problem;
use crate::prepare::{Sinogram, are_related};
use crate::settings::options::{Options, StoredPenalty};
use crate::settings::resolved::Choices;
use crate::solver::check::{Flaw, is_plainly_negative};
use crate::solver::tuning::{Choice, CrossValidation, Scales, pseudo_huber_rho};

/// How many slices show whether the rows are related.
const COMPARED_ROWS: usize = 9;
/// Weights that were stored without their scan's noise are kept if this scan's own are within this factor of them.
const SAME_SERIES: f64 = 1.6;

impl Job<'_> {
    /// Chooses the penalty, λ and ρ, unless they are given, and returns the options with every choice filled in. Jobs that take
    /// those options and different `rows` make matching slices. Running a job calls this.
    pub fn choose(&mut self) -> Result<Options> {
        let choices = self.choices(0)?;
        Ok(self.plan.settings.options(choices))
    }

    /// The detector rows that each solve of this job yields. Jobs that divide the rows there repeat no work.
    pub fn slabs(&mut self) -> Result<Vec<Range<usize>>> {
        let coupled = self.choices(0)?.is_coupled();
        if let Some(volume) =
            self.plan.volume.as_ref().filter(|volume| volume.kept.len() == self.plan.geometry.detector_rows)
        {
            return Ok(volume.slabs(0).iter().map(|slab| self.plan.rows_across(&slab.kept)).collect());
        }
        Ok(self.plan.slices.slabs(0, coupled).into_iter().map(|slab| slab.kept).collect())
    }

    /// For a caller that holds `held` bytes of the memory limit.
    pub(super) fn choices(&mut self, held: u64) -> Result<Choices> {
        self.settle_device(true)?;
        let is_open = self.plan.settings.coupling == Coupling::Auto;
        let made = self.choices.filter(|made| !(is_open && made.is_coupled() && !self.fits(held, true)));
        let choices = made.map_or_else(|| self.make_choices(held), Ok)?;
        Ok(*self.choices.insert(choices))
    }

    /// `None` if there is nothing to couple.
    fn choose_coupling(&self, held: u64) -> Result<Option<bool>> {
        let (plan, slices) = (&self.plan, self.plan.slices);
        match plan.settings.coupling {
            Coupling::Off => return Ok(None),
            _ if slices.on_detector() < 2 => return Ok(None),
            Coupling::On => return Ok(Some(true)),
            Coupling::Auto => self.flow(held, false)?,
        };
        let are_related_at = |row: usize| {
            let rows = slices.around(row, COMPARED_ROWS);
            self.sinogram(rows.clone()).map(|sinogram| are_related(&sinogram, rows.len() / slices.rows_each))
        };
        // The fullest row may graze a shell, where an object changes quickly.
        let middle = slices.middle_of_detector();
        let finding = if !self.fits(held, true) {
            Finding::NoRoomToCouple { needed: self.memory_needed(held, true) }
        } else if !are_related_at(plan.sample.start)? && !are_related_at(middle)? {
            Finding::RowsUnrelated
        } else {
            self.log.tell(Finding::Coupled { slices: slices.thickest() });
            return Ok(Some(true));
        };
        self.log.tell(finding);
        Ok(Some(false))
    }

    pub(super) fn make_choices(&self, held: u64) -> Result<Choices> {
        let settings = &self.plan.settings;
        let given = Choices { coupled: self.choose_coupling(held)?, ..settings.given_choices() };
        let penalised = settings.regularizer != Regularizer::None && settings.solver != Solver::Fbp;
        if penalised && given.lambda.is_some() && settings.given.sharpness != 0.0 {
            self.log.tell(Finding::SharpnessUnused);
        }
        if settings.solver != Solver::Fbp && settings.given.filter != Filter::Ramp {
            self.log.tell(Finding::FilterUnused);
        }
        let open = penalised && given.lambda.and(given.rho).is_none();
        if !open && settings.data_term == DataTerm::L2 {
            return Ok(given);
        }
        self.flow(0, given.is_coupled())?;
        let (sample, sinogram) = self.measured_sample(given)?;
        let noise = sinogram.noise().into();
        let mut problem = self.plan.pose(self.plan.sample_geometry(sample), [sinogram.values, sinogram.weights], given);
        let negative = problem.data.iter().filter(|&&value| value < 0.0).count();
        if negative > 0 && problem.term != DataTerm::L2 {
            self.log
                .tell(Finding::NegativeData { share: negative as f64 / problem.data.len() as f64, term: problem.term });
        }
        if !open {
            return Ok(given);
        }
        if given.lambda.is_some_and(|lambda| lambda == 0.0 || settings.regularizer != Regularizer::Learned) {
            return Ok(Choices { rho: Some(pseudo_huber_rho(&problem)), ..given });
        }
        let (mut choices, middle) = (given, problem.geometry.parts() / 2);
        let may_drop = settings.may_drop_bound && given.lambda.is_none();
        let is_negative = may_drop && is_plainly_negative(&problem.part(middle), &self.plan.scope(&problem.geometry));
        let stored = settings.given.stored_penalty();
        let scales = Scales::of(&problem, noise);
        let choose = |problem: &Problem| match stored {
            Some(StoredPenalty { kind, strength: Some(strength), .. }) => {
                let [lambda, rho] = scales.weights([strength.lambda, strength.rho], strength.noise);
                Ok(Choice { kind, lambda, rho: given.rho.unwrap_or(rho), flaw: None })
            }
            Some(StoredPenalty { kind, weights: [lambda, rho], strength: None }) => {
                let found = self.cross_validate(problem, kind, noise)?;
                let suits = |stored: f64, found: f64| (1.0 / SAME_SERIES..SAME_SERIES).contains(&(stored / found));
                Ok(if suits(lambda, found.lambda) && suits(rho, found.rho) {
                    Choice { lambda, rho, ..found }
                } else {
                    found
                })
            }
            None => self.cross_validate(problem, settings.regularizer, noise),
        };
        let bounded = (!is_negative).then(|| choose(&problem)).transpose()?;
        let is_refuted = |choice: &Choice| may_drop && matches!(choice.flaw, Some(Flaw::BelowBound(_)));
        let Choice { kind, lambda, rho, .. } = match bounded.filter(|choice| !is_refuted(choice)) {
            Some(choice) => choice,
            None => {
                self.tell_of_dropped_bound(&problem);
                choices.unbounded = true;
                problem.bounds = self.plan.bounds(choices);
                choose(&problem)?
            }
        };
        if settings.regularizer == Regularizer::Auto {
            stored.is_none().then(|| self.log.tell(Finding::PenaltyChosen { kind }));
            choices.regularizer = Some(kind);
        }
        if given.lambda.is_none() {
            let found = Strength { lambda: lambda / scales.noise, rho: rho / scales.contrast, noise: scales.noise };
            let is_usable = found.lambda.is_normal() && found.rho.is_normal();
            choices.strength = given.strength.or(is_usable.then_some(found));
            let lambda = lambda * 0.5f64.powf(settings.given.sharpness);
            self.log.tell(match given.strength {
                Some(_) => Finding::StrengthCarried { kind, lambda: lambda as f32, rho },
                None => Finding::WeightChosen { lambda: lambda as f32, rho },
            });
            choices.lambda = Some(lambda);
            if settings.regularizer == Regularizer::Auto && (kind == Regularizer::Learned || choices.is_coupled()) {
                self.log.tell(Finding::ToRepeat { kind, coupling: settings.options(choices).couple_slices });
            }
        }
        Ok(Choices { rho: Some(rho), ..choices })
    }

    /// The rows to choose on. Unlit ones among them would steer the choice.
    fn measured_sample(&self, choices: Choices) -> Result<(Range<usize>, Sinogram)> {
        let (rows, step) = (self.plan.with_neighbours(self.plan.sample.clone(), choices), self.plan.slices.rows_each);
        let sinogram = self.sinogram(rows.clone())?;
        if !choices.is_coupled() {
            return Ok((rows, sinogram));
        }
        let slices = || sinogram.weights.chunks(sinogram.weights.len() / (rows.len() / step));
        let is_measured = |slice: &[f32]| slice.iter().any(|&weight| weight > 0.0);
        let ends = slices().position(is_measured).zip(slices().rposition(is_measured));
        match ends.map(|(first, last)| rows.start + first * step..rows.start + (last + 1) * step) {
            Some(lit) if lit != rows => Ok((lit.clone(), self.sinogram(lit)?)),
            _ => Ok((rows, sinogram)),
        }
    }

    fn tell_of_dropped_bound(&self, problem: &Problem) {
        let total = |part: fn(f32) -> f32| problem.data.iter().map(|&value| f64::from(part(value))).sum::<f64>();
        self.log.tell(match self.plan.settings.facts.input_kind {
            _ if total(|value| value) > -0.8 * total(f32::abs) => Finding::BoundDropped,
            InputKind::Linear => Finding::BoundDropped,
            InputKind::Attenuation => Finding::MostlyNegative,
            _ => Finding::BrighterThanAir,
        });
    }

    fn cross_validate(&self, problem: &Problem, kind: Regularizer, noise: f64) -> Result<Choice> {
        let settings = &self.plan.settings;
        let watcher = &mut CancelWatcher(self.log.observer);
        let task = CrossValidation {
            problem,
            kind,
            lambda: settings.given.lambda,
            rho: settings.given.rho,
            noise,
            method: self.plan.method(),
            scope: self.plan.scope(&problem.geometry),
            watcher,
        };
        self.engine.run_quickest(task, &self.log)
    }
}
