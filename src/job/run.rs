//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Job;
use super::frames::Frames;
use super::record::Record;
use super::slabs::Slab;
use super::stream::{Flow, stream};
use super::tasks::{CheckedSolve, Solve};
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::masked::Masked;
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
    slab: &'a Slab,
    frames: Option<&'a Frames>,
    abandoned: &'a AtomicBool,
    /// The last iteration of a solve that this one carries on.
    earlier: Option<Iteration>,
}

impl Follower<'_> {
    /// The number within the slab of each slice in some of its rows.
    fn places(&self, rows: &Range<usize>) -> Range<usize> {
        let place = |row: usize| (row - self.slab.solved.start) / self.job.plan.slices.rows_each;
        place(rows.start)..place(rows.end)
    }

    /// The detector rows of the slice with that number.
    fn rows(&self, place: usize) -> [usize; 2] {
        [place, place + 1].map(|place| self.slab.solved.start + place * self.job.plan.slices.rows_each)
    }

    /// Its result, out of the slab's image.
    fn result(&self, image: &[f32], place: usize) -> Result<Array> {
        let length = image.len() / self.places(&self.slab.solved).len();
        self.job.plan.crop.result(image[place * length..][..length].to_vec())
    }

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
        for place in self.places(&self.slab.kept) {
            let (rows, image) = (self.rows(place), image.map(|image| self.result(image, place)).transpose()?);
            let frames = self.frames.filter(|_| rows[0] == plan.slices.rows_of(plan.slices.middle()).start);
            if let Some((frames, image)) = frames.zip(image.as_ref()) {
                frames.write(iteration.k, image)?;
            }
            observer.iteration(&Progress { rows, iteration: *iteration, image: image.as_ref() });
        }
        Ok(!observer.should_stop() && !self.abandoned.load(Ordering::Relaxed))
    }
}

/// A slab's rows, and its starting image if one was given.
type Input = (Band, Option<Vec<f32>>);

