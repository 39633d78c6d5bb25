//! What the projectors cost on one core. These are fixed figures, so that a choice never depends on a clock.

use super::auto::surrogate::has_dense_views;
use crate::geometry::{Geometry, count};

/// Nanoseconds of Joseph's pair for a voxel in a view: parallel, fan, cone, and for any poses.
const JOSEPH: [f64; 4] = [0.28, 0.48, 1.0, 1.8];
/// Following a cone's ray to a column of voxels costs as much as this many slices of it.
const PER_COLUMN: f64 = 16.0;
/// Nanoseconds of the Fourier pair for a voxel, and for a ray. A fan's interpolation takes the third for a ray.
const FOURIER: [f64; 3] = [11.0, 10.0, 20.0];
/// The Fourier model rings beside a sharp edge, and few views do not average that out. It must then be this much quicker.
const WORTH_RINGING: f64 = 3.0;

impl Geometry {
    /// The nanoseconds of a forward and a back projection.
    pub fn pair_cost(&self) -> f64 {
        let (voxels, rays) = (count(self.grid) as f64, count(self.data_shape()) as f64);
        match self.trajectory.beam {
            None if self.model.fourier => {
                FOURIER[0] * voxels + FOURIER[1] * rays * self.trajectory.pitch.min(1.0).sqrt()
            }
            Some(beam) if self.model.fourier => {
                self.rebinned(beam).pair_cost() * self.grid[0] as f64 + FOURIER[2] * rays
            }
            beam => {
                let kind = beam.map_or(0, |_| if self.is_fan() { 1 } else { 2 });
                let kind = if self.trajectory.poses.is_some() { 3 } else { kind };
                let voxels = if kind == 2 { voxels * (1.0 + PER_COLUMN / self.grid[0] as f64) } else { voxels };
                JOSEPH[kind] * voxels * self.typical().views() as f64 / self.ray_spacing().min(1.0)
            }
        }
    }

    /// About how many values the Fourier projector keeps.
    pub fn fourier_values(&self) -> f64 {
        let [_, rows, columns] = self.grid.map(|length| length as f64 + 32.0);
        match self.trajectory.beam.map(|beam| self.rebinned(beam)) {
            Some(parallel) => parallel.fourier_values() + count(parallel.data_shape()) as f64,
            None => {
                2.0 * rows * columns
                    + 1.5 * self.views() as f64 * (rows.max(columns) + 0.5 * self.bins as f64 * self.trajectory.pitch)
            }
        }
    }

    /// How many times quicker than Joseph's pair the Fourier pair is. 0 where there is none.
    fn fourier_speed_up(&self) -> f64 {
        let cost = |fourier: bool| self.clone().with_fourier(fourier).pair_cost();
        if self.trajectory.beam.is_none() || self.is_fan() { cost(false) / cost(true) } else { 0.0 }
    }

    pub fn is_quicker_by_fourier(&self) -> bool {
        self.fourier_speed_up() > 1.0
    }

    pub fn suits_fourier(&self) -> bool {
        self.fourier_speed_up() > if has_dense_views(self) { 1.0 } else { WORTH_RINGING }
    }
}
