//! Runs a solver: loops, stops and records.

use std::time::Instant;

use super::convergence::Convergence;
use super::{Stepper, Value};
use crate::backend::{Backend, Totals};
use crate::choices::{Step, Stop};
use crate::error::{Error, Result};
use crate::geometry::Shape;
use crate::history::Iteration;
use crate::operator::Meter;

/// Iterations between two looks at the convergence, and between read-backs for a solver that needs none itself.
const CHECK_INTERVAL: usize = 10;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub iterations: usize,
    /// The relative distance from the minimiser at which to stop. Zero never stops early.
    pub tolerance: f64,
    pub seconds: Option<f64>,
}

/// Follows a solve.
pub(crate) trait Watcher {
    fn wants_images(&self) -> bool {
        false
    }

    /// Returns whether to go on.
    fn iteration(&mut self, _iteration: &Iteration, _image: Option<&[f32]>) -> Result<bool> {
        Ok(true)
    }
}

impl Watcher for () {}

pub(crate) struct Driver<'a, B: Backend> {
    backend: &'a B,
    meter: &'a Meter,
    watcher: &'a mut dyn Watcher,
    started: Instant,
    history: Vec<Iteration>,
    /// The objective, in two parts, of each iteration at the end of `history` that does not have it yet.
    pending: Vec<B::Sum>,
    totals: Vec<Totals>,
    reported: usize,
}

impl<'a, B: Backend> Driver<'a, B> {
    /// Starts the clock, so make it before the solver.
    pub fn new(backend: &'a B, meter: &'a Meter, watcher: &'a mut dyn Watcher) -> Self {
        let (history, pending, totals) = (Vec::with_capacity(1024), Vec::new(), Vec::new());
        Self { backend, meter, watcher, started: Instant::now(), history, pending, totals, reported: 0 }
    }

    pub fn run(mut self, solver: &mut dyn Stepper<B>, grid: Shape, limits: Limits) -> Result<(Stop, Vec<Iteration>)> {
        let convergence = (limits.tolerance > 0.0).then(|| Convergence::new(self.backend, grid, solver.image()));
        let (mut convergence, mut step) = (convergence.transpose()?, Step::Start);
        let stop = loop {
            let k = self.history.len();
            self.record(step, solver.value()?);
            let check = k > 0 && k.is_multiple_of(CHECK_INTERVAL);
            let mut distance = f64::INFINITY;
            if check || !B::REMOTE || self.pending.is_empty() || self.watcher.wants_images() {
                match convergence.as_mut().filter(|_| check) {
                    Some(convergence) => {
                        let norms = self.settle(convergence.measure(self.backend, solver.image()))?;
                        distance = convergence.distance_left(norms);
                    }
                    None => drop(self.settle(Default::default())?),
                }
                if !self.report(solver)? {
                    break Stop::Interrupted;
                }
            }
            if distance <= limits.tolerance && self.objective_has_settled(limits.tolerance) {
                break Stop::Converged;
            } else if k >= limits.iterations {
                break Stop::Iterations;
            } else if limits.seconds.is_some_and(|limit| self.started.elapsed().as_secs_f64() >= limit) {
                break Stop::Time;
            }
            step = match solver.step()? {
                Some(step) => step,
                None => break Stop::Converged,
            };
        };
        self.settle(Default::default())?;
        self.report(solver)?;
        Ok((stop, self.history))
    }

    fn record(&mut self, step: Step, value: Value<B>) {
        let objective = match value {
            Value::Known(value) => value,
            Value::Pending(parts) => {
                self.pending.extend(parts);
                0.0
            }
        };
        let (k, work, seconds) = (self.history.len(), self.meter.work(), self.started.elapsed().as_secs_f64());
        self.history.push(Iteration { k, step, objective, work, seconds });
    }

    /// Reads the pending objectives, and `extra` with them.
    fn settle(&mut self, extra: [B::Sum; 2]) -> Result<[f64; 2]> {
        let waiting = self.pending.len() / 2;
        self.pending.extend(extra);
        self.totals.resize(self.pending.len(), Totals::default());
        self.backend.read(&self.pending, &mut self.totals)?;
        self.pending.clear();
        let first = self.history.len() - waiting;
        let before = first.checked_sub(1).map_or(0.0, |last| self.history[last].seconds);
        let each = (self.started.elapsed().as_secs_f64() - before) / waiting as f64;
        for (index, (iteration, parts)) in self.history[first..].iter_mut().zip(self.totals.chunks(2)).enumerate() {
            iteration.objective = parts[0][0] + parts[1][0];
            // The device ran these behind the host's back, so they share the time until the read.
            iteration.seconds = before + each * (index + 1) as f64;
        }
        Ok([self.totals[2 * waiting][0], self.totals[2 * waiting + 1][0]])
    }

    /// Tells the watcher of the new iterations, and returns whether it wants more.
    fn report(&mut self, solver: &mut dyn Stepper<B>) -> Result<bool> {
        let mut go_on = true;
        for iteration in &self.history[self.reported..] {
            if !iteration.objective.is_finite() {
                return Err(Error::failure(format!(
                    "the objective is {} at iteration {}; check the scale of the data, --lambda and --rho",
                    iteration.objective, iteration.k
                )));
            }
            let image = self.watcher.wants_images().then(|| self.backend.download(solver.image())).transpose()?;
            go_on &= self.watcher.iteration(iteration, image.as_deref())?;
        }
        self.reported = self.history.len();
        Ok(go_on)
    }

    /// A descent method can crawl along a flat valley with small steps, far from the minimiser. Its objective then still
    /// falls over the second half of the run.
    fn objective_has_settled(&self, tolerance: f64) -> bool {
        let [first, halfway, last] = [0, 1, 2].map(|half| self.history[(self.history.len() - 1) * half / 2].objective);
        halfway - last <= 0.3 * tolerance * last || last <= 1e-12 * first
    }
}
