//! The learned penalty, against its definition in f64.

use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Kernels, Totals, UNBOUNDED};
use crate::base::choices::{DataTerm, Regularizer, Solver};
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::objective::priors::{self, Purpose, learned_weights};
use crate::solver::solve::solve;

on_every_backend!(
    the_kernels_match_the_definition,
    the_prox_reaches_the_proximal_point,
    auto_meets_the_optimality_conditions,
);

/// Lines that end before, at and after a vector's or a tile's end, and more rows than one band has.
const GRIDS: [Shape; 8] =
    [[1, 16, 32], [1, 37, 47], [1, 40, 14], [6, 7, 19], [5, 17, 15], [2, 1, 30], [1, 2, 3], [3, 2, 1]];

fn axes_of(geometry: &Geometry) -> usize {
    if geometry.model.slice_axis == SliceAxis::Separate || geometry.grid[0] == 1 { 2 } else { 3 }
}

/// The value at `y`, and the Hessian of the parabola that touches the penalty there, times `v`.
pub fn definition(penalty: Penalty, geometry: &Geometry, y: &[f64], v: &[f64]) -> (f64, Vec<f64>) {
    const TAPS: [[f64; 3]; 3] = [[1.0, 1.0, 1.0], [-1.0, 0.0, 1.0], [1.0, -2.0, 1.0]];
    let (axes, [slices, rows, columns]) = (axes_of(geometry), geometry.grid);
    let (weights, lambda, rho) = (learned_weights(axes), f64::from(penalty.lambda), f64::from(penalty.rho));
    let (filters, isotropy) = (weights.filters.len(), f64::from(weights.isotropy));
    let digit = |number: usize, axis: usize| number / 3usize.pow(axis as u32) % 3;
    let kernel = |filter, tap| (0..axes).map(|axis| TAPS[digit(filter, axis)][digit(tap, axis)]).product::<f64>();
    let kernels: Vec<Vec<f64>> = (0..filters).map(|f| (0..filters).map(|tap| kernel(f, tap)).collect()).collect();
    let class = |filter, axis| (0..axes).map(|k| ((digit(filter, k) + usize::from(k == axis)) % 2) << k).sum::<usize>();
    let weight = |filter: usize, column: usize| f64::from(weights.filters[filter][column]);
    let (mut value, mut product) = (0.0, vec![0.0; y.len()]);
    for voxel in 0..y.len() {
        let place = |tap| {
            let moved =
                |axis, at: usize, length| if axis < axes { (at + digit(tap, axis)).clamp(1, length) - 1 } else { at };
            (moved(2, voxel / columns / rows, slices) * rows + moved(1, voxel / columns % rows, rows)) * columns
                + moved(0, voxel % columns, columns)
        };
        let places: Vec<usize> = (0..filters).map(place).collect();
        let [(c, at_y), (e, at_v)] = [y, v].map(|image| {
            let patch: Vec<f64> = places.iter().map(|&place| image[place] / rho).collect();
            let (responses, mut vectors) =
                (kernels.iter().map(|k| inner(k, &patch)).collect::<Vec<_>>(), [[0.0; 3]; 8]);
            for (filter, axis) in (0..filters).flat_map(|filter| (0..axes).map(move |axis| (filter, axis))) {
                vectors[class(filter, axis)][axis] += weight(filter, axis) * responses[filter];
            }
            (responses, vectors)
        });
        let trace: f64 = at_y.iter().map(|vector| inner(vector, vector)).sum();
        let g = |i: usize, j: usize| {
            let (i, j) = (i % 3, j % 3);
            let diagonal = 1.0 + if i < axes { isotropy * trace } else { 0.0 };
            at_y.iter().map(|vector| vector[i] * vector[j]).sum::<f64>() + if i == j { diagonal } else { 0.0 }
        };
        let cofactor = |i: usize, j: usize| g(i + 1, j + 1) * g(i + 2, j + 2) - g(i + 1, j + 2) * g(i + 2, j + 1);
        let determinant: f64 = (0..3).map(|j| g(0, j) * cofactor(0, j)).sum();
        let lift = isotropy * (0..axes).map(|i| cofactor(i, i)).sum::<f64>();
        let matrix = [0, 1, 2].map(|i| [0, 1, 2].map(|j| (cofactor(i, j) + f64::from(i == j) * lift) / determinant));
        value += 0.5 * lambda * rho * determinant.ln();
        for filter in 0..filters {
            value += 0.5 * lambda * rho * weight(filter, 3) * c[filter] * c[filter];
            let through = |axis: usize| weight(filter, axis) * inner(&matrix[axis], &at_v[class(filter, axis)]);
            let pull = lambda * (weight(filter, 3) * e[filter] + (0..axes).map(through).sum::<f64>());
            places.iter().zip(&kernels[filter]).for_each(|(&place, tap)| product[place] += pull * tap);
        }
    }
    (value, product)
}

