//! FDK's kernel, the paged backend, and slabs of a cone.

mod poses;

use std::f64::consts::TAU;

use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::paged::{Buffer, Paged, Room};
use crate::backend::{ArcPoint, Bounds, Buffers, Kernels, Transfers, Vectors};
use crate::base::choices::{CoarseModel, Filter, Regularizer, Solver};
use crate::geometry::{Geometry, count, middle};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::objective::kept::Kept;
use crate::objective::operator::Meter;
use crate::objective::priors::{self, Purpose};
use crate::solver::auto::{Auto, Grids};
use crate::solver::driver::Limits;
use crate::solver::multilevel::Condition;
use crate::solver::slab::{Narrow, WIDEST, drop_outside, narrowed, solve_narrow, solve_paged};
use crate::solver::solve::{Method, solve};

on_every_backend!(fdk_interpolates_as_the_formula_says);

/// Every array is in a file, and every kernel takes the smallest pieces that it can.
fn on_disk() -> Paged {
    Paged::new(Room { held: 0, largest: 0, pieces: 2000 }, std::env::temp_dir())
}

fn back_filtered<B: Kernels>(backend: &B, geometry: &Geometry, data: &[f32]) -> Vec<f64> {
    let mut image = backend.zeros(geometry.grid).unwrap();
    backend.back_filtered(geometry, &backend.upload(geometry.data_shape(), data).unwrap(), &mut image).unwrap();
    fetch(backend, &image)
}

fn fdk_by_formula(geometry: &Geometry, data: &[f32]) -> Vec<f64> {
    let (beam, [slices, rows, columns], [height, views, bins]) =
        (geometry.trajectory.beam.unwrap(), geometry.grid, geometry.data_shape());
    let voxel = |at: usize| {
        let (x, y) = ((at % columns) as f64 - middle(columns), middle(rows) - (at / columns % rows) as f64);
        let z = (at / columns / rows) as f64 - middle(slices) + beam.lift;
        let mut sum = 0.0;
        for (view, angle) in geometry.trajectory.angles.iter().enumerate() {
            let depth = beam.source_to_axis + y * angle.cos() - x * angle.sin();
            let gain = beam.source_to_detector / depth / geometry.trajectory.pitch;
            let u = geometry.trajectory.center + gain * (x * angle.cos() + y * angle.sin());
            let v = (beam.center_row + gain * z).clamp(0.0, height as f64 - 1.0);
            for (row, bin) in (0..height).flat_map(|row| (0..bins).map(move |bin| (row, bin))) {
                let share = (1.0 - (u - bin as f64).abs()).max(0.0) * (1.0 - (v - row as f64).abs()).max(0.0);
                sum +=
                    share * f64::from(data[(row * views + view) * bins + bin]) * (beam.source_to_axis / depth).powi(2);
            }
        }
        sum
    };
    (0..count(geometry.grid)).map(voxel).collect()
}

fn fdk_interpolates_as_the_formula_says<B: Kernels>(backend: &B) {
    for seed in 0..16 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut geometry = random_divergent(random, 2..9, true);
        // Tall enough for each number of vectors side by side, and with more views than lanes.
        if seed % 2 == 1 {
            (geometry.grid[0], geometry.detector_rows) = (10 * seed as usize - 3, random.random_range(30..120));
            geometry.trajectory.angles = (0..19).map(|_| TAU * random.random::<f64>()).collect();
            geometry.trajectory.beam.iter_mut().for_each(|beam| beam.center_row += 25.0);
        }
        // The thinnest have a path of their own.
        if seed % 4 == 0 {
            geometry.grid[0] = 1 + seed as usize / 8;
            geometry.trajectory.angles = (0..19).map(|_| TAU * random.random::<f64>()).collect();
        }
        let data = uniform(random, geometry.data_shape(), -1.0, 1.0);
        assert_close(&back_filtered(backend, &geometry, &data), &fdk_by_formula(&geometry, &data), 1e-4, seed);
    }
}

