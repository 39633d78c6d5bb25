//! A solve gives the true reason for its end.

use super::bowl::{Bowl, GRID};
use super::reference;
use super::support::*;
use crate::backend::cpu::Cpu;
use crate::base::choices::{Solver, Step, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::objective::operator::Meter;
use crate::solver::descent::GradientDescent;
use crate::solver::descent::lbfgs::Lbfgs;
use crate::solver::driver::{Driver, Watcher};
use crate::solver::solve::solve;
use crate::solver::stepper::Stepper;

/// How each descent method ends on `bowl`, and where.
fn endings(bowl: &Bowl, bounds: Option<[f32; 2]>) -> [(Stop, Vec<f64>); 3] {
    let (cpu, method) = (&Cpu::serial(), method(Solver::Gd, 1000));
    let solvers: [Box<dyn Stepper<Cpu>>; 3] = [
        Box::new(GradientDescent(bowl.iterate(cpu, bounds))),
        Box::new(Lbfgs::new(bowl.iterate(cpu, bounds), GRID).unwrap()),
        Box::new(bowl.two_levels(cpu, bounds, method.condition)),
    ];
    let meter = &Meter::new(&random_problem(0).geometry);
    solvers.map(|mut solver| {
        let (stop, _) = Driver::new(cpu, meter, &mut ()).run(&mut *solver, GRID, method.limits).unwrap().unwrap();
        (stop, fetch(cpu, solver.image()))
    })
}

#[test]
fn a_gradient_that_is_wrong_or_not_a_number_stalls() {
    for gradient_factor in [-1.0, f64::NAN] {
        for bounds in [None, Some([-2.0, 0.8])] {
            for (stop, image) in endings(&Bowl { gradient_factor, ..Bowl::random(0, 3.0) }, bounds) {
                assert_eq!(stop, Stop::Stalled, "{gradient_factor}, {bounds:?}");
                assert!(image.iter().all(|&value| value == 0.0));
            }
        }
    }
}

#[test]
fn a_search_that_ends_at_the_minimiser_has_converged() {
    // The minimiser is inside the box, partly on a face, and at the corner where the solve starts.
    for upper in [None, Some(2.0), Some(0.8), Some(0.0)] {
        let bowl = Bowl::random(2, 3.0);
        let minimiser: Vec<f64> = bowl.centre.iter().map(|centre| centre.min(upper.unwrap_or(f64::MAX))).collect();
        for (solver, (stop, image)) in endings(&bowl, upper.map(|upper| [-2.0, upper as f32])).into_iter().enumerate() {
            assert_eq!(stop, Stop::Converged, "solver {solver} below {upper:?}");
            assert_close(&image, &minimiser, 1e-6, upper);
        }
    }
}

struct Listener {
    go_on: bool,
    heard: Vec<(Iteration, Vec<f32>)>,
}

impl Watcher for Listener {
    fn wants_image(&self, _: usize) -> bool {
        true
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        self.heard.push((*iteration, image.unwrap().to_vec()));
        Ok(self.go_on)
    }
}

#[test]
fn fbp_reports_its_image_once_and_can_be_interrupted() {
    let problem = random_problem(0);
    for (go_on, stop) in [(true, Stop::Converged), (false, Stop::Interrupted)] {
        let mut listener = Listener { go_on, heard: Vec::new() };
        let solution = solve(&Cpu::serial(), &problem, method(Solver::Fbp, 5), None, &mut listener).unwrap();
        let [only] = solution.history[..] else { panic!("{:?}", solution.history) };
        assert_eq!((solution.stop, only.k, only.step), (stop, 0, Step::Start));
        assert_close(&[only.objective], &[reference::objective(&problem, &widen(&solution.image)).0], 1e-4, go_on);
        assert!(listener.heard == [(only, solution.image)]);
    }
}
