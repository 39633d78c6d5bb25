//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use serde::{Deserialize, Serialize};

use super::Job;
use super::frames::Frames;
use super::stream::{Flow, stream};
use super::tasks::Solve;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::masked::{Masked, Reason};
use crate::base::messages::{Fault, Finding, Share};
use crate::base::observer::{Progress, lock};
use crate::job::engine::Task;
use crate::prepare::Band;
use crate::settings::report::Report;
use crate::settings::resolved::Choices;
use crate::solver::driver::Watcher;

/// What is kept of a finished slab, in the journal too.
#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub run: Run,
    masked: usize,
    #[serde(default)]
    reasons: Masked,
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
            let (masked, problem) = (sinogram.masked.clone(), &plan.problem(rows.clone(), sinogram, choices));
            let mut task = Solve { problem, method: plan.method(), init: init.as_deref(), watcher };
            let alone = flow.workers > 1 && flow.workers == self.engine.threads();
            let solution = if alone { task.run(&Cpu::serial()) } else { self.engine.run(task, log) }?;
            let run = Run { rows: [rows.start, rows.end], stop: solution.stop, history: solution.history };
            Ok((
                plan.crop.result(solution.image)?,
                Record { run, masked: masked.total(), reasons: masked, restarts: solution.restarts },
            ))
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

    /// Warns of what went wrong in the slabs, and sums the job up.
    pub(super) fn report(&self, choices: Choices, records: Vec<Record>) -> Report {
        let (log, options) = (&self.log, self.plan.settings.options(choices));
        let mut rays = Masked::default();
        for record in &records {
            rays.merge(&record.reasons);
            rays.add(Reason::Unknown, record.masked.saturating_sub(record.reasons.total()));
        }
        if rays.total() > 0 {
            log.tell(Finding::Masked { rays });
        }
        let tell_of = |counts: &dyn Fn(&Record) -> bool, finding: fn(Share) -> Finding| {
            let count = records.iter().filter(|record| counts(record)).count();
            if count > 0 {
                log.tell(finding(Share { count, of: self.plan.slabs.count }));
            }
        };
        tell_of(&|record| record.restarts > 0, |solves| Finding::Restarted { solves });
        tell_of(&|record| record.run.stop == Stop::Stalled, |solves| Finding::Stalled { solves });
        if options.tolerance > 0.0 && options.solver != Solver::Fbp {
            tell_of(&|record| record.run.stop == Stop::Iterations, |solves| Finding::OutOfIterations { solves });
            tell_of(&|record| record.run.stop == Stop::Time, |solves| Finding::OutOfTime { solves });
        }
        let mut report = Report::new(&options, self.center(), self.engine.describe());
        (report.seconds, report.warnings) = (self.started.elapsed().as_secs_f64(), log.warnings());
        report.runs = records.into_iter().map(|record| record.run).collect();
        report
    }
}
