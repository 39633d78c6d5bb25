//! The paper's coarse correction, with a model that needs no projections in place of a coarser grid.
//!
//! With many views AᵀWA is nearly a filter H, of gain views/(π|k|). One step from y lowers
//!
//! ```text
//! ψ(u) = ⟨∇misfit(y), u − y⟩ + ½‖u − y‖²_H + penalty(u)   over the box,
//! ```
//!
//! which agrees with the objective to first order, and then searches the line to that point. That takes one exact pair.
//! ψ is lowered by the splitting of Douglas and Rachford, with Nesterov's momentum on its state v, which carries on from
//! step to step:
//!
//! ```text
//! v += y + (I + τH)⁻¹(2u − v − y − τ·∇misfit(y)) − u
//! u  = prox of τ·(penalty + box) at v
//! ```

mod curvature;
mod pyramid;

use std::mem::swap;

use curvature::{Curvature, density};
use pyramid::Pyramid;

use super::step_sizes::StepSizes;
use crate::backend::{Bounds, Derivative, Kernels, Misfit, Totals, UNBOUNDED};
use crate::base::choices::{DataTerm, Step};
use crate::base::error::{Error, Result};
use crate::geometry::Geometry;
use crate::model::problem::{Problem, Values};
use crate::objective::kept::Kept;
use crate::objective::operator::{Meter, Operator};
use crate::objective::priors::{self, Boxed, Purpose};
use crate::solver::stepper::Arrays;
use crate::solver::stepper::{CREEP, Change, Stepper, Value};

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 9, data: 6 };

/// Iterations on the model in one step, and their momentum.
const INNER: usize = 6;
const MOMENTUM: f32 = 0.7;
/// τ, as a share of the primal–dual method's.
const STEP: f64 = 0.55;
/// The same for total variation in a cone, whose few steps leave its prox little time to catch up.
const CONE_STEP: f64 = 0.28;
/// A cone's distance left, in last changes. What the rays measure shrinks by over half a step, and the rest is left alone.
const CONE_CREEP: f64 = 0.75;
/// The least share of the way to the model's point, since near the minimiser the search's sums are mostly rounding.
const SHORTEST: f64 = 0.3;
/// The fewest views for each voxel across.
const DENSE: f64 = 0.25;
/// H stands for detail that falls between the views too, so there the image moves only if the penalty is the stiffer.
/// τ times one view's curvature may be this many times the square of the density.
const STIFFEST: f64 = 4.0;

/// Whether the views are even, and so many that detail leaves no streaks to speak of.
pub(crate) fn has_dense_views(geometry: &Geometry) -> bool {
    geometry.trajectory.is_orbit() && density(geometry).is_some_and(|density| density >= 2.0 * DENSE)
}

pub(super) fn suits(problem: &Problem<impl Values>) -> bool {
    let geometry = &problem.geometry;
    let is_level = geometry.trajectory.is_orbit() && !geometry.trajectory.is_oblique();
    let is_plain = problem.term == DataTerm::L2 && problem.penalty.is_some() && is_level;
    let Some(density) = density(geometry).filter(|&density| is_plain && density >= DENSE) else { return false };
    let (steps, width) = (StepSizes::new(problem, 1.0), geometry.grid[1].max(geometry.grid[2]) as f64);
    let stiffness = STEP * steps.settled() * steps.typical_weight * width / geometry.ray_spacing();
    log::debug!("{density:.2} views a voxel, of stiffness {stiffness:.2}");
    stiffness <= STIFFEST * density * density
}

pub(crate) struct Surrogate<'a, B: Kernels> {
    backend: &'a B,
    operator: Operator<'a, B>,
    misfit: Misfit<B>,
    prior: Boxed<'a, B>,
    bounds: [f32; 2],
    tau: f32,
    pyramid: Pyramid<B>,
    /// y, with Ay and the two parts of its objective.
    image: B::Buffer,
    projected: B::Buffer,
    values: [f64; 2],
    /// The objective at the start.
    initial: f64,
    /// u, v, v before its momentum, and y + τ·∇misfit(y).
    trial: B::Buffer,
    state: B::Buffer,
    previous: B::Buffer,
    anchor: B::Buffer,
    scratch: B::Buffer,
    rays: B::Buffer,
    momentum: f32,
    /// Whether the next iteration takes none.
    is_at_rest: bool,
    /// Set if the image may go on changing slowly: from one minimum to the next, or where no ray measures it.
    creep: Option<f64>,
    /// How much of the way the last step went.
    alpha: f64,
}

