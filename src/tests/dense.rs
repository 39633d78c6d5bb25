//! The model without projections reaches the minimiser, and is used only where it is quick.

use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Kernels, UNBOUNDED};
use crate::base::choices::{Phantom, Regularizer, Solver, Step, Stop};
use crate::geometry::{Geometry, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::auto::Auto;
use crate::solver::solve::{Method, solve};

#[test]
fn it_meets_the_optimality_conditions() {
    Cpu::every_level().iter().for_each(meets_the_optimality_conditions);
    #[cfg(feature = "gpu")]
    meets_the_optimality_conditions(&super::gpu::open(super::gpu::SMALL));
}

fn by(auto: Auto, iterations: usize) -> Method {
    Method { auto: Some(auto), ..method(Solver::Auto, iterations) }
}

fn meets_the_optimality_conditions<B: Kernels>(backend: &B) {
    for seed in 0..if B::REMOTE { 3 } else { 12 } {
        let random = &mut Pcg64::seed_from_u64(seed);
        let [rows, columns] = [(); 2].map(|()| random.random_range(14..22));
        let turn: Vec<f64> = half_turn(47).iter().map(|angle| 2.0 * angle).collect();
        let geometry = Geometry::parallel(rows, columns, 30, turn);
        let geometry = match seed % 3 {
            0 => geometry,
            1 => with_source(geometry, 1.5, 2.0),
            _ => geometry.stacked(3, SliceAxis::Coupled),
        };
        // Every third seed has least squares, and they go through all the bounds.
        let problem = random_problem_on(geometry, 3 * seed, random);
        let at_start = reference::optimality(&problem, &vec![0.2; count(problem.geometry.grid)]);
        let solution = solve(backend, &problem, by(Auto::Surrogate, 100), None, &mut ()).unwrap();
        let left = reference::optimality(&problem, &widen(&solution.image)) / at_start;
        assert!(left < 1e-4 && solution.restarts == 0, "seed {seed}: {left:e}, {} restarts", solution.restarts);
    }
}

/// The bone from a grid twice as fine, with photon noise and its weights.
fn noisy_bone(angles: Vec<f64>, penalty: Penalty) -> Problem {
    let (geometry, random) = (Geometry::parallel(96, 96, 96, angles), &mut Pcg64::seed_from_u64(1));
    let finer = Geometry::parallel(192, 192, 192, geometry.trajectory.angles.clone());
    let clean = forward(&Cpu::serial(), &finer, crate::phantom(Phantom::Bone, 192, None, 0).unwrap().values());
    let clean: Vec<f64> = clean.chunks(2).map(|pair| (pair[0] + pair[1]) / 4.0).collect();
    let weights: Vec<f64> = clean.iter().map(|value| (-value / 20.0).exp()).collect();
    let noise = |weight: f64| ((0..12).map(|_| random.random::<f64>()).sum::<f64>() - 6.0) * 0.5 / weight.sqrt();
    let data = narrow(&along(&clean, 1.0, &weights.iter().copied().map(noise).collect::<Vec<_>>()));
    Problem {
        weights: narrow(&weights),
        penalty: Some(penalty),
        bounds: Some([0.0, UNBOUNDED]),
        ..Problem::new(geometry, data)
    }
}

#[test]
fn a_few_fourier_pairs_come_near_a_long_solve_with_josephs() {
    for (kind, lambda, rho) in [(Regularizer::Isotropic, 3.0, 0.003), (Regularizer::Learned, 6.0, 0.03)] {
        let (cpu, mut problem) = (&Cpu::serial(), noisy_bone(half_turn(90), Penalty { kind, lambda, rho }));
        let long = solve(cpu, &problem, by(Auto::PrimalDual(1.0), 500), None, &mut ()).unwrap().image;
        let mut method = method(Solver::Auto, 1000);
        (problem.geometry.model.fourier, method.limits.tolerance) = (true, 0.01);
        let short = solve(cpu, &problem, method, None, &mut ()).unwrap();
        let last = short.history[short.history.len() - 1];
        assert!(short.stop == Stop::Converged && last.step == Step::Coarse && last.work < 10.0, "{kind}: {last:?}");
        let minimiser = solve(cpu, &problem, by(Auto::PrimalDual(1.0), 500), None, &mut ()).unwrap().image;
        assert_close(&widen(&short.image), &widen(&minimiser), 0.02, kind);
        let truth = widen(crate::phantom(Phantom::Bone, 96, None, 0).unwrap().values());
        let loss = 20.0 * (distance(&widen(&short.image), &truth) / distance(&widen(&long), &truth)).log10();
        assert!(loss < 0.2, "{kind}: {loss} dB");
    }
}

#[test]
fn sparse_limited_and_uneven_views_are_left_to_exact_projections() {
    let usual = Penalty { kind: Regularizer::Isotropic, lambda: 3.0, rho: 0.003 };
    let bent = |bend: fn(f64) -> f64| half_turn(90).into_iter().map(bend).collect();
    let cases = [
        (half_turn(16), usual),
        (half_turn(16).repeat(8), usual),
        (bent(|angle| 0.7 * angle), usual),
        (bent(|angle| 0.94 * angle), usual),
        (bent(|angle| angle + 0.35 * (2.0 * angle).sin()), usual),
        (half_turn(40), Penalty { lambda: 0.03, ..usual }),
    ];
    for (angles, penalty) in cases {
        assert_eq!(Auto::suiting(&noisy_bone(angles, penalty)), Auto::PrimalDual(1.0), "{penalty:?}");
    }
}
