//! Solves that share a GPU, and the default paths there.

use super::gpu::{SMALL, open};
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::gpu::Limits;
use crate::base::choices::{Regularizer, Solver, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::observer::Log;
use crate::engine::gpu::{Slot, least_busy};
use crate::engine::tasks::Solve;
use crate::geometry::{Geometry, SliceAxis};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::auto::Auto;
use crate::solver::driver::{self, Watcher};
use crate::solver::solve::{Method, solve};

fn noisy_problem(geometry: Geometry, kind: Regularizer, random: &mut Pcg64) -> Problem {
    let (clean, gain) = (forward(&Cpu::serial(), &geometry, &blob(geometry.grid)), 0.3 + random.random::<f32>());
    let data = clean.iter().map(|&value| gain * value as f32 + random.random::<f32>() - 0.5).collect();
    let penalty = Some(Penalty { kind, lambda: 2.0, rho: 0.01 });
    Problem { penalty, bounds: Some([0.0, 9.0]), ..Problem::new(geometry, data) }
}

#[test]
fn a_solve_in_a_lane_has_the_bytes_of_one_alone() {
    let (random, log) = (&mut Pcg64::seed_from_u64(0), Log::new(&()));
    let dense = Geometry::parallel(24, 24, 24, half_turn(40)).with_fourier(true);
    let fan = with_source(Geometry::parallel(20, 20, 26, half_turn(7)), 2.0, 1.5);
    // With the lower limit, the lanes share some arrays and not others.
    for limits in [Limits::default(), Limits { binding_bytes: 14_000, ..SMALL }] {
        let slot = Slot::holding(open(limits), true);
        for (solver, geometry) in
            [(Solver::Auto, &dense), (Solver::Auto, &fan), (Solver::Lbfgs, &fan), (Solver::Fbp, &dense)]
        {
            let kinds = [Regularizer::Isotropic, Regularizer::Learned, Regularizer::Isotropic, Regularizer::Isotropic];
            let (problems, mut watchers) = (kinds.map(|kind| noisy_problem(geometry.clone(), kind, random)), [(); 4]);
            // They end at different times.
            let each = (2..).zip(problems.iter().zip(&mut watchers));
            let mut tasks: Vec<Solve> = each
                .map(|(k, (problem, watcher))| Solve {
                    problem,
                    method: method(solver, 2 * k),
                    treatment: Default::default(),
                    init: None,
                    watcher,
                })
                .collect();
            let together = slot.run(&mut tasks, 5, &log).unwrap().unwrap();
            for (task, shared) in tasks.chunks_mut(1).zip(together) {
                assert!(slot.run(task, 1, &log).unwrap().unwrap()[0].image == shared.image, "{solver}");
            }
        }
    }
}

#[test]
fn the_default_methods_agree_with_the_cpu_for_every_beam_on_a_small_device() {
    let (random, turn) = (&mut Pcg64::seed_from_u64(1), Vec::from_iter(half_turn(48).iter().map(|angle| 2.0 * angle)));
    let stack = Geometry::parallel(32, 32, 32, turn).stacked(12, SliceAxis::Coupled).with_fourier(true);
    let cone = with_source(stack.clone().with_fourier(false), 2.0, 2.0);
    let fans = cone.clone().with_slice_axis(SliceAxis::Coupled).with_fourier(true);
    for (geometry, auto) in
        [stack, fans, cone].iter().flat_map(|each| [(each, Auto::Surrogate), (each, Auto::PrimalDual(1.0))])
    {
        let problem = noisy_problem(geometry.clone(), Regularizer::Learned, random);
        let method = Method { auto: Some(auto), levels: 2, ..method(Solver::Auto, 4) };
        let expected = widen(&solve(&Cpu::serial(), &problem, method, None, &mut ()).unwrap().image);
        // The first splits the arrays, and leaves a fan's spectrum no room.
        for limits in [Limits { binding_bytes: 40_000, ..SMALL }, Limits { binding_bytes: 200_000, ..SMALL }] {
            let found = solve(&open(limits), &problem, method, None, &mut ()).unwrap();
            assert_close(&widen(&found.image), &expected, 0.01, (geometry.trajectory.beam, limits.binding_bytes));
        }
    }
}

/// Wants to stop once the device has been given this many dispatches.
struct Impatient<'a>(&'a crate::backend::gpu::Gpu, u64);

impl Watcher for Impatient<'_> {
    fn should_stop(&self) -> bool {
        self.0.counters().dispatches >= self.1
    }

    fn iteration(&mut self, _: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        Ok(!self.should_stop())
    }
}

#[test]
fn a_solve_does_not_run_ahead_of_a_request_to_stop() {
    let (gpu, geometry) = (open(Limits::default()), Geometry::parallel(32, 32, 32, half_turn(6)));
    let problem = noisy_problem(geometry, Regularizer::Isotropic, &mut Pcg64::seed_from_u64(0));
    let method = Method { levels: 1, ..method(Solver::Auto, 100) };
    let watcher = &mut Impatient(&gpu, gpu.counters().dispatches + 30);
    let solution = solve(&gpu, &problem, method, None, watcher).unwrap();
    assert!(solution.stop == Stop::Interrupted && solution.history.len() <= 4, "{}", solution.history.len());

    // Under a time limit, every iteration waits for the device before it looks at the clock.
    let (before, limits) =
        (gpu.counters().read_backs, driver::Limits { seconds: Some(1e6), iterations: 9, ..method.limits });
    solve(&gpu, &problem, Method { limits, ..method }, None, &mut ()).unwrap();
    assert!(gpu.counters().read_backs - before >= 10);
}

#[test]
fn jobs_spread_evenly_over_like_gpus() {
    let folder = tempfile::tempdir().unwrap();
    let mut claims: Vec<_> = (0..7).map(|_| least_busy(folder.path(), 3).unwrap()).collect();
    assert_eq!(Vec::from_iter(claims.iter().map(|claim| claim.0)), [0, 1, 2, 0, 1, 2, 0]);
    // Wine reports an error although it unlocks.
    assert!(claims.swap_remove(2).1.unlock().is_ok() || cfg!(windows));
    assert_eq!(least_busy(folder.path(), 3).unwrap().0, 2);
}
