//! A problem on a grid with half as many voxels across.

use rayon::prelude::*;

use super::priors;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Transfers};
use crate::base::choices::{CoarseModel, DataTerm};
use crate::base::error::Result;
use crate::geometry::{Geometry, Shape, count};
use crate::model::problem::Problem;

impl Problem {
    /// The same problem on the next coarser grid.
    pub fn coarsen(&self, model: CoarseModel) -> Result<Option<Self>> {
        self.geometry.coarsen().map(|geometry| self.coarsen_to(geometry, model)).transpose()
    }

    /// The same on a given one, which may have [half the views](Geometry::coarsen_for_start).
    pub fn coarsen_to(&self, geometry: Geometry, model: CoarseModel) -> Result<Self> {
        let mut data = self.restricted(&geometry, |datum, weight| datum * weight)?;
        let mut weights = self.restricted(&geometry, |_, weight| weight)?;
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
            let masked = self.restricted(&coarse.geometry, |_, weight| f32::from(weight == 0.0))?;
            coarse
                .weights
                .iter_mut()
                .zip(masked)
                .filter(|(_, masked)| *masked > 0.0)
                .for_each(|(weight, _)| *weight = 0.0);
        }
        Ok(coarse)
    }

    /// A function of each ray's datum and weight, on the coarse detector. A stack's slices go one by one, which keeps
    /// the copy small, on the current thread pool.
    fn restricted(&self, coarse: &Geometry, of: impl Fn(f32, f32) -> f32 + Sync) -> Result<Vec<f32>> {
        let (cpu, parts) = (Cpu::serial(), self.geometry.parts());
        let [fine, coarse] =
            [&self.geometry, coarse].map(|geometry| [geometry.detector_rows / parts, geometry.views(), geometry.bins]);
        let part = |index: usize| {
            let rays = self.part_of(&self.data, index).iter().zip(self.part_of(&self.weights, index));
            let mut out = cpu.zeros([coarse[0], fine[1], coarse[2]])?;
            cpu.restrict(&cpu.adopt(fine, rays.map(|(&datum, &weight)| of(datum, weight)).collect())?, &mut out);
            Ok(if coarse[1] < fine[1] { sums_of_pairs(&out.values, out.shape) } else { out.values })
        };
        if parts == 1 {
            return part(0);
        }
        let mut all = vec![0.0; parts * count(coarse)];
        let fill = |(index, out): (usize, &mut [f32])| part(index).map(|part| out.copy_from_slice(&part));
        // A task on a GPU is in no pool, and the process's own would exceed the threads that the job may use.
        match rayon::current_thread_index() {
            Some(_) => all.par_chunks_mut(count(coarse)).enumerate().try_for_each(fill)?,
            None => all.chunks_mut(count(coarse)).enumerate().try_for_each(fill)?,
        }
        Ok(all)
    }
}

/// Adds each two neighbouring views.
fn sums_of_pairs(values: &[f32], [_, views, bins]: Shape) -> Vec<f32> {
    let pairs = values.chunks(views * bins).flat_map(|row| row.chunks(2 * bins));
    pairs.flat_map(|pair| (0..bins).map(move |bin| pair[bin] + pair.get(bins + bin).unwrap_or(&0.0))).collect()
}
