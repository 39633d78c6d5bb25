//! What a job asks the engine to run.

use std::ops::Range;

use super::Task;
use crate::backend::{Resident, cpu};
use crate::base::error::Result;
use crate::base::history::{Iteration, Noise};
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::geometry::Geometry;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, check, projections};
use crate::solver::default::cone::{Halves, mend};
use crate::solver::default::{Treatment, reconstruct};
use crate::solver::driver::Watcher;
use crate::solver::fbp::RowFilter;
use crate::solver::slab::solve_narrow;
use crate::solver::solve::{Method, Solution};
use crate::solver::tuning::{Choice, CrossValidation};

pub(crate) struct Solve<'a> {
    pub problem: &'a Problem,
    pub method: Method,
    pub treatment: Treatment,
    pub init: Option<&'a [f32]>,
    pub watcher: &'a mut (dyn Watcher + Send),
}

impl Task for Solve<'_> {
    type Output = Solution;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Solution> {
        reconstruct(backend, self.problem, (self.method, &self.treatment), self.init, self.watcher)
    }
}

/// The steps from FDK, on some slices.
pub(crate) struct Clean<'a> {
    pub halves: &'a Halves,
    pub slices: Range<usize>,
    /// Their solution on a narrow grid.
    pub narrow: cpu::Buffer,
    pub treatment: &'a Treatment,
    pub bounds: Option<[f32; 2]>,
}

impl Task for Clean<'_> {
    type Output = (Vec<f32>, Vec<Noise>);

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Self::Output> {
        let mut noisy = self.halves.window(backend, self.slices.clone())?;
        mend(&mut noisy, &self.narrow)?;
        noisy.clean(self.treatment, self.bounds, |_, _| Ok(true))
    }
}

/// A cone's problem on a narrow grid, with its level and those of the coarser ones.
pub(crate) struct SolveNarrow(pub Problem, pub Range<usize>);

impl Task for SolveNarrow {
    type Output = Vec<f32>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Vec<f32>> {
        backend.release(solve_narrow(backend, &self.0, self.1.clone())?)
    }
}

/// An image's projections.
pub(crate) struct Project<'a>(pub &'a Geometry, pub &'a [f32]);

impl Task for Project<'_> {
    type Output = Vec<f32>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Vec<f32>> {
        projections(backend, self.0, self.1)
    }
}

/// Finds what is wrong with a slice, or with a cone's volume.
pub(crate) struct Check<'a> {
    pub problem: &'a Problem,
    pub image: &'a [f32],
    pub scope: &'a Scope,
}

impl Task for Check<'_> {
    type Output = Option<Flaw>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Option<Flaw>> {
        check(backend, self.problem, self.image, self.scope)
    }
}

/// FDK's back projection of rows that are filtered.
pub(crate) struct BackProjection<'a>(pub &'a RowFilter, pub Geometry, pub Vec<f32>);

impl Task for BackProjection<'_> {
    type Output = Vec<f32>;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Vec<f32>> {
        self.0.image(backend, &self.1, &mut self.2)
    }
}

impl Task for CrossValidation<'_> {
    type Output = Choice;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Choice> {
        self.choose(backend)
    }
}

/// Ends a solve that nobody watches when the caller asks to stop.
pub(crate) struct CancelWatcher<'a>(pub &'a dyn Observer);

impl Watcher for CancelWatcher<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }

    fn iteration(&mut self, _: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        if self.0.should_stop() { Fault::Interrupted.raise() } else { Ok(true) }
    }
}
