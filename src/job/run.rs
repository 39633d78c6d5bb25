//! Solves every part of a job.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::Job;
use super::frames::Frames;
use super::plan::Solve;
use super::stack::{Flow, stream};
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::{Error, ErrorKind, Result};
use crate::base::history::{Iteration, Run};
use crate::base::observer::{Progress, lock};
use crate::job::engine::Task;
use crate::prepare::RawRow;
use crate::settings::report::Report;
use crate::solver::driver::Watcher;

/// What is kept of a finished part, in the journal too.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub run: Run,
    masked: usize,
    restarts: usize,
}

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
        let image = image.map(|image| plan.result(image.to_vec())).transpose()?;
        if let Some((frames, image)) = self.frames.zip(image.as_ref()) {
            frames.write(iteration.k, image)?;
        }
        observer.iteration(&Progress { rows: self.rows, iteration: *iteration, image: image.as_ref() });
        Ok(!observer.should_stop() && !self.abandoned.load(Ordering::Relaxed))
    }
}

pub(super) fn interrupted() -> Error {
    Error::new(ErrorKind::Interrupted, "interrupted")
}

/// A part's rows, and its starting image if one was given.
type Input = (Vec<RawRow>, Option<Vec<f32>>);

impl Job<'_> {
    /// The detector rows of some parts.
    pub(super) fn rows_of(&self, parts: Range<usize>) -> Range<usize> {
        let row = |part: usize| self.first_row + part * self.rows_per_part;
        row(parts.start)..row(parts.end)
    }

    fn read(&self, parts: Range<usize>) -> Result<Vec<Input>> {
        let mut rows = lock(&self.source).read(self.rows_of(parts.clone()))?.into_iter();
        let slices = self.plan.slices;
        let input = |part: usize| {
            let wanted: Vec<usize> = (part * slices..(part + 1) * slices).collect();
            let init =
                self.init.as_ref().map(|init| self.plan.starting_image(&lock(init).read(&wanted, 0..self.plan.size)?));
            Ok((rows.by_ref().take(self.rows_per_part).collect(), init.transpose()?))
        };
        parts.map(input).collect()
    }

    /// Solves the parts after those in `records`, and adds theirs. `write` also gets a part that was interrupted.
    pub(super) fn solve_parts(
        &self,
        flow: Flow,
        frames: Option<&Frames>,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (plan, log) = (&self.plan, &self.log);
        let solve = |part: usize, (raw, init): Input, abandoned: &AtomicBool| {
            let (rows, frames) = (self.rows_of(part..part + 1), frames.filter(|_| part == self.parts / 2));
            let watcher = &mut Follower { job: self, rows: [rows.start, rows.end], frames, abandoned };
            let sinogram = plan.sinogram(&raw);
            drop(raw);
            let (masked, problem) = (sinogram.masked, &plan.problem(sinogram));
            let mut task = Solve { problem, method: plan.method(), init: init.as_deref(), watcher };
            let alone = flow.workers > 1 && flow.workers == self.engine.threads();
            let solution = if alone { task.run(&Cpu::serial()) } else { self.engine.run(task, log) }?;
            let run = Run { rows: [rows.start, rows.end], stop: solution.stop, history: solution.history };
            Ok((plan.result(solution.image)?, Record { run, masked, restarts: solution.restarts }))
        };
        log.observer.slices(records.len(), self.parts);
        stream(
            records.len()..self.parts,
            flow,
            |parts| self.read(parts),
            solve,
            |part, (image, record)| {
                write(&image, &record)?;
                let stop = record.run.stop;
                records.push(record);
                if stop == Stop::Interrupted {
                    return Err(interrupted());
                }
                log.observer.slices(part + 1, self.parts);
                Ok(())
            },
        )
    }

    /// Warns of what went wrong in the parts, and sums the job up.
    pub(super) fn report(&self, records: Vec<Record>) -> Report {
        let (log, options) = (&self.log, &self.plan.options);
        let masked: usize = records.iter().map(|record| record.masked).sum();
        if masked > 0 {
            log.warn(format!(
                "{masked} rays were masked: not finite, no brighter than the dark, or from faulty pixels"
            ));
        }
        let share = |count: usize| {
            if self.parts > 1 { format!("{count} of {} slices", self.parts) } else { "the solve".into() }
        };
        let restarted = records.iter().filter(|record| record.restarts > 0).count();
        if restarted > 0 {
            log.warn(format!("{} diverged, and began again with shorter steps", share(restarted)));
        }
        for (stop, flag) in [(Stop::Iterations, "--iterations"), (Stop::Time, "--time-limit")] {
            let early = records.iter().filter(|record| record.run.stop == stop).count();
            if early > 0 && options.tolerance > 0.0 && options.solver != Solver::Fbp {
                log.warn(format!(
                    "{} reached {flag} before converging; raise it for a more exact result",
                    share(early)
                ));
            }
        }
        let mut report = Report::new(options, self.center(), self.engine.describe());
        (report.seconds, report.warnings) = (self.started.elapsed().as_secs_f64(), log.warnings());
        report.runs = records.into_iter().map(|record| record.run).collect();
        report
    }
}
