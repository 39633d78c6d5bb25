//! The Fourier projector, and FBP's filters.

use std::f64::consts::PI;

use super::projectors::{analytic_sinogram, gaussians};
use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::geometry::{Geometry, SliceAxis};
use crate::solver::fbp::taps;
use crate::{Filter, Phantom};

fn random_scan(seed: u64, sizes: std::ops::Range<usize>, random: &mut Pcg64) -> Geometry {
    let geometry = if seed % 3 == 2 { random_divergent(random, sizes, false) } else { random_geometry(random, sizes) };
    geometry
        .clone()
        .with_fourier(true)
        .with_pitch(geometry.trajectory.pitch * [1.0, 1.0, 0.3, 0.8, 2.2][seed as usize % 5])
}

#[test]
fn back_projection_is_the_transpose() {
    for (cpu, seed) in Cpu::every_level().iter().flat_map(|cpu| (0..60).map(move |seed| (cpu, seed))) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let geometry = random_scan(seed, if seed % 4 == 0 { 1..6 } else { 6..130 }, random);
        let (x, y) = (uniform(random, geometry.grid, -1.0, 1.0), uniform(random, geometry.data_shape(), -1.0, 1.0));
        let (ax, aty) = (forward(cpu, &geometry, &x), back(cpu, &geometry, &y));
        let (x, y) = (widen(&x), widen(&y));
        let (apart, size) = (inner(&ax, &y) - inner(&x, &aty), (inner(&ax, &ax) * inner(&y, &y)).sqrt());
        assert!(apart.abs() <= 2e-6 * size, "{geometry:?}: {:e}", apart / size);
    }
}

#[test]
fn smooth_images_project_as_in_josephs_model_and_in_theory() {
    for (cpu, seed) in Cpu::every_level().iter().flat_map(|cpu| (0..30).map(move |seed| (cpu, seed))) {
        let mut geometry = random_scan(seed, 60..90, &mut Pcg64::seed_from_u64(seed));
        // The bumps must die away within the grid.
        geometry.grid[1] = geometry.grid[1].max(geometry.grid[2]);
        let (image, integrals) = gaussians(&geometry);
        let found = forward(cpu, &geometry, &image);
        assert_close(&found, &reference::forward(&geometry, &widen(&image)), 3e-3, &geometry);
        assert_close(&found, &integrals, 5e-3, &geometry);
    }
}

#[test]
fn sharp_edges_project_as_exactly_as_in_josephs_model() {
    let joseph = Geometry::parallel(255, 255, 290, half_turn(37)).with_center(131.7);
    let (image, exact) = (crate::phantom(Phantom::SheppLogan, 255, None, 0).unwrap(), analytic_sinogram(&joseph));
    let error =
        |fourier| distance(&forward(&Cpu::serial(), &joseph.clone().with_fourier(fourier), image.values()), &exact);
    assert!(error(true) < 1.1 * error(false), "{} against {}", error(true), error(false));
}

#[test]
fn a_slice_owes_nothing_to_the_threads_or_to_its_neighbours() {
    for seed in 0..6 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let slice = random_scan(seed, 40..150, random);
        let stack = slice.stacked(3, SliceAxis::Coupled);
        let (x, y) = (uniform(random, stack.grid, 0.0, 1.0), uniform(random, stack.data_shape(), 0.0, 1.0));
        let (last_x, last_y) = (x.len() / 3 * 2, y.len() / 3 * 2);
        assert!(forward(&Cpu::threaded(), &stack, &x)[last_y..] == forward(&Cpu::serial(), &slice, &x[last_x..]));
        assert!(back(&Cpu::threaded(), &stack, &y)[last_x..] == back(&Cpu::serial(), &slice, &y[last_y..]));
    }
}

#[cfg(feature = "gpu")]
#[test]
fn the_gpu_has_the_same_pair() {
    use super::gpu::{SMALL, open};
    // The second takes a stack a few slices at a time.
    let gpus = [open(Default::default()), open(crate::backend::gpu::Limits { binding_bytes: 900_000, ..SMALL })];
    for (gpu, seed) in gpus.iter().flat_map(|gpu| (0..30).map(move |seed| (gpu, seed))) {
        let random = &mut Pcg64::seed_from_u64(seed);
        let slice = random_scan(seed, if seed % 4 == 0 { 1..6 } else { 6..70 }, random);
        let geometry = slice.stacked(1 + seed as usize % 7 * 2, SliceAxis::Coupled);
        let (x, y) = (uniform(random, geometry.grid, -1.0, 1.0), uniform(random, geometry.data_shape(), -1.0, 1.0));
        let (ax, aty) = (forward(gpu, &geometry, &x), back(gpu, &geometry, &y));
        assert_close(&ax, &forward(&Cpu::serial(), &geometry, &x), 2e-4, &geometry);
        assert_close(&aty, &back(&Cpu::serial(), &geometry, &y), 2e-4, &geometry);
        let (x, y) = (widen(&x), widen(&y));
        let (apart, size) = (inner(&ax, &y) - inner(&x, &aty), (inner(&ax, &ax) * inner(&y, &y)).sqrt());
        assert!(apart.abs() <= 5e-6 * size, "{geometry:?}: {:e}", apart / size);
    }
}

#[test]
fn filters_have_their_textbook_responses() {
    for k in [0.02, 0.1, 0.25, 0.4] {
        let windows = [
            (Filter::Ramp, 1.0),
            (Filter::SheppLogan, (PI * k).sin() / (PI * k)),
            (Filter::Cosine, (PI * k).cos()),
            (Filter::Hann, 0.5 + 0.5 * (2.0 * PI * k).cos()),
        ];
        for (filter, window) in windows {
            let taps = widen(&taps(filter, 2000));
            let response = (0..).zip(&taps).map(|(at, tap)| 2.0 * tap * (2.0 * PI * k * f64::from(at)).cos());
            assert_close(&[response.sum::<f64>() - taps[0]], &[k * window], 1e-3, (filter, k));
        }
    }
}
