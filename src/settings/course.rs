//! Where the source and the detector are in each frame, beyond its angle. Lengths are in the unit of the pitch.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::angles::span;
use super::options::{Angles, Helix, Options, Vectors};
use crate::base::choices::{AngleUnit, BeamShape};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::small_matrix::{cross, inner, norm};
use crate::geometry::{Pose, Poses, unwrapped};
use crate::io;

/// Two lines are taken for parallel if the sine of their angle is less.
const DEGENERATE: f64 = 0.02;

#[derive(Clone, Default)]
pub(crate) struct Course {
    /// From the middle of their travel.
    pub heights: Option<Arc<[f64]>>,
    /// How far the rays point below the plane of rotation, in radians.
    pub depression: f64,
    /// Their anchors are the detector's middle.
    pub vectors: Option<Poses>,
}

/// What a calibration has changed of the options' course.
#[derive(Clone, Default)]
pub(crate) struct Refined {
    pub helix: Option<Helix>,
    pub laminography: Option<f64>,
    /// In radians.
    pub angles: Option<Vec<f64>>,
}

impl Refined {
    pub fn applied(&self, mut options: Options) -> Options {
        if let Some(angles) = self.angles.clone() {
            (options.angles, options.angle_unit) = (Some(Angles::List(angles)), Some(AngleUnit::Radians));
            options.endpoint = false;
        }
        let (helix, laminography) = (self.helix.clone().or(options.helix), self.laminography.or(options.laminography));
        Options { helix, laminography, ..options }
    }
}

fn pose_of(numbers: &[f64; 12]) -> Pose {
    let [source, anchor, across, up] = std::array::from_fn(|at| numbers.as_chunks().0[at]);
    Pose { source, anchor, across, up }
}

fn poses_of(views: &[[f64; 12]], options: &Options) -> Poses {
    Poses::new(views.iter().map(pose_of).collect(), options.geometry == BeamShape::Parallel)
}

impl Course {
    /// For frames with these angles.
    pub fn new(options: &Options, angles: &[f64]) -> Result<Self> {
        let heights = match options.helix.as_ref().filter(|_| options.climbs()) {
            Some(Helix::Heights(heights)) if heights.len() != angles.len() => {
                return Fault::HeightCount { views: angles.len(), heights: heights.len() }.raise();
            }
            Some(Helix::Heights(heights)) => Some(heights.clone()),
            Some(Helix::Pitch(pitch)) => {
                // An encoder starts again with each turn.
                let turned = if span(angles) <= TAU { unwrapped(angles) } else { angles.into() };
                Some(turned.iter().map(|angle| pitch * angle / TAU).collect())
            }
            None => None,
        };
        let centred = |heights: Vec<f64>| {
            let middle = heights.iter().copied().fold(f64::MAX, f64::min) + span(&heights) / 2.0;
            heights.iter().map(|height| height - middle).collect()
        };
        Ok(Self {
            heights: heights.map(centred),
            depression: options.laminography.unwrap_or(0.0).to_radians(),
            vectors: if let Some(Vectors::List(views)) = &options.vectors {
                Some(poses_of(views, options))
            } else {
                None
            },
        })
    }

    /// Only these frames.
    pub fn select(&self, frames: &[usize]) -> Self {
        Self {
            heights: self.heights.as_ref().map(|all| frames.iter().map(|&frame| all[frame]).collect()),
            vectors: self.vectors.as_ref().map(|all| all.with(frames.iter().map(|&frame| all.views[frame]))),
            ..*self
        }
    }

    /// Whether views at one angle see different things, so that they are best kept in the order of their frames.
    pub fn wanders(&self) -> bool {
        self.heights.is_some() || self.vectors.is_some()
    }

    /// See [`Trajectory::is_orbit`](crate::geometry::Trajectory::is_orbit).
    pub fn is_orbit(&self) -> bool {
        self.vectors.as_ref().is_none_or(|poses| poses.is_orbit)
    }

    pub fn is_oblique(&self) -> bool {
        self.vectors.as_ref().map_or(self.depression.sin().abs() > Poses::OBLIQUE, |poses| poses.is_oblique)
    }
}

/// Fails unless any vectors are one for each view.
pub(crate) fn require_vectors_for(views: usize, options: &Options) -> Result<()> {
    match &options.vectors {
        Some(Vectors::List(list)) if list.len() != views => Fault::VectorCount { views, vectors: list.len() }.raise(),
        _ => Ok(()),
    }
}

pub(super) fn read_vectors(vectors: &Vectors) -> Result<Vec<[f64; 12]>> {
    match vectors {
        Vectors::File(path) => io::read_vectors(path),
        Vectors::List(views) if views.is_empty() => Fault::VectorCount { views: 1, vectors: 0 }.raise(),
        Vectors::List(views) => Ok(views.clone()),
    }
}

fn flaw_of(numbers: &[f64; 12], is_parallel: bool) -> Option<&'static str> {
    let pose = pose_of(numbers);
    let (way, normal) = (pose.way(is_parallel), cross(&pose.across, &pose.up));
    let [across, up] = [norm(&pose.across), norm(&pose.up)];
    Some(match () {
        _ if !numbers.iter().all(|number| number.abs() < 1e15) => "has a number that is NaN, infinite or huge",
        _ if across.min(up) < 1e-15 || across.max(up) > 64.0 * across.min(up) => {
            "has next to no step between its bins or its rows"
        }
        _ if norm(&normal) <= DEGENERATE * across * up => "has its bins and its rows along one line",
        _ if inner(&normal, &way).abs() <= DEGENERATE * norm(&normal) * norm(&way) => match is_parallel {
            true => "has rays without a direction, or along its detector",
            false => "has its source in the plane of its detector",
        },
        _ if !is_parallel
            && inner(&pose.source, &way) > 0.0
            && pose.locate(false, [0.0, 0.0, pose.source[2]])[2] <= 0.0 =>
        {
            "looks away from the volume"
        }
        _ => return None,
    })
}

/// The options with these vectors, and with the angles, the pitch and the distances of an orbit that is like them.
pub(super) fn nearest_orbit(views: Vec<[f64; 12]>, mut options: Options) -> Result<Options> {
    let poses = poses_of(&views, &options);
    let Poses { views: all, is_parallel, .. } = &poses;
    let mean = |of: &dyn Fn(&Pose) -> f64| all.iter().map(of).sum::<f64>() / all.len() as f64;
    if let Some((view, problem)) = (0..).zip(&views).find_map(|(view, each)| Some((view, flaw_of(each, *is_parallel)?)))
    {
        return Fault::BadVectors { view, problem }.raise();
    }
    let direction = |pose: &Pose| {
        let [x, y, _] = if *is_parallel { pose.source } else { pose.source.map(|part| -part) };
        (-x).atan2(y)
    };
    // Bins that run the other way are those of an orbit in a mirror.
    let sense = mean(&|pose| pose.across[0] * direction(pose).cos() + pose.across[1] * direction(pose).sin()).signum();
    options.angles = Some(Angles::List(unwrapped(&Vec::from_iter(all.iter().map(|pose| sense * direction(pose))))));
    (options.angle_unit, options.pitch) = (Some(AngleUnit::Radians), Some(mean(&|pose| norm(&pose.across))));
    if !is_parallel {
        let to_detector = mean(&Pose::distance_to_detector);
        let to_axis = mean(&|pose| pose.distance_to_detector() * pose.locate(false, [0.0, 0.0, pose.height(false)])[2]);
        (options.source_to_axis, options.source_to_detector) = (Some(to_axis), Some(to_detector));
    }
    Ok(Options { vectors: Some(Vectors::List(views)), ..options })
}
