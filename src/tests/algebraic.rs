//! Hessian-vector products, and the algebraic coarse model.

use super::reference;
use super::support::*;
use crate::backend::Kernels;
use crate::geometry::{Shape, count};
use crate::objective::hessian::Hessian;
use crate::objective::operator::Meter;

on_every_backend!(products_match_finite_differences_and_the_dense_matrices);

/// Linear interpolation between grids that share their middle, constant beyond the outermost samples. `[fine][coarse]`.
fn dense_prolongation(fine: Shape, coarse: Shape) -> Vec<Vec<f64>> {
    let weight = |axis: usize, i: usize, j: usize| {
        let place = (i as f64 - (fine[axis] - 1) as f64 / 2.0) / 2.0 + (coarse[axis] - 1) as f64 / 2.0;
        (1.0 - (place.clamp(0.0, (coarse[axis] - 1) as f64) - j as f64).abs()).max(0.0)
    };
    let split =
        |index: usize, [_, rows, columns]: Shape| [index / columns / rows, index / columns % rows, index % columns];
    let entry =
        |i: usize, j: usize| (0..3).map(|axis| weight(axis, split(i, fine)[axis], split(j, coarse)[axis])).product();
    (0..count(fine)).map(|i| (0..count(coarse)).map(|j| entry(i, j)).collect()).collect()
}

fn products_match_finite_differences_and_the_dense_matrices<B: Kernels>(backend: &B) {
    for seed in 0..6 {
        let (problem, random) = (random_problem(seed), &mut Pcg64::seed_from_u64(seed));
        let (geometry, y) = (&problem.geometry, uniform(random, problem.geometry.grid, 0.3, 0.5));
        let mut hessian = Hessian::new(backend, &problem, 2, &Meter::new(geometry)).unwrap();
        let projected = backend.upload(geometry.data_shape(), &narrow(&forward(backend, geometry, &y))).unwrap();
        hessian.move_to(&backend.upload(geometry.grid, &y).unwrap(), &projected);
        let mut product = |depth: usize, grid: Shape, v: &[f32]| {
            let mut out = backend.zeros(grid).unwrap();
            hessian.multiply(depth, &backend.upload(grid, v).unwrap(), &mut out);
            fetch(backend, &out)
        };
        let by_differences = |v: &[f64]| {
            let [ahead, behind] =
                [1e-6, -1e-6].map(|step| reference::objective(&problem, &along(&widen(&y), step, v)).1);
            along(&ahead, -1.0, &behind).iter().map(|change| change / 2e-6).collect::<Vec<_>>()
        };
        let v = uniform(random, geometry.grid, -1.0, 1.0);
        assert_close(&product(0, geometry.grid, &v), &by_differences(&widen(&v)), 1e-4, seed);

        // Q = R·H·P, one column of H·P at a time.
        let coarse = geometry.coarsen().unwrap().grid;
        let (p, x) = (dense_prolongation(geometry.grid, coarse), uniform(random, coarse, -1.0, 1.0));
        let columns: Vec<Vec<f64>> = (0..x.len()).map(|j| p.iter().map(|row| row[j]).collect()).collect();
        let hp: Vec<Vec<f64>> = columns.iter().map(|column| by_differences(column)).collect();
        let scale = 0.5f64.powi(geometry.halved_axes() as i32);
        let q = columns.iter().map(|left| hp.iter().map(|right| scale * inner(left, right)).collect::<Vec<_>>());
        assert_close(&product(1, coarse, &x), &q.map(|row| inner(&row, &widen(&x))).collect::<Vec<_>>(), 1e-4, seed);
    }
}
