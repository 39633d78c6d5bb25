//! The coarser grids on which the default solver starts.

use crate::geometry::{Beam, Geometry};

/// Slices that are as thin as this share of a voxel's width are merged for a start, until no more than this many of them
/// would span the grid's width.
const FLATTEST: f64 = 0.125;
const TALLEST: f64 = 300.0;

impl Geometry {
    /// The next grid on which the default solver starts. No ray measures how a cone's volume changes from slice to slice
    /// where it is smooth across, so the penalty must settle that, and on a grid that keeps the slices it does so cheaply.
    /// But in a large volume a face is then smeared over so many slices that no penalty takes it for one.
    pub fn coarsen_for_start(&self) -> Option<Self> {
        let is_tall = |beam: Beam| beam.thickness <= FLATTEST && self.grid[2] as f64 > TALLEST * beam.thickness;
        // Oblique rays cross slices as they do rows, so thin slices would cost as much as a fine grid.
        let is_tall = self.trajectory.beam.is_some_and(is_tall) || self.trajectory.is_oblique();
        let halved = self.coarsen().filter(|_| self.halved_axes() == 3 && is_tall);
        halved.map_or_else(|| self.narrow(), |coarse| Some(self.with_fewer_views(coarse)))
    }

    /// As [`Geometry::coarsen_across`], but a cone may lose half its views.
    pub fn narrow(&self) -> Option<Self> {
        self.coarsen_across().map(|coarse| self.with_fewer_views(coarse))
    }

    /// Two views of a cone become one, if no `coarse` voxel moves by much more than a bin between them.
    fn with_fewer_views(&self, coarse: Self) -> Self {
        let paired = coarse.trajectory.paired(2.2 / coarse.grid[2] as f64).filter(|_| self.halved_axes() == 3);
        Self { trajectory: paired.unwrap_or(coarse.trajectory), ..coarse }
    }
}
