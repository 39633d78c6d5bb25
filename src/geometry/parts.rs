//! Parts of a volume's scan: some slices, some detector rows and some views, and which of those meet.

use std::ops::Range;

use super::{Beam, Geometry, grid_radius, middle};

/// No ray is followed for more than this many slices over one voxel's width.
const STEEPEST: f64 = 16.0;

impl Geometry {
    /// The least and the greatest height of a view's rays within `radius` of the axis, up to these rows.
    pub fn heights_in(&self, view: usize, radius: f64, rows: [f64; 2]) -> [f64; 2] {
        let trajectory = &self.trajectory;
        let Some(beam) = trajectory.beam else { return rows };
        let rows = rows.map(|row| row - beam.center_row);
        let ends = |[low, high]: [f64; 2], height: f64| [low.min(height), high.max(height)];
        let Some(poses) = &trajectory.poses else {
            let rises =
                [-radius, radius].map(|side| (beam.source_to_axis + side) * trajectory.pitch / beam.source_to_detector);
            let heights = rows.into_iter().flat_map(|row| rises.map(|rise| row * rise + trajectory.height(view)));
            return heights.fold([f64::MAX, f64::MIN], ends);
        };
        let bins = [0.0, -trajectory.center, self.bins as f64 - 1.0 - trajectory.center];
        let bins = &bins[..if radius > 0.0 { 3 } else { 1 }];
        let pixels = rows.into_iter().flat_map(|row| bins.iter().map(move |&bin| [bin, row]));
        let heights = pixels.flat_map(|pixel| {
            let pose = poses.views[view].anchored(pixel);
            let ([x, y, z], [east, north, climb]) = (pose.anchor, pose.way(poses.is_parallel));
            let level = east.hypot(north).max(climb.abs() / STEEPEST);
            [-radius, radius].map(|side| z + (side - (x * east + y * north) / level) * climb / level)
        });
        heights.fold([f64::MAX, f64::MIN], ends)
    }

    fn heights_of_view(&self, view: usize) -> [f64; 2] {
        self.heights_in(view, grid_radius(self), [0.0, self.detector_rows as f64 - 1.0])
    }

    /// The least and the greatest height of any ray within the grid's width.
    pub fn heights(&self) -> [f64; 2] {
        let views =
            (0..if self.trajectory.is_circle() { 1 } else { self.views() }).map(|view| self.heights_of_view(view));
        views.fold([f64::MAX, f64::MIN], |all, each| [all[0].min(each[0]), all[1].max(each[1])])
    }

    /// The heights at which a view sees the axis.
    pub fn axis_in(&self, view: usize) -> [f64; 2] {
        self.heights_in(view, 0.0, [-0.5, self.detector_rows as f64 - 0.5])
    }

    /// The detector rows whose rays may touch the grid within `radius` of the axis. There is always one.
    pub fn rows_crossing(&self, radius: f64) -> Range<usize> {
        let Some(beam) = self.trajectory.beam else { return 0..self.detector_rows };
        let within = |low: f64, high: f64| {
            let first = (low as usize).min(self.detector_rows - 1);
            first..((high + 2.0) as usize).clamp(first + 1, self.detector_rows)
        };
        if let Some(poses) = &self.trajectory.poses {
            let [z, y, x] = self.grid.map(|length| middle(length) + 1.0);
            let corners = (0..8).map(|corner: u8| {
                let side = |axis: u8| f64::from(corner >> axis & 1).mul_add(2.0, -1.0);
                [side(0) * x.min(radius), side(1) * y.min(radius), beam.lift + side(2) * z]
            });
            let falls = poses
                .views
                .iter()
                .flat_map(|pose| corners.clone().map(|corner| pose.locate(poses.is_parallel, corner)));
            let ends = |[low, high]: [f64; 2], [_, row, depth]: [f64; 3]| {
                if depth > 0.0 { [low.min(row), high.max(row)] } else { [-1e9, 1e9] }
            };
            let [low, high] = falls.fold([f64::MAX, f64::MIN], ends);
            return within(beam.center_row + low, beam.center_row + high);
        }
        let rises = [-radius, radius]
            .map(|side| (beam.source_to_axis + side) * self.trajectory.pitch / beam.source_to_detector);
        let rows = |side: f64, raised: f64| {
            rises.map(|rise| beam.center_row + (beam.lift - raised + side * (middle(self.grid[0]) + 1.0)) / rise)
        };
        let [lowest, highest] = self.trajectory.travel();
        let ([a, b], [c, d]) = (rows(-1.0, highest), rows(1.0, lowest));
        within(a.min(b), c.max(d))
    }

    /// From the first view whose rays may touch the grid to the last. There is always one.
    pub fn views_crossing(&self) -> Range<usize> {
        let Some(beam) = self.trajectory.beam.filter(|_| self.trajectory.heights.is_some()) else {
            return 0..self.views();
        };
        let touches = |view: usize| {
            let [low, high] = self.heights_of_view(view).map(|height| height + beam.source_slice(self));
            low < self.grid[0] as f64 && high > -1.0
        };
        let first = (0..self.views()).position(touches).unwrap_or(0);
        first..(0..self.views()).rposition(touches).unwrap_or(first) + 1
    }

    /// The slices that any ray touches.
    pub fn slices_crossed(&self) -> Range<usize> {
        let Some(beam) = self.trajectory.beam else { return 0..self.grid[0] };
        let [low, high] = self.heights().map(|height| height + beam.source_slice(self));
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
