//! Puts a problem's data term and bounds on a backend.

use crate::backend::{Bounds, Kernels, Misfit};
use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::model::problem::Problem;

impl Problem {
    pub fn misfit<B: Kernels>(&self, backend: &B) -> Result<Misfit<B>> {
        let shape = self.geometry.data_shape();
        let (data, weights) = (backend.upload(shape, &self.data)?, backend.upload(shape, &self.weights)?);
        Ok(Misfit { term: self.term, floor: if self.term == DataTerm::L2 { 0.0 } else { self.floor() }, data, weights })
    }

    pub fn box_on<B: Kernels>(&self) -> Option<Bounds<B>> {
        self.bounds.map(Bounds::Uniform)
    }
}
