//! Solves one problem with the chosen method, on either backend.

use std::borrow::Cow;

use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
use crate::base::choices::{CoarseModel, DataTerm, Filter, Solver, Step, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::Fault;
use crate::geometry::count;
use crate::model::problem::{Problem, Values};
use crate::objective::function::{Function, Objective};
use crate::objective::kept::Kept;
use crate::objective::operator::{Meter, Operator};
use crate::solver::auto::{Auto, Grids};
use crate::solver::descent::lbfgs::Lbfgs;
use crate::solver::descent::{GradientDescent, starting_iterate};
use crate::solver::driver::{Driver, Limits, Watcher};
use crate::solver::extremes::{Scale, Unscaled, best_constant, strength};
use crate::solver::fbp::filtered_back_projection;
use crate::solver::multilevel::Own;
use crate::solver::multilevel::{Condition, Hierarchy};
pub(crate) use crate::solver::solution::Solution;
use crate::solver::stepper::Stepper;

/// After this many iterations, the default solver fits the data as well as it ever will.
const SETTLED: usize = 30;
const MOST_ATTEMPTS: usize = 8;
/// Under a penalty of this [`strength`] the steps are too short to build up the image's mean, so it starts with that.
const STRONG: f64 = 0.01;

/// How to minimise.
#[derive(Clone, Copy)]
pub(crate) struct Method {
    pub solver: Solver,
    pub limits: Limits,
    pub levels: usize,
    pub condition: Condition,
    pub coarse_model: CoarseModel,
    pub filter: Filter,
    /// What `Solver::Auto` stands for. `None` leaves that to the problem.
    pub auto: Option<Auto>,
    /// Whether the views are continued by a guess. That leaves broad shapes nearly free, which no filter models.
    pub is_padded: bool,
}

impl Method {
    /// Whether a solve that ended so fits the data as well as it will. One that was stopped early misses them for that alone.
    pub fn has_settled(self, stop: Stop) -> bool {
        match stop {
            Stop::Converged => self.solver != Solver::Fbp,
            Stop::Iterations => self.solver == Solver::Auto && self.limits.iterations >= SETTLED,
            _ => false,
        }
    }

    pub(super) fn auto_for(self, problem: &Problem<impl Values>) -> Auto {
        // The model leaves what no ray of a cone measures as the coarse grids made it.
        let is_exact = problem.geometry.halved_axes() == 3 && self.limits.ask_for_exactness();
        let auto = self.auto.or(is_exact.then_some(Auto::PrimalDual(1.0)));
        // Taming may have dropped the penalty, which the model needs.
        auto.filter(|_| problem.penalty.is_some()).unwrap_or_else(|| Auto::suiting(problem))
    }

    /// Where the default solver starts: at `image` if that `is_given`, and else at what the coarser grids make of it. `None`
    /// if they diverged.
    pub(super) fn start<B: Kernels>(
        self,
        auto: Auto,
        backend: &B,
        problem: &Problem<impl Kept<B>>,
        mut image: B::Buffer,
        is_given: bool,
        meter: &Meter,
    ) -> Result<Option<B::Buffer>> {
        let is_stable = is_given
            || self.for_start(auto).improve_start(backend, problem, &mut image, Grids::all(1..self.levels), meter)?;
        Ok(is_stable.then_some(image))
    }

    /// The method for the coarser grids.
    pub(super) fn for_start(self, auto: Auto) -> Auto {
        if self.is_padded && auto == Auto::Surrogate { auto.safer() } else { auto }
    }
}

/// The first answer of `attempt`, which has none if its method diverged, and how often that happened.
pub(super) fn persist<T>(mut auto: Auto, mut attempt: impl FnMut(Auto) -> Result<Option<T>>) -> Result<(T, usize)> {
    for restarts in 0..MOST_ATTEMPTS {
        if let Some(answer) = attempt(auto)? {
            return Ok((answer, restarts));
        }
        auto = auto.safer();
    }
    Fault::Diverged.raise()
}

/// Zero for l2, unless the image will be nearly `flat`. A logarithmic term starts from the constant that matches the
/// data's sum, which takes a projection that also serves to condition the data.
pub(super) fn default_start<B: Kernels>(
    backend: &B,
    problem: &mut Cow<Problem>,
    flat: bool,
    meter: &Meter,
) -> Result<B::Buffer> {
    let geometry = problem.geometry.clone();
    if problem.term == DataTerm::L2 && !flat {
        return backend.zeros(geometry.grid);
    }
    let mut image = backend.upload(geometry.grid, &vec![1.0; count(geometry.grid)])?;
    let mut lengths = backend.zeros(geometry.data_shape())?;
    Operator::new(backend, &geometry, meter)?.forward(&image, &mut lengths);
    let lengths = backend.download(&lengths)?;
    let matching = (problem.term != DataTerm::L2).then(|| problem.to_mut().condition_for_logarithms(&lengths));
    backend.combine(&mut image, matching.filter(|_| !flat).unwrap_or_else(|| best_constant(problem, &lengths)), &[]);
    Ok(image)
}

pub(crate) fn solve<B: Kernels>(
    backend: &B,
    problem: &Problem,
    method: Method,
    init: Option<&[f32]>,
    watcher: &mut dyn Watcher,
) -> Result<Solution> {
    let (meter, scale) = (Meter::new(&problem.geometry), Scale::of(problem));
    let (problem, init) = (scale.tamed(problem), init.map(|init| scale.applied(init)));
    let watcher = &mut Unscaled(watcher, scale);
    let once = |auto| match attempt(backend, &problem, (method, auto), init.as_deref(), watcher, &meter)? {
        // Only the default solver has safer steps to try.
        None if method.solver != Solver::Auto => Fault::Diverged.raise(),
        solution => Ok(solution),
    };
    let (solution, restarts) = persist(method.auto_for(&*problem), once)?;
    Ok(scale.undone_of(Solution { restarts, ..solution }))
}

/// The history of an image that took no steps is the objective there. `None` if that overflowed.
fn without_steps<B: Kernels>(
    backend: &B,
    problem: &Problem,
    image: B::Buffer,
    stop: Stop,
    watcher: &mut dyn Watcher,
    meter: &Meter,
) -> Result<Option<Solution>> {
    let mut function = Objective::new(backend, problem, meter)?;
    function.set_point(&image);
    let objective: f64 = backend.scalars(function.value(&image))?.iter().sum();
    drop(function);
    if !objective.is_finite() {
        return Ok(None);
    }
    let iteration = Iteration { k: 0, step: Step::Start, objective, work: meter.work(), seconds: meter.seconds() };
    let image = backend.release(image)?;
    let shown = watcher.wants_image(0).then_some(&image[..]);
    let stop = if watcher.iteration(&iteration, shown)? { stop } else { Stop::Interrupted };
    Ok(Some(Solution::new(image, stop, vec![iteration])))
}

/// `None` if it diverged.
fn attempt<B: Kernels>(
    backend: &B,
    problem: &Problem,
    (method, auto): (Method, Auto),
    init: Option<&[f32]>,
    watcher: &mut dyn Watcher,
    meter: &Meter,
) -> Result<Option<Solution>> {
    let Method { limits, levels, condition, coarse_model: model, .. } = method;
    let (mut problem, host, grid) = (Cow::Borrowed(problem), &Cpu::serial(), problem.geometry.grid);
    let penalty = problem.penalty.filter(|_| method.solver != Solver::Fbp);
    let strength = penalty.map_or(0.0, |penalty| strength(&problem, penalty));
    let mut start = default_start(backend, &mut problem, strength >= STRONG, meter)?;
    if let Some(init) = init.filter(|_| strength < 1.0) {
        backend.write(&mut start, init);
    }
    if let Some(bounds) = problem.box_on() {
        backend.clip(&mut start, &bounds);
    }
    if strength >= 1.0 {
        // A flat image has no penalty.
        problem.to_mut().penalty = None;
        return without_steps(backend, &problem, start, Stop::Converged, watcher, meter);
    }
    let iterate = |start| starting_iterate(backend, &problem, start, meter);
    let hierarchy = Hierarchy { levels, condition, model, host, meter, own: Own::default() };
    let mut solver: Box<dyn Stepper<B>> = match method.solver {
        Solver::Auto | Solver::Steps => {
            let Some(start) = method.start(auto, backend, &*problem, start, init.is_some(), meter)? else {
                return Ok(None);
            };
            if limits.iterations == 0 {
                return without_steps(backend, &problem, start, Stop::Iterations, watcher, meter);
            }
            auto.stepper(backend, &*problem, start, meter)?
        }
        Solver::Gd => Box::new(GradientDescent(iterate(start)?)),
        Solver::Lbfgs => Box::new(Lbfgs::new(iterate(start)?, grid)?),
        Solver::Multilevel => Box::new(hierarchy.geometric(iterate(start)?, &problem)?),
        Solver::Algebraic => Box::new(hierarchy.algebraic(iterate(start)?, &problem)?),
        Solver::Fbp => {
            let image = filtered_back_projection(backend, &problem, method.filter, meter)?;
            return without_steps(backend, &problem, image, Stop::Converged, watcher, meter);
        }
    };
    drop(problem);
    let Some((stop, history)) = Driver::new(backend, meter, watcher).run(&mut *solver, grid, limits)? else {
        return Ok(None);
    };
    Ok(Some(Solution::new(backend.download(solver.image())?, stop, history)))
}
