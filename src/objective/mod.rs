//! The objective on a backend: the operator, the misfit, the priors, and their coarse forms.

pub(crate) mod coarsening;
pub(crate) mod function;
pub(crate) mod hessian;
pub(crate) mod kept;
pub(crate) mod misfit;
pub(crate) mod operator;
pub(crate) mod priors;
