//! The source and the detector of one view, wherever they are. Points are x, y and z: the first two in voxels, and the last in
//! slices.

use std::array::from_fn;
use std::sync::Arc;

use super::{Geometry, middle};
use crate::base::small_matrix::{Vector, cross, inner, norm};

type Point = Vector<3>;

/// On an orbit no ray is steeper than the first of these, and no row of the detector than the second.
const STEEPEST: [f64; 2] = [0.97, 0.3];

#[derive(Clone, Copy, Debug)]
pub(crate) struct Pose {
    /// If the rays are parallel, their direction.
    pub source: Point,
    /// The pixel at the trajectory's centre, in the row that faces the source.
    pub anchor: Point,
    /// The steps from bin to bin, and from row to row.
    pub across: Point,
    pub up: Point,
}

#[derive(Clone, Debug)]
pub(crate) struct Poses {
    pub views: Arc<[Pose]>,
    pub is_parallel: bool,
    pub is_oblique: bool,
    pub is_orbit: bool,
}

/// The rays of one view, in columns, rows and slices from the grid's middle. Pixels count from the detector's middle.
#[derive(Clone, Copy)]
pub(crate) struct Bundle {
    /// A point on the ray of the middle pixel, and its change for a bin and for a row. It lies near the grid, since the
    /// source's own position may be too large to subtract.
    pub points: [Point; 3],
    /// The same for the ray's direction.
    pub ways: [Point; 3],
    /// Takes a voxel, with a 1 after it, to its bin and its row times its depth, and that depth. The detector's is 1.
    pub matrix: [Vector<4>; 3],
    /// The weight of filtered back projection at the depth 1.
    pub gain: f64,
}

fn sum(a: Point, factor: f64, b: Point) -> Point {
    from_fn(|axis| a[axis] + factor * b[axis])
}

fn times(factor: f64, a: Point) -> Point {
    a.map(|value| factor * value)
}

impl Pose {
    /// The direction of the ray to its anchor.
    pub fn way(&self, is_parallel: bool) -> Point {
        if is_parallel { self.source } else { sum(self.anchor, -1.0, self.source) }
    }

    /// With its anchor so many bins and rows further on.
    pub fn anchored(self, [bins, rows]: [f64; 2]) -> Self {
        Self { anchor: sum(sum(self.anchor, bins, self.across), rows, self.up), ..self }
    }

    /// With the detector turned in its plane, so that the axis moves to higher bins as the rows rise.
    pub fn tilted(self, angle: f64) -> Self {
        let (sin, cos) = angle.sin_cos();
        Self {
            across: sum(times(cos, self.across), sin, self.up),
            up: sum(times(cos, self.up), -sin, self.across),
            ..self
        }
    }

    /// From a point source to the detector's plane.
    pub fn distance_to_detector(&self) -> f64 {
        let normal = cross(&self.across, &self.up);
        inner(&normal, &self.way(false)).abs() / norm(&normal)
    }

    /// Where it looks at the axis: along the detector's normal from a point source, or else along the ray of its anchor.
    pub fn height(&self, is_parallel: bool) -> f64 {
        let ([x, y, z], way) =
            if is_parallel { (self.anchor, self.source) } else { (self.source, cross(&self.across, &self.up)) };
        let level = way[0].hypot(way[1]);
        if level < 0.1 * norm(&way) { 0.0 } else { z - (x * way[0] + y * way[1]) * way[2] / (level * level) }
    }

    /// In a unit that is this long, about an origin at this height, and with pixels that merge so many.
    pub fn rescaled(&self, is_parallel: bool, [unit, height, merged]: [f64; 3]) -> Self {
        let place = |[x, y, z]: Point| times(1.0 / unit, [x, y, z - height]);
        let source = if is_parallel { times(1.0 / norm(&self.source), self.source) } else { place(self.source) };
        let [across, up] = [self.across, self.up].map(|step| times(merged / unit, step));
        Self { source, anchor: place(self.anchor), across, up }
    }

    /// About how far its rays lie from another's, on a detector with this many pixels to either side.
    pub fn distance(&self, other: &Self, pixels: f64) -> f64 {
        let pairs = [
            (self.source, other.source, 1.0),
            (self.anchor, other.anchor, 1.0),
            (self.across, other.across, pixels),
            (self.up, other.up, pixels),
        ];
        pairs.into_iter().map(|(a, b, lever)| lever * norm(&sum(a, -1.0, b))).sum()
    }

