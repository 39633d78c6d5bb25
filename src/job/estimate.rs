//! How long a job will take: its work, counted in the nanoseconds of one known core, times this machine's pace.

use std::time::Instant;

use super::Job;
use super::race::made_up;
use crate::backend::cpu::Cpu;
use crate::base::choices::{Coupling, Regularizer, Solver};
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::problem::Problem;
use crate::settings::resolved::Choices;
use crate::solver::auto::Auto;
use crate::solver::cost::{choice_cost, outside_cost, solve_cost};
use crate::solver::solve::{Method, solve};
use crate::solver::tuning::likely_penalty;

/// Nanoseconds to read and correct a detector pixel, and to write a voxel.
const PER_PIXEL: f64 = 18.0;
const PER_VOXEL: f64 = 3.0;
/// What a second thread, and each further one, adds.
const PER_THREAD: f64 = 0.85;

impl Job<'_> {
    /// Seconds for a nanosecond of counted work, from a small solve.
    fn pace(&self) -> f64 {
        let angles: Vec<f64> = (0..64).map(|view| f64::from(view) * std::f64::consts::PI / 64.0).collect();
        let geometry = Geometry::parallel(128, 128, 128, angles).stacked(4, SliceAxis::Coupled);
        let (problem, auto) = (made_up(geometry, Regularizer::Learned), Auto::PrimalDual(1.0));
        let method =
            Method { solver: Solver::Auto, auto: Some(auto), limits: auto.limits(3), levels: 1, ..self.plan.method() };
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
    fn likely(&self) -> Option<(Auto, Regularizer)> {
        let (plan, settings) = (&self.plan, &self.plan.settings);
        let sinogram = self.sinogram(plan.sample.clone()).ok()?;
        let noise = sinogram.noise().into();
        let problem = plan.pose(
            plan.sample_geometry(plan.sample.clone()),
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

    pub(super) fn estimated_seconds(&self) -> f64 {
        let (plan, settings, surveyed) = (&self.plan, &self.plan.settings, self.started.elapsed().as_secs_f64());
        let coupled = settings.coupling == Coupling::On || (settings.coupling == Coupling::Auto && self.fits(0, true));
        let likely = (settings.solver != Solver::Fbp && self.fits(0, false)).then(|| self.likely()).flatten();
        let ((auto, kind), method) = (likely.unwrap_or((Auto::PrimalDual(1.0), settings.regularizer)), plan.method());
        let pace = self.pace();
        let solves: Vec<(Geometry, usize)> = match &plan.volume {
            Some(volume) => volume
                .slabs(0)
                .iter()
                .map(|slab| (volume.of(slab, &slab.solved), plan.unbinned(&slab.rows).len()))
                .collect(),
            None => plan
                .slices
                .slabs(0, coupled)
                .into_iter()
                .map(|slab| (plan.geometry_of(slab.solved.clone()), slab.solved.len()))
                .collect(),
        };
        let share = if plan.volume.is_some() { 1.0 / solves.len() as f64 } else { 1.0 };
        let slab = |(geometry, rows): &(Geometry, usize)| {
            let limit = method.limits.seconds.map_or(f64::MAX, |each| share * each * geometry.parts() as f64 / pace);
            solve_cost(geometry, kind, method, auto).min(limit)
                + PER_PIXEL * (rows * geometry.views() * plan.raw_bins) as f64
                + PER_VOXEL * count(geometry.grid) as f64
        };
        let mut work: f64 = solves.iter().map(slab).sum();
        if let Some(volume) = &plan.volume {
            let cut = volume.slabs(0).into_iter().filter(|slab| slab.solved != slab.crossed);
            work += cut.map(|slab| outside_cost(&volume.of(&slab, &slab.crossed), kind, method)).sum::<f64>();
        }
        if settings.solver != Solver::Fbp && kind != Regularizer::None && settings.given.lambda.is_none() {
            let sample =
                plan.with_neighbours(plan.sample.clone(), Choices { coupled: Some(coupled), ..Choices::default() });
            work += choice_cost(&plan.sample_geometry(sample), kind, method, auto);
        }
        let threads = self.engine.threads().min(std::thread::available_parallelism().map_or(1, usize::from));
        // The survey has unpacked a compressed scan once, as the job will.
        surveyed + pace * work / (1.0 + PER_THREAD * (threads - 1) as f64)
    }
}
