//! Where the source and the detector are in each view. The solvers ask it questions, and only the kernels of a circular
//! orbit need its angles.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::angles::Circle;
use super::beam::Beam;

/// A circular orbit about an upright axis. Lengths are in voxels.
#[derive(Clone, Debug)]
pub(crate) struct Trajectory {
    /// In radians.
    pub angles: Arc<[f64]>,
    /// The bin on which the rotation axis falls.
    pub center: f64,
    /// The distance between bins.
    pub pitch: f64,
    /// `None` for parallel rays.
    pub beam: Option<Beam>,
}

impl Trajectory {
    pub fn views(&self) -> usize {
        self.angles.len()
    }

    /// Only these views, in this order.
    pub fn select(&self, views: impl IntoIterator<Item = usize>) -> Self {
        Self { angles: views.into_iter().map(|view| self.angles[view]).collect(), ..*self }
    }

    /// The directions of the central rays, where opposite views count as one.
    pub fn directions(&self) -> Circle {
        Circle::new(&self.angles, PI)
    }

    /// The places of the views on the whole turn.
    pub fn places(&self) -> Circle {
        Circle::new(&self.angles, TAU)
    }

    /// The widest angle between two neighbouring directions.
    pub fn widest_gap(&self) -> f64 {
        self.directions().gaps().into_iter().fold(0.0, f64::max)
    }
}
