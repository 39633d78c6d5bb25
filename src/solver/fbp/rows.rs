//! The weights of the rays of an orbit that stays at one height, and the bins that the filter spreads a view over.

use std::f64::consts::{PI, TAU};

use crate::geometry::{Beam, Circle, Geometry, Overlap, Trajectory};

/// How fully the scan covers an angle: 1 inside its arc, fading smoothly to 0 at the ends of an arc that has any.
fn coverage(angles: &[f64], shares: &[f64], fade: f64) -> impl Fn(f64) -> f64 {
    let sorted = Circle::new(angles, TAU).angles();
    let gap_before = |index: usize| (sorted[index] - sorted[(index + sorted.len() - 1) % sorted.len()]).rem_euclid(TAU);
    let first = (0..sorted.len()).max_by(|&a, &b| gap_before(a).total_cmp(&gap_before(b))).unwrap_or(0);
    let arc: f64 = shares.iter().sum();
    let start = sorted[first] - (arc - (TAU - gap_before(first))) / 2.0;
    move |angle| {
        let along = (angle - start).rem_euclid(TAU);
        if arc > TAU - 1e-6 { 1.0 } else { (0.5 * PI * (along.min(arc - along) / fade).clamp(0.0, 1.0)).sin().powi(2) }
    }
}

/// The weights of a fan's rays, `[view, bin]`. A line that is measured from both ends is shared between the two in
/// proportion to their coverage, which for a short scan does the job of Parker's weights.
pub(super) fn fan_weights(geometry: &Geometry, beam: Beam) -> Vec<f64> {
    let shares = geometry.trajectory.places().shares();
    let turn = |bin: usize| beam.tangent(geometry, bin as f64).atan();
    let covered = coverage(&geometry.trajectory.angles, &shares, (turn(geometry.bins - 1) - turn(0)).max(0.2));
    let rays =
        geometry.trajectory.angles.iter().zip(&shares).flat_map(|view| (0..geometry.bins).map(move |bin| (view, bin)));
    let weight = |((&angle, share), bin): ((&f64, &f64), usize)| {
        let (own, other) = (covered(angle) + 1e-9, covered(angle + PI - 2.0 * turn(bin)));
        share * own / (own + other) / geometry.ray_spacing()
    };
    rays.map(weight).collect()
}

/// The weights of the rays, `[view, bin]`, of a whole turn that sees some of the object from one side only.
pub(super) fn overlap_weights(geometry: &Geometry, overlap: Overlap) -> Vec<f64> {
    // The back projection of parallel rays allows for their spacing itself.
    let spacing = geometry.trajectory.beam.map_or(1.0, |_| geometry.ray_spacing());
    let across: Vec<f64> = (0..geometry.bins).map(|bin| overlap.share(bin) / spacing).collect();
    let shares = geometry.trajectory.places().shares();
    shares.iter().flat_map(|share| across.iter().map(move |weight| share * weight)).collect()
}

/// The cosine of the angle between a ray and the central one.
pub(super) fn slant(geometry: &Geometry, row: usize, bin: usize) -> f64 {
    let Some(beam) = geometry.trajectory.beam else { return 1.0 };
    let height = if geometry.is_fan() { 0.0 } else { (row as f64 - beam.center_row) * beam.thickness };
    let rise = height * geometry.trajectory.pitch / beam.source_to_detector;
    1.0 / (1.0 + beam.tangent(geometry, bin as f64).powi(2) + rise.powi(2)).sqrt()
}

/// The bins that are added before and after each view. The filter spreads a view past the detector's ends, and a voxel that
/// missed that part would be too bright.
#[derive(Clone, Copy)]
pub(super) struct Added(pub [usize; 2]);

impl Added {
    /// For the voxels within `radius` of the axis.
    pub fn new(geometry: &Geometry, radius: f64, overlap: Option<Overlap>) -> Self {
        let Trajectory { center, beam, .. } = geometry.trajectory;
        let nearness = beam.map_or(1.0, |beam| (1.0 - (radius / beam.source_to_axis).powi(2)).max(0.1).sqrt());
        let reach = radius / nearness / geometry.ray_spacing();
        let (ends, missing) = ([center, geometry.bins as f64 - 1.0 - center], overlap.map_or([0; 2], Overlap::missing));
        Self([0, 1].map(|side| ((reach - ends[side] - 1e-6).ceil() as usize).min(2 * geometry.bins).max(missing[side])))
    }

    pub fn widened(self, geometry: &Geometry) -> Geometry {
        let ([before, after], fourier) = (self.0, geometry.model.fourier && geometry.trajectory.beam.is_none());
        Geometry {
            bins: before + geometry.bins + after,
            ..geometry.clone().with_center(geometry.trajectory.center + before as f64).with_fourier(fourier)
        }
    }
}
