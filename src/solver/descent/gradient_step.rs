//! The gradient step, projected if there are bounds, and the test of whether any is left to take.

use super::iterate::{Constraint, Iterate};
use super::line_search::{BACKTRACK, MOST_BACKTRACKS, Probe};
use super::search::Search;
use crate::backend::Kernels;
use crate::base::error::Result;

/// A relative change that the rounding of a projection in f32 can hide.
const ROUNDING: f64 = 16.0 * f32::EPSILON as f64;

impl<B: Kernels> Iterate<'_, B> {
    /// One step of gradient descent, projected if there are bounds. Returns whether the point moved.
    pub fn descend(&mut self) -> Result<bool> {
        self.point_downhill();
        let remembered = self.step_length > 0.0;
        let length = match self.constraint {
            Some(_) => self.descend_along_arc()?,
            // The Barzilai–Borwein length.
            None => self.search(Search::Wolfe { guess: self.step_length })?.map(Probe::minimiser),
        };
        self.step_length = length.filter(|length| length.is_finite() && *length > 0.0).unwrap_or(0.0);
        // A remembered length may be too short to move anything in f32.
        if length.is_none() && remembered { self.descend() } else { Ok(length.is_some()) }
    }

    /// Whether the projected gradient is zero, or the Newton step along it would change the point or the value by no
    /// more than rounding does. A slope that is not a number fails every comparison.
    pub fn is_at_minimiser(&mut self) -> Result<bool> {
        self.point_downhill();
        let probe = self.probe_free_variables()?;
        let length = probe.minimiser();
        if !(length > 0.0 && length.is_finite()) {
            return Ok(probe.initial_slope == 0.0);
        }
        self.backend.combine(&mut self.direction, length as f32, &[]);
        self.set_trial(1.0);
        let step = self.constraint.as_ref().map_or(&self.direction, |constraint| &constraint.trial.step);
        let pairs = [[step, step], [&self.point, &self.point], [&self.gradient, step]];
        let [moved, size, slope] = self.backend.scalars(pairs.map(|[a, b]| self.backend.dot(a, b)))?;
        Ok(moved.sqrt() <= ROUNDING * size.sqrt() || -0.5 * slope <= ROUNDING * self.value()?.abs())
    }

    fn point_downhill(&mut self) {
        self.update_gradient();
        self.backend.combine(&mut self.direction, 0.0, &[(-1.0, &self.gradient)]);
    }

    /// Zeroes the direction where a bound stops it, and probes along the rest.
    fn probe_free_variables(&mut self) -> Result<Probe> {
        self.set_trial(0.0);
        if let Some(Constraint { trial, .. }) = &self.constraint {
            self.backend.multiply(&mut self.direction, &trial.free);
        }
        self.function.set_direction(&self.direction, None);
        self.probe(0.0, &self.direction, &mut None)
    }

    /// The Newton step, or if that is shorter, the one that would move the point by its own norm. Near a bound a
    /// logarithm can make the Newton step thousands of times shorter than one that Armijo's rule accepts.
    fn first_length(&mut self) -> Result<f64> {
        let probe = self.probe_free_variables()?;
        let [size] = self.backend.scalars([self.backend.dot(&self.point, &self.point)])?;
        Ok(probe.minimiser().max((size / -probe.initial_slope).sqrt()))
    }

    /// Armijo's rule along the projection arc: tries s, sβ, sβ² and so on. Clipping bends the path, so each trial costs
    /// a projection. Returns the next s, which is doubled if s itself passed, and never shortened.
    fn descend_along_arc(&mut self) -> Result<Option<f64>> {
        let first = if self.step_length > 0.0 { self.step_length } else { self.first_length()? };
        let mut length = first;
        for _ in 0..MOST_BACKTRACKS {
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            self.set_trial(length as f32);
            let Some(Constraint { trial, .. }) = &self.constraint else { break };
            self.function.set_direction(&trial.step, Some(&trial.point));
            let probe = self.probe(1.0, &trial.step, &mut None)?;
            if !probe.points_downhill() {
                break;
            }
            if probe.decreases_enough() {
                self.advance(1.0, probe.change);
                return Ok(Some(if length == first { 2.0 * first } else { first }));
            }
            length *= BACKTRACK;
        }
        Ok(None)
    }
}
