//! From the rows of a tile to its finished slices.

mod cone;
mod lend;

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use super::Executor;
use super::follower::Follower;
use super::read::{Input, Rows};
use super::record::Record;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::history::Run;
use crate::base::masked::Masked;
use crate::correct::metal::metal_alone;
use crate::correct::sinogram::Excess;
use crate::engine::Task;
use crate::engine::tasks::{Check, Solve};
use crate::geometry::SliceAxis;
use crate::model::problem::Problem;
use crate::plan::{Resources, Tile};
use crate::settings::resolved::Choices;
use crate::solver::bound::{Attempt, Attempts, BoundTrial, Outcome};
use crate::solver::check::{Scope, is_plainly_negative};
use crate::solver::default::Noisy;
use crate::solver::driver::Watcher;
use crate::solver::metal::put_back;
use crate::solver::solve::{Method, Solution};

/// One slice of the result, or a whole cone.
pub(crate) struct Part {
    pub image: Array,
    /// FBP of what it leaves out of the data, if that is wanted.
    pub residual: Option<Array>,
    pub record: Record,
}

/// A tile's share of the result.
pub(super) type Parts<'a> = Box<dyn Iterator<Item = Result<Part>> + Send + 'a>;

/// For each slice of a stack's tile its masked rays, and the metal of those that have any.
type LeftOut = (Vec<Masked>, Vec<Excess>);

/// A tile's problem on its way through the attempts. Its arrays are in memory, or paged.
pub(super) struct TileSolve<'a, V> {
    pub follower: Follower<'a>,
    pub problem: Problem<V>,
    pub scope: Scope,
    pub attempts: Attempts<V>,
    /// False if only a GPU has room for it.
    pub fits_cpu: bool,
}

impl<V> TileSolve<'_, V> {
    /// The method and the start of the next attempt, once the problem has that attempt's bounds.
    pub fn next(&mut self) -> (&Problem<V>, Method, Option<&V>, &mut (dyn Watcher + Send)) {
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
        let Executor { plan, choices, .. } = self.follower.executor;
        let (problem, method, start, watcher) = self.next();
        let treatment = plan.treatment(&problem.geometry, *choices);
        Solve { problem, method, treatment, init: start.map(Vec::as_slice), watcher }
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

impl<'a> Executor<'a> {
    /// Of one of a tile's slices.
    pub(super) fn record<V>(&self, outcome: &Outcome<V>, (tile, slice): (&Tile, usize), reasons: Masked) -> Record {
        let Outcome { solution, flaw, is_unbounded } = *outcome;
        let is_whole_cone = self.plan.is_cone() && self.plan.volume().is_none();
        let middle = solution.noise.len() / 2;
        let noise = solution.noise.get(if is_whole_cone { middle } else { slice - tile.solved.start });
        Record {
            run: Run { rows: self.rows_of_run(tile, slice), stop: solution.stop, history: solution.history.clone() },
            masked: reasons.total(),
            reasons,
            restarts: solution.restarts,
            unbounded: is_unbounded,
            flaw,
            noise: noise.map(|noise| noise.times(1.0 / self.plan.crop.voxel_length)),
        }
    }

    /// FBP of what an image leaves out of the data.
    fn residual(&self, problem: &Problem, scope: &Scope, image: &[f32]) -> Result<Vec<f32>> {
        let cpu = if self.plan.is_cone() { Cpu::threaded() } else { Cpu::serial() };
        let noisy = || Noisy::of_residual(&cpu, problem, &scope.measured, image);
        Ok(self.resources.engine.pool.install(noisy)?.image.values)
    }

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
    ) -> (TileSolve<'f, Vec<f32>>, LeftOut) {
        let Self { plan, resources: Resources { engine, .. }, choices, .. } = *self;
        let tile = follower.tile;
        let (mut sinogram, masks) = match rows {
            Rows::Raw(band) if band.own.len() > plan.recipe.rows_per_slice => {
                engine.pool.install(move || plan.recipe.with_masks(&band))
            }
            Rows::Raw(band) => plan.recipe.with_masks(&band),
            Rows::Corrected(corrected) => corrected,
        };
        let metal = std::mem::take(&mut sinogram.metal);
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
            (masks, metal),
        )
    }

    /// Makes every attempt that the tiles need.
    pub(super) fn finish(&self, solves: &mut [TileSolve<Vec<f32>>]) -> Result<()> {
        let Resources { engine, log, .. } = self.resources;
        // Thick slabs are few, and the last would leave the other threads idle.
        let has_own_thread =
            self.flow.workers > 1 && self.flow.workers == engine.threads() && !self.choices.is_coupled();
        let alone = has_own_thread && !engine.has_gpu() && !engine.gpu.has_failed();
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

    fn parts_of_stack(&self, solve: TileSolve<Vec<f32>>, (masks, metal): &LeftOut) -> Vec<Result<Part>> {
        let TileSolve { follower: Follower { tile, .. }, problem, attempts, scope, .. } = solve;
        // The penalty would fill a slice that no ray has measured from its neighbours.
        let is_measured = |slice: usize| {
            problem.part_of(&problem.weights, slice - tile.solved.start).iter().any(|&weight| weight > 0.0)
        };
        let unmeasured: Vec<usize> =
            tile.kept.clone().filter(|&slice| self.choices.is_coupled() && !is_measured(slice)).collect();
        let nothing = problem.bounds.map_or(0.0, |[low, high]| 0f32.max(low).min(high));
        let geometry = problem.geometry.clone();
        let problem = self.wants_residual.then_some(problem);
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
            let residual = problem.as_ref().map(|problem| {
                let residual = self.residual(&problem.part(slice - tile.solved.start), &scope, &values)?;
                self.plan.crop.unbounded().result(residual)
            });
            if let Some(metal) = metal_alone(metal, share(masks.len()), geometry.views() * geometry.bins) {
                let one =
                    if geometry.parts() > 1 { geometry.stacked(1, SliceAxis::Separate) } else { geometry.clone() };
                self.resources.engine.pool.install(|| put_back(&one, metal, &mut values))?;
            }
            let record = self.record(&outcome, (tile, slice), reasons);
            Ok(Part { residual: residual.transpose()?, image: self.plan.crop.result(values)?, record })
        };
        self.resources.engine.for_each(tile.kept.clone().collect(), part)
    }
}
