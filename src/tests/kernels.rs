//! The kernels other than the projectors, against their definitions.

use super::reference;
use super::support::*;
use crate::backend::{Bounds, Kernels, Totals};
use crate::base::choices::Regularizer;
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::objective::function::{Function, Objective};
use crate::objective::operator::Meter;
use crate::objective::priors::{self, Purpose};

on_every_backend!(
    the_objective_matches_finite_differences,
    the_penalty_matches_finite_differences,
    prolongation_is_a_multiple_of_the_restriction_transposed,
    transfers_have_the_stated_stencils,
    convolution_matches_the_sum,
    long_sums_keep_their_digits,
    denoising_reaches_the_proximal_point,
    steps_within_the_coarse_bounds_stay_feasible,
);

const GRIDS: [Shape; 6] = [[1, 16, 32], [1, 37, 51], [1, 40, 9], [6, 7, 19], [9, 12, 10], [1, 2, 3]];

fn totals<B: Kernels>(backend: &B, sums: &[B::Sum]) -> Totals {
    let mut totals = vec![Totals::default(); sums.len()];
    backend.read(sums, &mut totals).unwrap();
    std::array::from_fn(|index| totals.iter().map(|total| total[index]).sum())
}

/// The change from 0 to `alpha`, and the slope and curvature there by central differences.
fn differences(value: impl Fn(f64) -> f64, alpha: f64) -> Totals {
    let h = 1e-4;
    let [before, here, after] = [alpha - h, alpha, alpha + h].map(&value);
    [here - value(0.0), (after - before) / (2.0 * h), (after - 2.0 * here + before) / (h * h)]
}

fn the_objective_matches_finite_differences<B: Kernels>(backend: &B) {
    for seed in 0..9 {
        let (problem, random) = (random_problem(seed), &mut Pcg64::seed_from_u64(seed));
        let grid = problem.geometry.grid;
        let (y, d) = (uniform(random, grid, 0.3, 1.0), uniform(random, grid, -0.1, 0.3));
        let (point, direction) = (backend.upload(grid, &y).unwrap(), backend.upload(grid, &d).unwrap());
        let (y, d, mut gradient) = (widen(&y), widen(&d), backend.zeros(grid).unwrap());
        let value = |alpha| reference::objective(&problem, &along(&y, alpha, &d)).0;

        let mut objective = Objective::new(backend, &problem, &Meter::new(&problem.geometry)).unwrap();
        objective.set_point(&point);
        assert_close(&totals(backend, &objective.value(&point))[..1], &[value(0.0)], 1e-5, seed);
        objective.gradient(&point, &mut gradient);
        assert_close(&fetch(backend, &gradient), &reference::objective(&problem, &y).1, 2e-5, seed);
        assert_close(&[inner(&fetch(backend, &gradient), &d)], &differences(value, 0.0)[1..2], 1e-4, seed);
        objective.set_direction(&direction, None);
        // The tiny step would drown in the rounding of two totals.
        for alpha in [0.5, 1e-7] {
            let found = totals(backend, &objective.probe(&point, alpha, &direction));
            for (found, expected) in found.into_iter().zip(differences(value, alpha.into())) {
                assert_close(&[found], &[expected], 2e-4, (seed, alpha));
            }
        }
    }
}

const PSEUDO_HUBER: &[Regularizer] = &[Regularizer::Isotropic, Regularizer::Anisotropic];

/// Each kind of penalty on each grid, with its slices coupled and, if it has several, apart.
pub fn penalised(
    grids: impl IntoIterator<Item = Shape>,
    kinds: &[Regularizer],
    lambda: f32,
    rho: f32,
) -> Vec<(Penalty, Problem)> {
    let mut cases = Vec::new();
    for [slices, rows, columns] in grids {
        for &axis in &[SliceAxis::Coupled, SliceAxis::Separate][..slices.min(2)] {
            for &kind in kinds {
                let geometry = Geometry::parallel(rows, columns, 1, [0.0]).stacked(slices, axis);
                let penalty = Penalty { kind, lambda, rho };
                cases.push((penalty, Problem { penalty: Some(penalty), ..Problem::new(geometry, vec![0.0; slices]) }));
            }
        }
    }
    cases
}