#[test]
fn projections_in_pieces_match_whole_ones() {
    let (cpu, paged) = (Cpu::serial(), on_disk());
    for seed in 0..20 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let mut geometry = random_divergent(random, 2..40, true);
        geometry.trajectory.angles = (0..random.random_range(1..30)).map(|_| TAU * random.random::<f64>()).collect();
        let (image, data) =
            (uniform(random, geometry.grid, 0.0, 1.0), uniform(random, geometry.data_shape(), 0.0, 1.0));
        assert_close(&forward(&paged, &geometry, &image), &forward(&cpu, &geometry, &image), 1e-5, seed);
        assert_close(&back(&paged, &geometry, &data), &back(&cpu, &geometry, &data), 1e-5, seed);
        assert_close(&back_filtered(&paged, &geometry, &data), &back_filtered(&cpu, &geometry, &data), 1e-5, seed);
    }
}

/// A noisy scan of a porous rod.
fn rod(slices: usize, width: usize, views: usize, kind: Regularizer) -> (Problem, Vec<f32>) {
    let angles: Vec<f64> = (0..views).map(|view| TAU * view as f64 / views as f64).collect();
    let flat = Geometry {
        grid: [slices, width, width],
        detector_rows: slices,
        ..Geometry::parallel(width, width, width, angles)
    };
    let (geometry, random) = (with_source(flat, 3.0, 2.0), &mut Pcg64::seed_from_u64(0));
    let value = |at: usize| {
        let (x, y, z) = (
            (at % width) as f64 - middle(width),
            (at / width % width) as f64 - middle(width),
            (at / width / width) as f64,
        );
        f32::from(x.hypot(y) < 0.42 * width as f64 && (0.4 * x).sin() * (0.3 * y).sin() * (0.35 * z).sin() < 0.4)
    };
    let truth: Vec<f32> = (0..count(geometry.grid)).map(value).collect();
    let data = forward(&Cpu::serial(), &geometry, &truth)
        .iter()
        .map(|value| (value + 2.0 * random.random::<f64>() - 1.0) as f32)
        .collect();
    let penalty = Some(Penalty { kind, lambda: 6.0, rho: 0.03 });
    (Problem { penalty, bounds: Some([0.0, 1e30]), ..Problem::new(geometry, data) }, truth)
}

fn stored(paged: &Paged, problem: &Problem) -> Problem<Buffer> {
    let arrays =
        [&problem.data, &problem.weights].map(|values| paged.upload(problem.geometry.data_shape(), values).unwrap());
    problem.with_data(problem.geometry.clone(), arrays)
}

fn method(auto: Auto, iterations: usize) -> Method {
    Method {
        solver: Solver::Auto,
        limits: Limits { iterations, tolerance: 0.0, seconds: None },
        levels: 3,
        condition: Condition { kappa: 0.3, epsilon: 0.0 },
        coarse_model: CoarseModel::Scaled,
        filter: Filter::Ramp,
        auto: Some(auto),
        is_padded: false,
    }
}

#[test]
fn a_solve_on_disk_takes_the_steps_of_one_in_memory() {
    let paged = on_disk();
    for kind in [Regularizer::Learned, Regularizer::Isotropic] {
        let problem = rod(29, 25, 30, kind).0;
        for method in [method(Auto::Surrogate, 3), method(Auto::PrimalDual(1.0), 12)] {
            let whole = solve(&Cpu::serial(), &problem, method, None, &mut ()).unwrap();
            let pieces = solve_paged(&paged, &stored(&paged, &problem), method, None, &mut ()).unwrap();
            assert_close(&fetch(&paged, &pieces.image), &widen(&whole.image), 1e-3, (kind, method.auto));
            let [found, expected] = [&pieces.history, &whole.history]
                .map(|history| Vec::from_iter(history.iter().map(|each| each.objective)));
            assert_close(&found, &expected, 1e-3, (kind, method.auto));
        }
    }
}

