//! The projectors against the f64 reference, ASTRA and analytic projections.

use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Kernels, Transfers};
use crate::geometry::{Geometry, count};
use crate::model::phantom::SHEPP_LOGAN;
use crate::{Array, Phantom};

on_every_backend!(
    match_the_reference_and_their_transpose,
    match_astra,
    match_analytic_ellipses,
    agree_where_the_geometries_meet
);

fn match_the_reference_and_their_transpose<B: Kernels>(backend: &B) {
    for seed in 0..60 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let sizes = |most: usize| if seed % 4 == 0 { 1..6 } else { 6..most };
        let mut geometry = match seed % 3 {
            0 => random_geometry(random, sizes(90)),
            1 => random_divergent(random, sizes(90), false),
            _ => random_divergent(random, sizes(if B::REMOTE { 22 } else { 45 }), true),
        };
        geometry.trajectory.pitch *= [1.0, 1.0, 0.3, 0.8, 2.2][seed as usize % 5];
        let (x, y) = (uniform(random, geometry.grid, -0.5, 1.0), uniform(random, geometry.data_shape(), -0.5, 1.0));
        let (ax, aty) = (forward(backend, &geometry, &x), back(backend, &geometry, &y));
        assert_close(&ax, &reference::forward(&geometry, &widen(&x)), 2e-5, &geometry);
        assert_close(&aty, &reference::back(&geometry, &widen(&y)), 2e-5, &geometry);
        assert_close(&[inner(&ax, &widen(&y))], &[inner(&widen(&x), &aty)], 1e-5, &geometry);
    }
}

/// The image and the angles of `tests/fixtures/astra/make.py`.
fn astra_case(rows: usize, columns: usize, bins: usize, shift: f64) -> (Geometry, Vec<f32>) {
    let angles = [0.0, 13.0, 45.0, 71.0, 90.0, 118.0, 135.0, 172.0, 200.0, 301.0].map(f64::to_radians);
    let place = |index: usize, length: usize| 2.0 * index as f32 / (length - 1) as f32 - 1.0;
    let image = (0..rows * columns).map(|pixel| {
        let (x, y) = (place(pixel % columns, columns), place(pixel / columns, rows));
        (-14.0 * ((x - 0.2).powi(2) + (y + 0.1).powi(2))).exp()
            + 0.5 * (-30.0 * ((x + 0.3).powi(2) + (y - 0.35).powi(2))).exp()
    });
    let geometry = Geometry::parallel(rows, columns, bins, angles);
    (geometry.clone().with_center(geometry.trajectory.center + shift), image.collect())
}

fn astra_answer(name: &str) -> Vec<f64> {
    widen(Array::read(format!("{}/tests/fixtures/astra/{name}.npy", env!("CARGO_MANIFEST_DIR"))).unwrap().values())
}

fn match_astra<B: Kernels>(backend: &B) {
    for (name, [rows, columns, bins], shift, pitch) in
        [("even", [64, 64, 64], 0.0, 1.0), ("odd", [53, 71, 77], -6.3, 1.0), ("narrow_bins", [45, 40, 101], 2.5, 0.6)]
    {
        let (geometry, image) = astra_case(rows, columns, bins, shift);
        assert_close(&forward(backend, &geometry.with_pitch(pitch), &image), &astra_answer(name), 1e-4, name);
    }
    // ASTRA's fan model is the length of the ray in each pixel, which differs a little from Joseph's.
    let (geometry, image) = astra_case(61, 70, 90, 3.5);
    let beam = crate::geometry::Beam {
        source_to_axis: 100.0,
        source_to_detector: 160.0,
        center_row: 0.0,
        lift: 0.0,
        thickness: 1.0,
    };
    let fan = geometry.with_beam(Some(beam)).with_pitch(1.5);
    assert_close(&forward(backend, &fan, &image), &astra_answer("fan"), 0.02, "fan");
}

/// Two Gaussians off the centre: their values on the grid, and their line integrals.
pub fn gaussians(geometry: &Geometry) -> (Vec<f32>, Vec<f64>) {
    let ([slices, rows, columns], [_, views, bins]) = (geometry.grid, geometry.data_shape());
    let scale = columns as f64;
    let lifted = if slices > 1 { 1.0 } else { 0.0 };
    let bumps = [([0.12, -0.08, 0.1 * lifted], 0.11), ([-0.15, 0.1, -0.07 * lifted], 0.1)]
        .map(|(at, width)| (at.map(|x: f64| x * scale), width * scale));
    let centred = |index: usize, length: usize| index as f64 - (length - 1) as f64 / 2.0;
    let value = |voxel: usize| {
        let point = [
            centred(voxel % columns, columns),
            -centred(voxel / columns % rows, rows),
            centred(voxel / columns / rows, slices),
        ];
        bumps
            .iter()
            .map(|(at, width)| (-0.5 * inner(&along(&point, -1.0, at), &along(&point, -1.0, at)) / width.powi(2)).exp())
            .sum::<f64>() as f32
    };
    let integral = |ray: usize| {
        let [point, way] = reference::ray(geometry, ray / bins % views, ray / bins / views, ray % bins);
        let each = bumps.iter().map(|(at, width)| {
            let offset = along(at, -1.0, &point);
            let miss = inner(&offset, &offset) - inner(&offset, &way).powi(2) / inner(&way, &way);
            width * std::f64::consts::TAU.sqrt() * (-0.5 * miss / width.powi(2)).exp()
        });
        each.sum()
    };
    ((0..count(geometry.grid)).map(value).collect(), (0..count(geometry.data_shape())).map(integral).collect())
}

