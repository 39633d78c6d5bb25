//! Puts a problem's data term and bounds on a backend.

use super::kept::Kept;
use crate::backend::{Bounds, Kernels, Misfit};
use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::model::problem::{Problem, Values};

impl<V: Values> Problem<V> {
    pub fn misfit<B: Kernels>(&self, backend: &B) -> Result<Misfit<B>>
    where
        V: Kept<B>,
    {
        let shape = self.geometry.data_shape();
        let (data, weights) = (self.data.on(backend, shape)?, self.weights.on(backend, shape)?);
        Ok(Misfit { term: self.term, floor: if self.term == DataTerm::L2 { 0.0 } else { self.floor() }, data, weights })
    }

    pub fn box_on<B: Kernels>(&self) -> Option<Bounds<B>> {
        self.bounds.map(Bounds::Uniform)
    }
}