#[test]
fn slices_and_rows_are_merged_on_disk_as_in_memory() {
    let (paged, cpu, random) = (on_disk(), Cpu::serial(), &mut Pcg64::seed_from_u64(2));
    for slices in 4..14 {
        let mut problem = rod(slices, 9, 3, Regularizer::Learned).0;
        problem.weights = uniform(random, problem.geometry.data_shape(), 0.1, 1.0);
        let coarse = problem.geometry.coarsen().unwrap();
        let (found, expected) = (
            Buffer::coarsened(&stored(&paged, &problem), &paged, coarse.clone()).unwrap(),
            problem.coarsen_to(coarse.clone(), CoarseModel::Scaled).unwrap(),
        );
        assert_close(&fetch(&paged, &found.data), &widen(&expected.data), 1e-6, slices);
        assert_close(&fetch(&paged, &found.weights), &widen(&expected.weights), 1e-6, slices);

        fn down_and_up<B: Kernels>(backend: &B, image: &[f32], [fine, coarse]: [[usize; 3]; 2]) -> [Vec<f64>; 2] {
            let (mut fine, mut coarse) = (backend.upload(fine, image).unwrap(), backend.zeros(coarse).unwrap());
            Transfers::restrict(backend, &fine, &mut coarse);
            Transfers::prolong(backend, &coarse, &mut fine);
            [fetch(backend, &coarse), fetch(backend, &fine)]
        }
        let grids = [problem.geometry.grid, coarse.grid];
        let image = uniform(random, grids[0], -1.0, 1.0);
        for (found, expected) in down_and_up(&paged, &image, grids).iter().zip(down_and_up(&cpu, &image, grids)) {
            assert_close(found, &expected, 1e-6, slices);
        }
    }
}

/// At the axis, no ray tells this face from a slope that is tens of slices long.
#[test]
fn the_start_of_a_large_volume_has_its_flat_face() {
    let (width, face, radius) = (640, 240.0, 288.0);
    let flat = Geometry::parallel(width, width, width, Vec::from_iter(half_turn(512).iter().map(|angle| 2.0 * angle)));
    let whole = with_source(Geometry { grid: [width; 3], detector_rows: width, ..flat }, 2.0, 1.0);
    let solved = 552..568;
    let geometry = whole.with_rows(whole.with_slices(solved).rows_crossing(middle(width)));
    let mut geometry = geometry.with_slices(geometry.slices_crossed());
    // The finer grids would take minutes, and cannot move a face.
    for _ in 0..3 {
        geometry = geometry.narrow().unwrap();
    }
    let (beam, [rows, views, bins]) = (geometry.trajectory.beam.unwrap(), geometry.data_shape());
    let chord = |ray: usize| {
        let source = 8.0 * beam.source_to_axis;
        let (across, up) =
            (beam.tangent(&geometry, (ray % bins) as f64), ((ray / bins / views) as f64 - beam.center_row) / source);
        let square = 1.0 + across * across;
        let half = (radius * radius * square - (source * across).powi(2)).max(0.0).sqrt() / square;
        let depth = (source / square + half).min(face / up) - (source / square - half);
        (depth.max(0.0) * (square + up * up).sqrt() / 8.0 / radius) as f32
    };
    let mut problem = Problem {
        weights: vec![64.0; rows * views * bins],
        penalty: Some(Penalty { kind: Regularizer::Learned, lambda: 0.25, rho: (0.03 / radius) as f32 }),
        bounds: Some([0.0, 1e30]),
        ..Problem::new(geometry.clone(), (0..rows * views * bins).map(chord).collect())
    };
    let (cpu, meter) = (Cpu::threaded(), Meter::new(&geometry));
    let mut image = cpu.zeros(geometry.grid).unwrap();
    assert!(Auto::PrimalDual(1.0).solve_level(&cpu, &mut problem, &mut image, Grids::all(3..6), &meter).unwrap());
    let on_axis = |height: f64| {
        let slice = (beam.source_slice(&geometry) + height).round() as usize;
        f64::from(image.values[(slice * 80 + 40) * 80 + 40]) * radius
    };
    let (below, above) = (on_axis(face - 3.5), on_axis(face + 3.5));
    assert!((below - 1.0).abs() < 0.1 && above < 0.1, "{below} {above}");
}

