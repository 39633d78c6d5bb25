//! What a job asks the engine to run.

use super::engine::Task;
use crate::backend::Kernels;
use crate::base::choices::{Solver, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::model::problem::Problem;
use crate::solver::check::{Flaw, Scope, check};
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, Solution, solve};
use crate::solver::tuning::{Choice, CrossValidation};

/// After this many iterations, the default solver fits the data as well as it ever will.
const SETTLED: usize = 30;

pub(crate) struct Solve<'a> {
    pub problem: &'a Problem,
    pub method: Method,
    pub init: Option<&'a [f32]>,
    pub watcher: &'a mut (dyn Watcher + Send),
}

impl Task for Solve<'_> {
    type Output = Solution;

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Solution> {
        solve(backend, self.problem, self.method, self.init, self.watcher)
    }
}

/// Whether an image is worth a check. One that was stopped early misses the data for that reason alone.
pub(super) fn has_settled(stop: Stop, Method { solver, limits, .. }: Method) -> bool {
    match stop {
        Stop::Converged => solver != Solver::Fbp,
        Stop::Iterations => solver == Solver::Auto && limits.iterations >= SETTLED,
        _ => false,
    }
}

/// Finds what is wrong with a slice, or with a cone's volume.
pub(super) struct Check<'a> {
    pub problem: &'a Problem,
    pub image: &'a [f32],
    pub scope: &'a Scope,
}

impl Task for Check<'_> {
    type Output = Option<Flaw>;

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Option<Flaw>> {
        check(backend, self.problem, self.image, self.scope)
    }
}

impl Task for CrossValidation<'_> {
    type Output = Choice;

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Choice> {
        self.choose(backend)
    }
}

/// Ends a solve that nobody watches when the caller asks to stop.
pub(super) struct CancelWatcher<'a>(pub &'a dyn Observer);

impl Watcher for CancelWatcher<'_> {
    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }

    fn iteration(&mut self, _: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        if self.0.should_stop() { Fault::Interrupted.raise() } else { Ok(true) }
    }
}
