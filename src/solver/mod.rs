//! A solver takes one step. The driver loops, stops and reports.

pub(crate) mod alignment;
mod arrays;
pub(crate) mod auto;
pub(crate) mod bound;
pub(crate) mod check;
mod convergence;
pub(crate) mod cost;
pub(crate) mod default;
pub(crate) mod descent;
pub(crate) mod driver;
mod extremes;
pub(crate) mod fbp;
pub(crate) mod hardening;
pub(crate) mod metal;
pub(crate) mod multilevel;
pub(crate) mod own;
mod projector_cost;
pub(crate) mod slab;
mod solution;
pub(crate) mod solve;
pub(crate) mod stepper;
pub(crate) mod trial;
pub(crate) mod tuning;
