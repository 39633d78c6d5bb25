//! A filter along the detector that stands in for AAᵀ.

use std::f64::consts::PI;

use num_complex::Complex64;

use crate::base::small_matrix::{Vector, cross, inner, norm};
use crate::geometry::{Geometry, Poses};

/// The frequency response of AAᵀ along a view, up to a factor near 1.
///
/// A wave of k cycles per voxel in one view projects back to a plane wave as long as the grid, L. Another view sees it
/// only if their angles differ by less than about 1/(kL), so the response is L times the number of views that close. With
/// many views that is the familiar 1/k; with few it levels off at L, where a plain ramp would be far too strong.
pub(in crate::solver) struct Response(Vec<f64>);

/// The largest number of views near any one view, counted with a triangle of half-width `reach`.
fn crowding(sorted: &[f64], sums: &[f64], reach: f64) -> f64 {
    let views = sorted.len() / 3;
    let near = |view: usize| {
        let angle = sorted[view];
        let [first, end] =
            [-1.0, 1.0].map(|side| sorted.partition_point(|&other| other < angle + side * reach.min(PI / 2.0)));
        let (first, end) = (first.min(view), end.max(view + 1));
        let distances = (sums[end] - sums[view]) - (sums[view] - sums[first])
            + angle * ((view - first) as f64 - (end - view) as f64);
        (end - first) as f64 - distances / reach
    };
    (views..2 * views).step_by(views.div_ceil(256)).map(near).fold(1.0, f64::max)
}

/// The same for any rays, and a wave with this many cycles along the detector's rows over a ray's length.
fn crowding_of(geometry: &Geometry, poses: &Poses) -> impl Fn(f64) -> f64 + use<> {
    let thickness = geometry.trajectory.beam.map_or(1.0, |beam| beam.thickness);
    let unit = |[x, y, z]: Vector<3>| [x, y, z * thickness].map(|part| part / norm(&[x, y, z * thickness]));
    let ways = Vec::from_iter(poses.views.iter().map(|pose| unit(pose.way(poses.is_parallel))));
    let some = (0..ways.len()).step_by(ways.len().div_ceil(12));
    let waves = Vec::from_iter(some.flat_map(|view| {
        let up = cross(&ways[view], &unit(poses.views[view].across));
        let across = cross(&up, &ways[view]);
        [0.0, -0.5, 0.5, -2.0, 2.0].map(|slope| [0, 1, 2].map(|axis| across[axis] + slope * up[axis]))
    }));
    move |cycles| {
        let near =
            |wave: &Vector<3>| ways.iter().map(|way| (1.0 - cycles * inner(wave, way).abs()).max(0.0)).sum::<f64>();
        waves.iter().map(near).fold(1.0, f64::max)
    }
}

impl Response {
    pub fn new(geometry: &Geometry) -> Self {
        let geometry = &geometry.fullest();
        let angles = geometry.trajectory.directions().angles();
        // Three half turns, so that no window has to wrap around.
        let sorted: Vec<f64> =
            [-PI, 0.0, PI].iter().flat_map(|shift| angles.iter().map(move |angle| angle + shift)).collect();
        let sums: Vec<f64> = std::iter::once(0.0)
            .chain(sorted.iter().scan(0.0, |sum, angle| {
                Some(*{
                    *sum += angle;
                    sum
                })
            }))
            .collect();

        let (length, spacing) = (geometry.chord(), geometry.ray_spacing());
        let poses = geometry.trajectory.poses.as_ref().filter(|poses| poses.is_oblique || !poses.is_orbit);
        let of_poses = poses.map(|poses| crowding_of(geometry, poses));
        let samples = (4 * geometry.bins).next_power_of_two();
        // It is smooth on a logarithmic scale, so a few exact values per octave will do.
        let at_index = |index: f64| {
            let reach = samples as f64 * spacing / (index * length);
            of_poses.as_ref().map_or_else(|| crowding(&sorted, &sums, reach), |crowding| crowding(1.0 / reach))
        };
        let exact: Vec<f64> = (0..=4 * samples.ilog2()).map(|step| at_index((f64::from(step) / 4.0).exp2())).collect();
        let scale = length / spacing.powi(geometry.halved_axes() as i32 - 1);
        let response = (0..samples).map(|index| {
            let place = 4.0 * (index.min(samples - index).max(1) as f64).log2();
            scale * (exact[place as usize] + place.fract() * (exact[place as usize + 1] - exact[place as usize]))
        });
        Self(response.collect())
    }

    /// The response at the highest frequency.
    pub fn least(&self) -> f64 {
        self.0[self.0.len() / 2]
    }

    /// The taps of the filter (`gain`·response + `shift`)⁻¹.
    pub fn inverse_taps(&self, gain: f64, shift: f64, bins: usize) -> Vec<f32> {
        let mut spectrum: Vec<Complex64> =
            self.0.iter().map(|response| (gain * response + shift).recip().into()).collect();
        rustfft::FftPlannerScalar::new().plan_fft_inverse(spectrum.len()).process(&mut spectrum);
        spectrum[..bins].iter().map(|tap| (tap.re / spectrum.len() as f64) as f32).collect()
    }
}
