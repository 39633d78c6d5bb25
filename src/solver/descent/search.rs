//! Moves an iterate along a line.

use std::mem::swap;

use super::iterate::Iterate;
use super::line_search::{self, Probe};
use crate::backend::{Kernels, Totals};
use crate::base::error::Result;

/// How to choose the step along `direction`.
#[derive(Clone, Copy)]
pub(crate) enum Search {
    Wolfe {
        guess: f64,
    },
    /// Wolfe's conditions up to the feasible point `trial`, whose step is the direction.
    WolfeToTrial,
    /// Armijo's condition up to the same point.
    ArmijoToTrial,
}

impl<B: Kernels> Iterate<'_, B> {
    /// Probes along `d`, at which the function must be aimed. `known` keeps the slopes that do not depend on α.
    pub(in crate::solver) fn probe(&self, alpha: f64, d: &B::Buffer, known: &mut Option<[f64; 2]>) -> Result<Probe> {
        let [misfit, penalty] = self.function.probe(&self.point, alpha as f32, d);
        let mut sums = [misfit, penalty, B::Sum::default(), B::Sum::default()];
        match (&known, &self.linear) {
            (Some(_), _) => {}
            (None, None) => sums[2] = self.backend.dot(&self.gradient, d),
            (None, Some(linear)) => self.backend.dots(&[[&self.gradient, d], [linear, d]], None, &mut sums[2..]),
        }
        let mut totals = [Totals::default(); 4];
        self.backend.read(&sums, &mut totals)?;
        let [initial_slope, tilt] = *known.get_or_insert([totals[2][0], totals[3][0]]);
        let [change, slope, curvature] = self.function.interpret(alpha, [totals[0], totals[1]]);
        Ok(Probe { alpha, change: change + alpha * tilt, slope: slope + tilt, curvature, initial_slope })
    }

    /// Searches along `direction` and moves. Returns `None`, and stays, if there is no descent.
    pub fn search(&mut self, search: Search) -> Result<Option<Probe>> {
        let trial = self.constraint.as_mut().map(|constraint| &mut constraint.trial);
        let end = trial.filter(|_| !matches!(search, Search::Wolfe { .. })).map(|trial| {
            swap(&mut self.direction, &mut trial.step);
            &trial.point
        });
        self.function.set_direction(&self.direction, end);
        let mut known = None;
        let probe = |alpha| self.probe(alpha, &self.direction, &mut known);
        let found = match search {
            Search::Wolfe { guess } => line_search::wolfe(probe, guess, f64::INFINITY)?,
            Search::WolfeToTrial => line_search::wolfe(probe, 1.0, 1.0)?,
            Search::ArmijoToTrial => line_search::armijo(probe)?,
        };
        if let Some(probe) = found {
            self.advance(probe.alpha as f32, probe.change);
        }
        Ok(found)
    }
}
