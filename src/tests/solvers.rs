//! The solvers reach the minimiser, as the f64 reference judges it.

use super::projectors::analytic_sinogram;
use super::reference;
use super::support::*;
use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::choices::{Phantom, Solver, Stop};
use crate::geometry::{Geometry, count};
use crate::problem::Problem;
use crate::solve::solve;

on_every_backend!(empty_data_converge_at_once);

#[test]
fn descent_methods_meet_the_optimality_conditions() {
    for seed in 0..24 {
        let problem = random_problem(seed);
        let at_start = reference::optimality(&problem, &vec![0.2; count(problem.geometry.grid)]);
        for (solver, iterations) in [(Solver::Lbfgs, 400), (Solver::Gd, 2000), (Solver::Multilevel, 2000)] {
            let image = solve(&Cpu::serial(), &problem, method(solver, iterations), None, &mut ()).unwrap().image;
            let left = reference::optimality(&problem, &widen(&image)) / at_start;
            assert!(left < 1e-4, "{solver} on seed {seed}: {left:e}");
        }
    }
}

fn empty_data_converge_at_once<B: Backend>(backend: &B) {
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
        let geometry = Geometry { center: 95.0, ..Geometry::parallel(128, 128, 200, angles) };
        let problem = Problem::new(geometry.clone(), narrow(&analytic_sinogram(&geometry)));
        let image = widen(&solve(&Cpu::serial(), &problem, method(Solver::Fbp, 1), None, &mut ()).unwrap().image);
        assert_close(&image, &truth, 0.16, "FBP");
        assert_close(&[image.iter().sum()], &[truth.iter().sum()], 0.01, "mass");
    }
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
