//! A filtered primal–dual method (after Chambolle and Pock, 2011) for
//!
//! minimise misfit(z) + penalty(y) over y in the box, subject to Ay = z.
//!
//! One iteration, with the multiplier p:
//!
//! ```text
//! ỹ = prox of τ·(penalty + box) at y − τ·Aᵀp
//! z̃ = prox of t·misfit at z + t·p
//! p̃ = p + Σ·(A(2ỹ − y) − (2z̃ − z))
//! (y, z, p) += relaxation·((ỹ, z̃, p̃) − (y, z, p))
//! ```
//!
//! It converges if Σ⁻¹ ⪰ τ·AAᵀ + t. Σ is a filter along the detector, so all frequencies converge at about one rate.
//! Splitting off z keeps the data term's prox ray by ray, whatever the term and its weights.

use super::step_sizes::StepSizes;
use crate::backend::{Bounds, Kernels, Misfit, Rays, UNBOUNDED};
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::objective::kept::Kept;
use crate::objective::operator::{Meter, Operator};
use crate::objective::priors::{self, Prior, Purpose};
use crate::solver::stepper::Arrays;
use crate::solver::stepper::{CREEP, Change, Stepper, Value};

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 6, data: 9 };

const RELAXATION: f32 = 1.8;

pub(crate) struct PrimalDual<'a, B: Kernels> {
    backend: &'a B,
    operator: Operator<'a, B>,
    misfit: Misfit<B>,
    prior: Option<Box<dyn Prior<B> + 'a>>,
    bounds: [f32; 2],
    steps: StepSizes,
    filter: B::Filter,
    /// ỹ, which is always feasible.
    image: B::Buffer,
    /// y.
    relaxed: B::Buffer,
    /// y − τ·Aᵀp.
    prox_input: B::Buffer,
    /// τ·Aᵀp at the last review.
    scaled_adjoint: B::Buffer,
    rays: Rays<B>,
    filtered: B::Buffer,
    last_moved: Option<f64>,
}

impl<'a, B: Kernels> PrimalDual<'a, B> {
    /// `start` must be feasible.
    pub fn new(
        backend: &'a B,
        problem: &Problem<impl Kept<B>>,
        start: B::Buffer,
        norm_safety_factor: f64,
        meter: &Meter,
    ) -> Result<Self> {
        let geometry = &problem.geometry;
        let (rays, image) = (|| backend.zeros(geometry.data_shape()), || backend.zeros(geometry.grid));
        let mut this = Self {
            backend,
            operator: Operator::new(backend, geometry, meter)?,
            misfit: problem.misfit(backend)?,
            prior: priors::build(backend, problem, Purpose::Prox)?,
            bounds: problem.bounds.unwrap_or([-UNBOUNDED, UNBOUNDED]),
            steps: StepSizes::new(problem, norm_safety_factor),
            filter: backend.filter(geometry.bins)?,
            image: start,
            relaxed: image()?,
            prox_input: image()?,
            scaled_adjoint: image()?,
            rays: Rays { projected: rays()?, relaxed: rays()?, split: rays()?, multiplier: rays()?, residual: rays()? },
            filtered: rays()?,
            last_moved: None,
        };
        backend.set_taps(&mut this.filter, &this.steps.multiplier_taps());
        backend.copy(&this.image, &mut this.relaxed);
        this.operator.forward(&this.image, &mut this.rays.projected);
        backend.copy(&this.rays.projected, &mut this.rays.relaxed);
        backend.copy(&this.rays.projected, &mut this.rays.split);
        Ok(this)
    }
}

