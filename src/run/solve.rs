//! From the rows of a tile to its finished slices.

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::Executor;
use super::follower::Follower;
use super::read::{Input, PagedRows, Rows};
use super::record::Record;
use crate::backend::cpu::Cpu;
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Projection};
use crate::base::array::Array;
use crate::base::choices::{Step, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Run};
use crate::base::masked::Masked;
use crate::base::messages::{Fault, Finding};
use crate::engine::Task;
use crate::engine::tasks::{BackProjection, Check, Solve};
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::problem::{Problem, Values};
use crate::plan::{BYTES_PER_VALUE, Crop, Needs, Resources, Tile};
use crate::settings::resolved::Choices;
use crate::solver::bound::{Attempt, Attempts, BoundTrial, Outcome};
use crate::solver::check::{Scope, is_plainly_negative};
use crate::solver::driver::Watcher;
use crate::solver::slab::{check_paged, drop_outside, solve_paged};
use crate::solver::solve::{Method, Solution};

/// A tile's share of the result: its slices, or a whole cone.
pub(super) type Parts<'a> = Box<dyn Iterator<Item = Result<(Array, Record)>> + Send + 'a>;

/// A tile's problem on its way through the attempts. Its arrays are in memory, or paged.
struct TileSolve<'a, V> {
    follower: Follower<'a>,
    problem: Problem<V>,
    scope: Scope,
    attempts: Attempts<V>,
    /// False if only a GPU has room for it.
    fits_cpu: bool,
}

impl<V> TileSolve<'_, V> {
    /// The method and the start of the next attempt, once the problem has that attempt's bounds.
    fn next(&mut self) -> (&Problem<V>, Method, Option<&V>, &mut (dyn Watcher + Send)) {
        let Attempt { is_unbounded, method, start, earlier } = self.attempts.next();
        let Executor { plan, choices, .. } = self.follower.executor;
        if is_unbounded {
            self.problem.bounds = plan.bounds(Choices { unbounded: true, ..*choices });
        }
        self.follower.earlier = earlier;
        (&self.problem, method, start, &mut self.follower)
    }
}

impl TileSolve<'_, Vec<f32>> {
    fn next_task(&mut self) -> Solve<'_> {
        let (problem, method, start, watcher) = self.next();
        Solve { problem, method, init: start.map(Vec::as_slice), watcher }
    }

    /// Checks what that task has found, on this thread `alone` or with the whole machine. A stack is checked on the CPU, while
    /// a GPU goes on to the next tile.
    fn accept(&mut self, solution: Solution, alone: bool) -> Result<()> {
        let Resources { engine, log, .. } = self.follower.executor.resources;
        let tile = self.follower.tile;
        let problem = &self.problem;
        let is_volume = problem.geometry.model.slice_axis == SliceAxis::Volume;
        let parts = if is_volume { 0..1 } else { tile.places(&tile.core) };
        let is_worth_checking = self.attempts.is_worth_checking(solution.stop);
        let flaw = |part: usize| {
            if !is_worth_checking {
                return Ok(None);
            }
            let mut task = Check {
                problem: &problem.part(part),
                image: problem.part_of(&solution.image, part),
                scope: &self.scope,
            };
            match () {
                _ if alone || parts.len() > 1 => task.run(&Cpu::serial()),
                _ if is_volume => engine.run_where_it_fits(task, self.fits_cpu, log),
                _ => engine.pool.install(|| task.run(&Cpu::threaded())),
            }
        };
        let flaws = engine.for_each(parts.clone().collect(), flaw).into_iter().collect::<Result<_>>()?;
        self.attempts.accept(solution, flaws);
        Ok(())
    }
}

fn record<V>(Outcome { solution, flaw, is_unbounded }: &Outcome<V>, rows: [usize; 2], reasons: Masked) -> Record {
    let run = Run { rows, stop: solution.stop, history: solution.history.clone() };
    Record { run, masked: reasons.total(), reasons, restarts: solution.restarts, unbounded: *is_unbounded, flaw: *flaw }
}

