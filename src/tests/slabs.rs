//! Solves of several parallel or fan slices at once.

use super::reference;
use super::support::*;
use crate::backend::Kernels;
use crate::base::choices::{CoarseModel, Solver};
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::problem::Problem;
use crate::solver::solve::solve;

on_every_backend!(
    projectors_match_the_reference,
    fbp_treats_each_slice_alone,
    auto_meets_the_optimality_conditions_of_coupled_slices,
    separate_slices_reach_their_own_minimisers,
);

/// Parallel for an even seed, else a fan. Three slices of it fit the smallest binding.
fn random_slice(seed: u64, random: &mut Pcg64) -> Geometry {
    if seed.is_multiple_of(2) { random_geometry(random, 12..22) } else { random_divergent(random, 12..22, false) }
}

fn random_slab(seed: u64, slices: usize, axis: SliceAxis) -> Problem {
    let random = &mut Pcg64::seed_from_u64(seed);
    random_problem_on(random_slice(seed, random).stacked(slices, axis), seed, random)
}

fn solved<B: Kernels>(backend: &B, problem: &Problem, solver: Solver) -> Vec<f64> {
    let solution =
        solve(backend, problem, method(solver, crate::Options::default().iterations), None, &mut ()).unwrap();
    assert_eq!(solution.restarts, 0);
    widen(&solution.image)
}

fn projectors_match_the_reference<B: Kernels>(backend: &B) {
    for seed in 0..12 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let axis = if seed % 4 < 2 { SliceAxis::Separate } else { SliceAxis::Coupled };
        let geometry = random_slice(seed, random).stacked([2, 7, 19][seed as usize % 3], axis);
        let (x, y) = (uniform(random, geometry.grid, -0.5, 1.0), uniform(random, geometry.data_shape(), -0.5, 1.0));
        assert_close(&forward(backend, &geometry, &x), &reference::forward(&geometry, &widen(&x)), 2e-5, &geometry);
        assert_close(&back(backend, &geometry, &y), &reference::back(&geometry, &widen(&y)), 2e-5, &geometry);
    }
}

fn fbp_treats_each_slice_alone<B: Kernels>(backend: &B) {
    for seed in [0, 3] {
        let problem = random_slab(seed, 13, SliceAxis::Coupled);
        let alone = (0..13).flat_map(|index| solved(backend, &problem.part(index), Solver::Fbp));
        assert_close(&solved(backend, &problem, Solver::Fbp), &alone.collect::<Vec<_>>(), 1e-5, seed);
    }
}

fn auto_meets_the_optimality_conditions_of_coupled_slices<B: Kernels>(backend: &B) {
    for seed in if B::REMOTE { 1..2 } else { 0..12 } {
        let problem = random_slab(seed, 5, SliceAxis::Coupled);
        let at_start = reference::optimality(&problem, &vec![0.2; count(problem.geometry.grid)]);
        let left = reference::optimality(&problem, &solved(backend, &problem, Solver::Auto)) / at_start;
        assert!(left < 1e-4, "seed {seed}: {left:e}");
    }
}

fn separate_slices_reach_their_own_minimisers<B: Kernels>(backend: &B) {
    for seed in 0..if B::REMOTE { 1 } else { 12 } {
        let problem = random_slab(seed, 5, SliceAxis::Separate);
        let (image, voxels) = (solved(backend, &problem, Solver::Auto), count(problem.geometry.grid) / 5);
        for (index, image) in image.chunks(voxels).enumerate() {
            let alone = problem.part(index);
            let left = reference::optimality(&alone, image) / reference::optimality(&alone, &vec![0.2; voxels]);
            assert!(left < 1e-4, "seed {seed}, slice {index}: {left:e}");
        }
    }
}

#[test]
fn a_slab_coarsens_slice_by_slice() {
    for (seed, axis) in [(0, SliceAxis::Separate), (3, SliceAxis::Coupled)] {
        let problem = random_slab(seed, 6, axis);
        let coarsen = |problem: &Problem| problem.coarsen(CoarseModel::Scaled).unwrap().unwrap();
        let coarse = coarsen(&problem);
        assert_eq!((coarse.geometry.grid[0], coarse.geometry.model.slice_axis), (6, axis));
        assert_eq!(coarse.data, (0..6).flat_map(|index| coarsen(&problem.part(index)).data).collect::<Vec<_>>());
    }
}
