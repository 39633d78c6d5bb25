//! What a job asks the engine to run.

use std::ops::Range;

use rayon::prelude::*;

use super::engine::Task;
use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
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

/// A solve, and what is wrong with some of its slices. A cone's volume counts as one.
pub(super) struct CheckedSolve<'a> {
    pub solve: Solve<'a>,
    pub scope: Scope,
    pub checked: Range<usize>,
}

impl Task for CheckedSolve<'_> {
    type Output = (Solution, Vec<Option<Flaw>>);

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Self::Output> {
        let solution = self.solve.run(backend)?;
        let settled = has_settled(solution.stop, self.solve.method);
        let (problem, image, scope, slices) = (self.solve.problem, &solution.image, &self.scope, self.checked.clone());
        fn flaw<B: Kernels>(
            backend: &B,
            problem: &Problem,
            image: &[f32],
            scope: &Scope,
            slice: usize,
        ) -> Result<Option<Flaw>> {
            check(backend, &problem.part(slice), problem.part_of(image, slice), scope)
        }
        let flaws = match (settled, B::REMOTE || slices.len() == 1) {
            (false, _) => vec![None; slices.len()],
            (true, true) => slices.map(|slice| flaw(backend, problem, image, scope, slice)).collect::<Result<_>>()?,
            // Much of a check runs on one thread.
            (true, false) => slices
                .into_par_iter()
                .map(|slice| flaw(&Cpu::serial(), problem, image, scope, slice))
                .collect::<Result<_>>()?,
        };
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
