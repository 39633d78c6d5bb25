//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Job;
use super::frames::Frames;
use super::stream::{Flow, stream};
use super::tasks::{CheckedSolve, Solve};
use super::verdict::Record;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::Stop;
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::messages::Fault;
use crate::base::observer::{Progress, lock};
use crate::job::engine::Task;
use crate::model::problem::Problem;
use crate::prepare::Band;
use crate::settings::resolved::Choices;
use crate::solver::check::Flaw;
use crate::solver::driver::Watcher;
use crate::solver::solve::Solution;

struct Follower<'a> {
    job: &'a Job<'a>,
    rows: [usize; 2],
    frames: Option<&'a Frames>,
    abandoned: &'a AtomicBool,
}

impl Watcher for Follower<'_> {
    fn wants_image(&self, k: usize) -> bool {
        self.frames.is_some() || self.job.log.observer.wants_image(k)
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        let (plan, observer) = (&self.job.plan, self.job.log.observer);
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
        let solve = |slab: usize, (raw, init): Input, abandoned: &AtomicBool| {
            let (rows, frames) = (plan.slabs.rows_of(slab), frames.filter(|_| slab == plan.slabs.middle()));
            let watcher = &mut Follower { job: self, rows: [rows.start, rows.end], frames, abandoned };
            let sinogram = plan.recipe.sinogram(&raw);
            drop(raw);
            let (reasons, mut problem) = (sinogram.masked.clone(), plan.problem(rows.clone(), sinogram, choices));
            let mut run = |problem: &Problem, init: Option<&[f32]>| {
                let solve = Solve { problem, method: plan.method(), init, watcher };
                let mut task = CheckedSolve { solve, scope: plan.scope(&problem.geometry) };
                let alone = flow.workers > 1 && flow.workers == self.engine.threads();
                if alone { task.run(&Cpu::serial()) } else { self.engine.run(task, log) }
            };
            let (mut solution, mut flaw) = run(&problem, init.as_deref())?;
            drop(init);
            let unbounded =
                plan.settings.may_drop_bound && matches!(flaw, Some(Flaw::BelowBound(_) | Flaw::NeedsNegative(_)));
            if unbounded {
                problem.bounds = plan.bounds(Choices { unbounded, ..choices });
                // Without the bound an image can fit a wrong geometry, so that doubt must outlive it.
                let doubt = flaw.filter(|flaw| matches!(flaw, Flaw::NeedsNegative(_)));
                (solution, flaw) = run(&problem, Some(&solution.image))?;
                flaw = flaw.or(doubt);
            }
            let Solution { image, stop, history, restarts } = solution;
            let run = Run { rows: [rows.start, rows.end], stop, history };
            Ok((plan.crop.result(image)?, Record { run, masked: reasons.total(), reasons, restarts, unbounded, flaw }))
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
