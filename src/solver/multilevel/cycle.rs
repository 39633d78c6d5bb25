//! One iteration of the algorithm on one level.

use super::coarse_model::CoarseModel;
use crate::backend::Kernels;
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::solver::iterate::{Iterate, Search};
use crate::solver::{Stepper, Value};

/// When a coarse correction is worth trying.
#[derive(Clone, Copy)]
pub(crate) struct Condition {
    pub kappa: f64,
    pub epsilon: f64,
}

pub(crate) struct Level<'a, B: Kernels> {
    pub iterate: Iterate<'a, B>,
    /// Gradient steps in one fine correction: 2^ℓ on level ℓ.
    pub smoothing: usize,
    pub condition: Condition,
    pub coarser: Option<CoarseModel<'a, B>>,
}

impl<B: Kernels> Level<'_, B> {
    /// Returns whether the point moved.
    fn coarse_correction(&mut self) -> Result<bool> {
        let Some(model) = &mut self.coarser else { return Ok(false) };
        let [fine_norm, coarse_norm] = model.restrict(&mut self.iterate)?;
        if coarse_norm < self.condition.kappa * fine_norm || coarse_norm <= self.condition.epsilon {
            return Ok(false);
        }
        // d = P(x⁺ − Ry), where ψ(x⁺) < ψ(Ry).
        if !model.find_direction(&mut self.iterate)? {
            return Ok(false);
        }
        // The coarse bounds keep y + d feasible, so the projection arc is the segment up to it.
        self.iterate.set_trial(1.0);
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
        while steps < self.smoothing && self.iterate.descend()? {
            steps += 1;
        }
        Ok((steps > 0).then_some(Step::Fine))
    }

    fn image(&mut self) -> &B::Buffer {
        &self.iterate.point
    }

    fn value(&mut self) -> Result<Value<B>> {
        self.iterate.value().map(Value::Known)
    }
}
