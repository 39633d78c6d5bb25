//! How long a job will take: its work, counted in the nanoseconds of one known core, times this machine's pace.

use std::time::Instant;

use super::Plan;
use super::resources::Resources;
use super::tile::Tile;
use crate::backend::cpu::Cpu;
use crate::base::choices::{Coupling, Regularizer, Solver};
use crate::base::history::Iteration;
use crate::engine::race::made_up;
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::problem::Problem;
use crate::settings::options::Options;
use crate::settings::resolved::Choices;
use crate::solver::auto::Auto;
use crate::solver::auto::surrogate::has_dense_views;
use crate::solver::cost::{
    choice_cost, guard_cost, iteration_cost, outside_cost, solve_cost, steps_cost, usual_iterations,
};
use crate::solver::solve::{Method, solve};
use crate::solver::tuning::likely_penalty;

/// Nanoseconds to read and correct a detector pixel, and to write a voxel.
const PER_PIXEL: f64 = 18.0;
const PER_VOXEL: f64 = 3.0;
/// What a second thread, and each further one, adds.
const PER_THREAD: f64 = 0.85;
/// Shares of a tile's time: until it is solved, before the steps and for each, and before a minimiser's iterations and for them all.
const SOLVED: f64 = 0.9;
const STEPS: [f64; 2] = [0.27, 0.06];
const AROUND_ITERATIONS: [f64; 2] = [0.15, 0.8];
/// In seconds: a job that is worth timing the machine for, and the part of a calibration that does not grow with the scan.
const WORTH_TIMING: f64 = 5.0;
const CALIBRATING: f64 = 1.0;
/// Nanoseconds of the calibration and of the choices, for each ray of one detector row.
const PER_SAMPLED_RAY: [f64; 2] = [1500.0, 2500.0];

impl Plan {
    /// Seconds for a nanosecond of counted work, from a small solve.
    fn pace(&self) -> f64 {
        let angles: Vec<f64> = (0..64).map(|view| f64::from(view) * std::f64::consts::PI / 64.0).collect();
        let geometry = Geometry::parallel(128, 128, 128, angles).stacked(4, SliceAxis::Coupled);
        let (problem, auto) = (made_up(geometry, Regularizer::Learned), Auto::PrimalDual(1.0));
        let method =
            Method { solver: Solver::Auto, auto: Some(auto), limits: auto.limits(3), levels: 1, ..self.method() };
        let seconds = || {
            let started = Instant::now();
            drop(solve(&Cpu::serial(), &problem, method, None, &mut ()));
            started.elapsed().as_secs_f64()
        };
        // The least of several, since another process can only slow one down.
        (0..5).map(|_| seconds()).fold(f64::MAX, f64::min)
            / solve_cost(&problem.geometry, Regularizer::Learned, method, auto)
    }

    /// The default solver's method and the penalty, as the sample's noise makes them likely.
    fn likely(&self, resources: &Resources) -> Option<(Auto, Regularizer)> {
        let settings = &self.settings;
        let sampled = self.sampled();
        let sinogram = resources.sinogram(&sampled, self.sample.clone()).ok()?;
        let noise = sinogram.noise().into();
        let problem = self.pose(
            sampled.sample_geometry(self.sample.clone()),
            [sinogram.values, sinogram.weights],
            Choices::default(),
        );
        let penalty =
            likely_penalty(&problem, noise, settings.regularizer, [settings.given.lambda, settings.given.rho]);
        Some((
            Auto::suiting(&Problem { penalty, ..problem }),
            penalty.map_or(Regularizer::None, |penalty| penalty.kind),
        ))
    }

    /// In the known core's nanoseconds.
    fn cost_of(&self, tile: &Tile, Work { auto, kind, by_steps }: Work, pace: f64) -> f64 {
        let (method, geometry) = (self.method(), &self.geometry_of_tile(tile, &tile.solved));
        let share = if self.volume().is_some() { tile.kept.len() as f64 / self.parts() as f64 } else { 1.0 };
        let limit = method.limits.seconds.map_or(f64::MAX, |each| share * each * geometry.parts() as f64 / pace);
        let outside = (tile.solved != tile.crossed || (by_steps && self.is_cone()))
            .then(|| outside_cost(&self.geometry_of_tile(tile, &tile.crossed), kind, method, by_steps));
        let guard = if self.settings.is_guarded { guard_cost(geometry) } else { 0.0 };
        (if by_steps { steps_cost(geometry) } else { solve_cost(geometry, kind, method, auto).min(limit) + guard })
            + outside.unwrap_or(0.0)
            + PER_PIXEL * (tile.rows.len() * geometry.views() * self.raw_bins) as f64
            + PER_VOXEL * count(geometry.grid) as f64
    }

    /// What the choices make likely, without a look at the data.
    fn work(&self, choices: Choices) -> Work {
        let auto = if has_dense_views(&self.geometry) { Auto::Surrogate } else { Auto::PrimalDual(1.0) };
        Work { auto, kind: self.settings.regularizer(choices), by_steps: choices.by_steps }
    }

