//! A solver takes one step. The driver loops, stops and reports.

pub(crate) mod alignment;
pub(crate) mod auto;
pub(crate) mod check;
mod convergence;
pub(crate) mod cost;
pub(crate) mod descent;
pub(crate) mod driver;
mod extremes;
pub(crate) mod fbp;
mod gradient_step;
pub(crate) mod hardening;
pub(crate) mod iterate;
pub(crate) mod lbfgs;
mod line_search;
pub(crate) mod multilevel;
mod preconditioner;
mod primal_dual;
pub(crate) mod projection_free;
mod search;
pub(crate) mod slab;
pub(crate) mod solve;
mod step_sizes;
pub(crate) mod stepper;
pub(crate) mod tuning;
mod unmeasured;
