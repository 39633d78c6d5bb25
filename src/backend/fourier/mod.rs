//! The projector pair by the Fourier slice theorem: a view's spectrum is the image's along a line through the origin.
//!
//! This is its definition, which the kernels of both backends follow.

pub(crate) mod kernel;
mod rebinning;

use std::f64::consts::PI;

use kernel::{compensation, padded};
pub(crate) use rebinning::{KEYS, Rebinning, Taps};

use crate::base::fft::fast_length;
use crate::geometry::{Geometry, Trajectory, grid_radius, middle};

/// The rows that the CPU transforms together. One frequency of them all fills a cache line.
pub(crate) const BLOCK: usize = 8;
/// Bins between the detector and the next period of the grid's shadow, over which its ringing dies down.
const GUARD: f64 = 8.0;

/// How a slice is padded and weighted for its transform. Pairs are for the rows, and for the columns.
pub(crate) struct Spectrum {
    /// Where it has no phase.
    pub origin: [usize; 2],
    pub lengths: [usize; 2],
    pub factors: [Vec<f32>; 2],
}

impl Spectrum {
    pub fn new(geometry: &Geometry) -> Self {
        let ([_, rows, columns], blocks) = (geometry.grid, geometry.grid[1].div_ceil(BLOCK));
        // The origin lies between two blocks, so that none wraps around.
        let origin = [blocks / 2 * BLOCK, columns / 2];
        let lengths = [padded(blocks * BLOCK - origin[0]), padded(columns - origin[1])];
        let factor = |axis: usize, at: usize| compensation((at as f64 - origin[axis] as f64) / lengths[axis] as f64);
        let factors = [(0, rows), (1, columns)].map(|(axis, count)| (0..count).map(|at| factor(axis, at)).collect());
        Self { origin, lengths, factors }
    }
}

/// A view's line through the image's spectrum.
pub(crate) struct Line {
    /// Between samples, in cycles per voxel down the columns and along the rows. The second is not negative.
    pub step: [f64; 2],
    /// Up to the limit of the detector or of the grid.
    pub samples: usize,
    /// −1 if the line was turned round for that, which conjugates the samples.
    pub direction: f32,
    /// From sample to sample, the change of phase that puts the axis on its bin, in turns.
    pub turn: f64,
}

impl Line {
    /// Joseph's interpolation multiplies sample k by the square of sinc(k·blur).
    pub fn blur(&self) -> f32 {
        (PI * self.step[0].abs().max(self.step[1])) as f32
    }
}

pub(crate) struct Lines {
    pub each: Vec<Line>,
    /// Of a view's transform.
    pub length: usize,
    /// The most samples of any line.
    pub longest: usize,
    /// The spacing of the samples.
    pub scale: f64,
}

impl Lines {
    pub fn new(geometry: &Geometry, spectrum: &Spectrum) -> Self {
        let Geometry { bins, grid, trajectory: Trajectory { center, pitch, .. }, .. } = geometry;
        let [row, column] = spectrum.origin;
        let period = grid_radius(geometry) / pitch + center.max(*bins as f64 - center) + GUARD;
        let length = fast_length((period as usize).max(*bins));
        let scale = 1.0 / (length as f64 * pitch);
        let line = |angle: &f64| {
            let (sin, cos) = angle.sin_cos();
            let (direction, within_grid) = (cos.signum(), 0.5 / (scale * cos.abs().max(sin.abs())));
            let origin = (column as f64 - middle(grid[2])) * cos - (row as f64 - middle(grid[1])) * sin;
            Line {
                step: [-direction * sin * scale, direction * cos * scale],
                samples: (length / 2).min(within_grid.ceil() as usize),
                direction: direction as f32,
                turn: -scale * (origin + center * pitch),
            }
        };
        let each: Vec<Line> = geometry.trajectory.angles.iter().map(line).collect();
        Self { longest: each.iter().map(|line| line.samples).max().unwrap_or(1), each, length, scale }
    }
}