    pub(super) fn enlarged(&self, wider: f64, taller: f64) -> Self {
        let shrunk = |[x, y, z]: Point| [x / wider, y / wider, z / taller];
        let [across, up] = [times(wider, shrunk(self.across)), times(taller, shrunk(self.up))];
        Self { source: shrunk(self.source), anchor: shrunk(self.anchor), across, up }
    }

    pub(super) fn between(a: &Self, b: &Self) -> Self {
        let mean = |a: Point, b: Point| times(0.5, sum(a, 1.0, b));
        let [across, up] = [mean(a.across, b.across), mean(a.up, b.up)];
        Self { source: mean(a.source, b.source), anchor: mean(a.anchor, b.anchor), across, up }
    }

    /// Whether the two differ by about this angle at most.
    pub(super) fn is_near(&self, other: &Self, angle: f64) -> bool {
        let pairs = [(self.source, other.source), (self.anchor, other.anchor), (self.across, other.across)];
        pairs.into_iter().all(|(a, b)| norm(&sum(a, -1.0, b)) <= 1.1 * angle * norm(&a).max(norm(&self.across)))
    }

    /// The bin and the row, from its anchor, on which a point falls, and the point's depth.
    pub fn locate(&self, is_parallel: bool, point: Point) -> Point {
        let [bin, row, depth] = self.matrix(is_parallel).map(|[x, y, z, one]| inner(&[x, y, z], &point) + one);
        [bin / depth, row / depth, depth]
    }

    /// See [`Bundle::matrix`].
    fn matrix(&self, is_parallel: bool) -> [Vector<4>; 3] {
        let (way, from) = (self.way(is_parallel), if is_parallel { self.anchor } else { self.source });
        let volume = inner(&cross(&self.across, &self.up), &way);
        let mut matrix = [cross(&self.up, &way), cross(&way, &self.across), cross(&self.across, &self.up)]
            .map(|line| times(1.0 / volume, line))
            .map(|line @ [x, y, z]| [x, y, z, -inner(&line, &from)]);
        if is_parallel {
            matrix[2] = [0.0, 0.0, 0.0, 1.0];
        }
        matrix
    }
}

impl Poses {
    /// Rays that are further than this from level, by its sine, are oblique.
    pub const OBLIQUE: f64 = 0.15;

    /// On voxels that are cubes.
    pub fn new(views: Arc<[Pose]>, is_parallel: bool) -> Self {
        let slope = |line: Point| line[2].abs() / norm(&line);
        let normal = |pose: &Pose| if is_parallel { pose.source } else { cross(&pose.across, &pose.up) };
        let follows_axis = |pose: &Pose| {
            let way @ [x, y, _] = pose.way(is_parallel);
            let inward = (x * pose.across[0] + y * pose.across[1]).abs() / norm(&pose.across) / x.hypot(y);
            slope(way) < STEEPEST[0] && slope(pose.across).max(inward) < STEEPEST[1]
        };
        let slopes = views.iter().map(|pose| slope(normal(pose)).max(slope(pose.way(is_parallel))));
        // A source that only slides from side to side, or rests, has no angles to speak of.
        let spread = |part: fn(f64) -> f64| {
            let turns = views.iter().map(|pose| pose.way(is_parallel)).map(|[x, y, _]| part(x.atan2(y)));
            turns.sum::<f64>() / views.len() as f64
        };
        let turns = spread(f64::cos).hypot(spread(f64::sin)) < 0.99;
        let is_oblique = slopes.sum::<f64>() > Self::OBLIQUE * views.len() as f64;
        Self { is_oblique, is_orbit: turns && views.iter().all(follows_axis), views, is_parallel }
    }

    pub fn with(&self, views: impl Iterator<Item = Pose>) -> Self {
        Self { views: views.collect(), ..*self }
    }
}

