//! Algorithm 1 of Vanmaele, Elshiaty and Petra, applied recursively. `cycle` reads beside the paper.

pub(crate) mod algebraic;
pub(crate) mod coarse_model;
pub(crate) mod cycle;
mod hierarchy;

pub(crate) use cycle::Condition;
pub(crate) use hierarchy::Hierarchy;
