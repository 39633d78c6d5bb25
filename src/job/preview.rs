//! Single slices, for looking at.

use std::ops::Range;

use super::Job;
use super::tasks::{CancelWatcher, Solve};
use crate::base::array::Array;
use crate::base::choices::Solver;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::settings::resolved::Choices;
use crate::solver::solve::Method;

impl Job<'_> {
    /// The slice of some detector rows, or the middle one of a cone's, after `change` has altered their problem.
    pub(super) fn preview(
        &self,
        rows: Range<usize>,
        (solver, choices): (Solver, Choices),
        change: impl FnOnce(&mut Problem),
    ) -> Result<Array> {
        let solved = self.plan.with_neighbours(rows.clone(), choices);
        let mut problem = self.plan.problem(solved.clone(), self.sinogram(solved.clone())?, choices);
        change(&mut problem);
        let (method, watcher) = (Method { solver, ..self.plan.method() }, &mut CancelWatcher(self.log.observer));
        let image =
            self.engine.run_quickest(Solve { problem: &problem, method, init: None, watcher }, &self.log)?.image;
        let [slices, height, width] = problem.geometry.grid;
        let slice = if solved == rows { slices / 2 } else { (rows.start - solved.start) / rows.len() };
        self.plan.crop.slice(&image[slice * height * width..][..height * width])
    }

    #[cfg(feature = "cli")]
    pub(crate) fn is_cone(&self) -> bool {
        self.options.geometry == crate::base::choices::BeamShape::Cone
    }

    /// One slice, with the axis moved by `shift` bins and λ multiplied by `factor`.
    #[cfg(feature = "cli")]
    pub(crate) fn variant(&mut self, shift: f64, factor: f64) -> Result<Array> {
        self.flow(0, false)?;
        let choices = self.choices(0)?;
        let (plan, given) = (&self.plan, &self.plan.settings.given);
        let rows = if given.rows.is_some() { plan.slices.rows_of(plan.slices.middle()) } else { plan.sample.clone() };
        self.preview(rows, (given.solver, choices), |problem| {
            problem.geometry.trajectory.center += shift / given.bin as f64;
            problem.penalty.iter_mut().for_each(|penalty| penalty.lambda *= factor as f32);
        })
    }
}
