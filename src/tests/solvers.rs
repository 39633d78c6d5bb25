//! The solvers reach the minimiser, as the f64 reference judges it.

use super::projectors::{analytic_sinogram, gaussians};
use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Kernels, UNBOUNDED};
use crate::base::choices::{DataTerm, Phantom, Regularizer, Solver, Stop};
use crate::geometry::{Geometry, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::solve::{Method, solve};

on_every_backend!(empty_data_converge_at_once, auto_meets_the_optimality_conditions_at_any_scale);

/// The same problem for an image `factor` times as large.
fn scaled(problem: &Problem, factor: f32) -> Problem {
    let lambda_factor = if problem.term == DataTerm::L2 { factor } else { 1.0 };
    Problem {
        data: problem.data.iter().map(|value| factor * value).collect(),
        penalty: problem.penalty.map(|p| Penalty { lambda: lambda_factor * p.lambda, rho: factor * p.rho, ..p }),
        bounds: problem.bounds.map(|bounds| bounds.map(|bound| (factor * bound).clamp(-UNBOUNDED, UNBOUNDED))),
        ..problem.clone()
    }
}

fn auto_meets_the_optimality_conditions_at_any_scale<B: Kernels>(backend: &B) {
    for seed in 0..if B::REMOTE { 6 } else { 36 } {
        let factor = [1e-6, 1e6, 1.0][(seed + seed / 3) as usize % 3];
        let problem = scaled(&random_problem(seed), factor);
        let at_start = reference::optimality(&problem, &vec![0.2 * f64::from(factor); count(problem.geometry.grid)]);
        let solution =
            solve(backend, &problem, method(Solver::Auto, crate::Options::default().iterations), None, &mut ())
                .unwrap();
        let left = reference::optimality(&problem, &widen(&solution.image)) / at_start;
        assert!(left < 1e-4 && solution.restarts == 0, "seed {seed}: {left:e}, {} restarts", solution.restarts);
    }
}

#[test]
fn auto_stops_near_the_minimiser_that_a_long_lbfgs_run_finds() {
    let (cpu, truth) = (&Cpu::serial(), crate::phantom(Phantom::Bone, 64, None, 0).unwrap());
    let limited = half_turn(20).iter().map(|angle| angle * 2.0 / 3.0).collect();
    for (angles, lambda, bounds) in
        [(half_turn(12), 0.1, None), (half_turn(40), 5.0, Some([0.0, 1.0])), (limited, 0.3, None)]
    {
        let geometry = Geometry::parallel(64, 64, 64, angles);
        let data = narrow(&forward(cpu, &geometry, truth.values()));
        let problem = Problem {
            penalty: Some(Penalty { kind: Regularizer::Anisotropic, lambda, rho: 0.01 }),
            bounds,
            ..Problem::new(geometry, data)
        };
        let minimiser = widen(&solve(cpu, &problem, method(Solver::Lbfgs, 5000), None, &mut ()).unwrap().image);
        for (solver, tolerance, within) in
            [(Solver::Auto, 0.01, 0.01), (Solver::Auto, 1e-4, 1e-3), (Solver::Lbfgs, 0.01, 0.02)]
        {
            let mut method = method(solver, 3000);
            method.limits.tolerance = tolerance;
            let solution = solve(cpu, &problem, method, None, &mut ()).unwrap();
            assert_eq!(solution.stop, Stop::Converged, "{solver}, λ = {lambda}");
            assert_close(&widen(&solution.image), &minimiser, within, (solver, lambda));
        }
    }
}

#[test]
fn auto_recovers_from_steps_that_are_too_long_or_says_that_it_cannot() {
    let (cpu, problem) = (&Cpu::serial(), random_problem(6));
    let run = |norm_safety_factor, levels| {
        solve(
            cpu,
            &problem,
            Method {
                auto: Some(crate::solver::auto::Auto::PrimalDual(norm_safety_factor)),
                levels,
                ..method(Solver::Auto, 200)
            },
            None,
            &mut (),
        )
    };
    let good = widen(&run(1.0, 3).unwrap().image);
    for (norm_safety_factor, levels) in [(0.02, 1), (0.1, 3), (0.2, 1)] {
        let solution = run(norm_safety_factor, levels).unwrap();
        assert!(solution.restarts > 0, "{norm_safety_factor}");
        assert_close(&widen(&solution.image), &good, 1e-3, norm_safety_factor);
    }
    assert!(run(1e-9, 3).err().unwrap().to_string().contains("diverged"));
}

#[test]
fn descent_methods_meet_the_optimality_conditions() {
    for seed in 0..24 {
        let problem = random_problem(seed);
        let at_start = reference::optimality(&problem, &vec![0.2; count(problem.geometry.grid)]);
        for (solver, iterations) in [(Solver::Lbfgs, 400), (Solver::Gd, 2000), (Solver::Multilevel, 2000)] {
            let solution = solve(&Cpu::serial(), &problem, method(solver, iterations), None, &mut ()).unwrap();
            assert_ne!(solution.stop, Stop::Stalled, "{solver} on seed {seed}");
            let left = reference::optimality(&problem, &widen(&solution.image)) / at_start;
            // A line search on a logarithm compares two projections, whose rounding in f32 ends the descent sooner.
            let resolution = if problem.term == DataTerm::L2 { 1e-4 } else { 1e-3 };
            assert!(left < resolution, "{solver} on seed {seed}: {left:e}");
        }
    }
}

fn empty_data_converge_at_once<B: Kernels>(backend: &B) {
    let mut problem = random_problem(0);
    problem.data.fill(0.0);
    for bounds in [None, Some([0.0, 1.0])] {
        for solver in [Solver::Auto, Solver::Gd, Solver::Lbfgs, Solver::Multilevel, Solver::Fbp] {
            let solution =
                solve(backend, &Problem { bounds, ..problem.clone() }, method(solver, 50), None, &mut ()).unwrap();
            assert!(solution.stop == Stop::Converged && solution.image.iter().all(|&value| value == 0.0), "{solver}");
        }
    }
}

#[test]
fn fbp_inverts_analytic_projections_at_any_angles() {
    let truth = widen(crate::phantom(Phantom::SheppLogan, 128, None, 0).unwrap().values());
    let uneven = half_turn(400).iter().map(|angle| angle + 0.25 * (2.0 * angle).sin()).collect();
    for angles in [half_turn(200), half_turn(401).iter().map(|angle| 2.0 * angle).collect(), uneven] {
        let geometry = Geometry::parallel(128, 128, 200, angles).with_center(95.0);
        let problem = Problem::new(geometry.clone(), narrow(&analytic_sinogram(&geometry)));
        let image = widen(&solve(&Cpu::serial(), &problem, method(Solver::Fbp, 1), None, &mut ()).unwrap().image);
        assert_close(&image, &truth, 0.16, "FBP");
        assert_close(&[image.iter().sum()], &[truth.iter().sum()], 0.01, "mass");
    }
}

#[test]
fn fbp_inverts_fans_and_cones_over_whole_and_short_turns() {
    fn check<B: Kernels>(backend: &B) {
        for (slices, views, arc) in
            [(1, 60, 360.0), (1, 60, 230.0), (1, 50, -250.0), (32, 40, 360.0), (32, 40, 220.0f64)]
        {
            let angles: Vec<f64> =
                (0..views).map(|view| 1.0 + arc.to_radians() * f64::from(view) / f64::from(views)).collect();
            let flat = Geometry {
                grid: [slices, 32, 32],
                detector_rows: slices,
                ..Geometry::parallel(32, 32, 50, angles).with_center(23.2)
            };
            let geometry = with_source(flat, if slices > 1 { 4.0 } else { 1.3 }, 1.7);
            let (truth, integrals) = gaussians(&geometry);
            let image =
                solve(backend, &Problem::new(geometry, narrow(&integrals)), method(Solver::Fbp, 1), None, &mut ())
                    .unwrap()
                    .image;
            assert_close(&widen(&image), &widen(&truth), 0.06, (slices, arc));
        }
    }
    Cpu::every_level().iter().for_each(check);
    #[cfg(feature = "gpu")]
    check(&super::gpu::open(super::gpu::SMALL));
}

#[test]
fn results_do_not_depend_on_the_threads() {
    let geometry = Geometry::parallel(300, 301, 310, half_turn(37));
    let data = narrow(&forward(&Cpu::serial(), &geometry, &blob(geometry.grid)));
    let problem =
        Problem { penalty: random_problem(0).penalty, bounds: Some([0.0, 0.8]), ..Problem::new(geometry, data) };
    for solver in [Solver::Auto, Solver::Lbfgs, Solver::Multilevel] {
        let run = |cpu: Cpu| solve(&cpu, &problem, method(solver, 4), None, &mut ()).unwrap().image;
        let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
        assert!(pool.install(|| run(Cpu::threaded())) == run(Cpu::serial()), "{solver}");
    }
}
