//! Gradient descent, projected if there are bounds, and what all the descent methods share.

mod gradient_step;
pub(crate) mod iterate;
pub(crate) mod lbfgs;
mod line_search;
pub(crate) mod own_step;
pub(in crate::solver) mod search;

use super::stepper::{Stepper, Value};
use crate::backend::Kernels;
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::objective::function::Objective;
use crate::objective::operator::Meter;
use crate::solver::stepper::Arrays;
use iterate::Iterate;

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 9, data: 6 };

/// The problem's objective at `start`, which must be feasible.
pub(crate) fn starting_iterate<'a, B: Kernels>(
    backend: &'a B,
    problem: &Problem,
    start: B::Buffer,
    meter: &Meter,
) -> Result<Iterate<'a, B>> {
    let objective = Box::new(Objective::new(backend, problem, meter)?);
    let mut iterate = Iterate::new(backend, objective, problem.geometry.grid, problem.box_on())?;
    iterate.point = start;
    iterate.restart();
    Ok(iterate)
}

pub(crate) struct GradientDescent<'a, B: Kernels>(pub Iterate<'a, B>);

impl<B: Kernels> Stepper<B> for GradientDescent<'_, B> {
    fn step(&mut self) -> Result<Option<Step>> {
        Ok(self.0.descend()?.then_some(Step::Fine))
    }

    fn image(&mut self) -> &B::Buffer {
        &self.0.point
    }

    fn value(&mut self) -> Result<Value<B>> {
        self.0.value().map(Value::Known)
    }

    fn is_at_minimiser(&mut self) -> Result<bool> {
        self.0.is_at_minimiser()
    }
}
