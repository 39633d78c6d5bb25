//! Single slices, for looking at.

use std::ops::Range;

use super::Job;
use crate::base::array::Array;
use crate::base::choices::Solver;
use crate::base::error::Result;
use crate::correct::metal::metal_alone;
use crate::engine::tasks::{CancelWatcher, Solve};
use crate::model::problem::Problem;
use crate::plan::Resources;
use crate::settings::resolved::Choices;
use crate::solver::default::Treatment;
use crate::solver::metal::put_back;
use crate::solver::solve::Method;

impl Job<'_> {
    /// The slice of some detector rows, or the middle one of a cone's, after `change` has altered their problem.
    pub(super) fn one_slice(
        &self,
        rows: Range<usize>,
        (solver, choices): (Solver, Choices),
        change: impl FnOnce(&mut Problem, &mut Treatment),
    ) -> Result<Array> {
        // Off a circle, a slice needs all the rows of the views that pass it.
        let (plan, is_circle) = (&*self.plan.sampled(), self.plan.settings.given.is_circle());
        let rows = if is_circle { rows } else { plan.slices.rows_of(0) };
        let solved = plan.with_neighbours(rows.clone(), choices);
        let geometry =
            if plan.geometry.trajectory.climbs() { plan.crossed() } else { plan.geometry_of(solved.clone()) };
        if !is_circle {
            plan.require_solve(&self.resources.budget, &geometry)?;
        }
        let mut sinogram = self.resources.sinogram(plan, solved.clone())?;
        let metal = std::mem::take(&mut sinogram.metal);
        let mut problem = plan.pose(geometry, [sinogram.values, sinogram.weights], choices);
        let Resources { engine, log, .. } = &self.resources;
        // A few rows of a cone lack the narrow grid that the steps need.
        let by_steps = choices.by_steps && solver != Solver::Fbp && !self.plan.is_cone();
        let mut treatment = self.plan.treatment(&problem.geometry, Choices { by_steps, ..choices });
        change(&mut problem, &mut treatment);
        let method = Method { solver, ..self.plan.method() };
        let watcher = &mut CancelWatcher(log.observer);
        let task = Solve { problem: &problem, method, treatment, init: None, watcher };
        let (mut image, geometry) = (engine.run_quickest(task, log)?.image, &problem.geometry);
        if let Some(metal) = metal_alone(&metal, 0..geometry.detector_rows, geometry.views() * geometry.bins) {
            engine.pool.install(|| put_back(geometry, metal, &mut image))?;
        }
        let [slices, height, width] = problem.geometry.grid;
        let slice = if solved == rows { slices / 2 } else { (rows.start - solved.start) / rows.len() };
        self.plan.crop.slice(&image[slice * height * width..][..height * width])
    }

    /// One slice, with the axis moved by `shift` bins and the smoothing as if λ were multiplied by `factor`.
    pub fn variant(&mut self, shift: f64, factor: f64) -> Result<Array> {
        let budget = self.resources.budget;
        self.resources.make_room(&self.plan, budget, false)?;
        let (_, choices) = self.settle(budget)?;
        let (plan, given) = (&self.plan, &self.plan.settings.given);
        let rows = if given.rows.is_some() { plan.slices.rows_of(plan.slices.middle()) } else { plan.sample.clone() };
        self.one_slice(rows, (plan.settings.solver, choices), |problem, treatment| {
            *treatment = treatment.clone().times(factor);
            problem.geometry.trajectory.center += shift / given.bin as f64;
            problem.penalty.iter_mut().for_each(|penalty| penalty.lambda *= factor as f32);
        })
    }
}