fn the_penalty_matches_finite_differences<B: Kernels>(backend: &B) {
    for (penalty, problem) in penalised(GRIDS, PSEUDO_HUBER, 0.7, 0.1) {
        let (geometry, grid, random) = (&problem.geometry, problem.geometry.grid, &mut Pcg64::seed_from_u64(1));
        let prior = |purpose| priors::build(backend, &problem, purpose).unwrap().unwrap();
        let (y, d) = (uniform(random, grid, 0.0, 1.0), uniform(random, grid, -1.0, 1.0));
        let (point, direction) = (backend.upload(grid, &y).unwrap(), backend.upload(grid, &d).unwrap());
        let at = |alpha| reference::penalty(penalty, geometry, &along(&widen(&y), alpha, &widen(&d)));
        assert_close(&totals(backend, &[prior(Purpose::Prox).value(&point)])[..1], &[at(0.0).0], 1e-5, geometry);
        let line = totals(backend, &[prior(Purpose::Gradient).line(&point, 0.3, &direction)]);
        assert_close(&line, &differences(|alpha| at(alpha).0, 0.3), 1e-4, geometry);

        let [mut gradient, mut product] = [(); 2].map(|()| backend.zeros(grid).unwrap());
        prior(Purpose::Gradient).add_gradient(&point, &mut gradient);
        assert_close(&fetch(backend, &gradient), &at(0.0).1, 1e-5, geometry);
        let expected: Vec<f64> = along(&at(1e-6).1, -1.0, &at(-1e-6).1).iter().map(|change| change / 2e-6).collect();
        prior(Purpose::HessianProduct).add_hessian_product(&point, &direction, &mut product);
        assert_close(&fetch(backend, &product), &expected, 1e-5, geometry);
    }
}

fn denoising_reaches_the_proximal_point<B: Kernels>(backend: &B) {
    let large = [[1, 300, 70], [40, 20, 30]].into_iter().filter(|_| !B::REMOTE);
    for (penalty, problem) in penalised(GRIDS.into_iter().chain(large), PSEUDO_HUBER, 0.05, 0.05) {
        let (geometry, grid) = (&problem.geometry, problem.geometry.grid);
        let noisy = uniform(&mut Pcg64::seed_from_u64(5), grid, 0.0, 1.0);
        let input = backend.upload(grid, &noisy).unwrap();
        let denoised = |refinements: usize, calls: usize| {
            let mut prior = priors::build(backend, &problem, Purpose::Prox).unwrap().unwrap();
            let mut out = backend.zeros(grid).unwrap();
            (0..refinements).for_each(|_| prior.refine_prox());
            (0..calls).for_each(|_| prior.prox(1.0, [0.2, 0.7], &input, &mut out));
            fetch(backend, &out)
        };
        // Twelve steps are the same whether they are fused in fours, in sixes or all at once.
        assert!(denoised(0, 3) == denoised(1, 2) && denoised(0, 3) == denoised(4, 1), "{geometry:?}");

        let y = denoised(4, 10);
        let unclipped = along(&widen(&noisy), -1.0, &reference::penalty(penalty, geometry, &y).1);
        assert_close(&y, &unclipped.iter().map(|value| value.clamp(0.2, 0.7)).collect::<Vec<_>>(), 1e-5, geometry);
    }
}

fn halved(grid: Shape) -> Shape {
    grid.map(|length| length.div_ceil(2))
}

fn transfer<B: Kernels>(backend: &B, from: Shape, to: Shape, values: &[f32]) -> Vec<f64> {
    let (input, mut out) = (backend.upload(from, values).unwrap(), backend.upload(to, &vec![7.0; count(to)]).unwrap());
    (if count(from) > count(to) { B::restrict } else { B::prolong })(backend, &input, &mut out);
    fetch(backend, &out)
}

