//! Parts of a cone: some slices, some detector rows, and which of those meet.

use std::ops::Range;

use super::{Beam, Geometry, middle};

impl Geometry {
    /// The detector rows whose rays touch the grid within `radius` of the axis. There is always one.
    pub fn rows_crossing(&self, radius: f64) -> Range<usize> {
        let Some(beam) = self.trajectory.beam else { return 0..self.detector_rows };
        let rises = [-radius, radius]
            .map(|side| (beam.source_to_axis + side) * self.trajectory.pitch / beam.source_to_detector);
        let rows =
            |side: f64| rises.map(|rise| beam.center_row + (beam.lift + side * (middle(self.grid[0]) + 1.0)) / rise);
        let ([a, b], [c, d]) = (rows(-1.0), rows(1.0));
        let first = (a.min(b) as usize).min(self.detector_rows - 1);
        first..((c.max(d) + 2.0) as usize).clamp(first + 1, self.detector_rows)
    }

    /// The slices that any ray touches.
    pub fn slices_crossed(&self) -> Range<usize> {
        let Some(beam) = self.trajectory.beam else { return 0..self.grid[0] };
        let [low, high] = beam.heights(self).map(|height| height + beam.source_slice(self));
        (low as usize).min(self.grid[0])..((high + 2.0) as usize).min(self.grid[0])
    }

    /// Some slices of a cone's volume.
    pub fn with_slices(&self, slices: Range<usize>) -> Self {
        let raised = slices.start as f64 + middle(slices.len()) - middle(self.grid[0]);
        let beam = self.trajectory.beam.map(|beam| Beam { lift: beam.lift + raised, ..beam });
        Self { grid: [slices.len(), self.grid[1], self.grid[2]], ..self.clone().with_beam(beam) }
    }

    /// Some rows of its detector.
    pub fn with_rows(&self, rows: Range<usize>) -> Self {
        let beam = self.trajectory.beam.map(|beam| Beam { center_row: beam.center_row - rows.start as f64, ..beam });
        Self { detector_rows: rows.len(), ..self.clone().with_beam(beam) }
    }
}
