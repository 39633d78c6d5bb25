//! A problem on a grid with half as many voxels across.

use super::priors;
use crate::backend::cpu::{self, Cpu};
use crate::backend::{Buffers, Transfers};
use crate::base::choices::{CoarseModel, DataTerm};
use crate::base::error::Result;
use crate::model::geometry::Shape;
use crate::model::problem::Problem;

impl Problem {
    /// The same problem on the next coarser grid.
    pub fn coarsen(&self, model: CoarseModel) -> Result<Option<Self>> {
        let Some(geometry) = self.geometry.coarsen() else { return Ok(None) };
        let shapes = [self.geometry.data_shape(), geometry.data_shape()];
        let mut data = restricted(shapes, self.data.iter().zip(&self.weights).map(|(b, w)| b * w).collect())?;
        let mut weights = restricted(shapes, self.weights.clone())?;
        // Scaled so that g(x) is close to f(Px) divided by the number of fine voxels in a coarse one.
        let scaled = model == CoarseModel::Scaled;
        let gain = if scaled && self.term == DataTerm::L2 { 2.0 } else { 1.0 };
        for (value, weight) in data.iter_mut().zip(&mut weights) {
            // Rays cross half as many voxels.
            *value = if *weight > 0.0 { 0.5 * *value / *weight } else { *value };
            *weight *= gain;
        }
        let penalty = self.penalty.map(|penalty| match model {
            CoarseModel::Scaled => priors::coarsen(penalty),
            CoarseModel::Paper => penalty,
        });
        let mut coarse = Self { geometry, data, weights, penalty, ..*self };
        if self.term != DataTerm::L2 {
            let floor = coarse.floor();
            coarse.data.iter_mut().for_each(|value| *value = value.max(floor));
            // Beside a masked ray, a coarse one may miss the grid, and its logarithm would swamp the rest.
            let masked = restricted(shapes, self.weights.iter().map(|&weight| f32::from(weight == 0.0)).collect())?;
            coarse
                .weights
                .iter_mut()
                .zip(masked)
                .filter(|(_, masked)| *masked > 0.0)
                .for_each(|(weight, _)| *weight = 0.0);
        }
        Ok(Some(coarse))
    }
}

fn restricted([fine, coarse]: [Shape; 2], values: Vec<f32>) -> Result<Vec<f32>> {
    let cpu = Cpu::serial();
    let mut out = cpu.zeros(coarse)?;
    cpu.restrict(&cpu::Buffer { shape: fine, values }, &mut out);
    Ok(out.values)
}
