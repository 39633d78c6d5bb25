//! From the rows of a cone's tile to its finished slices. They need not fit in memory.

use std::ops::Range;
use std::time::Instant;

use super::{Part, Parts, TileSolve};
use crate::backend::Buffers;
use crate::backend::paged::{Buffer, Paged};
use crate::base::choices::{Step, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::{Fault, Finding};
use crate::engine::tasks::{BackProjection, Clean};
use crate::geometry::{Geometry, count};
use crate::model::problem::{Problem, Values};
use crate::plan::{BYTES_PER_VALUE, Crop, Needs, Resources, Tile};
use crate::run::Executor;
use crate::run::follower::Follower;
use crate::run::read::{Findings, PagedRows};
use crate::solver::bound::{Attempts, BoundTrial};
use crate::solver::check::{Flaw, Scope};
use crate::solver::default::cone::{self, Halves};
use crate::solver::default::has_wide_gaps;
use crate::solver::slab::{WIDEST, check_paged, drop_outside, solve_paged, with_fewer_views};
use crate::solver::solve::Solution;

/// The steps' image is checked against at least this many views. All of them would cost more than FDK.
const CHECKED_VIEWS: usize = 128;
/// The shares of a slab's time that have passed after FDK, the narrow solve, and the steps.
const SHARES: [f64; 3] = [0.3, 0.55, 0.85];

impl<'a> Executor<'a> {
    /// Whether a task's arrays may be whole. It needs the first of these bytes on the CPU, and the second beside a GPU.
    fn fits_whole(&self, [on_cpu, beside_device]: [u64; 2]) -> bool {
        let has_gpu = self.resources.engine.has_gpu();
        let fits = on_cpu <= self.spare || (has_gpu && beside_device <= self.spare);
        if !fits && has_gpu {
            self.resources.log.tell(Finding::PagedOnCpu);
        }
        fits
    }

    pub(super) fn solve_cone(&'a self, tile: &'a Tile, follower: Follower, rows: PagedRows) -> Result<Parts<'a>> {
        let Self { plan, resources: Resources { engine, .. }, choices, .. } = *self;
        let PagedRows { paged, data, weights, findings, seconds } = rows;
        let Some(weights) = weights else { return self.project_back(tile, paged, data, findings, seconds) };
        let volume = plan.volume().expect("the tiles are a cone's");
        let mut problem = plan.pose(volume.of(tile, &tile.crossed), [data, weights], choices);
        let mut method = plan.method();
        method.limits.seconds = method.limits.seconds.map(|limit| limit * tile.kept.len() as f64 / plan.parts() as f64);
        let inside = tile.solved.start - tile.crossed.start..tile.solved.end - tile.crossed.start;
        let judged = volume.judged();
        let [first, end] = [judged.start.max(tile.kept.start), judged.end.min(tile.kept.end)]
            .map(|slice| slice.saturating_sub(tile.solved.start));
        let scope = Scope { slices: Some(first..end), ..plan.scope(&volume.of(tile, &tile.solved)) };
        let trial = || BoundTrial::new(plan.may_drop_bound(choices), 1, || vec![false]);
        if choices.by_steps && !has_wide_gaps(&problem, &scope.measured) {
            // Off a circle FBP is rougher, and no probe has tried it. Exact projections pay where its image does not fit.
            let spare = (!plan.settings.given.is_circle()).then(|| problem.clone());
            let attempts = Attempts::new(trial(), method, 0..1, None);
            let solve = TileSolve {
                follower: Follower { ..follower },
                problem,
                scope: scope.clone(),
                attempts,
                fits_cpu: true,
            };
            let stepped = self.take_steps(&paged, solve, inside.clone())?;
            match spare.filter(|_| stepped.0.outcome(0).flaw.is_some()) {
                Some(spare) => problem = spare,
                None => return self.parts_of_cone(tile, stepped, paged, findings),
            }
        }
        let start = (tile.solved != tile.crossed).then(|| {
            let narrow = self.narrow((&paged, tile), &problem, WIDEST[0])?;
            engine.pool.install(|| drop_outside(&paged, &mut problem, (narrow, inside), method))
        });
        let start = start.transpose()?;
        let Needs { solving, beside_device, .. } = plan.needs(&problem.geometry);
        if self.fits_whole([solving, beside_device]) {
            let attempts = Attempts::new(trial(), method, 0..1, start.map(|start| paged.release(start)).transpose()?);
            let Problem { geometry, data, weights, .. } = problem;
            let problem = plan.pose(geometry, [paged.release(data)?, paged.release(weights)?], choices);
            let mut solves = [TileSolve { follower, problem, scope, attempts, fits_cpu: solving <= self.spare }];
            self.finish(&mut solves)?;
            let [TileSolve { attempts, problem, scope, .. }] = solves;
            let image = &attempts.outcome(0).solution.image;
            let residual = self.wants_residual.then(|| self.residual(&problem, &scope, image)).transpose()?;
            return self.parts_of_cone(tile, (attempts, residual), paged, findings);
        }
        let mut solve = TileSolve {
            follower,
            problem,
            scope: scope.clone(),
            attempts: Attempts::new(trial(), method, 0..1, start),
            fits_cpu: true,
        };
        while !solve.attempts.is_done() {
            let (problem, method, start, watcher) = solve.next();
            let mut solution = engine.pool.install(|| solve_paged(&paged, problem, method, start, watcher))?;
            if let Some(filter) =
                self.filter.as_ref().filter(|_| plan.settings.is_guarded && method.has_settled(solution.stop))
            {
                let guard = || cone::guard(&paged, problem, (filter, &scope.measured), &mut solution.image);
                solution.noise = engine.pool.install(guard)?;
            }
            let check = || self.check_slab(&paged, &solve.problem, &solution.image, &scope);
            let flaw = solve.attempts.is_worth_checking(solution.stop).then(check).transpose()?;
            solve.attempts.accept(solution, vec![flaw.flatten()]);
        }
        let residual = self.wants_residual.then(|| self.paged_residual(&paged, &solve)).transpose()?;
        self.parts_of_cone(tile, (solve.attempts, residual), paged, findings)
    }

    fn check_slab(
        &self,
        paged: &Paged,
        problem: &Problem<Buffer>,
        image: &Buffer,
        scope: &Scope,
    ) -> Result<Option<Flaw>> {
        let residual = self.left_out(paged, problem, image)?;
        self.resources.engine.pool.install(|| check_paged(paged, problem, (image, residual), scope))
    }

    /// FDK of what the finished image leaves out of the data.
    fn paged_residual(&self, paged: &Paged, solve: &TileSolve<Buffer>) -> Result<Buffer> {
        let rays = (self.filter.as_ref().expect("a residual has a filter"), &solve.scope.measured);
        let image = &solve.attempts.outcome(0).solution.image;
        self.resources.engine.pool.install(|| Ok(Halves::of_residual(paged, &solve.problem, rays, image)?.sum(paged)))
    }

    /// The steps from FDK, on the slices that lie `inside` all that the problem has, and their residual if it is wanted.
    fn take_steps(
        &self,
        paged: &Paged,
        mut solve: TileSolve<Buffer>,
        inside: Range<usize>,
    ) -> Result<(Attempts<Buffer>, Option<Buffer>)> {
        let Resources { engine, log, .. } = self.resources;
        let pool = &engine.pool;
        let started = Instant::now();
        let geometry = solve.problem.geometry.with_slices(inside.clone());
        let treatment = &self.plan.treatment(&geometry, self.choices);
        let filter = self.filter.as_ref().expect("the steps have a filter");
        let data = &solve.problem.data;
        let filtered = |first: usize| pool.install(|| cone::filtered_half(paged, (&geometry, data), filter, first));
        let back = |piece: &Geometry, rays: Vec<f32>| engine.run(BackProjection(filter, piece.clone(), rays), log);
        let halves = Halves::new(paged, &geometry, filtered, back)?;
        let tile = solve.follower.tile;
        self.reach(tile, SHARES[0]);
        let mut outside = None;
        while !solve.attempts.is_done() {
            let (problem, _, _, watcher) = solve.next();
            let narrow = self.narrow((paged, tile), problem, WIDEST[1])?;
            let mut solution = Solution::new(paged.zeros(geometry.grid)?, Stop::Converged, Vec::new());
            for [all, kept] in cone::windows(inside.len(), cone::OVERLAP) {
                if watcher.should_stop() {
                    return Fault::Interrupted.raise();
                }
                self.reach(tile, SHARES[1] + (SHARES[2] - SHARES[1]) * kept.start as f64 / inside.len() as f64);
                let narrow = narrow.image.layers(inside.start + all.start..inside.start + all.end);
                let task = Clean { halves: &halves, slices: all.clone(), narrow, treatment, bounds: problem.bounds };
                let (values, noise) = engine.run(task, log)?;
                solution.noise.extend(cone::keep(&mut solution.image, [all, kept], &values, &noise));
            }
            let seconds = started.elapsed().as_secs_f64();
            solution.history.push(Iteration { k: 0, step: Step::Start, objective: 0.0, work: 0.5, seconds });
            watcher.iteration(&solution.history[0], None)?;

            outside = self.wants_residual.then(|| narrow.clone());
            let stride = (geometry.typical().views() / CHECKED_VIEWS).max(1);
            let mut fewer = with_fewer_views(paged, &solve.problem, stride)?;
            pool.install(|| narrow.take_off(paged, &mut fewer, inside.clone()))?;
            let flaw = self.check_slab(paged, &fewer, &solution.image, &solve.scope)?;
            let of_all_views =
                |flaw| if let Flaw::FewViews(share, view) = flaw { Flaw::FewViews(share, view * stride) } else { flaw };
            solve.attempts.accept(solution, vec![flaw.map(of_all_views)]);
        }
        let residual = outside.map(|narrow| {
            pool.install(|| narrow.take_off(paged, &mut solve.problem, inside))?;
            self.paged_residual(paged, &solve)
        });
        Ok((solve.attempts, residual.transpose()?))
    }

    /// FDK, of rows that were filtered while they were read for so many `seconds`.
    fn project_back(
        &'a self,
        tile: &'a Tile,
        paged: Paged,
        data: Buffer,
        findings: Findings,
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
            let image = engine.run_where_it_fits(
                BackProjection(filter, geometry, paged.release(data)?),
                on_cpu <= self.spare,
                log,
            )?;
            return self.parts_of_cone(
                tile,
                (Attempts::without_steps(image, finished(), self.plan.method()), None),
                paged,
                findings,
            );
        }
        let mut image = paged.zeros(geometry.grid)?;
        let back = |piece: &Geometry, mut rays: Vec<f32>| filter.image(&paged.cpu, piece, &mut rays);
        engine.pool.install(|| paged.back_pieces(&geometry, (&data, &mut image), back))?;
        self.parts_of_cone(
            tile,
            (Attempts::without_steps(image, finished(), self.plan.method()), None),
            paged,
            findings,
        )
    }

    /// They are cut out of the image one by one, as they are written.
    fn parts_of_cone<V: Values + Send + 'a>(
        &'a self,
        tile: &'a Tile,
        (attempts, residual): (Attempts<V>, Option<V>),
        paged: Paged,
        Findings { mut masked, metal }: Findings,
    ) -> Result<Parts<'a>> {
        if attempts.outcome(0).solution.stop == Stop::Interrupted {
            return Fault::Interrupted.raise();
        }
        let crop = Crop { solved: self.plan.geometry_of_tile(tile, &tile.solved).grid, ..self.plan.crop };
        let layer = crop.solved[1] * crop.solved[2];
        Ok(Box::new(tile.places(&tile.kept).map(move |place| {
            let outcome = attempts.outcome(0);
            let mut values = outcome.solution.image.part(place * layer..(place + 1) * layer).to_vec();
            metal.get(place).into_iter().flatten().for_each(|&(at, value)| values[at as usize] += value);
            let image = crop.slice(&values)?;
            let residual = residual
                .as_ref()
                .map(|all| crop.unbounded().slice(&all.part(place * layer..(place + 1) * layer)))
                .transpose()?;
            paged.check()?;
            let record = self.record(&outcome, (tile, tile.solved.start + place), std::mem::take(&mut masked));
            Ok(Part { image, residual, record })
        })))
    }
}
