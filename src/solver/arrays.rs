//! How many arrays each solver keeps. The figures stand beside the solvers.

use super::auto::{primal_dual, surrogate};
use super::descent::{self, lbfgs};
use super::fbp;
use super::multilevel::{algebraic, cycle};
use super::stepper::Arrays;
use crate::base::choices::{Regularizer, Solver};
use crate::geometry::{Geometry, count};
use crate::objective::priors::{self, Purpose};

impl Arrays {
    /// The arrays that a solver keeps on its backend, with its prior's.
    pub fn of(solver: Solver, prior: Regularizer, geometry: &Geometry) -> Self {
        let (own, purposes): (Self, &[Purpose]) = match solver {
            Solver::Auto | Solver::Steps if surrogate::has_dense_views(geometry) => {
                (surrogate::ARRAYS, &[Purpose::Prox])
            }
            Solver::Auto | Solver::Steps => (primal_dual::ARRAYS, &[Purpose::Prox]),
            Solver::Gd => (descent::ARRAYS, &[Purpose::Gradient]),
            Solver::Lbfgs => (lbfgs::ARRAYS, &[Purpose::Gradient]),
            Solver::Multilevel => (cycle::ARRAYS, &[Purpose::Gradient]),
            Solver::Algebraic => (algebraic::ARRAYS, &[Purpose::Gradient, Purpose::HessianProduct]),
            Solver::Fbp => (fbp::ARRAYS, &[]),
        };
        let for_prior: usize = purposes.iter().map(|&purpose| priors::buffers(prior, geometry, purpose)).sum();
        Self { images: own.images + for_prior, ..own }
    }

    /// The same on the host, which also holds the problem, the result and the projector's copies. The default solver is
    /// given room for its fallback, and FBP for the objective that it reports.
    pub fn on_host(solver: Solver, prior: Regularizer, geometry: &Geometry) -> Self {
        let own = match solver {
            Solver::Auto | Solver::Steps => {
                let images = primal_dual::ARRAYS.images + priors::buffers(prior, geometry, Purpose::Prox);
                Self { images, ..primal_dual::ARRAYS }
            }
            Solver::Fbp => Self::of(Solver::Gd, Regularizer::Isotropic, geometry),
            _ => Self::of(solver, prior, geometry),
        };
        Self { images: own.images + 3, data: own.data + 5 }
    }

    pub fn values(self, geometry: &Geometry) -> usize {
        self.images * count(geometry.grid) + self.data * count(geometry.data_shape())
    }
}
