//! How long a job will take: its work, counted in the nanoseconds of one known core, times this machine's pace.

use std::time::Instant;

use super::Plan;
use super::resources::Resources;
use super::tile::Tile;
use crate::backend::cpu::Cpu;
use crate::base::choices::{Coupling, Regularizer, Solver};
use crate::engine::race::made_up;
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::problem::Problem;
use crate::settings::resolved::Choices;
use crate::solver::auto::Auto;
use crate::solver::cost::{choice_cost, guard_cost, outside_cost, solve_cost, steps_cost};
use crate::solver::solve::{Method, solve};
use crate::solver::tuning::likely_penalty;

/// Nanoseconds to read and correct a detector pixel, and to write a voxel.
const PER_PIXEL: f64 = 18.0;
const PER_VOXEL: f64 = 3.0;
/// What a second thread, and each further one, adds.
const PER_THREAD: f64 = 0.85;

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

    /// For all that follows the calibration.
    pub fn estimated_seconds(&self, resources: &Resources) -> f64 {
        let settings = &self.settings;
        let fits = |coupled| self.fits(&resources.budget, coupled);
        let coupled = settings.coupling == Coupling::On || (settings.coupling == Coupling::Auto && fits(true));
        let likely = (settings.solver != Solver::Fbp && fits(false)).then(|| self.likely(resources)).flatten();
        let (auto, kind) = likely.unwrap_or((Auto::PrimalDual(1.0), settings.regularizer));
        let method = self.method();
        let by_steps = self.may_take_steps() && fits(false) && self.steps_are_likely(resources);
        let pace = self.pace();
        let tiles = self.tiles(0, coupled);
        let share = if self.volume().is_some() { 1.0 / tiles.len() as f64 } else { 1.0 };
        let cost = |tile: &Tile| {
            let geometry = &self.geometry_of_tile(tile, &tile.solved);
            let limit = method.limits.seconds.map_or(f64::MAX, |each| share * each * geometry.parts() as f64 / pace);
            let outside = (tile.solved != tile.crossed || (by_steps && self.is_cone()))
                .then(|| outside_cost(&self.geometry_of_tile(tile, &tile.crossed), kind, method, by_steps));
            let guard = if settings.is_guarded { guard_cost(geometry) } else { 0.0 };
            (if by_steps { steps_cost(geometry) } else { solve_cost(geometry, kind, method, auto).min(limit) + guard })
                + outside.unwrap_or(0.0)
                + PER_PIXEL * (tile.rows.len() * geometry.views() * self.raw_bins) as f64
                + PER_VOXEL * count(geometry.grid) as f64
        };
        let mut work: f64 = tiles.iter().map(cost).sum();
        if !by_steps
            && !self.has_rough_sample()
            && settings.is_penalised()
            && (settings.given.lambda.is_none() || settings.regularizer == Regularizer::Auto)
        {
            let sample =
                self.with_neighbours(self.sample.clone(), Choices { coupled: Some(coupled), ..Choices::default() });
            work += choice_cost(&self.sampled().sample_geometry(sample), kind, method, auto);
        }
        let threads = resources.engine.threads().min(std::thread::available_parallelism().map_or(1, usize::from));
        pace * work / (1.0 + PER_THREAD * (threads - 1) as f64)
    }
}
