//! One slab of a stack, or a whole cone, from its rows to its slices.
//!
//! It takes one solve, or two. If an automatic bound proves wrong for some slices, it carries on without, for those alone: the
//! others would gain streaks.

use std::ops::Range;

use super::Job;
use super::follower::Follower;
use super::record::Record;
use super::tasks::{Check, Solve, has_settled};
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::masked::Masked;
use crate::geometry::SliceAxis;
use crate::job::engine::Task;
use crate::model::problem::Problem;
use crate::prepare::{Band, Sinogram};
use crate::settings::resolved::Choices;
use crate::solver::check::{Flaw, Scope, is_plainly_negative};
use crate::solver::solve::{Method, Solution};

/// A slab's rows. Those of a leaning axis need so many others that the reader corrects them.
pub(super) enum Read {
    Raw(Band),
    Upright((Sinogram, Vec<Masked>)),
}

/// With the slab's starting image, if one was given.
pub(super) type Input = (Read, Option<Vec<f32>>);

pub(super) struct SlabSolve<'a> {
    job: &'a Job<'a>,
    follower: Follower<'a>,
    choices: Choices,
    problem: Problem,
    masks: Vec<Masked>,
    init: Option<Vec<f32>>,
    method: Method,
    scope: Scope,
    /// The places of the slices that are clear of the overlaps, and of those that are wanted.
    core: Range<usize>,
    kept: Range<usize>,
    may_drop: bool,
    /// For each slice of the core, whether its data rule the bound out.
    negative: Vec<bool>,
    /// The solves so far, each with what is wrong with the slices of the core.
    solved: Vec<(Solution, Vec<Option<Flaw>>)>,
}

impl<'a> SlabSolve<'a> {
    /// It will share its time with this many slabs in all.
    pub fn new(
        job: &'a Job<'a>,
        follower: Follower<'a>,
        (read, init): Input,
        choices: Choices,
        sharing: usize,
    ) -> Self {
        let (plan, slab) = (&job.plan, follower.slab);
        let (sinogram, masks) = match read {
            Read::Raw(band) if band.own.len() > plan.recipe.rows_per_slice => {
                job.engine.pool.install(move || plan.recipe.with_masks(&band))
            }
            Read::Raw(band) => plan.recipe.with_masks(&band),
            Read::Upright(corrected) => corrected,
        };
        let problem = plan.problem(slab.solved.clone(), sinogram, choices);
        let (scope, mut method) = (plan.scope(&problem.geometry), plan.method());
        let (core, kept) = (follower.places(&slab.core), follower.places(&slab.kept));
        method.limits.seconds = method.limits.seconds.map(|each| each * (sharing * kept.len()) as f64);
        let may_drop = plan.settings.may_drop_bound && !choices.unbounded && method.solver != Solver::Fbp;
        let negative = job
            .engine
            .for_each(core.clone().collect(), |slice| may_drop && is_plainly_negative(&problem.part(slice), &scope));
        let solved = Vec::new();
        let mut this = Self {
            job,
            follower,
            choices,
            problem,
            masks,
            init,
            method,
            scope,
            core,
            kept,
            may_drop,
            negative,
            solved,
        };
        if this.starts_loose() {
            this.loosen();
        }
        this
    }

    fn starts_loose(&self) -> bool {
        !self.negative.contains(&false)
    }

    fn loosen(&mut self) {
        self.problem.bounds = self.job.plan.bounds(Choices { unbounded: true, ..self.choices });
    }

    /// Of the first solve.
    fn last_iteration(&self) -> Iteration {
        let history = &self.solved[0].0.history;
        history[history.len() - 1]
    }

    fn carries_on(&self, place: usize) -> bool {
        let is_refuted = self.solved[0].1[place - self.core.start].is_some_and(Flaw::refutes_bound);
        (self.negative[place - self.core.start] && !self.starts_loose())
            || (self.may_drop && is_refuted && self.last_iteration().k < self.method.limits.iterations)
    }