impl<B: Kernels> Stepper<B> for PrimalDual<'_, B> {
    /// Starts with the multiplier, so that it ends with ỹ and Aỹ in hand.
    fn step(&mut self) -> Result<Option<Step>> {
        let (backend, tau) = (self.backend, self.steps.image as f32);
        backend.misfit_reflect(&self.misfit, self.steps.rays(), RELAXATION, &mut self.rays);
        backend.convolve(&self.filter, &self.rays.residual, &mut self.filtered);
        backend.combine(&mut self.rays.multiplier, 1.0, &[(RELAXATION, &self.filtered)]);
        backend.combine(&mut self.relaxed, 1.0 - RELAXATION, &[(RELAXATION, &self.image)]);

        self.operator.back(&self.rays.multiplier, &mut self.prox_input);
        backend.combine(&mut self.prox_input, -tau, &[(1.0, &self.relaxed)]);
        match &mut self.prior {
            Some(prior) => prior.prox(tau, self.bounds, &self.prox_input, &mut self.image),
            None => {
                backend.copy(&self.prox_input, &mut self.image);
                backend.clip(&mut self.image, &Bounds::Uniform(self.bounds));
            }
        }
        self.operator.forward(&self.image, &mut self.rays.projected);
        Ok(Some(Step::Fine))
    }

    fn image(&mut self) -> &B::Buffer {
        &self.image
    }

    fn value(&mut self) -> Result<Value<B>> {
        let penalty = self.prior.as_ref().map(|prior| prior.value(&self.image));
        Ok(Value::Pending([self.backend.misfit_value(&self.misfit, &self.rays.projected), penalty.unwrap_or_default()]))
    }

    fn always_descends(&self) -> bool {
        false
    }

    /// ‖τ·Δ(Aᵀp)‖² since the last review; then ‖s‖² and ⟨As, Σ·As⟩ for the last step s = ỹ − y.
    fn measure(&mut self) -> [B::Sum; 3] {
        let backend = self.backend;
        backend.combine(&mut self.scaled_adjoint, -1.0, &[(1.0, &self.relaxed), (-1.0, &self.prox_input)]);
        let scaled_adjoint_change = backend.dot(&self.scaled_adjoint, &self.scaled_adjoint);
        backend.combine(&mut self.scaled_adjoint, 0.0, &[(1.0, &self.relaxed), (-1.0, &self.prox_input)]);
        backend.combine(&mut self.prox_input, 0.0, &[(1.0, &self.image), (-1.0, &self.relaxed)]);
        backend.combine(&mut self.rays.residual, 0.0, &[(1.0, &self.rays.projected), (-1.0, &self.rays.relaxed)]);
        backend.convolve(&self.filter, &self.rays.residual, &mut self.filtered);
        [
            scaled_adjoint_change,
            backend.dot(&self.prox_input, &self.prox_input),
            backend.dot(&self.rays.residual, &self.filtered),
        ]
    }

    fn review(
        &mut self,
        change: Change,
        [scaled_adjoint_squared, step_squared, filtered_squared]: [f64; 3],
    ) -> Option<Change> {
        let size = change.size.max(1e-3 * self.steps.typical_norm);
        // A step for which this holds disproves the condition on Σ. Tiny ones are mostly rounding.
        if self.steps.image * filtered_squared > step_squared && step_squared.sqrt() > 1e-3 * size {
            return None;
        }
        // Until the first review the multiplier mostly builds up from zero, which says nothing about the rate.
        let Some(last_moved) = self.last_moved.replace(change.moved) else { return Some(Change { size, ..change }) };
        let (moved, mut pace) = (change.moved.hypot(scaled_adjoint_squared.sqrt()), 1.0);
        if moved > 1e-5 * size {
            // Too rough a prox makes the image circle the minimiser.
            if change.moved > 0.9 * last_moved {
                self.prior.iter_mut().for_each(|prior| prior.refine_prox());
                self.steps.calm();
            }
            let factor = self.steps.balance(change.moved, scaled_adjoint_squared.sqrt());
            pace = factor.min(1.0);
            self.last_moved = Some(change.moved * factor.max(1.0));
            if factor != 1.0 {
                self.backend.set_taps(&mut self.filter, &self.steps.multiplier_taps());
                self.prior.iter_mut().for_each(|prior| prior.rescale(factor as f32));
                self.backend.combine(&mut self.scaled_adjoint, factor as f32, &[]);
            }
        }
        Some(Change { moved, size, pace, creep: (!self.steps.is_convex()).then_some(CREEP) })
    }
}
