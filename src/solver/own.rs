//! Solves with a prior or a method that the caller has written, in the same driver and the same cycle.

use std::borrow::Cow;

use super::descent::GradientDescent;
use super::descent::iterate::Iterate;
use super::descent::lbfgs::Lbfgs;
use super::driver::{Driver, Watcher};
use super::multilevel::{Hierarchy, Own};
use super::solve::{Method, Solution, default_start};
use super::stepper::Stepper;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Vectors};
use crate::base::choices::Solver;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::model::problem::Problem;
use crate::objective::function::Objective;
use crate::objective::operator::Meter;

/// The objective at the usual start, and the problem with its data made fit for its data term.
pub(crate) fn starting_point<'a>(
    cpu: &'a Cpu,
    problem: &'a Problem,
    own: Own,
    meter: &Meter,
) -> Result<(Iterate<'a, Cpu>, Cow<'a, Problem>)> {
    let mut problem = Cow::Borrowed(problem);
    let start = default_start(cpu, &mut problem, false, meter)?;
    let objective = Objective::new(cpu, &problem, meter)?.with_own(own.prior, 0);
    let mut iterate = Iterate::new(cpu, Box::new(objective), problem.geometry.grid, problem.box_on())?;
    iterate.point = start;
    problem.box_on().iter().for_each(|bounds| cpu.clip(&mut iterate.point, bounds));
    iterate.restart();
    Ok((iterate, problem))
}

/// An own method takes the place of the gradient steps in the paper's cycle. With one level, it is all that runs.
pub(crate) fn solve_own(problem: &Problem, method: Method, own: Own, watcher: &mut dyn Watcher) -> Result<Solution> {
    let host = &Cpu::threaded();
    let meter = &Meter::new(&problem.geometry);
    let own = Own { prior: own.prior, method: own.method.map(|method| method as _) };
    let (iterate, problem) = starting_point(host, problem, own, meter)?;
    let grid = problem.geometry.grid;
    let Method { levels, condition, coarse_model: model, limits, .. } = method;
    let mut solver: Box<dyn Stepper<Cpu>> = match method.solver {
        Solver::Gd => Box::new(GradientDescent(iterate)),
        Solver::Lbfgs => Box::new(Lbfgs::new(iterate, grid)?),
        Solver::Multilevel => {
            Box::new(Hierarchy { levels, condition, model, host, meter, own }.geometric(iterate, &problem)?)
        }
        _ => return Fault::OwnPriorSolver.raise(),
    };
    let Some((stop, history)) = Driver::new(host, meter, watcher).run(&mut *solver, grid, limits)? else {
        return Fault::Diverged.raise();
    };
    Ok(Solution::new(host.download(solver.image())?, stop, history))
}
