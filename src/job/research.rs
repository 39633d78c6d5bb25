//! For those who compare optimisers and priors: a scan's corrected problem, and our driver and the paper's cycle to run
//! your own parts in. It all runs on the CPU. `examples/own_prior.rs` shows it.

use std::cell::RefCell;
use std::sync::Arc;

use super::Job;
use crate::backend::Buffers;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::Solver;
use crate::base::error::{Error, Result};
use crate::base::history::{Iteration, Run};
use crate::base::observer::{Observer, Progress};
use crate::geometry::{Shape, SliceAxis, count};
use crate::objective::operator::{Meter, Operator};
pub use crate::objective::priors::own::Prior;
use crate::plan::Crop;
pub use crate::solver::descent::own_step::{Function, Method};
use crate::solver::driver::Watcher;
use crate::solver::multilevel::Own;
use crate::solver::own::{solve_own, starting_point};
use crate::solver::solve::{self, Solution};

/// Minimise Σ wᵢ·h((Ay)ᵢ, bᵢ) + g(y) within the bounds, for all the rows of a job at once.
///
/// Images are `[slice, row, column]` on voxels of length 1, with any padding; data are `[detector row, view, bin]`, by rising
/// angle. [`result`](Self::result) gives an image in the job's units.
pub struct Problem<'a> {
    inner: crate::model::problem::Problem,
    method: solve::Method,
    prior: Option<Arc<dyn Prior>>,
    crop: Crop,
    rows: [usize; 2],
    observer: &'a dyn Observer,
}

/// An image of a [`Problem`]'s shape, and how it was found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solved {
    /// The image.
    pub image: Array,
    /// Every iteration, and why they ended.
    pub run: Run,
}

struct Follower<'a>(&'a dyn Observer, [usize; 2]);

impl Watcher for Follower<'_> {
    fn iteration(&mut self, iteration: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        self.0.iteration(&Progress { rows: self.1, iteration: *iteration, image: None });
        Ok(!self.0.should_stop())
    }
}

impl<'a> Job<'a> {
    /// Reads and corrects the job's rows, and makes its choices. They must fit in memory, so give `rows` for a large scan.
    pub fn problem(&mut self) -> Result<Problem<'a>> {
        let (plan, choices) = self.settle(self.resources.budget)?;
        let plan = plan.whole();
        let rows = plan.slices.first_row..plan.slices.rows_of(plan.slices.count - 1).end;
        let geometry = plan.geometry_of(rows.clone());
        plan.require_solve(&self.resources.budget, &geometry)?;
        let mut inner = plan.problem(rows.clone(), self.resources.sinogram(&plan, rows.clone())?, choices);
        if !plan.is_cone() && !choices.is_coupled() {
            inner.geometry.model.slice_axis = SliceAxis::Separate;
        }
        let [slices, height, width] = plan.crop.kept;
        let crop = Crop { solved: geometry.grid, kept: [plan.slices.count * slices, height, width], ..plan.crop };
        let observer = self.resources.log.observer;
        Ok(Problem { inner, method: plan.method(), prior: None, crop, rows: [rows.start, rows.end], observer })
    }
}

fn require_shape(array: &Array, shape: Shape) -> Result<()> {
    match array.shape().ends_with(&shape[1..]) && array.values().len() == count(shape) {
        true => Ok(()),
        false => {
            Err(Error::input(format!("the array has shape {:?}, but this problem takes {shape:?}", array.shape())))
        }
    }
}

impl Problem<'_> {
    /// The shape of an image.
    pub fn shape(&self) -> [usize; 3] {
        self.inner.geometry.grid
    }

    /// The corrected line integrals b.
    pub fn data(&self) -> Result<Array> {
        Array::new(&self.inner.geometry.data_shape(), self.inner.data.clone())
    }

    /// The weight w of each ray. Zero masks it.
    pub fn weights(&self) -> Result<Array> {
        Array::new(&self.inner.geometry.data_shape(), self.inner.weights.clone())
    }

    /// The least and the greatest value of a voxel, if either is bounded.
    pub fn bounds(&self) -> Option<[f32; 2]> {
        self.inner.bounds
    }

    /// With this prior as g, in place of the job's penalty.
    #[must_use]
    pub fn with_prior(mut self, prior: impl Prior + 'static) -> Self {
        self.inner.penalty = None;
        Self { prior: Some(Arc::new(prior)), ..self }
    }

    fn apply(&self, input: &Array, is_forward: bool) -> Result<Array> {
        let geometry = &self.inner.geometry;
        let [from, to] =
            if is_forward { [geometry.grid, geometry.data_shape()] } else { [geometry.data_shape(), geometry.grid] };
        require_shape(input, from)?;
        let cpu = &Cpu::threaded();
        let mut output = cpu.zeros(to)?;
        let mut operator = Operator::new(cpu, geometry, &Meter::new(geometry))?;
        (if is_forward { Operator::forward } else { Operator::back })(
            &mut operator,
            &cpu.upload(from, input.values())?,
            &mut output,
        );
        Array::new(&to, output.values)
    }

    /// A·image.
    pub fn forward(&self, image: &Array) -> Result<Array> {
        self.apply(image, true)
    }

    /// Aᵀ·data.
    pub fn back(&self, data: &Array) -> Result<Array> {
        self.apply(data, false)
    }

    /// The objective at an image, and its gradient.
    pub fn evaluate(&self, image: &Array) -> Result<(f64, Array)> {
        require_shape(image, self.shape())?;
        let cpu = &Cpu::threaded();
        let own = Own { prior: self.prior.as_ref(), method: None };
        let (mut iterate, _) = starting_point(cpu, &self.inner, own, &Meter::new(&self.inner.geometry))?;
        cpu.write(&mut iterate.point, image.values());
        iterate.restart();
        iterate.update_gradient();
        Ok((iterate.value()?, Array::new(&self.shape(), iterate.gradient.values)?))
    }

    fn solved(&self, Solution { image, stop, history, .. }: Solution) -> Result<Solved> {
        Ok(Solved { image: Array::new(&self.shape(), image)?, run: Run { rows: self.rows, stop, history } })
    }

    /// Minimises it with one of our solvers, and the job's limits. A prior of your own needs `Gd`, `Lbfgs` or `Multilevel`.
    pub fn solve(&self, solver: Solver) -> Result<Solved> {
        let method = solve::Method { solver, ..self.method };
        let watcher = &mut Follower(self.observer, self.rows);
        self.solved(match &self.prior {
            Some(prior) => solve_own(&self.inner, method, Own { prior: Some(prior), method: None }, watcher)?,
            None => solve::solve(&Cpu::threaded(), &self.inner, method, None, watcher)?,
        })
    }

    /// Minimises it with your method, in our driver. With more than one of `levels`, the method takes the place of the gradient
    /// steps in the paper's cycle, on every grid.
    pub fn solve_with(&self, method: impl Method, levels: usize) -> Result<Solved> {
        let own = Own { prior: self.prior.as_ref(), method: Some(&RefCell::new(method)) };
        let cycle = solve::Method { solver: Solver::Multilevel, levels, ..self.method };
        self.solved(solve_own(&self.inner, cycle, own, &mut Follower(self.observer, self.rows))?)
    }

    /// An image as the job would write it: without the padding, and in its units.
    pub fn result(&self, image: &Array) -> Result<Array> {
        require_shape(image, self.shape())?;
        self.crop.result(image.values().to_vec())
    }
}
