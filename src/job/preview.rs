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
    /// The middle slice of some detector rows, after `change` has altered their problem.
    pub(super) fn preview(
        &self,
        rows: Range<usize>,
        (solver, choices): (Solver, Choices),
        change: impl FnOnce(&mut Problem),
    ) -> Result<Array> {
        let mut problem = self.plan.problem(rows.clone(), self.sinogram(rows)?, choices);
        change(&mut problem);
        let (method, watcher) = (Method { solver, ..self.plan.method() }, &mut CancelWatcher(self.log.observer));
        let image =
            self.engine.run_quickest(Solve { problem: &problem, method, init: None, watcher }, &self.log)?.image;
        let [slices, rows, columns] = problem.geometry.grid;
        self.plan.crop.slice(&image[slices / 2 * rows * columns..][..rows * columns])
    }

    /// One slice, with the axis moved by `shift` bins and λ multiplied by `factor`.
    #[cfg(feature = "cli")]
    pub(crate) fn variant(&mut self, shift: f64, factor: f64) -> Result<Array> {
        self.flow(0)?;
        let choices = self.choices()?;
        let (plan, given) = (&self.plan, &self.plan.settings.given);
        let rows = if given.rows.is_some() { plan.slabs.rows_of(plan.slabs.middle()) } else { plan.sample.clone() };
        self.preview(rows, (given.solver, choices), |problem| {
            problem.geometry.center += shift / given.bin as f64;
            problem.penalty.iter_mut().for_each(|penalty| penalty.lambda *= factor as f32);
        })
    }
}