impl<'a, B: Kernels> Surrogate<'a, B> {
    /// `start` must be feasible.
    pub fn new(backend: &'a B, problem: &Problem<impl Kept<B>>, start: B::Buffer, meter: &Meter) -> Result<Self> {
        let (geometry, steps) = (&problem.geometry, StepSizes::new(problem, 1.0));
        let (rays, image) = (|| backend.zeros(geometry.data_shape()), || backend.zeros(geometry.grid));
        let is_cone = geometry.halved_axes() == 3;
        let tau = if is_cone && steps.is_convex() { CONE_STEP } else { STEP } * steps.settled();
        let prior = priors::build(backend, problem, Purpose::Prox)?;
        let mut this = Self {
            backend,
            operator: Operator::new(backend, geometry, meter)?,
            misfit: problem.misfit(backend)?,
            prior: prior.ok_or_else(|| Error::input("this solver needs a penalty"))?,
            bounds: problem.bounds.unwrap_or([-UNBOUNDED, UNBOUNDED]),
            tau: tau as f32,
            pyramid: Pyramid::new(backend, &Curvature::of(problem)?, tau)?,
            image: start,
            projected: rays()?,
            values: [0.0; 2],
            trial: image()?,
            state: image()?,
            anchor: image()?,
            scratch: image()?,
            previous: image()?,
            rays: rays()?,
            initial: 0.0,
            momentum: MOMENTUM,
            is_at_rest: true,
            creep: if is_cone { Some(CONE_CREEP) } else { (!steps.is_convex()).then_some(2.0 * CREEP) },
            alpha: 1.0,
        };
        this.prior.shorten_prox();
        backend.copy(&this.image, &mut this.trial);
        backend.copy(&this.image, &mut this.state);
        this.operator.forward(&this.image, &mut this.projected);
        this.values =
            backend.scalars([backend.misfit_value(&this.misfit, &this.projected), this.prior.value(&this.image)])?;
        Ok(Self { initial: this.values[0] + this.values[1], ..this })
    }

    fn lower_model(&mut self) {
        let Self { backend, image, trial, state, previous, anchor, scratch, pyramid, .. } = self;
        // The part of the update that is the same in every iteration.
        let gain = pyramid.finest;
        pyramid.fix(*backend, anchor);
        backend.combine(anchor, -gain, &[(1.0, image)]);
        for _ in 0..INNER {
            pyramid.beyond_finest(*backend, [(2.0, trial), (-1.0, state)], scratch);
            backend.combine(state, 1.0 - gain, &[(2.0 * gain - 1.0, trial), (1.0, anchor), (1.0, scratch)]);
            let momentum = if std::mem::take(&mut self.is_at_rest) { 0.0 } else { self.momentum };
            backend.combine(previous, -momentum, &[(1.0 + momentum, state)]);
            swap(previous, state);
            self.prior.prox(self.tau, self.bounds, state, trial);
        }
    }

    /// Moves towards the model's point. The penalty is taken as linear on the way, which is a bound where it is convex.
    fn search(&mut self) -> Result<()> {
        let (backend, mut totals) = (self.backend, [Totals::default(); 2]);
        self.operator.forward(&self.trial, &mut self.rays);
        backend.combine(&mut self.rays, 1.0, &[(-1.0, &self.projected)]);
        let sums = [backend.misfit_line(&self.misfit, &self.projected, 0.0, &self.rays), self.prior.value(&self.trial)];
        backend.read(&sums, &mut totals)?;
        let [[_, slope, curvature], [penalty, ..]] = totals;
        let best = (self.values[1] - penalty - slope) / curvature;
        if best < 0.0 {
            // The model was not lowered: the momentum has carried its rough prox too far.
            (self.momentum, self.is_at_rest) = (0.8 * self.momentum, true);
            self.prior.refine_prox();
        }
        self.alpha = if best.is_nan() { 1.0 } else { best.clamp(SHORTEST, 1.0) };
        log::debug!("the step is best at {best:.2}");
        let alpha = self.alpha as f32;
        backend.combine(&mut self.projected, 1.0, &[(alpha, &self.rays)]);
        backend.combine(&mut self.image, 1.0 - alpha, &[(alpha, &self.trial)]);
        self.values = [backend.scalars([backend.misfit_value(&self.misfit, &self.projected)])?[0], penalty];
        if alpha < 1.0 {
            // Only rounding can have left the box.
            backend.clip(&mut self.image, &Bounds::Uniform(self.bounds));
            [self.values[1]] = backend.scalars([self.prior.value(&self.image)])?;
        }
        Ok(())
    }
}

impl<B: Kernels> Stepper<B> for Surrogate<'_, B> {
    fn step(&mut self) -> Result<Option<Step>> {
        self.backend.misfit_derivative(&self.misfit, Derivative::First, &self.projected, &mut self.rays);
        self.operator.back(&self.rays, &mut self.anchor);
        self.backend.combine(&mut self.anchor, self.tau, &[(1.0, &self.image)]);
        self.lower_model();
        self.search()?;
        Ok(Some(Step::Coarse))
    }

    fn image(&mut self) -> &B::Buffer {
        &self.image
    }

    fn value(&mut self) -> Result<Value<B>> {
        Ok(Value::Known(self.values[0] + self.values[1]))
    }

    fn always_descends(&self) -> bool {
        false
    }

    fn review_interval(&self) -> usize {
        1
    }

    /// A short step does not mean that little is left. Two steps do as much as lies between the usual reviews.
    fn review(&mut self, change: Change, _: [f64; 3]) -> Option<Change> {
        let change = Change { moved: change.moved / self.alpha, creep: self.creep, ..change };
        (self.values[0] + self.values[1] <= 4.0 * self.initial).then_some(change)
    }
}
