//! The data term's curvature AᵀWA, as a gain for each size of detail and each place.

use std::f64::consts::PI;

use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Projection};
use crate::base::error::Result;
use crate::geometry::{Circle, Geometry, Shape, count};
use crate::model::problem::{Problem, Values};

/// Directions are counted in this many sectors, and the fullest may hold this many times the views of the emptiest.
const SECTORS: usize = 16;
const UNEVEN: f64 = 2.2;
/// What a gap may have beyond two even steps.
const WIDEST_GAP: f64 = PI / 60.0;
/// Views closer than this part of a half turn over the grid's width see the same detail.
const SAME_DIRECTION: f64 = 0.2;
/// In cycles per voxel, where each band's gain is taken: the finest band, and the others times 2 to their number. The
/// first is high, since Joseph's interpolation weakens that band.
const FREQUENCIES: [f64; 2] = [0.45, 0.19];
/// In cycles across the grid. Below this the gain rises no further.
const LOWEST: f64 = 0.3;
/// The weights are mapped on a grid about this wide, from about this many views.
const MAP: usize = 32;

/// The views that half a turn would have if it were all like its emptiest sector, and like its fullest.
fn densities(angles: &[f64]) -> [f64; 2] {
    let mut sectors = [0usize; SECTORS];
    // Evenly spaced views must not sit on the borders.
    let sector = |angle: &f64| ((angle + 1e-3).rem_euclid(PI) / PI * SECTORS as f64) as usize % SECTORS;
    angles.iter().for_each(|angle| sectors[sector(angle)] += 1);
    [sectors.iter().min(), sectors.iter().max()].map(|views| (views.unwrap_or(&0) * SECTORS) as f64)
}

/// The directions for each voxel across, where they are fewest. `None` if the views are too uneven for one filter.
pub(super) fn density(geometry: &Geometry) -> Option<f64> {
    if geometry.trajectory.climbs() {
        // Where a turn overlaps the next, some directions are seen twice. FBP shares those, so the emptiest count.
        let typical = geometry.typical();
        let is_round = typical.trajectory.widest_gap() <= WIDEST_GAP + 2.0 * geometry.trajectory.step();
        return is_round.then(|| densities(&typical.trajectory.angles)[0] / geometry.grid[2] as f64);
    }
    let ([least, most], width) =
        (densities(&geometry.trajectory.angles), geometry.grid[1].max(geometry.grid[2]) as f64);
    let circle = Circle::with_slack(&geometry.trajectory.angles, PI, 1e-4);
    let mut directions = circle.angles();
    // The rays of a fan's opposite views are not the same.
    directions.dedup_by(|next, kept| geometry.trajectory.beam.is_none() && *next - *kept < SAME_DIRECTION * PI / width);
    let widest = circle.gaps().into_iter().fold(0.0, f64::max);
    let is_even = most <= UNEVEN * least && widest <= WIDEST_GAP + 2.0 * PI / directions.len() as f64;
    is_even.then(|| densities(&directions)[0] / width)
}

pub(super) struct Curvature {
    pub grid: Shape,
    /// At a frequency of one cycle per voxel and a weight of 1.
    gain: f64,
    /// The root mean square weight of the rays through each place, on a coarse grid. It errs towards the heavy rays,
    /// since too soft a model overshoots.
    pub weights: Buffer,
}

impl Curvature {
    pub fn of(problem: &Problem<impl Values>) -> Result<Self> {
        let fine = &problem.geometry;
        let coarser = std::iter::successors(Some(fine.clone()), Geometry::coarsen_across);
        let map = coarser.take_while(|coarse| coarse.grid[2] >= MAP.min(fine.grid[2])).last().unwrap_or(fine.clone());
        let stride = fine.typical().views().div_ceil(2 * MAP);
        let map = map.with_views((0..fine.views()).step_by(stride)).with_fourier(false);
        let mut squares = Vec::with_capacity(count(map.data_shape()));
        for row in 0..map.detector_rows {
            for first in (0..fine.views()).step_by(stride).map(|view| (row * fine.views() + view) * fine.bins) {
                let line = problem.weights.part(first..first + fine.bins);
                let merged =
                    (0..map.bins).map(|bin| &line[bin * fine.bins / map.bins..(bin + 1) * fine.bins / map.bins]);
                squares.extend(
                    merged.map(|merged| merged.iter().map(|weight| weight * weight).sum::<f32>() / merged.len() as f32),
                );
            }
        }
        let cpu = Cpu::serial();
        let mut projector = cpu.projector(&map)?;
        let mut spread = |values: &[f32]| -> Result<Buffer> {
            let mut image = cpu.zeros(map.grid)?;
            cpu.back(&mut projector, &cpu.upload(map.data_shape(), values)?, &mut image);
            Ok(image)
        };
        let (mut weights, rays) = (spread(&squares)?, spread(&vec![1.0; squares.len()])?);
        weights
            .values
            .iter_mut()
            .zip(rays.values)
            .for_each(|(weight, rays)| *weight = (*weight / rays.max(1e-6)).sqrt());
        let fullest = fine.fullest();
        let gain = densities(&fullest.trajectory.angles)[1].min(1.5 * fullest.views() as f64)
            / PI
            / fine.ray_spacing().powi(fine.halved_axes() as i32 - 1);
        Ok(Self { grid: fine.grid, gain, weights })
    }

    /// For the detail that a grid holds and the next coarser one lacks, at a weight of 1. The finest has the number 0.
    pub fn of_level(&self, level: usize) -> f64 {
        let frequency = if level == 0 { FREQUENCIES[0] } else { FREQUENCIES[1] * 0.5f64.powi(level as i32) };
        self.gain / frequency.max(LOWEST / self.grid[1].max(self.grid[2]) as f64)
    }
}
