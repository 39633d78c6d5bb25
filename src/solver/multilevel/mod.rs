//! Algorithm 1 of Vanmaele, Elshiaty and Petra, applied recursively. `cycle` reads beside the paper.

pub(crate) mod algebraic;
pub(crate) mod cheap_model;
pub(crate) mod cycle;
pub(crate) mod grid_model;
mod hierarchy;

pub(crate) use grid_model::Condition;
pub(crate) use hierarchy::{Hierarchy, Own};
