//! The rays of a point source on a circle and a flat detector: a fan, or a cone. Lengths are in voxels.

use super::{Geometry, middle};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Beam {
    pub source_to_axis: f64,
    pub source_to_detector: f64,
    /// The detector row that faces the source.
    pub center_row: f64,
    /// The height of the grid's middle above the source, or above the middle of its travel.
    pub lift: f64,
    /// A slice's thickness over a voxel's width. Heights count slices, so this matters to the rays' lengths alone.
    pub thickness: f64,
}

/// How the rays of one detector column cross the grid, seen from above. They step from line to line, where a line is a
/// row, or a column if the path is `steep`. Lines and positions count from the grid's middle.
#[derive(Clone, Copy)]
pub(crate) struct Path {
    pub steep: bool,
    /// Where it meets line 0, and how far it moves per line.
    pub crossing: f64,
    pub slope: f64,
    /// The height between the rays of neighbouring detector rows at line 0, and its growth per line.
    pub rise: f64,
    pub rise_per_line: f64,
}

/// The distance from the axis to the corners of the grid, and of the voxels beyond it that interpolation reaches.
pub(crate) fn grid_radius(geometry: &Geometry) -> f64 {
    (middle(geometry.grid[1]) + 1.0).hypot(middle(geometry.grid[2]) + 1.0)
}

impl Beam {
    /// Whether the source stays well outside the grid. Nearer, rays crowd without bound.
    pub fn clears(self, geometry: &Geometry) -> bool {
        match geometry.trajectory.poses {
            Some(_) => geometry.view_from_inside().is_none(),
            None => self.source_to_axis > 1.02 * grid_radius(geometry),
        }
    }

    /// The tangent of the angle between a bin's rays and the central ray.
    pub fn tangent(self, geometry: &Geometry, bin: f64) -> f64 {
        (bin - geometry.trajectory.center) * geometry.trajectory.pitch / self.source_to_detector
    }

    /// The slice that is level with the source.
    pub fn source_slice(self, geometry: &Geometry) -> f64 {
        middle(geometry.grid[0]) - self.lift
    }

    /// The path of each bin of a view.
    pub fn paths(self, geometry: &Geometry, view: usize) -> impl Iterator<Item = Path> {
        let ((sin, cos), radius) = (geometry.trajectory.angles[view].sin_cos(), self.source_to_axis);
        (0..geometry.bins).map(move |bin| {
            let tangent = self.tangent(geometry, bin as f64);
            // As (column, row).
            let (source, way) = ([radius * sin, radius * cos], [tangent * cos - sin, -cos - tangent * sin]);
            let steep = way[0].abs() > way[1].abs();
            let (major, minor) = (usize::from(!steep), usize::from(steep));
            let (slope, rise_per_line) =
                (way[minor] / way[major], geometry.trajectory.pitch / self.source_to_detector / way[major]);
            let (crossing, rise) = (source[minor] - source[major] * slope, -source[major] * rise_per_line);
            Path { steep, crossing, slope, rise, rise_per_line }
        })
    }

    /// The bin on which a point of the grid falls, and its depth from the source along the central ray.
    pub fn locate(self, geometry: &Geometry, view: usize, [row, column]: [f64; 2]) -> (f64, f64) {
        let ((sin, cos), x, y) = (
            geometry.trajectory.angles[view].sin_cos(),
            column - middle(geometry.grid[2]),
            middle(geometry.grid[1]) - row,
        );
        let depth = self.source_to_axis + y * cos - x * sin;
        (
            geometry.trajectory.center
                + (x * cos + y * sin) / depth * self.source_to_detector / geometry.trajectory.pitch,
            depth,
        )
    }

    /// A bound on how many bins to either side a voxel reaches in one view, and on the bins between two voxels.
    pub fn footprint(self, geometry: &Geometry, view: usize) -> f64 {
        let ((sin, cos), [_, rows, columns]) =
            (geometry.trajectory.angles[view].sin_cos(), geometry.grid.map(|length| length as f64));
        // It grows towards the source, so it is greatest on the grid's edge.
        let edge = (0..=32).map(|step| f64::from(step) / 32.0).flat_map(|t| [[t, 0.0], [t, 1.0], [0.0, t], [1.0, t]]);
        let reach = |[row, column]: [f64; 2]| {
            let (bin, depth) = self.locate(geometry, view, [row * (rows + 1.0) - 1.0, column * (columns + 1.0) - 1.0]);
            let tangent = self.tangent(geometry, bin);
            (tangent * cos - sin).abs().max((cos + tangent * sin).abs()) / depth
        };
        1.04 * edge.map(reach).fold(0.0, f64::max) * self.source_to_detector / geometry.trajectory.pitch
    }

    /// As [`Beam::rise_range`], but for all except the grid's far corners.
    pub fn usual_rises(self, geometry: &Geometry) -> [f64; 2] {
        [-0.8, 0.8].map(|side| {
            (self.source_to_axis + side * grid_radius(geometry)) * geometry.trajectory.pitch / self.source_to_detector
        })
    }

    /// The least and the greatest height between the rays of neighbouring detector rows, within the grid.
    pub fn rise_range(self, geometry: &Geometry) -> [f64; 2] {
        [-1.0, 1.0].map(|side| {
            (self.source_to_axis + side * grid_radius(geometry)) * geometry.trajectory.pitch / self.source_to_detector
        })
    }
}
