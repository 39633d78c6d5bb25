//! Plain f64 versions of the operator and the objective, straight from their definitions. They share no code with the
//! backends.

use super::support::{along, inner, widen};
use crate::base::choices::{DataTerm, Regularizer};
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;

/// A point on a ray and its direction, as (x, y, z).
pub fn ray(geometry: &Geometry, view: usize, row: usize, bin: usize) -> [[f64; 3]; 2] {
    let (sin, cos) = geometry.trajectory.angles[view].sin_cos();
    let u = (bin as f64 - geometry.trajectory.center) * geometry.trajectory.pitch;
    let level = row as f64 - (geometry.grid[0] as f64 - 1.0) / 2.0;
    let Some(beam) = geometry.trajectory.beam else { return [[u * cos, u * sin, level], [-sin, cos, 0.0]] };
    let (near, far, v) =
        (beam.source_to_axis, beam.source_to_detector, (row as f64 - beam.center_row) * geometry.trajectory.pitch);
    let (height, v) = if geometry.model.slice_axis == SliceAxis::Volume { (-beam.lift, v) } else { (level, 0.0) };
    [[near * sin, -near * cos, height], [u * cos - far * sin, u * sin + far * cos, v]]
}

/// Calls `entry` with the ray, voxel and weight of each entry of Joseph's matrix.
pub fn entries(geometry: &Geometry, mut entry: impl FnMut(usize, usize, f64)) {
    let ([slices, rows, columns], [_, views, bins]) = (geometry.grid, geometry.data_shape());
    let half = |length: usize| (length as f64 - 1.0) / 2.0;
    for index in 0..count(geometry.data_shape()) {
        let [point, way] = ray(geometry, index / bins % views, index / bins / views, index % bins);
        // As (column, row, slice).
        let (point, way) =
            ([half(columns) + point[0], half(rows) - point[1], half(slices) + point[2]], [way[0], -way[1], way[2]]);
        let major = usize::from(way[1].abs() >= way[0].abs());
        let step = inner(&way, &way).sqrt() / way[major].abs();
        for line in 0..[columns, rows][major] {
            let at: [f64; 3] =
                std::array::from_fn(|axis| point[axis] + (line as f64 - point[major]) / way[major] * way[axis]);
            let around = |at: f64, length: usize| {
                let taps =
                    [at.floor(), at.floor() + 1.0].into_iter().filter(move |&tap| tap >= 0.0 && tap < length as f64);
                taps.map(move |tap| (tap as usize, 1.0 - (tap - at).abs()))
            };
            for (across, weight) in around(at[1 - major], [rows, columns][major]) {
                let (row, column) = if major == 1 { (line, across) } else { (across, line) };
                for (slice, slice_weight) in around(at[2], slices) {
                    entry(index, (slice * rows + row) * columns + column, step * weight * slice_weight);
                }
            }
        }
    }
}

pub fn forward(geometry: &Geometry, image: &[f64]) -> Vec<f64> {
    let mut data = vec![0.0; count(geometry.data_shape())];
    entries(geometry, |ray, voxel, weight| data[ray] += weight * image[voxel]);
    data
}

pub fn back(geometry: &Geometry, data: &[f64]) -> Vec<f64> {
    let mut image = vec![0.0; count(geometry.grid)];
    entries(geometry, |ray, voxel, weight| image[voxel] += weight * data[ray]);
    image
}

/// For each voxel, the next one along each axis, or itself at the edge.
fn neighbours([slices, rows, columns]: Shape) -> impl Iterator<Item = (usize, [usize; 3])> {
    (0..slices * rows * columns).map(move |voxel| {
        let axes = [(1, columns), (columns, rows), (rows * columns, slices)];
        (voxel, axes.map(|(stride, length)| if voxel / stride % length + 1 < length { voxel + stride } else { voxel }))
    })
}

/// The value and the gradient.
pub fn penalty(penalty: Penalty, geometry: &Geometry, y: &[f64]) -> (f64, Vec<f64>) {
    if penalty.kind == Regularizer::Learned {
        return super::learned::definition(penalty, geometry, y, y);
    }
    let (lambda, rho) = (f64::from(penalty.lambda), f64::from(penalty.rho));
    let (mut value, mut gradient) = (0.0, vec![0.0; y.len()]);
    for (voxel, next) in neighbours(geometry.grid) {
        let next = &next[..if geometry.model.slice_axis == SliceAxis::Separate { 2 } else { 3 }];
        for group in next.chunks(if penalty.kind == Regularizer::Isotropic { 3 } else { 1 }) {
            let size = (rho * rho + group.iter().map(|&next| (y[next] - y[voxel]).powi(2)).sum::<f64>()).sqrt();
            value += lambda * (size - rho);
            for &next in group {
                gradient[next] += lambda * (y[next] - y[voxel]) / size;
                gradient[voxel] -= lambda * (y[next] - y[voxel]) / size;
            }
        }
    }
    (value, gradient)
}

/// The value and the gradient.
pub fn objective(problem: &Problem, y: &[f64]) -> (f64, Vec<f64>) {
    let mut value = 0.0;
    let rays = forward(&problem.geometry, y).into_iter().zip(widen(&problem.data)).zip(widen(&problem.weights));
    let slopes: Vec<f64> = rays
        .map(|((z, b), weight)| {
            let (term, slope) = match problem.term {
                _ if weight == 0.0 => (0.0, 0.0),
                DataTerm::L2 => (0.5 * (z - b).powi(2), z - b),
                DataTerm::Kl => (z * (z / b).ln() - z + b, (z / b).ln()),
                DataTerm::Poisson => (b * (b / z).ln() - b + z, 1.0 - b / z),
            };
            value += weight * term;
            weight * slope
        })
        .collect();
    let gradient = back(&problem.geometry, &slopes);
    match problem.penalty.map(|term| penalty(term, &problem.geometry, y)) {
        Some((more, slope)) => (value + more, along(&gradient, 1.0, &slope)),
        None => (value, gradient),
    }
}

/// The norm of the gradient, without the components that push against a bound. It is zero only at the minimiser.
pub fn optimality(problem: &Problem, y: &[f64]) -> f64 {
    let [lower, upper] = problem.bounds.map_or([f64::MIN, f64::MAX], |bounds| bounds.map(f64::from));
    let gradient = objective(problem, y).1;
    let free = gradient.iter().zip(y).filter(|&(&g, &y)| !(y <= lower && g > 0.0 || y >= upper && g < 0.0));
    free.map(|(g, _)| g * g).sum::<f64>().sqrt()
}
