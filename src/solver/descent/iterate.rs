//! A point with its gradient. Every descent method and every level uses this.

use std::mem::swap;

use crate::backend::{ArcPoint, Bounds, Kernels};
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::function::Function;

/// The box, and room for trial points inside it.
pub(crate) struct Constraint<B: Kernels> {
    pub bounds: Bounds<B>,
    pub trial: ArcPoint<B>,
}

/// Minimises `function` + ⟨`linear`, ·⟩ within `constraint`.
pub(crate) struct Iterate<'a, B: Kernels> {
    pub backend: &'a B,
    pub function: Box<dyn Function<B> + 'a>,
    pub linear: Option<B::Buffer>,
    pub constraint: Option<Constraint<B>>,
    pub point: B::Buffer,
    /// Call [`Iterate::update_gradient`] before reading it.
    pub gradient: B::Buffer,
    pub direction: B::Buffer,
    gradient_is_current: bool,
    /// The change in value since the last call to [`Iterate::value`], and what that returned.
    change: f64,
    value: Option<f64>,
    /// The length that the next gradient step tries first. Zero while unknown.
    pub(in crate::solver) step_length: f64,
}

impl<'a, B: Kernels> Iterate<'a, B> {
    /// The point starts at zero. Set it, then call [`Iterate::restart`].
    pub fn new(
        backend: &'a B,
        function: Box<dyn Function<B> + 'a>,
        grid: Shape,
        bounds: Option<Bounds<B>>,
    ) -> Result<Self> {
        let constraint = bounds.map(|bounds| Ok(Constraint { bounds, trial: ArcPoint::new(backend, grid)? }));
        Ok(Self {
            backend,
            function,
            linear: None,
            constraint: constraint.transpose()?,
            point: backend.zeros(grid)?,
            gradient: backend.zeros(grid)?,
            direction: backend.zeros(grid)?,
            gradient_is_current: false,
            change: 0.0,
            value: None,
            step_length: 0.0,
        })
    }

    /// Takes note that `point` was set from outside.
    pub fn restart(&mut self) {
        self.function.set_point(&self.point);
        (self.gradient_is_current, self.value) = (false, None);
    }

    /// Chooses the linear term so that the gradient at the current point is `wanted`.
    pub fn set_linear_term(&mut self, wanted: &B::Buffer) {
        if let Some(linear) = &mut self.linear {
            self.function.gradient(&self.point, linear);
            self.backend.combine(linear, -1.0, &[(1.0, wanted)]);
        }
        self.backend.copy(wanted, &mut self.gradient);
        self.gradient_is_current = true;
    }

    pub fn update_gradient(&mut self) {
        if !self.gradient_is_current {
            self.function.gradient(&self.point, &mut self.gradient);
            if let Some(linear) = &self.linear {
                self.backend.combine(&mut self.gradient, 1.0, &[(1.0, linear)]);
            }
            self.gradient_is_current = true;
        }
    }

    /// The function's value. A small change is known better than the difference of two totals, so it is added on.
    pub fn value(&mut self) -> Result<f64> {
        let value = match self.value {
            Some(value) if self.change.abs() < 0.03 * value => value + self.change,
            _ => self.backend.scalars(self.function.value(&self.point))?.iter().sum(),
        };
        (self.value, self.change) = (Some(value), 0.0);
        Ok(value)
    }

    /// Sets the trial point to clip(y + α·direction).
    pub fn set_trial(&mut self, alpha: f32) {
        if let Some(Constraint { bounds, trial }) = &mut self.constraint {
            self.backend.arc(&self.point, alpha, &self.direction, bounds, trial);
        }
    }

    /// Moves by α·direction, which changes the value by `change`. With bounds, α = 1 stands for the trial point.
    pub(in crate::solver) fn advance(&mut self, alpha: f32, change: f64) {
        match &mut self.constraint {
            Some(constraint) if alpha == 1.0 => swap(&mut self.point, &mut constraint.trial.point),
            constraint => {
                self.backend.combine(&mut self.point, 1.0, &[(alpha, &self.direction)]);
                // Only rounding can have left the box.
                constraint.iter().for_each(|constraint| self.backend.clip(&mut self.point, &constraint.bounds));
            }
        }
        self.function.advance(alpha, &self.point);
        self.change += change;
        self.gradient_is_current = false;
    }
}
