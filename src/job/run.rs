//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use rayon::prelude::*;

use super::Job;
use super::follower::Follower;
use super::frames::Frames;
use super::record::Record;
use super::rows::Rows;
use super::slabs::Slab;
use super::stream::stream;
use super::tasks::{CheckedSolve, Solve};
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::Run;
use crate::base::masked::Masked;
use crate::base::messages::Fault;
use crate::base::observer::lock;
use crate::job::engine::Task;
use crate::model::problem::Problem;
use crate::prepare::{Band, Sinogram};
use crate::settings::resolved::Choices;
use crate::solver::check::{Flaw, is_plainly_negative};
use crate::solver::solve::{Method, Solution};

/// A slab's rows. Those of a leaning axis need so many others that the reader corrects them.
enum Read {
    Raw(Band),
    Upright((Sinogram, Vec<Masked>)),
}

/// With the slab's starting image, if one was given.
type Input = (Read, Option<Vec<f32>>);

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

    /// Spreads the slices of a slab over the threads. A single one stays on its own.
    fn for_slices<T: Send>(&self, places: Range<usize>, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        match places.len() {
            0 | 1 => places.map(work).collect(),
            _ => self.engine.pool.install(|| places.into_par_iter().map(&work).collect()),
        }
    }

    fn read(&self, slabs: &[Slab], rows: &mut Rows) -> Result<Vec<Input>> {
        let all = slabs[0].solved.start..slabs[slabs.len() - 1].solved.end;
        let band = self.plan.recipe.lean.is_none().then(|| lock(&self.source).read(all)).transpose()?;
        let input = |slab: &Slab| {
            let read = match &band {
                Some(band) => Read::Raw(Band::within(&band.rows, slab.solved.clone())),
                None => Read::Upright(rows.read(slab.solved.clone())?),
            };
            Ok((read, self.starting_image(slab)?))
        };
        slabs.iter().map(input).collect()
    }

    /// Solves one slab, on this thread `alone` or with the whole machine, and returns the slices to keep. If an automatic
    /// bound proves wrong for some of them, it carries on without, for those alone: the others would gain streaks.
    fn solve_slab(
        &self,
        mut follower: Follower,
        (read, init): Input,
        choices: Choices,
        alone: bool,
    ) -> Result<Vec<(Array, Record)>> {
        let (plan, slab) = (&self.plan, follower.slab);
        let (sinogram, masks) = match read {
            Read::Raw(band) if band.own.len() > plan.recipe.rows_per_slice => {
                self.engine.pool.install(move || plan.recipe.with_masks(&band))
            }
            Read::Raw(band) => plan.recipe.with_masks(&band),
            Read::Upright(corrected) => corrected,
        };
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
        let (negative, kept): (Vec<bool>, _) =
            (self.for_slices(core.clone(), is_negative), follower.places(&slab.kept));
        let (loose, starts_loose) = (plan.bounds(Choices { unbounded: true, ..choices }), !negative.contains(&false));
        if starts_loose {
            problem.bounds = loose;
        }
        let first = run(&problem, method, init.as_deref(), &mut follower)?;
        drop(init);
        let last = first.0.history[first.0.history.len() - 1];
        let carries_on = |place: usize| {
            let is_refuted = first.1[place - core.start].is_some_and(Flaw::refutes_bound);
            (negative[place - core.start] && !starts_loose)
                || (may_drop && is_refuted && last.k < method.limits.iterations)
        };
        let mut second = None;
        if first.0.stop != Stop::Interrupted && kept.clone().any(carries_on) {
            let mut method = method;
            // A slice that never wanted the bound has not had its share yet.
            if starts_loose || !negative.contains(&true) {
                method.limits = method.limits.after(last);
            }
            (problem.bounds, follower.earlier) = (loose, Some(last));
            let (mut rest, flaws) = run(&problem, method, Some(&first.0.image), &mut follower)?;
            let later = rest.history[1..].iter().map(|&iteration| follower.counted_on(iteration));
            rest.history = first.0.history.iter().copied().chain(later).collect();
            rest.restarts += first.0.restarts;
            second = Some((rest, flaws));
        }
        let masks_each = masks.len() / problem.geometry.parts();
        // The penalty would fill a slice that no ray has measured from its neighbours.
        let is_measured = |place| problem.part_of(&problem.weights, place).iter().any(|&weight| weight > 0.0);
        let unmeasured: Vec<usize> =
            kept.clone().filter(|&place| choices.is_coupled() && !is_measured(place)).collect();
        let nothing = problem.bounds.map_or(0.0, |[low, high]| 0f32.max(low).min(high));
        drop(problem);
        let slice = |place: usize| {
            let (mut reasons, again) = (Masked::default(), second.as_ref().filter(|_| carries_on(place)));
            masks[place * masks_each..][..masks_each].iter().for_each(|masked| reasons.merge(masked));
            let (Solution { image, stop, history, restarts }, flaws) = again.unwrap_or(&first);
            let lasting = first.1[place - core.start].filter(|flaw| flaw.outlives_bound());
            let (flaw, unbounded) = (flaws[place - core.start].or(lasting), starts_loose || again.is_some());
            let run = Run { rows: follower.rows(place), stop: *stop, history: history.clone() };
            let record = Record { run, masked: reasons.total(), reasons, restarts: *restarts, unbounded, flaw };
            let mut values = follower.slice(image, place);
            if unmeasured.contains(&place) {
                values.fill(nothing);
            }
            Ok((plan.crop.result(values)?, record))
        };
        self.for_slices(kept, slice).into_iter().collect()
    }

    /// Solves the slices after those in `records`, and adds theirs. `write` also gets a slice that was interrupted. The caller
    /// holds `held` bytes of the memory limit.
    pub(super) fn solve_slabs(
        &self,
        (choices, held): (Choices, u64),
        frames: Option<&Frames>,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (slices, log, flow) = (self.plan.slices, &self.log, self.flow(held, choices.is_coupled())?);
        if let Some(volume) = &self.plan.volume {
            return self.solve_volume(volume, (choices, held), records, write);
        }
        let (slabs, shown) = (slices.slabs(records.len(), choices.is_coupled()), slices.rows_of(slices.middle()).start);
        // Thick slabs are few, and the last would leave the other threads idle.
        let alone = flow.workers > 1 && flow.workers == self.engine.threads() && !choices.is_coupled();
        let solve = |index: usize, input: Input, abandoned: &AtomicBool| {
            let (slab, earlier) = (&slabs[index], None);
            let frames = frames.filter(|_| slab.kept.contains(&shown));
            self.solve_slab(
                Follower { plan: &self.plan, observer: log.observer, slab, frames, abandoned, earlier },
                input,
                choices,
                alone,
            )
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
        let mut rows = Rows::new(self);
        stream(0..slabs.len(), flow, |some| self.read(&slabs[some], &mut rows), solve, write_slab)
    }
}
