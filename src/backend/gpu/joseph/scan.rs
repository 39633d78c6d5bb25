//! The tables that describe a scan to the shaders.

use crate::geometry::{Beam, Geometry, middle};

fn parallel_view(geometry: &Geometry, view: usize) -> [f64; 4] {
    let ([_, rows, columns], walk) = (geometry.grid, geometry.walk(view));
    let (lines, width, sign) = if walk.steep { (columns, rows, -1.0) } else { (rows, columns, 1.0) };
    let origin = walk.origin + middle(geometry.bins) * walk.per_bin + middle(lines) * walk.per_line;
    [origin - middle(width), walk.per_bin, walk.per_line, sign * walk.length]
}

/// A fan is narrower than half a turn, so its rays turn steep or flat at most twice.
fn divergent_view(geometry: &Geometry, beam: Beam, view: usize) -> [f64; 4] {
    let (mut switches, mut steep) = (Vec::new(), false);
    for (bin, path) in beam.paths(geometry, view).enumerate() {
        if std::mem::replace(&mut steep, path.steep) != path.steep {
            switches.push(bin as f64);
        }
    }
    let (sin, cos) = geometry.trajectory.angles[view].sin_cos();
    match switches[..] {
        [_, flat_from, flat_until] => [sin, cos, flat_until, flat_from],
        _ => [sin, cos, switches.first().copied().unwrap_or(1e9), switches.get(1).copied().unwrap_or(1e9)],
    }
}

/// `Scan` of `scan.wgsl`.
pub(super) fn table(geometry: &Geometry) -> Vec<f32> {
    let beam = geometry.trajectory.beam.map_or([0.0; 8], |beam| {
        let (tangent_per_bin, level) =
            (geometry.trajectory.pitch / beam.source_to_detector, beam.source_slice(geometry));
        let thickness = if geometry.is_fan() { 0.0 } else { beam.thickness };
        [
            beam.source_to_axis,
            tangent_per_bin,
            geometry.trajectory.center,
            beam.center_row,
            level,
            thickness,
            geometry.views() as f64,
            0.0,
        ]
    });
    let view = |view| {
        geometry
            .trajectory
            .beam
            .map_or_else(|| parallel_view(geometry, view), |beam| divergent_view(geometry, beam, view))
    };
    let heights = (0..geometry.views()).flat_map(|view| [geometry.trajectory.height(view); 4]);
    beam.into_iter().chain((0..geometry.views()).flat_map(view)).chain(heights).map(|value| value as f32).collect()
}

/// `combs` of `parallel_back.wgsl`.
pub(super) fn combs(geometry: &Geometry, teeth: usize) -> Vec<f32> {
    let comb = |index: usize| {
        let [origin, per_bin, per_line, length] = parallel_view(geometry, index / teeth);
        let (apart, tooth) = (per_bin * teeth as f64, (index % teeth) as f64);
        let entry = (middle(geometry.bins) - origin / per_bin - tooth) / teeth as f64 + 2.0;
        let [along, across] = [1.0 / apart, -per_line / apart];
        if length < 0.0 { [across, along, entry, apart.abs()] } else { [along, across, entry, apart.abs()] }
    };
    (0..geometry.views() * teeth).flat_map(comb).map(|value| value as f32).collect()
}
