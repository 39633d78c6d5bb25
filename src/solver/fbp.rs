//! Filtered back projection: parallel, fan-beam, and that of Feldkamp, Davis and Kress for cones.

use std::f64::consts::{PI, TAU};

use crate::backend::Kernels;
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::model::geometry::{Beam, Circle, Geometry, Overlap, middle};
use crate::model::problem::Problem;
use crate::objective::operator::{Meter, Operator};

/// The band-limited ramp of Ramachandran and Lakshminarayanan, at any distance in bins.
fn ramp_at(distance: f64) -> f64 {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
    0.5 * sinc(PI * distance) - 0.25 * sinc(0.5 * PI * distance).powi(2)
}

/// A window of cosines over the spectrum is a sum of shifted ramps.
pub(crate) fn taps(filter: Filter, bins: usize) -> Vec<f32> {
    let tap = |at: f64| match filter {
        Filter::Ramp => ramp_at(at),
        Filter::SheppLogan => 2.0 / (PI * PI * (1.0 - 4.0 * at * at)),
        Filter::Cosine => 0.5 * (ramp_at(at - 0.5) + ramp_at(at + 0.5)),
        Filter::Hann => 0.5 * ramp_at(at) + 0.25 * (ramp_at(at - 1.0) + ramp_at(at + 1.0)),
    };
    (0..bins).map(|distance| tap(distance as f64) as f32).collect()
}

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
fn fan_weights(geometry: &Geometry, beam: Beam) -> Vec<f64> {
    let shares = Circle::new(&geometry.angles, TAU).shares();
    let turn = |bin: usize| beam.tangent(geometry, bin as f64).atan();
    let covered = coverage(&geometry.angles, &shares, (turn(geometry.bins - 1) - turn(0)).max(0.2));
    let rays = geometry.angles.iter().zip(&shares).flat_map(|view| (0..geometry.bins).map(move |bin| (view, bin)));
    let weight = |((&angle, share), bin): ((&f64, &f64), usize)| {
        let (own, other) = (covered(angle) + 1e-9, covered(angle + PI - 2.0 * turn(bin)));
        share * own / (own + other) / geometry.ray_spacing()
    };
    rays.map(weight).collect()
}

/// The weights of the rays, `[view, bin]`, of a whole turn that sees some of the object from one side only.
fn overlap_weights(geometry: &Geometry, overlap: Overlap) -> Vec<f64> {
    // The back projection of parallel rays allows for their spacing itself.
    let spacing = geometry.beam.map_or(1.0, |_| geometry.ray_spacing());
    let across: Vec<f64> = (0..geometry.bins).map(|bin| overlap.share(bin) / spacing).collect();
    let shares = Circle::new(&geometry.angles, TAU).shares();
    shares.iter().flat_map(|share| across.iter().map(move |weight| share * weight)).collect()
}

fn weighted(problem: &Problem, overlap: Option<Overlap>) -> Vec<f32> {
    let (geometry, mut data) = (&problem.geometry, problem.data.clone());
    let one_sided = overlap.map(|overlap| overlap_weights(geometry, overlap));
    let Some(beam) = geometry.beam else {
        if let Some(weights) = one_sided {
            data.iter_mut().zip(weights.iter().cycle()).for_each(|(value, &weight)| *value *= weight as f32);
            return data;
        }
        let shares = Circle::new(&geometry.angles, PI).shares();
        for (view, &share) in data.chunks_exact_mut(geometry.bins).zip(shares.iter().cycle()) {
            view.iter_mut().for_each(|value| *value *= share as f32);
        }
        return data;
    };
    let weights = one_sided.unwrap_or_else(|| fan_weights(geometry, beam));
    for (row, values) in data.chunks_mut(weights.len()).enumerate() {
        let height = if geometry.is_fan() { 0.0 } else { row as f64 - beam.center_row };
        let rise = height * geometry.pitch / beam.source_to_detector;
        for ((value, weight), bin) in values.iter_mut().zip(&weights).zip((0..geometry.bins).cycle()) {
            *value *= (weight / (1.0 + rise * rise + beam.tangent(geometry, bin as f64).powi(2)).sqrt()) as f32;
        }
    }
    data
}

/// Repeats a cone's first and last row outwards. Near the source the end slices fall off the detector, and in an
/// object that goes on above or below they would be dark.
fn continue_rows(geometry: &mut Geometry, data: &mut Vec<f32>) {
    let Some(mut beam) = geometry.beam.filter(|_| !geometry.is_fan()) else { return };
    let (rows, row) = (geometry.detector_rows, geometry.views() * geometry.bins);
    let seen_at = |side: f64| {
        beam.usual_rises(geometry).map(|rise| beam.center_row + (beam.lift + side * middle(geometry.grid[0])) / rise)
    };
    let ([a, b], [c, d]) = (seen_at(-1.0), seen_at(1.0));
    // The limit keeps the memory within that of the plan.
    let [below, above] =
        [-a.min(b), c.max(d) + 1.0 - rows as f64].map(|beyond| (beyond.ceil() as usize).min(rows.div_ceil(4)));
    *data = [&data[..row].repeat(below), &data[..], &data[data.len() - row..].repeat(above)].concat();
    beam.center_row += below as f64;
    (geometry.detector_rows, geometry.beam) = (below + rows + above, Some(beam));
}

/// Ignores the problem's weights, penalty and bounds.
pub(crate) fn filtered_back_projection<B: Kernels>(
    backend: &B,
    problem: &Problem,
    window: Filter,
    meter: &Meter,
) -> Result<B::Buffer> {
    let overlap = Overlap::of(&problem.geometry).filter(|overlap| overlap.is_exceeded(&problem.data));
    let (geometry, mut data) = (&mut problem.geometry.clone(), weighted(problem, overlap));
    // The filter spreads each view past the short end, and the far side of the field needs that part.
    if let Some([before, after]) = overlap.map(Overlap::missing) {
        let (bins, longer) = (geometry.bins, before + geometry.bins + after);
        let mut lines = vec![0.0; data.len() / bins * longer];
        for (line, view) in lines.chunks_mut(longer).zip(data.chunks(bins)) {
            line[before..][..bins].copy_from_slice(view);
        }
        (data, geometry.bins, geometry.center) = (lines, longer, geometry.center + before as f64);
    }
    continue_rows(geometry, &mut data);
    geometry.fourier &= geometry.beam.is_none();
    let mut filter = backend.filter(geometry.bins)?;
    backend.set_taps(&mut filter, &taps(window, geometry.bins));
    let (mut filtered, mut image) = (backend.zeros(geometry.data_shape())?, backend.zeros(geometry.grid)?);
    backend.convolve(&filter, &backend.adopt(geometry.data_shape(), data)?, &mut filtered);
    Operator::new(backend, geometry, meter)?.back_filtered(&filtered, &mut image);
    Ok(image)
}
