//! Random inputs and comparisons.

use std::f64::consts::{PI, TAU};

pub use rand::{RngExt, SeedableRng};
pub use rand_pcg::Pcg64;

use super::reference;
use crate::backend::{Kernels, UNBOUNDED};
use crate::base::choices::{CoarseModel, DataTerm, Regularizer, Solver};
use crate::geometry::{Beam, Geometry, Shape, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::driver::Limits;
use crate::solver::multilevel::Condition;
use crate::solver::solve::Method;

pub fn half_turn(views: usize) -> Vec<f64> {
    (0..views).map(|view| PI * view as f64 / views as f64).collect()
}

pub fn uniform(random: &mut Pcg64, shape: Shape, low: f32, high: f32) -> Vec<f32> {
    (0..count(shape)).map(|_| low + (high - low) * random.random::<f32>()).collect()
}

pub fn widen(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

pub fn narrow(values: &[f64]) -> Vec<f32> {
    values.iter().map(|&value| value as f32).collect()
}

pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// a + α·b.
pub fn along(a: &[f64], alpha: f64, b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + alpha * b).collect()
}

/// ‖found − expected‖ / ‖expected‖.
pub fn distance(found: &[f64], expected: &[f64]) -> f64 {
    let difference = along(found, -1.0, expected);
    (inner(&difference, &difference) / inner(expected, expected).max(1e-300)).sqrt()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: impl std::fmt::Debug) {
    let distance = distance(found, expected);
    assert!(found.len() == expected.len() && distance <= tolerance, "{what:?}: off by {distance:e}");
}

pub fn fetch<B: Kernels>(backend: &B, buffer: &B::Buffer) -> Vec<f64> {
    widen(&backend.download(buffer).unwrap())
}

pub fn forward<B: Kernels>(backend: &B, geometry: &Geometry, image: &[f32]) -> Vec<f64> {
    // Old values must not show through.
    let mut data = backend.upload(geometry.data_shape(), &vec![7.0; count(geometry.data_shape())]).unwrap();
    backend.forward(
        &mut backend.projector(geometry).unwrap(),
        &backend.upload(geometry.grid, image).unwrap(),
        &mut data,
    );
    fetch(backend, &data)
}

pub fn back<B: Kernels>(backend: &B, geometry: &Geometry, data: &[f32]) -> Vec<f64> {
    let mut image = backend.upload(geometry.grid, &vec![7.0; count(geometry.grid)]).unwrap();
    let data = backend.upload(geometry.data_shape(), data).unwrap();
    backend.back(&mut backend.projector(geometry).unwrap(), &data, &mut image);
    fetch(backend, &image)
}

/// A grid of any proportions, an axis off the centre, and angles in no order.
pub fn random_geometry(random: &mut Pcg64, sizes: std::ops::Range<usize>) -> Geometry {
    let [rows, columns, bins] = [(); 3].map(|()| random.random_range(sizes.clone()));
    let mut angles = vec![0.0, PI / 4.0, PI / 2.0];
    angles.extend((0..random.random_range(3..9)).map(|_| TAU * (1.5 * random.random::<f64>() - 0.25)));
    let center = (0.25 + 0.5 * random.random::<f64>()) * (bins - 1) as f64;
    Geometry::parallel(rows, columns, bins, angles).with_center(center)
}

/// Gives a geometry a point source, `distance` grid widths from the axis, with the bins it has as seen at the axis.
/// With several slices or rows it becomes a cone.
pub fn with_source(geometry: Geometry, distance: f64, magnification: f64) -> Geometry {
    let source_to_axis = distance * (geometry.grid[1].max(geometry.grid[2]) + 2) as f64;
    let center_row = (geometry.detector_rows - 1) as f64 / 2.0;
    let beam = Beam {
        source_to_axis,
        source_to_detector: magnification * source_to_axis,
        center_row,
        lift: 0.0,
        thickness: 1.0,
    };
    let tall = geometry.grid[0].max(geometry.detector_rows) > 1;
    let slice_axis = if tall { SliceAxis::Volume } else { geometry.model.slice_axis };
    geometry
        .clone()
        .with_beam(Some(beam))
        .with_pitch(magnification * geometry.trajectory.pitch)
        .with_slice_axis(slice_axis)
}

/// A fan, or a cone with both offsets.
pub fn random_divergent(random: &mut Pcg64, sizes: std::ops::Range<usize>, cone: bool) -> Geometry {
    let mut geometry = random_geometry(random, sizes.clone());
    if cone {
        geometry.model.slice_axis = SliceAxis::Volume;
        (geometry.grid[0], geometry.detector_rows) = (random.random_range(sizes.clone()), random.random_range(sizes));
    }
    let mut geometry =
        with_source(geometry, 0.8 + 3.0 * random.random::<f64>().powi(2), 1.0 + 2.0 * random.random::<f64>());
    if let Some(beam) = geometry.trajectory.beam.as_mut().filter(|_| cone) {
        (beam.center_row, beam.lift) =
            (beam.center_row + 4.0 * random.random::<f64>() - 2.0, 3.0 * random.random::<f64>() - 1.5);
    }
    geometry
}

/// A bump with a block on it, at least 0.05 everywhere.
pub fn blob([slices, rows, columns]: Shape) -> Vec<f32> {
    let place = |index: usize, length: usize| (2 * index + 1) as f32 / length as f32 - 1.0;
    let value = |voxel: usize| {
        let (x, y, z) = (
            place(voxel % columns, columns),
            place(voxel / columns % rows, rows),
            place(voxel / columns / rows, slices),
        );
        0.05 + 0.6 * (-4.0 * (x * x + y * y + z * z)).exp() + 0.3 * f32::from((x - 0.2).abs() < 0.3 && y.abs() < 0.25)
    };
    (0..slices * rows * columns).map(value).collect()
}

/// Noisy data of [`blob`]. The seed goes through every geometry, data term, penalty and kind of bound.
pub fn random_problem(seed: u64) -> Problem {
    let random = &mut Pcg64::seed_from_u64(seed);
    let geometry = match seed % 5 {
        3 => random_divergent(random, 12..22, false),
        4 => random_divergent(random, 8..12, true),
        _ => random_geometry(random, 12..22),
    };
    random_problem_on(geometry, seed, random)
}

pub fn random_problem_on(geometry: Geometry, seed: u64, random: &mut Pcg64) -> Problem {
    let clean = reference::forward(&geometry, &widen(&blob(geometry.grid)));
    let data = clean.iter().map(|&value| value as f32 * (0.97 + 0.06 * random.random::<f32>()) + 1e-3).collect();
    let term = [DataTerm::L2, DataTerm::Kl, DataTerm::Poisson][seed as usize % 3];
    let bounds = [Some([0.01, UNBOUNDED]), Some([0.1, 0.6]), None, Some([-UNBOUNDED, 0.5])];
    let lengths = reference::forward(&geometry, &vec![1.0; count(geometry.grid)]);
    Problem {
        weights: lengths
            .iter()
            .map(
                |&length| {
                    if length < 1.0 || random.random_range(0..20u8) == 0 { 0.0 } else { 0.5 + random.random::<f32>() }
                },
            )
            .collect(),
        geometry,
        data,
        term,
        penalty: Some(Penalty {
            kind: if random.random::<bool>() { Regularizer::Isotropic } else { Regularizer::Anisotropic },
            lambda: if term == DataTerm::L2 { 0.3 } else { 0.05 } * (0.3 + random.random::<f32>()),
            rho: 0.02 + 0.05 * random.random::<f32>(),
        }),
        bounds: bounds[seed as usize / 3 % if term == DataTerm::L2 { 4 } else { 2 }],
    }
}

pub fn method(solver: Solver, iterations: usize) -> Method {
    Method {
        solver,
        limits: Limits { iterations, tolerance: 0.0, seconds: None },
        levels: 3,
        condition: Condition { kappa: 0.3, epsilon: 1e-3 },
        coarse_model: CoarseModel::Scaled,
        filter: crate::Filter::Ramp,
        auto: None,
        is_padded: false,
    }
}
