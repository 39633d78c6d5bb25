//! How the object overhangs the detector or the grid, and the grid that holds it.

use crate::base::messages::Finding;
use crate::base::statistics::quantile;
use crate::correct::Margins;
use crate::correct::Padding;
use crate::correct::sinogram::Sinogram;
use crate::geometry::{Geometry, Overlap, Pose, middle};

/// A short side of at least this share of the long one is padded along with it.
const NEARLY_CENTRED: f64 = 0.8;
/// The tangent of 83°. A sample that is seen nearly edge on cannot go on for ever.
const STEEPEST: f64 = 8.0;
/// A grid for any rays grows by this factor if they are level, and by this at most if they are oblique.
const GROWTH: [f64; 2] = [1.5, 3.0];

#[derive(Clone, Copy, Default)]
pub(crate) struct Truncation {
    pub padding: Option<Padding>,
    /// The grid must hold the rays that lie this many bins from the axis.
    reach: Option<f64>,
    /// Or it must reach this many voxels from the axis.
    radius: Option<f64>,
    /// The grid must hold the highest and the lowest ray of a cone.
    pub tall: bool,
    /// The other half turn measures what passes the detector's short side by.
    offset: bool,
    /// The grid keeps its depth.
    is_slab: bool,
}

impl Truncation {
    /// The first of `samples` shows the object well. `ends` are a cone's first and last row.
    pub fn find(geometry: &Geometry, samples: &[&Sinogram], ends: &[Sinogram]) -> Self {
        let center = geometry.trajectory.center;
        let wanted = samples.iter().filter_map(|sample| Padding::needed(sample, center));
        let padding = wanted.max_by(|a, b| a.radius.total_cmp(&b.radius));
        let reach = padding.map(|padding| padding.radius).or_else(|| {
            let outside = samples.iter().any(|sample| grid_misses_object(geometry, sample));
            outside.then(|| (center + 0.5).max(geometry.bins as f64 - 0.5 - center))
        });
        let short = (geometry.grid[0] as f64) < 0.9 * geometry.detector_rows as f64 * geometry.ray_spacing();
        let tall = (short && !ends.is_empty()) || Self::reaches(ends, samples);
        Self { padding, reach, tall, ..Self::default() }
    }

    /// For rays that are oblique, or on no orbit. Oblique ones see a plate far beyond the image. FBP needs no grid for that.
    pub fn of_any_rays(geometry: &Geometry, samples: &[&Sinogram], ends: &[Sinogram], is_fbp: bool) -> Self {
        let (padding, trajectory) = (Padding::level(samples, geometry.bins / 4), &geometry.trajectory);
        let field = 0.5 * geometry.bins.max(geometry.detector_rows) as f64 * geometry.ray_spacing();
        let Some((poses, beam)) = trajectory
            .poses
            .as_ref()
            .zip(trajectory.beam)
            .filter(|_| padding.is_some() || Self::reaches(ends, samples))
        else {
            return Self { radius: Some(0.5 * geometry.bins as f64 * geometry.ray_spacing() - 0.5), ..Self::default() };
        };
        if is_fbp {
            return Self { padding, ..Self::default() };
        }
        let corners = [0, geometry.bins].map(|bin| {
            [0, geometry.detector_rows].map(|row| [bin as f64 - trajectory.center, row as f64 - beam.center_row])
        });
        let in_plate = |pose: Pose| {
            let ([x, y, z], [east, north, climb]) = (pose.anchor, pose.way(poses.is_parallel));
            (x + (beam.lift - z) * east / climb).hypot(y + (beam.lift - z) * north / climb)
        };
        let reaches = poses
            .views
            .iter()
            .flat_map(|pose| corners.as_flattened().iter().map(|&pixel| in_plate(pose.anchored(pixel))));
        let radius = if poses.is_oblique {
            (1.2 * reaches.fold(0.0, f64::max)).min(GROWTH[1] * field)
        } else {
            GROWTH[0] * field
        };
        Self { padding: padding.filter(|_| poses.is_orbit), radius: Some(radius), ..Self::default() }
    }

    /// For a grid of a given depth. Steep rays see a wide slab far beyond the image, and those are left out.
    pub fn of_slab(geometry: &Geometry, samples: &[&Sinogram]) -> Self {
        let ([_, depth, width], half) =
            (geometry.grid.map(|length| length as f64), 0.5 * geometry.bins as f64 * geometry.trajectory.pitch);
        let slope = geometry.trajectory.angles.iter().map(|angle| angle.tan().abs()).fold(0.0, f64::max);
        let margin = (0.5 * depth * slope).min(0.5 * width);
        let padding =
            Padding::level(samples, (margin / geometry.trajectory.pitch).ceil() as usize).filter(|_| slope < STEEPEST);
        let goes_on = padding.is_some() || width < 2.0 * half - 1.0;
        let reach =
            goes_on.then_some(if padding.is_some() { 0.5 * width + margin } else { half } / geometry.trajectory.pitch);
        Self { padding, reach, is_slab: true, ..Self::default() }
    }

    /// The rays that count for a slab that goes on.
    pub fn margins(self, geometry: &Geometry) -> Option<Margins> {
        let ([before, _], grown) = (self.padding.filter(|_| self.is_slab)?.added, self.grown(geometry.clone()));
        let [_, depth, width] = grown.grid.map(|length| 0.5 * length as f64 / grown.trajectory.pitch);
        let reaches =
            grown.trajectory.angles.iter().map(|angle| (width - 0.5) * angle.cos().abs() - depth * angle.sin().abs());
        Some(Margins::around(
            grown.trajectory.center,
            reaches,
            [before, before + geometry.bins - 1].map(|bin| bin as f64),
        ))
    }