    pub fn is_done(&self) -> bool {
        match &self.solved[..] {
            [] => false,
            [(first, _)] => first.stop == Stop::Interrupted || !self.kept.clone().any(|place| self.carries_on(place)),
            _ => true,
        }
    }

    fn next_method(&self) -> Method {
        // A slice that never wanted the bound has not had its share yet.
        let has_had_share = !self.solved.is_empty() && (self.starts_loose() || !self.negative.contains(&true));
        let limits = if has_had_share { self.method.limits.after(self.last_iteration()) } else { self.method.limits };
        Method { limits, ..self.method }
    }

    pub fn next_solve(&mut self) -> Solve<'_> {
        if !self.solved.is_empty() {
            self.follower.earlier = Some(self.last_iteration());
            self.loosen();
        }
        let (method, init) =
            (self.next_method(), self.solved.first().map(|first| &first.0.image).or(self.init.as_ref()));
        Solve { problem: &self.problem, method, init: init.map(Vec::as_slice), watcher: &mut self.follower }
    }

    /// Checks what that solve has found, on this thread `alone` or with the whole machine. A stack is checked on the CPU,
    /// while a GPU goes on to the next slab.
    pub fn accept(&mut self, mut solution: Solution, alone: bool) -> Result<()> {
        let (job, problem, settled) = (self.job, &self.problem, has_settled(solution.stop, self.next_method()));
        let flaw = |slice: usize| {
            let mut task = Check {
                problem: &problem.part(slice),
                image: problem.part_of(&solution.image, slice),
                scope: &self.scope,
            };
            match problem.geometry.model.slice_axis {
                _ if alone || self.core.len() > 1 => task.run(&Cpu::serial()),
                SliceAxis::Volume => job.engine.run(task, &job.log),
                _ => job.engine.pool.install(|| task.run(&Cpu::threaded())),
            }
        };
        let flaws =
            job.engine.for_each(self.core.clone().collect(), |slice| if settled { flaw(slice) } else { Ok(None) });
        if let Some((first, _)) = self.solved.first() {
            let later = solution.history[1..].iter().map(|&iteration| self.follower.counted_on(iteration));
            solution.history = first.history.iter().copied().chain(later).collect();
            solution.restarts += first.restarts;
        }
        self.init = None;
        self.solved.push((solution, flaws.into_iter().collect::<Result<_>>()?));
        Ok(())
    }

    /// The slices to keep.
    pub fn results(mut self) -> Result<Vec<(Array, Record)>> {
        let (problem, masks_each) = (&self.problem, self.masks.len() / self.problem.geometry.parts());
        // The penalty would fill a slice that no ray has measured from its neighbours.
        let is_measured = |place| problem.part_of(&problem.weights, place).iter().any(|&weight| weight > 0.0);
        let unmeasured: Vec<usize> =
            self.kept.clone().filter(|&place| self.choices.is_coupled() && !is_measured(place)).collect();
        let nothing = problem.bounds.map_or(0.0, |[low, high]| 0f32.max(low).min(high));
        (self.problem.data, self.problem.weights) = Default::default();
        let slice = |place: usize| {
            let (mut reasons, again) = (Masked::default(), self.solved.get(1).filter(|_| self.carries_on(place)));
            self.masks[place * masks_each..][..masks_each].iter().for_each(|masked| reasons.merge(masked));
            let (Solution { image, stop, history, restarts }, flaws) = again.unwrap_or(&self.solved[0]);
            let lasting = self.solved[0].1[place - self.core.start].filter(|flaw| flaw.outlives_bound());
            let (flaw, unbounded) =
                (flaws[place - self.core.start].or(lasting), self.starts_loose() || again.is_some());
            let run = Run { rows: self.follower.rows(place), stop: *stop, history: history.clone() };
            let record = Record { run, masked: reasons.total(), reasons, restarts: *restarts, unbounded, flaw };
            let mut values = self.follower.slice(image, place);
            if unmeasured.contains(&place) {
                values.fill(nothing);
            }
            Ok((self.job.plan.crop.result(values)?, record))
        };
        self.job.engine.for_each(self.kept.clone().collect(), slice).into_iter().collect()
    }
}
