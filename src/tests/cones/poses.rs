//! The projectors for any poses, and the cone's on a helix.

use std::array::from_fn;
use std::f64::consts::TAU;

use super::{back_filtered, on_disk};
use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
use crate::base::small_matrix::{cross, norm};
use crate::geometry::{Geometry, Pose, Poses, count, middle};
use crate::tests::support::*;

on_every_backend!(any_rays_follow_the_definition);

#[test]
fn poses_match_the_orbits_kernels_on_every_backend() {
    Cpu::every_level().iter().for_each(an_orbit_given_as_poses_matches_its_own_kernels);
    // These detectors' rows are larger than the tiniest bindings.
    #[cfg(feature = "gpu")]
    for limits in [Default::default(), crate::tests::gpu::SMALL] {
        an_orbit_given_as_poses_matches_its_own_kernels(&crate::tests::gpu::open(limits));
    }
}

/// Each view looks at the grid from anywhere, with a detector that is turned and skewed.
fn anywhere(random: &mut Pcg64, sizes: std::ops::Range<usize>) -> Geometry {
    let (mut geometry, is_parallel) = (random_divergent(random, sizes, true), random.random());
    let far = 3.0 * geometry.grid.into_iter().max().unwrap() as f64 + 20.0;
    let pose = |_| {
        let mut any = |length: f64| [(); 3].map(|()| length * (random.random::<f64>() - 0.5));
        let scaled = |line: [f64; 3], length: f64| line.map(|part| part * length / norm(&line));
        let way = scaled(any(1.0), 1.0);
        let across = scaled(cross(&way, &any(1.0)), 1.3);
        let (up, skew, off) = (scaled(cross(&across, &way), 0.9), any(0.3), any(3.0));
        let anchor = from_fn(|axis| off[axis] + 0.3 * far * way[axis]);
        Pose {
            source: if is_parallel { way } else { scaled(way, -far) },
            anchor,
            across,
            up: from_fn(|axis| up[axis] + skew[axis]),
        }
    };
    geometry.trajectory.poses = Some(Poses::new((0..geometry.views()).map(pose).collect(), is_parallel));
    geometry
}

/// Joseph's sum along each ray, voxel by voxel.
fn by_definition(geometry: &Geometry, image: &[f32]) -> Vec<f64> {
    let (trajectory, [slices, rows, columns], [_, views, bins]) =
        (&geometry.trajectory, geometry.grid, geometry.data_shape());
    let (poses, beam) = (trajectory.poses.as_ref().unwrap(), trajectory.beam.unwrap());
    let ray = |at: usize| {
        let Pose { source, anchor, across, up } = poses.views[at / bins % views];
        let [u, v] = [(at % bins) as f64 - trajectory.center, (at / bins / views) as f64 - beam.center_row];
        let pixel: [f64; 3] = from_fn(|axis| anchor[axis] + u * across[axis] + v * up[axis]);
        let way: [f64; 3] = if poses.is_parallel { source } else { from_fn(|axis| pixel[axis] - source[axis]) };
        let main = (0..3).max_by(|&a, &b| way[a].abs().total_cmp(&way[b].abs())).unwrap();
        let voxel = |(at, &value): (usize, &f32)| {
            let z = (at / columns / rows) as f64 - middle(slices) + beam.lift;
            let place = [(at % columns) as f64 - middle(columns), middle(rows) - (at / columns % rows) as f64, z];
            let along = (place[main] - pixel[main]) / way[main];
            let share = |axis: usize| (1.0 - (pixel[axis] + along * way[axis] - place[axis]).abs()).max(0.0);
            f64::from(value) * share(0) * share(1) * share(2)
        };
        image.iter().enumerate().map(voxel).sum::<f64>() * norm(&way) / way[main].abs()
    };
    (0..count(geometry.data_shape())).map(ray).collect()
}

fn any_rays_follow_the_definition<B: Kernels>(backend: &B) {
    for seed in 0..12 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut geometry = anywhere(random, 3..9);
        // Larger than a tile along each axis in turn.
        geometry.grid[seed as usize % 3] += if seed < 6 { 0 } else { 23 };
        let (image, data) =
            (uniform(random, geometry.grid, 0.0, 1.0), uniform(random, geometry.data_shape(), 0.0, 1.0));
        let projected = forward(backend, &geometry, &image);
        assert_close(&projected, &by_definition(&geometry, &image), 2e-4, seed);
        let products = [inner(&projected, &widen(&data)), inner(&widen(&image), &back(backend, &geometry, &data))];
        assert!((products[0] - products[1]).abs() <= 2e-5 * products[0], "{seed}: {products:?}");
    }
}

fn helix(random: &mut Pcg64, climbs: bool) -> Geometry {
    let mut geometry = random_divergent(random, 4..24, true);
    let views = random.random_range(2..40);
    geometry.trajectory.angles = (0..views).map(|_| TAU * random.random::<f64>()).collect();
    let travel = geometry.grid[0] as f64;
    geometry.trajectory.heights =
        climbs.then(|| (0..views).map(|view| travel * (view as f64 / views as f64 - 0.5)).collect());
    geometry
}

fn an_orbit_given_as_poses_matches_its_own_kernels<B: Kernels>(backend: &B) {
    for seed in 0..10 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut own = helix(random, seed % 2 == 1);
        // So far off that no ray is steep enough to step from slice to slice.
        own.trajectory.beam.iter_mut().for_each(|beam| {
            (beam.source_to_axis, beam.source_to_detector) =
                (beam.source_to_axis + 60.0, beam.source_to_detector + 100.0)
        });
        let mut posed = own.clone();
        posed.trajectory.poses = Some(own.poses_of_orbit(0.0, false));
        let (image, data) = (uniform(random, own.grid, 0.0, 1.0), uniform(random, own.data_shape(), 0.0, 1.0));
        assert_close(&forward(backend, &posed, &image), &forward(backend, &own, &image), 1e-4, seed);
        assert_close(&back(backend, &posed, &data), &back(backend, &own, &data), 1e-4, seed);
        assert_close(&back_filtered(backend, &posed, &data), &back_filtered(backend, &own, &data), 1e-4, seed);
    }
}

#[test]
fn pieces_of_any_trajectory_match_the_whole() {
    let (cpu, paged) = (Cpu::serial(), on_disk());
    for seed in 0..12 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let geometry = if seed % 2 == 0 { helix(random, true) } else { anywhere(random, 4..30) };
        let (image, data) =
            (uniform(random, geometry.grid, 0.0, 1.0), uniform(random, geometry.data_shape(), 0.0, 1.0));
        assert_close(&forward(&paged, &geometry, &image), &forward(&cpu, &geometry, &image), 1e-4, seed);
        assert_close(&back(&paged, &geometry, &data), &back(&cpu, &geometry, &data), 1e-4, seed);
    }
}