impl Geometry {
    /// The poses of an orbit whose rays point this far below its plane.
    pub fn poses_of_orbit(&self, depression: f64, is_parallel: bool) -> Poses {
        let (trajectory, (down, level)) = (&self.trajectory, depression.sin_cos());
        let [near, far] = trajectory.beam.map_or([0.0; 2], |beam| [beam.source_to_axis, beam.source_to_detector]);
        let pose = |view: usize| {
            let ((sin, cos), on_axis) = (trajectory.angles[view].sin_cos(), [0.0, 0.0, trajectory.height(view)]);
            let way = [-sin * level, cos * level, -down];
            Pose {
                source: if is_parallel { way } else { sum(on_axis, -near, way) },
                anchor: sum(on_axis, if is_parallel { 0.0 } else { far - near }, way),
                across: times(trajectory.pitch, [cos, sin, 0.0]),
                up: times(trajectory.pitch, [-sin * down, cos * down, level]),
            }
        };
        Poses::new((0..self.views()).map(pose).collect(), is_parallel)
    }

    /// The first view whose source lies within the grid, or next to it.
    pub fn view_from_inside(&self) -> Option<usize> {
        let (poses, beam) =
            self.trajectory.poses.as_ref().filter(|poses| !poses.is_parallel).zip(self.trajectory.beam)?;
        let [height, depth, width] = self.grid.map(|length| 1.02 * (middle(length) + 1.0));
        let is_inside = |[x, y, z]: Point| x.abs() < width && y.abs() < depth && (z - beam.lift).abs() < height;
        poses.views.iter().position(|pose| is_inside(pose.source))
    }

    /// `None` unless the trajectory has poses.
    pub fn bundles(&self) -> Option<Vec<Bundle>> {
        let (Poses { views, is_parallel, .. }, beam) = self.trajectory.poses.as_ref().zip(self.trajectory.beam)?;
        let to_middle = [middle(self.bins) - self.trajectory.center, middle(self.detector_rows) - beam.center_row];
        let bundle = |pose: &Pose| {
            let (pose, step) = (pose.anchored(to_middle), |[x, y, z]: Point| [x, -y, z]);
            let place = |[x, y, z]: Point| [x, -y, z - beam.lift];
            let source = if *is_parallel { step(pose.source) } else { place(pose.source) };
            let pose = Pose { source, anchor: place(pose.anchor), across: step(pose.across), up: step(pose.up) };
            let (way, matrix) = (pose.way(*is_parallel), pose.matrix(*is_parallel));
            let [across, up, ahead] = [pose.across, pose.up, way].map(|[x, y, z]| [x, y, z * beam.thickness]);
            let (normal, gain) = (cross(&across, &up), self.ray_spacing() / norm(&across));
            if *is_parallel {
                let flat = |point: Point| sum(point, -inner(&point, &way) / inner(&way, &way), way);
                let points = [pose.anchor, pose.across, pose.up].map(flat);
                let gain = gain * ahead[0].hypot(ahead[1]) / norm(&ahead);
                return Bundle { points, ways: [way, [0.0; 3], [0.0; 3]], matrix, gain };
            }
            let (depth, ways) = (matrix[2][3], [way, pose.across, pose.up]);
            let points = [sum(source, depth, way), times(depth, pose.across), times(depth, pose.up)];
            let gain = gain * source[0].hypot(source[1]) * norm(&normal) / inner(&normal, &ahead).abs();
            Bundle { points, ways: ways.map(|line| times(1.0 / norm(&way), line)), matrix, gain }
        };
        Some(views.iter().map(bundle).collect())
    }
}

impl Bundle {
    /// A ray steps along the axis that it runs along most. These factors settle ties alike, however they are rounded.
    pub const FAVOUR: [f32; 3] = [1.0, 1.000_137, 0.999_871];

    /// Whether any ray of a detector with these bins and rows may step along an axis.
    pub fn steps_along(&self, axis: usize, size: [usize; 2]) -> bool {
        let [bins, rows] = size.map(middle);
        let corners = [[-bins, -rows], [-bins, rows], [bins, -rows], [bins, rows]]
            .map(|[bin, row]| sum(sum(self.ways[0], bin, self.ways[1]), row, self.ways[2]));
        let leads = |other: usize, sign: f64| corners.iter().all(|way| sign * way[other] > 1.001 * way[axis].abs());
        !(0..3).any(|other| leads(other, 1.0) || leads(other, -1.0))
    }
}