    /// About how long each tile takes, as a start for a clock. A short job is not worth timing the machine for.
    pub fn seconds_of_tiles(&self, tiles: &[Tile], choices: Choices, resources: &Resources) -> Vec<f64> {
        let (work, threads) = (self.work(choices), resources.engine.threads());
        let at = |pace: f64| Vec::from_iter(tiles.iter().map(|tile| pace * self.cost_of(tile, work, pace)));
        let usual = at(usual_pace(threads));
        if usual.iter().sum::<f64>() < WORTH_TIMING { usual } else { at(self.pace() / speed_up(threads)) }
    }

    /// The share of a tile's time that has passed by the end of an iteration. A solve may need more than is usual, so it never gets to 1.
    pub fn share_after(&self, iteration: Iteration, tile: &Tile, choices: Choices) -> f64 {
        let (method, k) = (self.method(), iteration.k as f64);
        let [before, during] = match () {
            _ if method.solver == Solver::Fbp => return SOLVED,
            _ if choices.by_steps => return if self.is_cone() { SOLVED } else { STEPS[0] + STEPS[1] * k },
            _ => AROUND_ITERATIONS,
        };
        let solves =
            if self.volume().is_some() { tile.kept.len() as f64 / self.parts() as f64 } else { tile.kept.len() as f64 };
        let by_time = method.limits.seconds.map_or(0.0, |each| iteration.seconds / (each * solves));
        let share = by_time.max(
            k / usual_iterations(
                method.solver,
                (method.limits.iterations, method.limits.tolerance),
                self.work(choices).auto,
            )
            .max(1) as f64,
        );
        before + during * if method.limits.tolerance > 0.0 { share.tanh() } else { share.min(1.0) }
    }

    /// For all that follows the calibration.
    pub fn estimated_seconds(&self, resources: &Resources) -> f64 {
        let settings = &self.settings;
        let fits = |coupled| self.fits(&resources.budget, coupled);
        let coupled = settings.coupling == Coupling::On || (settings.coupling == Coupling::Auto && fits(true));
        let likely = (settings.solver != Solver::Fbp && fits(false)).then(|| self.likely(resources)).flatten();
        let (auto, kind) = likely.unwrap_or((Auto::PrimalDual(1.0), settings.regularizer));
        let by_steps = self.may_take_steps() && fits(false) && self.steps_are_likely(resources);
        let pace = self.pace();
        let cost = |tile: &Tile| self.cost_of(tile, Work { auto, kind, by_steps }, pace);
        let mut work: f64 = self.tiles(0, coupled).iter().map(cost).sum();
        if !by_steps
            && !self.has_rough_sample()
            && settings.is_penalised()
            && (settings.given.lambda.is_none() || settings.regularizer == Regularizer::Auto)
        {
            let sample =
                self.with_neighbours(self.sample.clone(), Choices { coupled: Some(coupled), ..Choices::default() });
            work += choice_cost(&self.sampled().sample_geometry(sample), kind, self.method(), auto);
        }
        pace * work / speed_up(resources.engine.threads())
    }
}

#[derive(Clone, Copy)]
struct Work {
    auto: Auto,
    kind: Regularizer,
    by_steps: bool,
}

fn speed_up(threads: usize) -> f64 {
    1.0 + PER_THREAD * (threads.min(std::thread::available_parallelism().map_or(1, usize::from)) - 1) as f64
}

/// Seconds for a nanosecond of counted work, if this machine's cores are like the known one.
fn usual_pace(threads: usize) -> f64 {
    1e-9 / speed_up(threads)
}

/// A first guess of a job's seconds, before its calibration. It solves so many `copies` of this geometry.
pub(crate) fn rough_seconds(geometry: &Geometry, copies: usize, options: &Options, threads: usize) -> f64 {
    let geometry = &geometry.clone().with_fourier(geometry.halved_axes() < 3 && geometry.suits_fourier());
    let is_dense = has_dense_views(geometry);
    let auto = if is_dense { Auto::Surrogate } else { Auto::PrimalDual(1.0) };
    let solver = if options.solver.is_default() { Solver::Auto } else { options.solver };
    let solving = match solver {
        Solver::Fbp => guard_cost(geometry),
        Solver::Auto if is_dense && !options.states_objective() && !options.steers_iterations() => {
            1.5 * steps_cost(geometry)
        }
        _ => {
            let iterations = usual_iterations(solver, (options.iterations, options.tolerance), auto);
            (iterations + 2) as f64 * iteration_cost(geometry, options.regularizer, solver, auto)
        }
    };
    let limit = options
        .time_limit
        .map_or(f64::MAX, |seconds| 1e9 * seconds * if copies == 1 { speed_up(threads) } else { 1.0 });
    let each = solving.min(limit) + PER_PIXEL * count(geometry.data_shape()) as f64;
    let sampling = PER_SAMPLED_RAY[0] + if solver == Solver::Fbp { 0.0 } else { PER_SAMPLED_RAY[1] };
    CALIBRATING + usual_pace(threads) * (copies as f64 * each + sampling * (geometry.views() * geometry.bins) as f64)
}
