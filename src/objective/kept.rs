//! Where a problem keeps its data: in memory for any backend, or in the paged one's arrays.

use std::ops::Range;

use crate::backend::paged::{self, Paged};
use crate::backend::{Buffers, Kernels};
use crate::base::choices::CoarseModel;
use crate::base::error::Result;
use crate::geometry::{Geometry, Halving, Shape};
use crate::model::problem::{Problem, Values};

pub(crate) trait Kept<B: Kernels>: Values + Sized {
    /// For reading only.
    fn on(&self, backend: &B, shape: Shape) -> Result<B::Buffer>;
    /// The scaled problem on a `coarse` geometry.
    fn coarsened(problem: &Problem<Self>, backend: &B, coarse: Geometry) -> Result<Problem<Self>>;
}

impl<B: Kernels> Kept<B> for Vec<f32> {
    fn on(&self, backend: &B, shape: Shape) -> Result<B::Buffer> {
        backend.upload(shape, self)
    }

    fn coarsened(problem: &Problem, _: &B, coarse: Geometry) -> Result<Problem> {
        problem.coarsen_to(coarse, CoarseModel::Scaled)
    }
}

impl Kept<Paged> for paged::Buffer {
    fn on(&self, _: &Paged, _: Shape) -> Result<Self> {
        Ok(self.clone())
    }

    fn coarsened(problem: &Problem<Self>, backend: &Paged, geometry: Geometry) -> Result<Problem<Self>> {
        let (mut data, mut weights) = (backend.zeros(geometry.data_shape())?, backend.zeros(geometry.data_shape())?);
        let (halving, layer) = (Halving::new(problem.geometry.detector_rows, geometry.detector_rows), data.layer());
        let mut penalty = None;
        let make = |rows: Range<usize>| {
            let [fine, coarse] = halving.around(&rows);
            let own = (rows.start - coarse.start) * layer..(rows.end - coarse.start) * layer;
            Ok((problem.rows(fine).coarsen_to(geometry.with_rows(coarse), CoarseModel::Scaled)?, own))
        };
        // A coarse row may be made of four fine ones.
        let values = problem.data.layer() * if geometry.detector_rows < problem.geometry.detector_rows { 4 } else { 1 };
        backend.by_groups([geometry.detector_rows, values, 6], make, |rows, (some, own)| {
            data.write(rows.start * layer, &some.data[own.clone()]);
            weights.write(rows.start * layer, &some.weights[own]);
            penalty = some.penalty;
        })?;
        Ok(Problem { penalty, ..problem.with_data(geometry, [data, weights]) })
    }
}