impl<'a> Executor<'a> {
    /// Several tiles share a GPU's dispatches.
    pub(super) fn solve(&'a self, tiles: &'a [Tile], inputs: Vec<Input>, abandoned: &AtomicBool) -> Result<Parts<'a>> {
        let engine = &self.resources.engine;
        let follower = |tile| Follower { executor: self, tile, abandoned, earlier: None };
        let mut stacks = Vec::new();
        for (tile, input) in tiles.iter().zip(inputs) {
            match input {
                Input::Stack(rows, start) => stacks.push((tile, rows, start)),
                Input::Cone(rows) => return self.solve_cone(tile, follower(tile), rows),
            }
        }
        let posed =
            engine.for_each(stacks, |(tile, rows, start)| self.pose_stack(follower(tile), rows, start, tiles.len()));
        let (mut solves, masks): (Vec<_>, Vec<_>) = posed.into_iter().unzip();
        self.finish(&mut solves)?;
        let parts = engine
            .for_each(solves.into_iter().zip(masks).collect(), |(solve, masks)| self.parts_of_stack(solve, &masks));
        Ok(Box::new(parts.into_iter().flatten()))
    }

    /// It will share its time with this many tiles in all.
    fn pose_stack<'f>(
        &self,
        follower: Follower<'f>,
        rows: Rows,
        start: Option<Vec<f32>>,
        sharing: usize,
    ) -> (TileSolve<'f, Vec<f32>>, Vec<Masked>) {
        let Self { plan, resources: Resources { engine, .. }, choices, .. } = *self;
        let tile = follower.tile;
        let (sinogram, masks) = match rows {
            Rows::Raw(band) if band.own.len() > plan.recipe.rows_per_slice => {
                engine.pool.install(move || plan.recipe.with_masks(&band))
            }
            Rows::Raw(band) => plan.recipe.with_masks(&band),
            Rows::Corrected(corrected) => corrected,
        };
        let problem = plan.problem(tile.rows.clone(), sinogram, choices);
        let scope = plan.scope(&problem.geometry);
        let mut method = plan.method();
        method.limits.seconds = method.limits.seconds.map(|each| each * (sharing * tile.kept.len()) as f64);
        let are_negative = || {
            engine.for_each(tile.places(&tile.core).collect(), |part| is_plainly_negative(&problem.part(part), &scope))
        };
        let trial = BoundTrial::new(plan.may_drop_bound(choices), tile.core.len(), are_negative);
        let wanted = tile.kept.start - tile.core.start..tile.kept.end - tile.core.start;
        (
            TileSolve {
                follower,
                problem,
                scope,
                attempts: Attempts::new(trial, method, wanted, start),
                fits_cpu: true,
            },
            masks,
        )
    }

    /// Makes every attempt that the tiles need.
    fn finish(&self, solves: &mut [TileSolve<Vec<f32>>]) -> Result<()> {
        let Resources { engine, log, .. } = self.resources;
        // Thick slabs are few, and the last would leave the other threads idle.
        let has_own_thread =
            self.flow.workers > 1 && self.flow.workers == engine.threads() && !self.choices.is_coupled();
        let alone = has_own_thread && !engine.has_gpu();
        let fits_cpu = solves.iter().all(|solve| solve.fits_cpu);
        loop {
            let mut open: Vec<_> = solves.iter_mut().filter(|solve| !solve.attempts.is_done()).collect();
            let mut tasks: Vec<_> = open.iter_mut().map(|solve| solve.next_task()).collect();
            let solutions = match tasks.len() {
                0 => return Ok(()),
                _ if alone => tasks.into_iter().map(|mut task| task.run(&Cpu::serial())).collect::<Result<_>>()?,
                1 if !fits_cpu => vec![engine.run_where_it_fits(tasks.remove(0), false, log)?],
                _ => engine.run_together(tasks, self.flow.lanes, log)?,
            };
            let accept =
                |(solve, solution): (&mut TileSolve<Vec<f32>>, _)| solve.accept(solution, alone || self.flow.lanes > 1);
            engine.for_each(open.into_iter().zip(solutions).collect(), accept).into_iter().collect::<Result<()>>()?;
        }
    }

    fn parts_of_stack(&self, solve: TileSolve<Vec<f32>>, masks: &[Masked]) -> Vec<Result<(Array, Record)>> {
        let TileSolve { follower: Follower { tile, .. }, problem, attempts, .. } = solve;
        // The penalty would fill a slice that no ray has measured from its neighbours.
        let is_measured = |slice: usize| {
            problem.part_of(&problem.weights, slice - tile.solved.start).iter().any(|&weight| weight > 0.0)
        };
        let unmeasured: Vec<usize> =
            tile.kept.clone().filter(|&slice| self.choices.is_coupled() && !is_measured(slice)).collect();
        let nothing = problem.bounds.map_or(0.0, |[low, high]| 0f32.max(low).min(high));
        drop(problem);
        let part = |slice: usize| {
            let outcome = attempts.outcome(slice - tile.core.start);
            let share = |length: usize| -> Range<usize> {
                let each = length / tile.solved.len();
                (slice - tile.solved.start) * each..(slice - tile.solved.start + 1) * each
            };
            let mut values = outcome.solution.image[share(outcome.solution.image.len())].to_vec();
            if unmeasured.contains(&slice) {
                values.fill(nothing);
            }
            let mut reasons = Masked::default();
            masks[share(masks.len())].iter().for_each(|masked| reasons.merge(masked));
            Ok((self.plan.crop.result(values)?, record(&outcome, self.rows_of_run(tile, slice), reasons)))
        };
        self.resources.engine.for_each(tile.kept.clone().collect(), part)
    }

    /// Whether a task's arrays may be whole. It needs the first of these bytes on the CPU, and the second beside a GPU.
    fn fits_whole(&self, [on_cpu, beside_device]: [u64; 2]) -> bool {
        let has_gpu = self.resources.engine.has_gpu();
        let fits = on_cpu <= self.spare || (has_gpu && beside_device <= self.spare);
        if !fits && has_gpu {
            self.resources.log.tell(Finding::PagedOnCpu);
        }
        fits
    }

    fn solve_cone(&'a self, tile: &'a Tile, follower: Follower, rows: PagedRows) -> Result<Parts<'a>> {
        let Self { plan, resources: Resources { engine, .. }, choices, .. } = *self;
        let PagedRows { paged, data, weights, masked, seconds } = rows;
        let Some(weights) = weights else { return self.project_back(tile, paged, data, masked, seconds) };
        let volume = plan.volume().expect("the tiles are a cone's");
        let mut problem = plan.pose(volume.of(tile, &tile.crossed), [data, weights], choices);
        let mut method = plan.method();
        method.limits.seconds = method.limits.seconds.map(|limit| limit * tile.kept.len() as f64 / plan.parts() as f64);
        let inside = tile.solved.start - tile.crossed.start..tile.solved.end - tile.crossed.start;
        let start = (tile.solved != tile.crossed)
            .then(|| engine.pool.install(|| drop_outside(&paged, &mut problem, inside, method)));
        let start = start.transpose()?;

        let judged = volume.judged();
        let [first, end] = [judged.start.max(tile.kept.start), judged.end.min(tile.kept.end)]
            .map(|slice| slice.saturating_sub(tile.solved.start));
        let scope = Scope { slices: Some(first..end), ..plan.scope(&problem.geometry) };
        let trial = BoundTrial::new(plan.may_drop_bound(choices), 1, || vec![false]);
        let Needs { solving, beside_device, .. } = plan.needs(&problem.geometry);
        if self.fits_whole([solving, beside_device]) {
            let attempts = Attempts::new(trial, method, 0..1, start.map(|start| paged.release(start)).transpose()?);
            let Problem { geometry, data, weights, .. } = problem;
            let problem = plan.pose(geometry, [paged.release(data)?, paged.release(weights)?], choices);
            let mut solves = [TileSolve { follower, problem, scope, attempts, fits_cpu: solving <= self.spare }];
            self.finish(&mut solves)?;
            let [TileSolve { attempts, .. }] = solves;
            return self.parts_of_cone(tile, attempts, paged, masked);
        }
        let mut solve = TileSolve {
            follower,
            problem,
            scope: scope.clone(),
            attempts: Attempts::new(trial, method, 0..1, start),
            fits_cpu: true,
        };
        while !solve.attempts.is_done() {
            let (problem, method, start, watcher) = solve.next();
            let solution = engine.pool.install(|| solve_paged(&paged, problem, method, start, watcher))?;
            let check = || engine.pool.install(|| check_paged(&paged, &solve.problem, &solution.image, &scope));
            let flaw = solve.attempts.is_worth_checking(solution.stop).then(check).transpose()?;
            solve.attempts.accept(solution, vec![flaw.flatten()]);
        }
        self.parts_of_cone(tile, solve.attempts, paged, masked)
    }

    /// FDK, of rows that were filtered while they were read for so many `seconds`.
    fn project_back(
        &'a self,
        tile: &'a Tile,
        paged: Paged,
        data: Buffer,
        masked: Masked,
        seconds: f64,
    ) -> Result<Parts<'a>> {
        let Resources { engine, log, .. } = self.resources;
        let started = Instant::now();
        let filter = self.filter.as_ref().expect("the rows were filtered");
        let geometry: Geometry = filter.widened(&self.plan.geometry_of_tile(tile, &tile.solved));
        let finished = || {
            // The objective would take a projection of the whole volume, which costs more than FDK.
            let seconds = seconds + started.elapsed().as_secs_f64();
            Iteration { k: 0, step: Step::Start, objective: 0.0, work: 0.5, seconds }
        };
        // The kernel stands the rows up, between zeros.
        let [on_cpu, beside_device] = [2 * count(data.shape) + 48 * data.layer(), count(data.shape)]
            .map(|values| (BYTES_PER_VALUE * (count(geometry.grid) + values) as f64) as u64);
        if self.fits_whole([on_cpu, beside_device]) {
            let image =
                engine.run_where_it_fits(BackProjection(geometry, paged.release(data)?), on_cpu <= self.spare, log)?;
            return self.parts_of_cone(
                tile,
                Attempts::without_steps(image, finished(), self.plan.method()),
                paged,
                masked,
            );
        }
        let mut image = paged.zeros(geometry.grid)?;
        engine.pool.install(|| paged.back_filtered(&geometry, &data, &mut image))?;
        self.parts_of_cone(tile, Attempts::without_steps(image, finished(), self.plan.method()), paged, masked)
    }

    /// They are cut out of the image one by one, as they are written.
    fn parts_of_cone<V: Values + Send + 'a>(
        &'a self,
        tile: &'a Tile,
        attempts: Attempts<V>,
        paged: Paged,
        mut masked: Masked,
    ) -> Result<Parts<'a>> {
        if attempts.outcome(0).solution.stop == Stop::Interrupted {
            return Fault::Interrupted.raise();
        }
        let crop = Crop { solved: self.plan.geometry_of_tile(tile, &tile.solved).grid, ..self.plan.crop };
        let layer = crop.solved[1] * crop.solved[2];
        Ok(Box::new(tile.places(&tile.kept).map(move |place| {
            let outcome = attempts.outcome(0);
            let slice = crop.slice(&outcome.solution.image.part(place * layer..(place + 1) * layer))?;
            paged.check()?;
            Ok((slice, record(&outcome, self.rows_of_run(tile, place), std::mem::take(&mut masked))))
        })))
    }
}
