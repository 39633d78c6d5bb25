//! A point with its gradient, and the descent steps that move it. Every descent method and every level uses this.

use std::mem::{replace, swap};

use crate::backend::{ArcPoint, Bounds, Kernels, Totals};
use crate::base::error::Result;
use crate::model::geometry::Shape;
use crate::objective::function::Function;
use crate::solver::line_search::{self, Probe};

const MOST_ARC_TRIALS: usize = 25;
/// How many times longer than the next step a past one must be to deserve an extra projection.
const BOLDNESS: f64 = 30.0;
/// Before any step is known, a bold one moves the image by this share of its norm.
const FIRST_BOLD_STEP: f64 = 0.3;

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
    /// The Barzilai–Borwein length, which the next gradient step tries first. Zero while unknown.
    step_length: f64,
    /// The longest step known to be worth a try along the arc, and the one to try next.
    longest_length: f64,
    bold_length: f64,
}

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
            longest_length: 0.0,
            bold_length: 0.0,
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

    /// Probes along `d`, at which the function must be aimed. Also returns `extra`, read in the same round trip.
    fn probe(&self, alpha: f64, d: &B::Buffer, known: &mut Option<[f64; 2]>, extra: B::Sum) -> Result<(Probe, f64)> {
        let [misfit, penalty] = self.function.probe(&self.point, alpha as f32, d);
        let mut sums = [misfit, penalty, extra, B::Sum::default(), B::Sum::default()];
        match (&known, &self.linear) {
            (Some(_), _) => {}
            (None, None) => sums[3] = self.backend.dot(&self.gradient, d),
            (None, Some(linear)) => self.backend.dots(&[[&self.gradient, d], [linear, d]], None, &mut sums[3..]),
        }
        let mut totals = [Totals::default(); 5];
        self.backend.read(&sums, &mut totals)?;
        let [initial_slope, tilt] = *known.get_or_insert([totals[3][0], totals[4][0]]);
        let [change, slope, curvature] = self.function.interpret(alpha, [totals[0], totals[1]]);
        Ok((
            Probe { alpha, change: change + alpha * tilt, slope: slope + tilt, curvature, initial_slope },
            totals[2][0],
        ))
    }

    /// Sets the trial point to clip(y + α·direction).
    pub fn set_trial(&mut self, alpha: f32) {
        if let Some(Constraint { bounds, trial }) = &mut self.constraint {
            self.backend.arc(&self.point, alpha, &self.direction, bounds, trial);
        }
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
        let probe = |alpha| Ok(self.probe(alpha, &self.direction, &mut known, B::Sum::default())?.0);
        let found = match search {
            Search::Wolfe { guess } => line_search::wolfe(probe, guess, f64::INFINITY)?,
            Search::WolfeToTrial => line_search::wolfe(probe, 1.0, 1.0)?,
            Search::ArmijoToTrial => line_search::armijo(probe)?,
        };
        if let Some(probe) = found {
            self.accept(probe);
        }
        Ok(found)
    }

    fn accept(&mut self, probe: Probe) {
        let alpha = probe.alpha as f32;
        match &mut self.constraint {
            Some(constraint) if alpha == 1.0 => swap(&mut self.point, &mut constraint.trial.point),
            constraint => {
                self.backend.combine(&mut self.point, 1.0, &[(alpha, &self.direction)]);
                // Only rounding can have left the box.
                constraint.iter().for_each(|constraint| self.backend.clip(&mut self.point, &constraint.bounds));
            }
        }
        self.function.advance(alpha, &self.point);
        self.change += probe.change;
        self.gradient_is_current = false;
    }

    /// One step of gradient descent, projected if there are bounds. Returns whether the point moved.
    pub fn descend(&mut self) -> Result<bool> {
        self.update_gradient();
        self.backend.combine(&mut self.direction, 0.0, &[(-1.0, &self.gradient)]);
        let remembered = self.step_length > 0.0;
        let length = match self.constraint {
            Some(_) => self.descend_along_arc()?,
            None => self.search(Search::Wolfe { guess: self.step_length })?.map(Probe::minimiser),
        };
        self.step_length = length.filter(|length| length.is_finite() && *length > 0.0).unwrap_or(0.0);
        // A remembered length may be too short to move anything in f32.
        if length.is_none() && remembered { self.descend() } else { Ok(length.is_some()) }
    }

    /// Armijo's rule along the projection arc. Clipping bends the path, so each trial costs a projection.
    fn descend_along_arc(&mut self) -> Result<Option<f64>> {
        let mut length = self.step_length;
        if length == 0.0 {
            self.set_trial(0.0);
            self.constraint
                .iter()
                .for_each(|constraint| self.backend.multiply(&mut self.direction, &constraint.trial.free));
            self.function.set_direction(&self.direction, None);
            length = self.probe(0.0, &self.direction, &mut None, B::Sum::default())?.0.minimiser();
            let [size, slope] = self.backend.scalars([&self.point, &self.direction].map(|v| self.backend.dot(v, v)))?;
            self.longest_length =
                self.longest_length.max(FIRST_BOLD_STEP * (size / slope.max(f64::MIN_POSITIVE)).sqrt());
        }
        // Stiff voxels near a bound can shrink that length a thousandfold, although clipping makes a long step
        // harmless to them. So a length that worked before gets the first trial.
        if self.bold_length < BOLDNESS * length {
            self.bold_length = self.longest_length;
        }
        let mut fallback =
            (length > 0.0 && self.bold_length >= BOLDNESS * length).then(|| replace(&mut length, self.bold_length));
        for _ in 0..MOST_ARC_TRIALS {
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            self.set_trial(length as f32);
            let Some(Constraint { trial, .. }) = &self.constraint else { break };
            self.function.set_direction(&trial.step, Some(&trial.point));
            let (probe, step_squared) =
                self.probe(1.0, &trial.step, &mut None, self.backend.dot(&trial.step, &trial.step))?;
            if probe.initial_slope >= 0.0 {
                break;
            }
            if probe.decreases_enough() {
                self.accept(probe);
                if fallback.is_some() {
                    self.bold_length *= 2.0;
                }
                self.longest_length = self.longest_length.max(length).max(self.bold_length);
                return Ok(Some(step_squared / (probe.slope - probe.initial_slope)));
            }
            length = match fallback.take() {
                Some(short) => {
                    self.bold_length /= 2.0;
                    short
                }
                None => length * probe.backtracking_factor(),
            };
        }
        Ok(None)
    }
}
