//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Job;
use super::frames::Frames;
use super::record::Record;
use super::stream::{Flow, stream};
use super::tasks::{CheckedSolve, Solve};
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::messages::Fault;
use crate::base::observer::{Progress, lock};
use crate::job::engine::Task;
use crate::model::problem::Problem;
use crate::prepare::Band;
use crate::settings::resolved::Choices;
use crate::solver::check::{Flaw, is_plainly_negative};
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, Solution};

struct Follower<'a> {
    job: &'a Job<'a>,
    rows: [usize; 2],
    frames: Option<&'a Frames>,
    abandoned: &'a AtomicBool,
    /// The last iteration of a solve that this one carries on.
    earlier: Option<Iteration>,
}

impl Follower<'_> {
    fn counted_on(&self, iteration: Iteration) -> Iteration {
        let Some(Iteration { k, work, seconds, .. }) = self.earlier else { return iteration };
        Iteration { k: k + iteration.k, work: work + iteration.work, seconds: seconds + iteration.seconds, ..iteration }
    }
}

impl Watcher for Follower<'_> {
    fn wants_image(&self, k: usize) -> bool {
        self.frames.is_some() || self.job.log.observer.wants_image(k + self.earlier.map_or(0, |earlier| earlier.k))
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        if self.earlier.is_some() && iteration.k == 0 {
            return Ok(true);
        }
        let (plan, observer, iteration) = (&self.job.plan, self.job.log.observer, &self.counted_on(*iteration));
        let image = image.map(|image| plan.crop.result(image.to_vec())).transpose()?;
        if let Some((frames, image)) = self.frames.zip(image.as_ref()) {
            frames.write(iteration.k, image)?;
        }
        observer.iteration(&Progress { rows: self.rows, iteration: *iteration, image: image.as_ref() });
        Ok(!observer.should_stop() && !self.abandoned.load(Ordering::Relaxed))
    }
}

/// A slab's rows, and its starting image if one was given.
type Input = (Band, Option<Vec<f32>>);

impl Job<'_> {
    fn read(&self, slabs: Range<usize>) -> Result<Vec<Input>> {
        let band = lock(&self.source).read(self.plan.slabs.rows(slabs.clone()))?;
        let [slices, _, size] = self.plan.crop.kept;
        let input = |slab: usize| {
            let wanted: Vec<usize> = (slab * slices..(slab + 1) * slices).collect();
            let init =
                self.init.as_ref().map(|init| self.plan.crop.starting_image(&lock(init).read(&wanted, 0..size)?));
            Ok((Band::within(&band.rows, self.plan.slabs.rows_of(slab)), init.transpose()?))
        };
        slabs.map(input).collect()
    }

    /// Solves one slab, on this thread `alone` or with the whole machine. If an automatic bound proves wrong, it carries
    /// on without.
    fn solve_slab(
        &self,
        mut follower: Follower,
        (raw, init): Input,
        choices: Choices,
        alone: bool,
    ) -> Result<(Array, Record)> {
        let (plan, rows, sinogram) = (&self.plan, follower.rows, self.plan.recipe.sinogram(&raw));
        drop(raw);
        let (reasons, mut problem) = (sinogram.masked.clone(), plan.problem(rows[0]..rows[1], sinogram, choices));
        let (scope, mut method) = (plan.scope(&problem.geometry), plan.method());
        let run = |problem: &Problem, method: Method, init: Option<&[f32]>, watcher: &mut Follower| {
            let mut task = CheckedSolve { solve: Solve { problem, method, init, watcher }, scope: scope.clone() };
            if alone { task.run(&Cpu::serial()) } else { self.engine.run(task, &self.log) }
        };
        let may_drop = plan.settings.may_drop_bound && !choices.unbounded && method.solver != Solver::Fbp;
        let (mut unbounded, loose) =
            (may_drop && is_plainly_negative(&problem, &scope), plan.bounds(Choices { unbounded: true, ..choices }));
        if unbounded {
            problem.bounds = loose;
        }
        let (mut solution, mut flaw) = run(&problem, method, init.as_deref(), &mut follower)?;
        drop(init);
        let last = solution.history[solution.history.len() - 1];
        if may_drop
            && last.k < method.limits.iterations
            && matches!(flaw, Some(Flaw::BelowBound(_) | Flaw::NeedsNegative(_)))
        {
            (unbounded, problem.bounds, follower.earlier) = (true, loose, Some(last));
            method.limits.iterations -= last.k;
            method.limits.seconds = method.limits.seconds.map(|limit| limit - last.seconds);
            let (rest, flaw_left) = run(&problem, method, Some(&solution.image), &mut follower)?;
            solution.history.extend(rest.history[1..].iter().map(|&iteration| follower.counted_on(iteration)));
            solution = Solution { history: solution.history, restarts: solution.restarts + rest.restarts, ..rest };
            // Without the bound an image can fit a wrong geometry, so that doubt must outlive it.
            flaw = flaw_left.or(flaw.filter(|flaw| matches!(flaw, Flaw::NeedsNegative(_))));
        }
        let Solution { image, stop, history, restarts } = solution;
        let run = Run { rows, stop, history };
        Ok((plan.crop.result(image)?, Record { run, masked: reasons.total(), reasons, restarts, unbounded, flaw }))
    }

    /// Solves the slabs after those in `records`, and adds theirs. `write` also gets a slab that was interrupted.
    pub(super) fn solve_slabs(
        &self,
        choices: Choices,
        flow: Flow,
        frames: Option<&Frames>,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (plan, log) = (&self.plan, &self.log);
        let solve = |slab: usize, input: Input, abandoned: &AtomicBool| {
            let (rows, frames) = (plan.slabs.rows_of(slab), frames.filter(|_| slab == plan.slabs.middle()));
            let follower = Follower { job: self, rows: [rows.start, rows.end], frames, abandoned, earlier: None };
            self.solve_slab(follower, input, choices, flow.workers > 1 && flow.workers == self.engine.threads())
        };
        log.observer.slices(records.len(), plan.slabs.count);
        stream(
            records.len()..plan.slabs.count,
            flow,
            |slabs| self.read(slabs),
            solve,
            |slab, (image, record)| {
                write(&image, &record)?;
                let stop = record.run.stop;
                records.push(record);
                if stop == Stop::Interrupted {
                    return Fault::Interrupted.raise();
                }
                log.observer.slices(slab + 1, plan.slabs.count);
                Ok(())
            },
        )
    }
}
