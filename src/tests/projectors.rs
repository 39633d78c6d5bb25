//! The projectors against the f64 reference, ASTRA and analytic projections.

use super::reference;
use super::support::*;
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::geometry::{Geometry, count};
use crate::phantom::SHEPP_LOGAN;
use crate::{Array, Phantom};

on_every_backend!(match_the_reference_and_their_transpose, match_astra, match_analytic_ellipses);

fn match_the_reference_and_their_transpose<B: Backend>(backend: &B) {
    for seed in 0..24 {
        let random = &mut Rng::with_seed(seed);
        let mut geometry = random_geometry(random, if seed % 4 == 0 { 1..6 } else { 6..90 });
        geometry.pitch = [1.0, 1.0, 0.3, 0.8, 2.2][seed as usize % 5];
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
    (Geometry { center: geometry.center + shift, ..geometry }, image.collect())
}

fn astra_answer(name: &str) -> Vec<f64> {
    widen(Array::read(format!("{}/tests/fixtures/astra/{name}.npy", env!("CARGO_MANIFEST_DIR"))).unwrap().values())
}

fn match_astra<B: Backend>(backend: &B) {
    for (name, [rows, columns, bins], shift, pitch) in
        [("even", [64, 64, 64], 0.0, 1.0), ("odd", [53, 71, 77], -6.3, 1.0), ("narrow_bins", [45, 40, 101], 2.5, 0.6)]
    {
        let (geometry, image) = astra_case(rows, columns, bins, shift);
        assert_close(&forward(backend, &Geometry { pitch, ..geometry }, &image), &astra_answer(name), 1e-4, name);
    }
}

/// The line integrals of the Shepp–Logan ellipses, which fill the grid.
pub fn analytic_sinogram(geometry: &Geometry) -> Vec<f64> {
    let radius = geometry.grid[2] as f64 / 2.0;
    let integral = |index: usize| {
        let (angle, offset) =
            (geometry.angles[index / geometry.bins], ((index % geometry.bins) as f64 - geometry.center) / radius);
        let chords = SHEPP_LOGAN.map(|(value, [a, b, _], [x, y], turn)| {
            let (sin, cos) = (angle - turn.to_radians()).sin_cos();
            let (reach, offset) = ((a * cos).powi(2) + (b * sin).powi(2), offset - x * angle.cos() - y * angle.sin());
            2.0 * value * a * b * (reach - offset * offset).max(0.0).sqrt() / reach
        });
        radius * chords.iter().sum::<f64>()
    };
    (0..count(geometry.data_shape())).map(integral).collect()
}

fn match_analytic_ellipses<B: Backend>(backend: &B) {
    let geometry = Geometry { center: 131.7, ..Geometry::parallel(255, 255, 290, half_turn(8)) };
    let image = crate::phantom(Phantom::SheppLogan, 255, None, 0).unwrap();
    assert_close(&forward(backend, &geometry, image.values()), &analytic_sinogram(&geometry), 0.02, "ellipses");
}

#[test]
fn a_coarse_projection_is_the_binned_fine_one() {
    let cpu = &Cpu::serial();
    for seed in 0..12 {
        let fine = random_geometry(&mut Rng::with_seed(seed), 50..80);
        let coarse = fine.coarsen().unwrap();
        let bump: Vec<f32> = blob(coarse.grid).iter().map(|value| (value - 0.05).powi(2)).collect();
        let mut prolonged = cpu.zeros(fine.grid).unwrap();
        cpu.prolong(&cpu.upload(coarse.grid, &bump).unwrap(), &mut prolonged);
        let problem = crate::problem::Problem::new(fine.clone(), narrow(&forward(cpu, &fine, &prolonged.values)));
        let binned = problem.coarsen(crate::CoarseModel::Scaled).unwrap().unwrap().data;
        let error = |shift: f64| {
            distance(
                &forward(cpu, &Geometry { center: coarse.center + shift, ..coarse.clone() }, &bump),
                &widen(&binned),
            )
        };
        assert!(error(0.0) < 0.06 && error(0.0) < error(0.25).min(error(-0.25)), "{fine:?}: {}", error(0.0));
    }
}
