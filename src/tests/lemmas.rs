//! The paper's lemmas, on random problems.

use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Kernels, Transfers};
use crate::base::choices::{CoarseModel, DataTerm, Solver};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::model::problem::Problem;
use crate::objective::operator::Meter;
use crate::solver::descent::iterate::Iterate;
use crate::solver::descent::starting_iterate;
use crate::solver::driver::Watcher;
use crate::solver::multilevel::Hierarchy;
use crate::solver::multilevel::cheap_model::CheapModel;
use crate::solver::multilevel::grid_model::{Coarser, GridModel};
use crate::solver::solve::solve;

on_every_backend!(the_coarse_model_is_coherent_and_its_step_descends, descent_methods_never_rise_or_leave_the_box);

/// Two levels, at a random feasible point, with the gradient restricted.
fn two_levels<'a, B: Kernels>(
    backend: &'a B,
    problem: &Problem,
    y: &[f32],
    host: &'a Cpu,
    meter: &'a Meter,
) -> (Iterate<'a, B>, GridModel<'a, B>) {
    let mut iterate =
        starting_iterate(backend, problem, backend.upload(problem.geometry.grid, y).unwrap(), meter).unwrap();
    let condition = method(Solver::Multilevel, 1).condition;
    let hierarchy =
        Hierarchy { levels: 2, condition, model: CoarseModel::Scaled, host, meter, own: Default::default() };
    let mut model = hierarchy.grid_model(backend, problem, 0, None).unwrap().unwrap();
    iterate.update_gradient();
    model.is_worth_trying(&mut iterate).unwrap();
    (iterate, model)
}

fn the_coarse_model_is_coherent_and_its_step_descends<B: Kernels>(backend: &B) {
    for seed in 0..12 {
        let (problem, host) = (random_problem(seed), Cpu::serial());
        let (grid, meter) = (problem.geometry.grid, Meter::new(&problem.geometry));
        let y = uniform(&mut Pcg64::seed_from_u64(seed), grid, 0.3, 0.45);
        let (mut fine, mut model) = two_levels(backend, &problem, &y, &host, &meter);
        assert!(model.find_direction(&mut fine).unwrap());

        let (gradient, direction) = (reference::objective(&problem, &widen(&y)).1, fetch(backend, &fine.direction));
        assert!(inner(&gradient, &direction) < 0.0, "seed {seed}");
        let [lower, upper] = problem.bounds.map_or([f64::MIN, f64::MAX], |bounds| bounds.map(f64::from));
        assert!(
            along(&widen(&y), 1.0, &direction).iter().all(|y| (lower - 1e-6..upper + 1e-6).contains(y)),
            "seed {seed}"
        );

        // ∇ψ(Ry) = ∇g(Ry) + v, with ∇g from the reference.
        let Coarser::Here(coarse) = &model.level else { panic!("the first coarse level stays on the backend") };
        let coarse_problem = problem.coarsen(CoarseModel::Scaled).unwrap().unwrap();
        let own = reference::objective(&coarse_problem, &fetch(backend, &model.transfer.start)).1;
        let mut restricted = host.zeros(coarse_problem.geometry.grid).unwrap();
        host.restrict(&host.upload(grid, &narrow(&gradient)).unwrap(), &mut restricted);
        let tilted = along(&own, 1.0, &fetch(backend, coarse.iterate.linear.as_ref().unwrap()));
        assert_close(&tilted, &widen(&restricted.values), 1e-4, seed);
    }
}

struct Images(Vec<Vec<f32>>);

impl Watcher for Images {
    fn wants_image(&self, _: usize) -> bool {
        true
    }

    fn iteration(&mut self, _: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        self.0.push(image.unwrap().to_vec());
        Ok(true)
    }
}

fn descent_methods_never_rise_or_leave_the_box<B: Kernels>(backend: &B) {
    for seed in 0..if B::REMOTE { 6 } else { 24 } {
        let problem = random_problem(seed);
        for solver in [Solver::Gd, Solver::Lbfgs, Solver::Multilevel, Solver::Algebraic] {
            let mut images = Images(Vec::new());
            let history = solve(backend, &problem, method(solver, 8), None, &mut images).unwrap().history;
            let values: Vec<f64> =
                images.0.iter().map(|image| reference::objective(&problem, &widen(image)).0).collect();
            assert!(
                values.len() == 9 && values.windows(2).all(|pair| pair[1] < pair[0]),
                "{solver} {seed}: {values:?}"
            );
            for (iteration, value) in history.iter().zip(values) {
                assert_close(&[iteration.objective], &[value], 1e-4, (solver, seed));
            }
            let [lower, upper] = problem.bounds.unwrap_or([f32::MIN, f32::MAX]);
            assert!(images.0.iter().flatten().all(|y| (lower..=upper).contains(y)), "{solver} {seed}");
        }
    }
}

#[test]
fn the_coarse_data_cancel_out_of_the_model() {
    let cpu = &Cpu::serial();
    for term in [DataTerm::L2, DataTerm::Kl] {
        let (problem, other) = (Problem { term, ..random_problem(1) }, 1.3);
        let (meter, y) = (Meter::new(&problem.geometry), vec![0.4; crate::geometry::count(problem.geometry.grid)]);
        let rescaled = Problem { data: problem.data.iter().map(|value| other * value).collect(), ..problem.clone() };
        let directions = [&problem, &rescaled].map(|for_coarse| {
            let mut fine = two_levels(cpu, &problem, &y, cpu, &meter).0;
            let mut model = two_levels(cpu, for_coarse, &y, cpu, &meter).1;
            model.is_worth_trying(&mut fine).unwrap();
            assert!(model.find_direction(&mut fine).unwrap());
            fetch(cpu, &fine.direction)
        });
        assert_close(&directions[0], &directions[1], 1e-4, term);
    }
}
