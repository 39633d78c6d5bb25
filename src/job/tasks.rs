//! What a job asks the engine to run.

use super::engine::Task;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::model::problem::Problem;
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, Solution, solve};
use crate::solver::tuning::{Choice, CrossValidation};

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

impl Task for CrossValidation<'_> {
    type Output = Choice;

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Choice> {
        self.choose(backend)
    }
}

/// Ends a solve that nobody watches when the caller asks to stop.
pub(super) struct CancelWatcher<'a>(pub &'a dyn Observer);

impl Watcher for CancelWatcher<'_> {
    fn iteration(&mut self, _: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        if self.0.should_stop() { Fault::Interrupted.raise() } else { Ok(true) }
    }
}