fn prolongation_is_a_multiple_of_the_restriction_transposed<B: Kernels>(backend: &B) {
    for grid in GRIDS {
        let random = &mut Pcg64::seed_from_u64(2);
        let (y, x) = (uniform(random, grid, -0.5, 1.0), uniform(random, halved(grid), -0.5, 1.0));
        let factor = if grid[0] > 1 { 8.0 } else { 4.0 };
        let through_p = inner(&transfer(backend, halved(grid), grid, &x), &widen(&y));
        let through_r = inner(&widen(&x), &transfer(backend, grid, halved(grid), &y));
        assert_close(&[through_p], &[factor * through_r], 1e-6, grid);
        let ones = transfer(backend, halved(grid), grid, &vec![1.0; x.len()]);
        assert_close(&ones, &vec![1.0; y.len()], 1e-7, grid);
    }
}

fn transfers_have_the_stated_stencils<B: Kernels>(backend: &B) {
    let (odd, even) = ([0.0, 0.5, 1.0, 0.5, 0.0], [0.0, 0.25, 0.75, 0.75, 0.25, 0.0]);
    let expected: Vec<f64> = odd.iter().flat_map(|row| even.map(|column| row * column)).collect();
    let impulse = [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0];
    assert_eq!(transfer(backend, [1, 3, 3], [1, 5, 6], &impulse), expected);
}

fn convolution_matches_the_sum<B: Kernels>(backend: &B) {
    for shape in [[1, 5, 1], [1, 13, 150], [3, 3, 64], [1, 6, 161]] {
        let (bins, random) = (shape[2], &mut Pcg64::seed_from_u64(3));
        let (taps, data) = (uniform(random, [1, 1, bins], -1.0, 1.0), uniform(random, shape, -1.0, 1.0));
        let (mut filter, mut out) = (backend.filter(bins).unwrap(), backend.zeros(shape).unwrap());
        backend.set_taps(&mut filter, &taps);
        backend.convolve(&filter, &backend.upload(shape, &data).unwrap(), &mut out);
        let sum =
            |at: usize| (0..bins).map(|k| f64::from(taps[k.abs_diff(at % bins)] * data[at / bins * bins + k])).sum();
        assert_close(&fetch(backend, &out), &(0..data.len()).map(sum).collect::<Vec<f64>>(), 1e-5, shape);
    }
}

fn long_sums_keep_their_digits<B: Kernels>(backend: &B) {
    let (shape, random) = ([1, 301, 299], &mut Pcg64::seed_from_u64(4));
    let [a, b] = [(); 2].map(|()| uniform(random, shape, 0.0, 1.0));
    let [left, right] = [&a, &b].map(|values| backend.upload(shape, values).unwrap());
    assert_close(
        &backend.scalars([backend.dot(&left, &right)]).unwrap(),
        &[inner(&widen(&a), &widen(&b))],
        3e-7,
        shape,
    );
}

fn steps_within_the_coarse_bounds_stay_feasible<B: Kernels>(backend: &B) {
    for (seed, grid) in (0..).zip(GRIDS) {
        let (coarse, random) = (halved(grid), &mut Pcg64::seed_from_u64(seed));
        let y = uniform(random, grid, 0.2, 0.8);
        let spread = if seed % 2 == 0 { 0.0 } else { 0.2 };
        let limits = [uniform(random, grid, 0.2 - spread, 0.2), uniform(random, grid, 0.8, 0.8 + spread)];
        let bounds = match seed % 2 {
            0 => Bounds::Uniform([0.2, 0.8]),
            _ => Bounds::PerVoxel(limits.each_ref().map(|limit| backend.upload(grid, limit).unwrap())),
        };
        let mut room = [(); 2].map(|()| backend.zeros(coarse).unwrap());
        backend.coarse_step_bounds(&backend.upload(grid, &y).unwrap(), &bounds, &mut room);
        let [down, up] = room.map(|side| backend.download(&side).unwrap());
        assert!(down.iter().zip(&up).all(|(down, up)| *down < 0.0 && *up > 0.0), "{grid:?} leaves no room");
        let mixed = down.iter().zip(&up).map(|(&down, &up)| if random.random::<bool>() { down } else { up }).collect();
        for step in [down, up, mixed] {
            let moved = along(&widen(&y), 1.0, &transfer(backend, coarse, grid, &step));
            let inside =
                |at: usize| (f64::from(limits[0][at]) - 1e-6..f64::from(limits[1][at]) + 1e-6).contains(&moved[at]);
            assert!((0..y.len()).all(inside), "{grid:?}");
        }
    }
}
