//! Solves one problem with the chosen method, on either backend.

use std::borrow::Cow;

use crate::backend::Backend;
use crate::backend::cpu::Cpu;
use crate::choices::{CoarseModel, DataTerm, Solver, Stop};
use crate::error::Result;
use crate::geometry::count;
use crate::history::Iteration;
use crate::multilevel::{Condition, Hierarchy};
use crate::operator::{Meter, Operator};
use crate::problem::Problem;
use crate::solver::driver::{Driver, Limits, Watcher};
use crate::solver::fbp::filtered_back_projection;
use crate::solver::{GradientDescent, Lbfgs, Stepper, starting_iterate};

/// How to minimise, with nothing left automatic.
#[derive(Clone, Copy)]
pub(crate) struct Method {
    pub solver: Solver,
    pub limits: Limits,
    pub levels: usize,
    pub condition: Condition,
    pub coarse_model: CoarseModel,
}

pub(crate) struct Solution {
    pub image: Vec<f32>,
    pub stop: Stop,
    pub history: Vec<Iteration>,
}

/// Zero for l2. A logarithmic term starts from the constant that matches the data's sum, which takes a projection that
/// also serves to condition the data.
fn default_start<B: Backend>(backend: &B, problem: &mut Cow<Problem>, meter: &Meter) -> Result<B::Buffer> {
    let geometry = problem.geometry.clone();
    if problem.term == DataTerm::L2 {
        return backend.zeros(geometry.grid);
    }
    let mut image = backend.upload(geometry.grid, &vec![1.0; count(geometry.grid)])?;
    let mut lengths = backend.zeros(geometry.data_shape())?;
    Operator::new(backend, &geometry, meter)?.forward(&image, &mut lengths);
    backend.combine(&mut image, problem.to_mut().condition_for_logarithms(&backend.download(&lengths)?), &[]);
    Ok(image)
}

pub(crate) fn solve<B: Backend>(
    backend: &B,
    problem: &Problem,
    method: Method,
    init: Option<&[f32]>,
    watcher: &mut dyn Watcher,
) -> Result<Solution> {
    let (meter, host, grid) = (Meter::new(&problem.geometry), Cpu::serial(), problem.geometry.grid);
    let mut problem = Cow::Borrowed(problem);
    let driver = Driver::new(backend, &meter, watcher);
    let mut start = default_start(backend, &mut problem, &meter)?;
    if let Some(init) = init {
        backend.write(&mut start, init);
    }
    if let Some(bounds) = problem.box_on() {
        backend.clip(&mut start, &bounds);
    }
    let mut limits = method.limits;
    let iterate = |start| starting_iterate(backend, &problem, start, &meter);
    let mut solver: Box<dyn Stepper<B>> = match method.solver {
        Solver::Gd => Box::new(GradientDescent(iterate(start)?)),
        Solver::Lbfgs | Solver::Auto => Box::new(Lbfgs::new(iterate(start)?, grid)?),
        Solver::Multilevel => {
            let Method { levels, condition, coarse_model: model, .. } = method;
            Box::new(Hierarchy { levels, condition, model, host: &host, meter: &meter }.build(
                iterate(start)?,
                &problem,
                0,
            )?)
        }
        Solver::Fbp => {
            // Its image is the starting point of a run without steps, which records the objective there.
            limits = Limits { iterations: 0, tolerance: 0.0, seconds: None };
            Box::new(GradientDescent(iterate(filtered_back_projection(backend, &problem, &meter)?)?))
        }
    };
    drop(problem);
    let (stop, history) = driver.run(&mut *solver, grid, limits)?;
    let stop = if method.solver == Solver::Fbp && stop == Stop::Iterations { Stop::Converged } else { stop };
    Ok(Solution { image: backend.download(solver.image())?, stop, history })
}
