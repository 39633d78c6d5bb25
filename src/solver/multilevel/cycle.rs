//! One iteration of the algorithm on one level.

use super::cheap_model::CheapModel;
use crate::backend::Kernels;
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::solver::descent::iterate::Iterate;
use crate::solver::descent::search::Search;
use crate::solver::stepper::Arrays;
use crate::solver::stepper::{Stepper, Value};

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 16, data: 15 };

/// A step from 0.25 to a bound of 10⁻⁶ misses it by 3 % in f32, and a logarithm passes that on to the gradient. So a
/// step that may end on a bound is lengthened by more than its rounding, and clipped.
pub(super) const OVERSHOOT: f32 = 1.0 + 8.0 * f32::EPSILON;

pub(crate) struct Level<'a, B: Kernels> {
    pub iterate: Iterate<'a, B>,
    /// Gradient steps in one fine correction: 2^ℓ on level ℓ.
    pub smoothing: usize,
    pub model: Option<Box<dyn CheapModel<B> + 'a>>,
    /// What takes the gradient step's place, if the caller has a method of its own.
    pub own_step: Option<OwnStep<'a, B>>,
}

/// Returns whether the point moved.
pub(crate) type OwnStep<'a, B> = Box<dyn FnMut(&mut Iterate<B>) -> Result<bool> + 'a>;

impl<B: Kernels> Level<'_, B> {
    fn fine_step(&mut self) -> Result<bool> {
        match &mut self.own_step {
            Some(step) => step(&mut self.iterate),
            None => self.iterate.descend(),
        }
    }

    /// Returns whether the point moved.
    fn coarse_correction(&mut self) -> Result<bool> {
        let Some(model) = &mut self.model else { return Ok(false) };
        if !(model.is_worth_trying(&mut self.iterate)? && model.find_direction(&mut self.iterate)?) {
            return Ok(false);
        }
        // The model keeps y + d feasible, so the projection arc is the segment up to it.
        self.iterate.set_trial(OVERSHOOT);
        let search =
            if self.iterate.constraint.is_some() { Search::ArmijoToTrial } else { Search::Wolfe { guess: 0.0 } };
        Ok(self.iterate.search(search)?.is_some())
    }
}

impl<B: Kernels> Stepper<B> for Level<'_, B> {
    fn step(&mut self) -> Result<Option<Step>> {
        self.iterate.update_gradient();
        if self.coarse_correction()? {
            return Ok(Some(Step::Coarse));
        }
        let mut steps = 0;
        while steps < self.smoothing && self.fine_step()? {
            steps += 1;
        }
        Ok((steps > 0).then_some(Step::Fine))
    }

    fn always_descends(&self) -> bool {
        self.own_step.is_none()
    }

    fn image(&mut self) -> &B::Buffer {
        &self.iterate.point
    }

    fn value(&mut self) -> Result<Value<B>> {
        self.iterate.value().map(Value::Known)
    }

    fn is_at_minimiser(&mut self) -> Result<bool> {
        self.iterate.is_at_minimiser()
    }
}