#[test]
fn cones_match_analytic_gaussians() {
    Cpu::every_level().iter().for_each(match_analytic_gaussians);
    #[cfg(feature = "gpu")]
    match_analytic_gaussians(&super::gpu::open(super::gpu::SMALL));
}

fn match_analytic_gaussians<B: Kernels>(backend: &B) {
    let flat = Geometry {
        detector_rows: 41,
        grid: [37, 36, 36],
        ..Geometry::parallel(36, 36, 50, [0.3, 0.8, 2.0, 4.4]).with_center(22.3)
    };
    let mut geometry = with_source(flat, 1.5, 2.0);
    geometry.trajectory.beam.iter_mut().for_each(|beam| beam.center_row += 2.4);
    let (volume, integrals) = gaussians(&geometry);
    assert_close(&forward(backend, &geometry, &volume), &integrals, 0.01, "cone");
}

fn agree_where_the_geometries_meet<B: Kernels>(backend: &B) {
    let parallel = Geometry::parallel(19, 20, 22, [0.0, 0.6, 1.3, 2.5, 3.9]).with_center(9.6);
    let volume = uniform(&mut Pcg64::seed_from_u64(0), [5, 19, 20], 0.0, 1.0);
    let slice = &volume[2 * 380..3 * 380];
    assert_close(
        &forward(backend, &with_source(parallel.clone(), 1e6, 2.0), slice),
        &forward(backend, &parallel, slice),
        1e-4,
        "distant",
    );
    let cone = with_source(Geometry { grid: [5, 19, 20], detector_rows: 7, ..parallel.clone() }, 1.2, 2.0);
    let fan = forward(backend, &with_source(parallel, 1.2, 2.0), slice);
    assert_close(&forward(backend, &cone, &volume)[3 * 110..4 * 110], &fan, 1e-5, "middle row");
}

/// The line integrals of the Shepp–Logan ellipses, which fill the grid.
pub fn analytic_sinogram(geometry: &Geometry) -> Vec<f64> {
    let radius = geometry.grid[2] as f64 / 2.0;
    let integral = |index: usize| {
        let (angle, offset) = (
            geometry.trajectory.angles[index / geometry.bins],
            ((index % geometry.bins) as f64 - geometry.trajectory.center) / radius,
        );
        let chords = SHEPP_LOGAN.map(|(value, [a, b, _], [x, y], turn)| {
            let (sin, cos) = (angle - turn.to_radians()).sin_cos();
            let (reach, offset) = ((a * cos).powi(2) + (b * sin).powi(2), offset - x * angle.cos() - y * angle.sin());
            2.0 * value * a * b * (reach - offset * offset).max(0.0).sqrt() / reach
        });
        radius * chords.iter().sum::<f64>()
    };
    (0..count(geometry.data_shape())).map(integral).collect()
}

fn match_analytic_ellipses<B: Kernels>(backend: &B) {
    let geometry = Geometry::parallel(255, 255, 290, half_turn(8)).with_center(131.7);
    let image = crate::phantom(Phantom::SheppLogan, 255, None, 0).unwrap();
    assert_close(&forward(backend, &geometry, image.values()), &analytic_sinogram(&geometry), 0.02, "ellipses");
}

#[test]
fn a_coarse_projection_is_the_binned_fine_one() {
    let cpu = &Cpu::serial();
    for seed in 0..12 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let fine = if seed < 6 { random_geometry(random, 50..80) } else { random_divergent(random, 50..70, seed > 8) };
        let coarse = fine.coarsen().unwrap();
        let bump: Vec<f32> = blob(coarse.grid).iter().map(|value| (value - 0.05).powi(2)).collect();
        let mut prolonged = cpu.zeros(fine.grid).unwrap();
        cpu.prolong(&cpu.upload(coarse.grid, &bump).unwrap(), &mut prolonged);
        let problem =
            crate::model::problem::Problem::new(fine.clone(), narrow(&forward(cpu, &fine, &prolonged.values)));
        let binned = problem.coarsen(crate::CoarseModel::Scaled).unwrap().unwrap().data;
        let error = |shift: f64| {
            distance(
                &forward(cpu, &coarse.clone().with_center(coarse.trajectory.center + shift), &bump),
                &widen(&binned),
            )
        };
        assert!(error(0.0) < 0.06 && error(0.0) < error(0.25).min(error(-0.25)), "{fine:?}: {}", error(0.0));
    }
}