fn penalised(grids: impl IntoIterator<Item = Shape>, lambda: f32, rho: f32) -> Vec<(Penalty, Problem)> {
    super::kernels::penalised(grids, &[Regularizer::Learned], lambda, rho)
}

#[test]
fn the_definition_has_its_gradient_and_lies_below_its_parabola() {
    for (penalty, Problem { geometry, .. }) in penalised([[4, 5, 6]], 0.7, 0.1) {
        let random = &mut Pcg64::seed_from_u64(0);
        let [y, d] = [(); 2].map(|()| widen(&uniform(random, geometry.grid, -1.0, 1.0)));
        let value = |alpha| reference::penalty(penalty, &geometry, &along(&y, alpha, &d)).0;
        let slope = inner(&reference::penalty(penalty, &geometry, &y).1, &d);
        assert_close(&[slope], &[(value(1e-6) - value(-1e-6)) / 2e-6], 1e-6, &geometry);
        let curvature = inner(&definition(penalty, &geometry, &y, &d).1, &d);
        for alpha in [-3.0, -0.1, 0.01, 1.0] {
            assert!(value(alpha) <= value(0.0) + alpha * slope + 0.5 * alpha * alpha * curvature);
        }
    }
}

#[test]
fn the_stated_curvature_is_the_largest_eigenvalue() {
    for (penalty, Problem { geometry, .. }) in penalised([[8, 8, 8]], 1.0, 1.0) {
        let mut v = widen(&uniform(&mut Pcg64::seed_from_u64(1), geometry.grid, -1.0, 1.0));
        for _ in 0..40 {
            v = definition(penalty, &geometry, &[0.0; 512], &along(&[0.0; 512], inner(&v, &v).sqrt().recip(), &v)).1;
        }
        let share = inner(&v, &v).sqrt() / f64::from(learned_weights(axes_of(&geometry)).curvature);
        assert!((0.8..=1.0).contains(&share), "{share}");
    }
}

#[test]
fn it_favours_no_side_and_no_level() {
    for (penalty, Problem { geometry, .. }) in penalised([[5, 5, 5]], 1.0, 0.1) {
        let y = widen(&uniform(&mut Pcg64::seed_from_u64(2), geometry.grid, 0.0, 1.0));
        let value = |change: &dyn Fn([usize; 3]) -> f64| {
            let changed: Vec<f64> = (0..125).map(|at| change([at / 25, at / 5 % 5, at % 5])).collect();
            reference::penalty(penalty, &geometry, &changed).0
        };
        let at = |z: usize, row: usize, x: usize| y[25 * z + 5 * row + x];
        let others = [
            value(&|[z, row, x]| at(4 - z, row, x)),
            value(&|[z, row, x]| at(z, row, 4 - x)),
            value(&|[z, row, x]| at(z, x, row)),
            value(&|[z, row, x]| 7.0 - at(z, row, x)),
        ];
        assert_close(&others, &[value(&|[z, row, x]| at(z, row, x)); 4], 1e-9, &geometry);
    }
}

fn the_kernels_match_the_definition<B: Kernels>(backend: &B) {
    // From nearly quadratic to edges that are ten thousand times ρ.
    for (rho, tolerance) in [(300.0, 2e-5), (0.05, 2e-5), (1e-4, 1e-3)] {
        for (penalty, problem) in penalised(GRIDS, 0.7, rho) {
            let (geometry, grid, random) = (&problem.geometry, problem.geometry.grid, &mut Pcg64::seed_from_u64(3));
            let what = (rho, grid, geometry.model.slice_axis);
            let mut prior = priors::build(backend, &problem, Purpose::Gradient).unwrap().unwrap();
            let (y, d) = (uniform(random, grid, 0.0, 1.0), uniform(random, grid, -0.1, 0.1));
            // Half of it is one clean edge, where the tensor is nearly singular.
            let edge = |at: usize| f32::from(at % grid[2] + at / grid[2] % grid[1] > grid[2] / 2) + 1e-3 * y[at];
            let y: Vec<f32> = (0..y.len()).map(|at| if 2 * at < y.len() { edge(at) } else { y[at] }).collect();
            let [point, direction] = [&y, &d].map(|values| backend.upload(grid, values).unwrap());
            let (y, d) = (widen(&y), widen(&d));
            let (value, gradient) = reference::penalty(penalty, geometry, &y);
            assert_close(&backend.scalars([prior.value(&point)]).unwrap(), &[value], tolerance, what);

            let [mut once, mut twice] = [(); 2].map(|()| backend.zeros(grid).unwrap());
            prior.add_hessian_product(&point, &direction, &mut once);
            assert_close(&fetch(backend, &once), &definition(penalty, geometry, &y, &d).1, 5.0 * tolerance, what);
            (0..2).for_each(|_| prior.add_gradient(&point, &mut twice));
            assert_close(&fetch(backend, &twice), &along(&gradient, 1.0, &gradient), tolerance, what);

            // The tiny step would drown in the rounding of two totals.
            for alpha in [2.0, 1e-7] {
                let mut found = [Totals::default()];
                backend.read(&[prior.line(&point, alpha as f32, &direction)], &mut found).unwrap();
                let moved = along(&y, alpha, &d);
                let (after, product) = definition(penalty, geometry, &moved, &d);
                let (slope, curvature) = (inner(&product, &moved), inner(&product, &d));
                let change = if alpha < 1e-3 { alpha * (slope - 0.5 * alpha * curvature) } else { after - value };
                for (found, expected) in found[0].into_iter().zip([change, slope, curvature]) {
                    assert_close(&[found], &[expected], 20.0 * tolerance, (what, alpha));
                }
            }
        }
    }
}

