//! A solver takes one step. The driver loops, stops and reports.

mod convergence;
mod descent;
pub(crate) mod driver;
pub(crate) mod fbp;
mod lbfgs;
mod small_matrix;

pub(crate) use descent::{GradientDescent, starting_iterate};
pub(crate) use lbfgs::Lbfgs;

use crate::backend::Backend;
use crate::choices::Step;
use crate::error::Result;

/// The objective at an iterate. A solver that has no need of it leaves it on the device, to be read in batches.
pub(crate) enum Value<B: Backend> {
    Known(f64),
    Pending([B::Sum; 2]),
}

pub(crate) trait Stepper<B: Backend> {
    /// Returns `None` if it can get no further.
    fn step(&mut self) -> Result<Option<Step>>;
    fn image(&mut self) -> &B::Buffer;
    fn value(&mut self) -> Result<Value<B>>;
}