/// What the default solver does not use.
fn other_kernels<B: Kernels>(backend: &B) -> Vec<Vec<f64>> {
    let (problem, random) = (rod(29, 9, 3, Regularizer::Learned).0, &mut Pcg64::seed_from_u64(1));
    let mut array = |low, high| backend.upload([29, 9, 9], &uniform(random, [29, 9, 9], low, high)).unwrap();
    let (y, d, mut pulls, bounds) =
        (array(0.0, 1.0), array(-1.0, 1.0), array(0.0, 1.0), Bounds::PerVoxel([array(-0.2, 0.0), array(1.0, 1.2)]));
    let mut prior = priors::build(backend, &problem, Purpose::HessianProduct).unwrap().unwrap();
    prior.add_gradient(&y, &mut pulls);
    prior.add_hessian_product(&y, &d, &mut pulls);
    let (mut arc, mut room) =
        (ArcPoint::new(backend, [29, 9, 9]).unwrap(), [(); 2].map(|()| backend.zeros([29, 5, 5]).unwrap()));
    Vectors::arc(backend, &y, 0.7, &d, &bounds, &mut arc);
    Transfers::coarse_step_bounds(backend, &y, &bounds, &mut room);
    let (mut sums, mut totals) = ([prior.line(&y, 0.3, &d); 2], [[0.0; 3]; 2]);
    backend.dots(&[[&y, &d]], Some(&arc.free), &mut sums[1..]);
    backend.read(&sums, &mut totals).unwrap();
    let arrays = [&pulls, &arc.point, &arc.step, &room[0], &room[1]].map(|array| fetch(backend, array));
    arrays.into_iter().chain(totals.map(Vec::from)).collect()
}

#[test]
fn the_other_kernels_match_in_pieces_too() {
    for (index, (found, expected)) in other_kernels(&on_disk()).iter().zip(other_kernels(&Cpu::serial())).enumerate() {
        assert_close(found, &expected, 1e-4, index);
    }
}

#[test]
fn a_slab_with_a_coarse_outside_matches_the_whole_volume() {
    let ((problem, truth), layer, method) =
        (rod(96, 48, 96, Regularizer::Learned), 48 * 48, method(Auto::Surrogate, 4));
    let whole = widen(&solve(&Cpu::threaded(), &problem, method, None, &mut ()).unwrap().image);
    let paged = Paged::new(Room { held: 1 << 26, largest: usize::MAX, pieces: 1 << 24 }, std::env::temp_dir());
    let (solved, kept) = (66..82, 70 * layer..78 * layer);
    let mut slab = stored(&paged, &problem.rows(problem.geometry.with_slices(solved.clone()).rows_crossing(24.0)));
    let (coarse, grids) = narrowed(&paged, &slab, WIDEST[0]).unwrap();
    let image = solve_narrow(&paged, &coarse, grids.len() - 1..method.levels).unwrap();
    let start = drop_outside(&paged, &mut slab, (Narrow { grids, image }, solved), method).unwrap();
    let image = fetch(&paged, &solve_paged(&paged, &slab, method, Some(&start), &mut ()).unwrap().image);
    assert_close(&image[4 * layer..12 * layer], &whole[kept.clone()], 0.02, "against the whole");
    let (truth, whole) = (widen(&truth[kept.clone()]), &whole[kept]);
    assert_close(&image[4 * layer..12 * layer], &truth, 1.05 * distance(whole, &truth), "against the truth");
}