fn the_prox_reaches_the_proximal_point<B: Kernels>(backend: &B) {
    for (penalty, problem) in penalised(GRIDS, 0.02, 0.1) {
        let (geometry, grid) = (&problem.geometry, problem.geometry.grid);
        let noisy = uniform(&mut Pcg64::seed_from_u64(4), grid, 0.0, 1.0);
        let (input, mut out) = (backend.upload(grid, &noisy).unwrap(), backend.zeros(grid).unwrap());
        let mut prior = priors::build(backend, &problem, Purpose::Prox).unwrap().unwrap();
        (0..25).for_each(|_| prior.prox(1.0, [0.2, 0.7], &input, &mut out));
        let y = fetch(backend, &out);
        let unclipped = along(&widen(&noisy), -1.0, &reference::penalty(penalty, geometry, &y).1);
        assert_close(&y, &unclipped.iter().map(|value| value.clamp(0.2, 0.7)).collect::<Vec<_>>(), 1e-5, geometry);
    }
}

/// Every beam, data term and kind of bound, and a coupled stack for every fifth seed.
fn learned_problem(seed: u64) -> Problem {
    let random = &mut Pcg64::seed_from_u64(seed);
    let mut problem = match seed % 5 {
        2 => random_problem_on(random_geometry(random, 12..16).stacked(4, SliceAxis::Coupled), seed, random),
        _ => random_problem(seed),
    };
    problem.penalty = problem.penalty.map(|penalty| Penalty { kind: Regularizer::Learned, ..penalty });
    problem
}

/// The gradient that is left, as a share of that at a flat image.
fn left_by<B: Kernels>(backend: &B, problem: &Problem, solver: Solver, iterations: usize) -> f64 {
    let solution = solve(backend, problem, method(solver, iterations), None, &mut ()).unwrap();
    assert_eq!(solution.restarts, 0);
    reference::optimality(problem, &widen(&solution.image))
        / reference::optimality(problem, &vec![0.2; count(problem.geometry.grid)])
}

fn auto_meets_the_optimality_conditions<B: Kernels>(backend: &B) {
    for seed in if B::REMOTE { 2..5 } else { 0..15 } {
        let left = left_by(backend, &learned_problem(seed), Solver::Auto, crate::Options::default().iterations);
        assert!(left < 1e-4, "seed {seed}: {left:e}");
    }
}

#[test]
fn the_papers_solvers_minimise_it_too() {
    for seed in 0..10 {
        let problem = learned_problem(seed);
        for (solver, iterations) in [(Solver::Lbfgs, 400), (Solver::Gd, 2000), (Solver::Multilevel, 2000)] {
            let left = left_by(&Cpu::serial(), &problem, solver, iterations);
            assert!(left < if problem.term == DataTerm::L2 { 1e-4 } else { 1e-3 }, "{solver} on seed {seed}: {left:e}");
        }
    }
    let left = left_by(&Cpu::serial(), &learned_problem(6), Solver::Algebraic, 2000);
    assert!(left < 1e-4, "algebraic: {left:e}");
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let geometry = Geometry::parallel(70, 61, 70, half_turn(9)).stacked(5, SliceAxis::Coupled);
    let data = narrow(&forward(&Cpu::serial(), &geometry, &blob(geometry.grid)));
    let penalty = learned_problem(0).penalty;
    let problem = Problem { penalty, bounds: Some([0.0, UNBOUNDED]), ..Problem::new(geometry, data) };
    for solver in [Solver::Auto, Solver::Lbfgs] {
        let run = |cpu: Cpu| solve(&cpu, &problem, method(solver, 4), None, &mut ()).unwrap().image;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        assert!(pool.install(|| run(Cpu::threaded())) == run(Cpu::serial()), "{solver}");
    }
}