impl Job<'_> {
    /// A slice that is solved but not wanted starts from the nearest one that is.
    fn starting_image(&self, slab: &Slab) -> Result<Option<Vec<f32>>> {
        let (Some(init), slices) = (&self.init, self.plan.slices) else { return Ok(None) };
        let ([thickness, _, size], mut image) = (self.plan.crop.kept, Vec::new());
        for row in slab.solved.clone().step_by(slices.rows_each) {
            let slice = (row.saturating_sub(slices.first_row) / slices.rows_each).min(slices.count - 1);
            let wanted: Vec<usize> = (slice * thickness..(slice + 1) * thickness).collect();
            image.append(&mut self.plan.crop.starting_image(&lock(init).read(&wanted, 0..size)?)?);
        }
        Ok(Some(image))
    }

    fn read(&self, slabs: &[Slab]) -> Result<Vec<Input>> {
        let band = lock(&self.source).read(slabs[0].solved.start..slabs[slabs.len() - 1].solved.end)?;
        let input = |slab: &Slab| Ok((Band::within(&band.rows, slab.solved.clone()), self.starting_image(slab)?));
        slabs.iter().map(input).collect()
    }

    /// Solves one slab, on this thread `alone` or with the whole machine, and returns the slices to keep. If an automatic
    /// bound proves wrong for some of them, it carries on without, for those alone: the others would gain streaks.
    fn solve_slab(
        &self,
        mut follower: Follower,
        (raw, init): Input,
        choices: Choices,
        alone: bool,
    ) -> Result<Vec<(Array, Record)>> {
        let (plan, slab, (sinogram, masks)) = (&self.plan, follower.slab, self.plan.recipe.with_masks(&raw));
        drop(raw);
        let mut problem = plan.problem(slab.solved.clone(), sinogram, choices);
        let (scope, mut method, core) = (plan.scope(&problem.geometry), plan.method(), follower.places(&slab.core));
        method.limits.seconds = method.limits.seconds.map(|each| each * follower.places(&slab.kept).len() as f64);
        let run = |problem: &Problem, method: Method, init: Option<&[f32]>, watcher: &mut Follower| {
            let solve = Solve { problem, method, init, watcher };
            let mut task = CheckedSolve { solve, scope: scope.clone(), checked: core.clone() };
            if alone { task.run(&Cpu::serial()) } else { self.engine.run(task, &self.log) }
        };
        let may_drop = plan.settings.may_drop_bound && !choices.unbounded && method.solver != Solver::Fbp;
        let is_negative = |slice| may_drop && is_plainly_negative(&problem.part(slice), &scope);
        let (negative, kept): (Vec<bool>, _) = (core.clone().map(is_negative).collect(), follower.places(&slab.kept));
        let (loose, starts_loose) = (plan.bounds(Choices { unbounded: true, ..choices }), !negative.contains(&false));
        if starts_loose {
            problem.bounds = loose;
        }
        let first = run(&problem, method, init.as_deref(), &mut follower)?;
        drop(init);
        let last = first.0.history[first.0.history.len() - 1];
        let carries_on = |place: usize| {
            let is_refuted = matches!(first.1[place - core.start], Some(Flaw::BelowBound(_) | Flaw::NeedsNegative(_)));
            (negative[place - core.start] && !starts_loose)
                || (may_drop && is_refuted && last.k < method.limits.iterations)
        };
        let mut second = None;
        if first.0.stop != Stop::Interrupted && kept.clone().any(carries_on) {
            let mut method = method;
            // A slice that never wanted the bound has not had its share yet.
            if starts_loose || !negative.contains(&true) {
                method.limits.iterations -= last.k;
                method.limits.seconds = method.limits.seconds.map(|limit| limit - last.seconds);
            }
            (problem.bounds, follower.earlier) = (loose, Some(last));
            let (mut rest, flaws) = run(&problem, method, Some(&first.0.image), &mut follower)?;
            let later = rest.history[1..].iter().map(|&iteration| follower.counted_on(iteration));
            rest.history = first.0.history.iter().copied().chain(later).collect();
            rest.restarts += first.0.restarts;
            second = Some((rest, flaws));
        }
        let masks_each = masks.len() / problem.geometry.parts();
        drop(problem);
        let slice = |place: usize| {
            let (mut reasons, again) = (Masked::default(), second.as_ref().filter(|_| carries_on(place)));
            masks[place * masks_each..][..masks_each].iter().for_each(|masked| reasons.merge(masked));
            let (Solution { image, stop, history, restarts }, flaws) = again.unwrap_or(&first);
            // Without the bound an image can fit a wrong geometry, so that doubt must outlive it.
            let lasting = first.1[place - core.start].filter(|flaw| matches!(flaw, Flaw::NeedsNegative(_)));
            let (flaw, unbounded) = (flaws[place - core.start].or(lasting), starts_loose || again.is_some());
            let run = Run { rows: follower.rows(place), stop: *stop, history: history.clone() };
            let record = Record { run, masked: reasons.total(), reasons, restarts: *restarts, unbounded, flaw };
            Ok((follower.result(image, place)?, record))
        };
        kept.map(slice).collect()
    }

    /// Solves the slices after those in `records`, and adds theirs. `write` also gets a slice that was interrupted.
    pub(super) fn solve_slabs(
        &self,
        choices: Choices,
        flow: Flow,
        frames: Option<&Frames>,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (slices, log) = (self.plan.slices, &self.log);
        let (slabs, shown) = (slices.slabs(records.len(), choices.is_coupled()), slices.rows_of(slices.middle()).start);
        // Thick slabs are few, and the last would leave the other threads idle.
        let alone = flow.workers > 1 && flow.workers == self.engine.threads() && !choices.is_coupled();
        let solve = |index: usize, input: Input, abandoned: &AtomicBool| {
            let (slab, earlier) = (&slabs[index], None);
            let frames = frames.filter(|_| slab.kept.contains(&shown));
            self.solve_slab(Follower { job: self, slab, frames, abandoned, earlier }, input, choices, alone)
        };
        log.observer.slices(records.len(), slices.count);
        let write_slab = |_, solved: Vec<(Array, Record)>| {
            for (image, record) in solved {
                write(&image, &record)?;
                let stop = record.run.stop;
                records.push(record);
                if stop == Stop::Interrupted {
                    return Fault::Interrupted.raise();
                }
                log.observer.slices(records.len(), slices.count);
            }
            Ok(())
        };
        stream(0..slabs.len(), flow, |some| self.read(&slabs[some]), solve, write_slab)
    }
}