    /// Whether the object shows in any of these rows.
    pub fn reaches(ends: &[Sinogram], samples: &[&Sinogram]) -> bool {
        ends.iter().any(|end| end.peak() > 0.05 * samples[0].peak() + 3.0 * end.noise_of_mean(1))
    }

    /// As [`Truncation::find`], but a whole turn about an offset axis needs no guess at the short side.
    pub fn find_in_turn(geometry: &Geometry, samples: &[&Sinogram], ends: &[Sinogram]) -> Self {
        let plain = Self::find(geometry, samples, ends);
        let is_exceeded = |overlap: &Overlap| samples.iter().any(|sample| overlap.is_exceeded(&sample.values));
        let Some(overlap) = Overlap::of(geometry).filter(|overlap| plain.padding.is_some() || is_exceeded(overlap))
        else {
            return plain;
        };
        let long_end = [0, 1].map(|side| side != overlap.short_side);
        let wanted =
            samples.iter().filter_map(|sample| Padding::needed_on(long_end, sample, geometry.trajectory.center));
        let padding = wanted.max_by(|a, b| a.radius.total_cmp(&b.radius));
        if overlap.short >= NEARLY_CENTRED * overlap.long && (padding.is_some() || plain.padding.is_none()) {
            return plain;
        }
        Self { padding, reach: Some(padding.map_or(overlap.long, |padding| padding.radius)), offset: true, ..plain }
    }

    /// What to say if the object is wider than the detector, or than the grid of `geometry`.
    pub fn finding(self, geometry: &Geometry) -> Option<Finding> {
        let across = |truncation: Self| truncation.grown(geometry.clone()).grid[2];
        let (solved, kept) = (across(self), geometry.grid[2]);
        if self.padding.is_some() && self.is_slab {
            return Some(Finding::SlabFillsField { solved, kept });
        }
        if self.padding.is_some() {
            // Only a whole turn measures all of the circle that the long side sweeps.
            let reaches = [geometry.trajectory.center + 0.5, geometry.bins as f64 - 0.5 - geometry.trajectory.center];
            let reach = if self.offset { reaches[0].max(reaches[1]) } else { reaches[0].min(reaches[1]) };
            let field = Some(across(Self { reach: Some(reach), ..self })).filter(|&field| field > kept);
            return Some(Finding::WiderThanDetector { solved, kept, field });
        }
        (solved > kept).then_some(Finding::WiderThanImage { solved, kept })
    }

    /// The voxels across the field of a whole turn about an offset axis, if the object fills more of it than the grid does.
    pub fn offset_field(self, geometry: &Geometry) -> Option<usize> {
        let long = Overlap::of(geometry).filter(|_| self.offset)?.long;
        Some(Self { reach: Some(long), ..self }.grown(geometry.clone()).grid[2]).filter(|&size| size > geometry.grid[2])
    }

    /// The geometry with its grid grown about its middle, and its detector padded.
    pub fn grown(self, mut geometry: Geometry) -> Geometry {
        let [slices, _, size] = geometry.grid;
        let margin = self
            .reach
            .map(|reach| geometry.distance_from_axis(reach))
            .or(self.radius)
            .map_or(0.0, |radius| radius - size as f64 / 2.0);
        geometry.grid[1 + usize::from(self.is_slab)..].fill(size + 2 * margin.ceil() as usize);
        while geometry.trajectory.beam.is_some_and(|beam| !beam.clears(&geometry)) {
            geometry.grid = [slices, geometry.grid[1] - 2, geometry.grid[2] - 2];
        }
        if let Some(beam) = geometry.trajectory.beam.filter(|_| self.tall) {
            let [low, high] = geometry.heights().map(|height| (height - beam.lift).abs());
            geometry.grid[0] += 2 * (low.max(high) - middle(slices)).ceil() as usize;
        }
        if let Some(Padding { added: [before, after], .. }) = self.padding {
            (geometry.trajectory.center, geometry.bins) =
                (geometry.trajectory.center + before as f64, before + geometry.bins + after);
        }
        geometry
    }
}

/// Whether rays that pass the grid by still meet something.
fn grid_misses_object(geometry: &Geometry, sinogram: &Sinogram) -> bool {
    let outside = sinogram.views().zip(geometry.trajectory.angles.iter()).flat_map(|(view, angle)| {
        let reach_at = |angle: f64| 1.0 + 0.5 * geometry.grid[2] as f64 * (angle.sin().abs() + angle.cos().abs());
        let parallel = reach_at(*angle);
        let reach = move |bin: usize| {
            geometry
                .trajectory
                .beam
                .map_or(parallel, |beam| reach_at(angle - beam.tangent(geometry, bin as f64).atan()))
        };
        let passes = move |bin: &usize| {
            let distance = geometry.distance_from_axis(*bin as f64 - geometry.trajectory.center);
            distance > 0.5 * geometry.grid[2] as f64 && distance > reach(*bin)
        };
        (0..view.len()).filter(passes).map(|bin| view[bin])
    });
    quantile(outside, 0.99) > 0.05 * sinogram.peak() + 3.0 * sinogram.noise_of_mean(1)
}
