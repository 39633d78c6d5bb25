//! What a job asks the engine to run.

use std::ops::Range;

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

/// A solve, and what is wrong with some of its slices. A cone's volume counts as one.
pub(super) struct CheckedSolve<'a> {
    pub solve: Solve<'a>,
    pub scope: Scope,
    pub checked: Range<usize>,
}

impl Task for CheckedSolve<'_> {
    type Output = (Solution, Vec<Option<Flaw>>);

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Self::Output> {
        let (solution, Method { solver, limits, .. }) = (self.solve.run(backend)?, self.solve.method);
        // An image that was stopped early misses the data for that reason alone.
        let settled = match solution.stop {
            Stop::Converged => solver != Solver::Fbp,
            Stop::Iterations => solver == Solver::Auto && limits.iterations >= SETTLED,
            _ => false,
        };
        let problem = self.solve.problem;
        let flaw = |slice: usize| match settled {
            true => check(backend, &problem.part(slice), problem.part_of(&solution.image, slice), &self.scope),
            false => Ok(None),
        };
        let flaws = self.checked.clone().map(flaw).collect::<Result<_>>()?;
        Ok((solution, flaws))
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
