//! Where the source and the detector are in each view. The solvers ask it questions, and only the kernels need its angles.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::angles::{Circle, turned};
use super::beam::Beam;
use super::pose::{Pose, Poses};

/// Two views are merged only if their heights differ by less than this many slices.
const LEVEL: f64 = 0.5;

/// An orbit about an upright axis, which may climb. Any other trajectory has `poses`, and the rest is then the orbit that is
/// nearest to it. Lengths are in voxels.
#[derive(Clone, Debug)]
pub(crate) struct Trajectory {
    /// In radians.
    pub angles: Arc<[f64]>,
    /// The bin on which the rotation axis falls.
    pub center: f64,
    /// The distance between bins.
    pub pitch: f64,
    /// `None` for parallel rays that stay in their slices.
    pub beam: Option<Beam>,
    /// For each view, the slices by which the source and the detector are raised.
    pub heights: Option<Arc<[f64]>>,
    pub poses: Option<Poses>,
}

impl Trajectory {
    pub fn views(&self) -> usize {
        self.angles.len()
    }

    pub fn is_circle(&self) -> bool {
        self.heights.is_none() && self.poses.is_none()
    }

    /// Whether its rays are far from level, as in laminography.
    pub fn is_oblique(&self) -> bool {
        self.poses.as_ref().is_some_and(|poses| poses.is_oblique)
    }

    /// Whether it goes round the axis with the detector's rows along its way, as filtered back projection needs.
    pub fn is_orbit(&self) -> bool {
        self.poses.as_ref().is_none_or(|poses| poses.is_orbit)
    }

    pub fn climbs(&self) -> bool {
        self.heights.is_some()
    }

    pub fn height(&self, view: usize) -> f64 {
        self.heights.as_ref().map_or(0.0, |heights| heights[view])
    }

    /// The least and the greatest height.
    pub fn travel(&self) -> [f64; 2] {
        [f64::min, f64::max].map(|pick| (0..self.views()).map(|view| self.height(view)).reduce(pick).unwrap_or(0.0))
    }

    /// Only these views, in this order.
    pub fn select(&self, views: impl IntoIterator<Item = usize>) -> Self {
        let views = Vec::from_iter(views);
        Self {
            angles: views.iter().map(|&view| self.angles[view]).collect(),
            heights: self.heights.as_ref().map(|heights| views.iter().map(|&view| heights[view]).collect()),
            poses: self.poses.as_ref().map(|poses| poses.with(views.iter().map(|&view| poses.views[view]))),
            ..*self
        }
    }

    /// With one view between each two, unless any two are further apart than this angle.
    pub fn paired(&self, most: f64) -> Option<Self> {
        let pairs = || (0..self.views()).step_by(2).map(|first| [first, (first + 1).min(self.views() - 1)]);
        let apart = |[a, b]: [usize; 2]| turned(self.angles[a], self.angles[b]);
        let are_near = |pair @ [a, b]: [usize; 2]| {
            apart(pair).abs() <= most
                && (self.height(a) - self.height(b)).abs() < LEVEL
                && self.poses.as_ref().is_none_or(|poses| poses.views[a].is_near(&poses.views[b], most))
        };
        pairs().all(are_near).then(|| Self {
            angles: pairs().map(|pair| self.angles[pair[0]] + apart(pair) / 2.0).collect(),
            heights: self.heights.as_ref().map(|all| pairs().map(|[a, b]| (all[a] + all[b]) / 2.0).collect()),
            poses: self
                .poses
                .as_ref()
                .map(|poses| poses.with(pairs().map(|[a, b]| Pose::between(&poses.views[a], &poses.views[b])))),
            ..*self
        })
    }

    /// For voxels and pixels that are wider by the first factor, and taller by the second. The centre and the row that faces
    /// the source are left to the caller.
    pub fn enlarged(&self, [wider, taller]: [f64; 2]) -> Self {
        Self {
            angles: self.angles.clone(),
            beam: self.beam.map(|beam| Beam {
                source_to_axis: beam.source_to_axis / wider,
                source_to_detector: beam.source_to_detector / wider,
                lift: beam.lift / taller,
                thickness: beam.thickness * taller / wider,
                ..beam
            }),
            heights: self.heights.as_ref().map(|heights| heights.iter().map(|height| height / taller).collect()),
            poses: self.poses.as_ref().map(|all| all.with(all.views.iter().map(|pose| pose.enlarged(wider, taller)))),
            ..*self
        }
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

    /// The usual angle from one view to the next.
    pub fn step(&self) -> f64 {
        let mut steps = Vec::from_iter(self.angles.windows(2).map(|pair| turned(pair[0], pair[1]).abs()));
        steps.retain(|&step| step > 1e-9);
        steps.sort_by(f64::total_cmp);
        steps.get(steps.len() / 2).copied().unwrap_or(PI)
    }
}
