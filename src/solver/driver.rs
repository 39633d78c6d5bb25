//! Runs a solver: loops, stops and records.

use super::convergence::Convergence;
use super::stepper::{Change, REVIEW_INTERVAL, Stepper, Value};
use crate::backend::{Kernels, Totals};
use crate::base::choices::{Step, Stop};
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::geometry::Shape;
use crate::objective::operator::Meter;

/// Fewer iterations show no rate.
const FEWEST: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub iterations: usize,
    /// The relative distance from the minimiser at which to stop. Zero never stops early.
    pub tolerance: f64,
    pub seconds: Option<f64>,
}

impl Limits {
    /// Whether they ask for more than the short cuts of a cone's solve can give, and allow the time for it.
    pub fn ask_for_exactness(self) -> bool {
        self.tolerance < 0.005 && self.iterations >= 20
    }

    /// What is left of them for a solve that carries on from this iteration.
    pub fn after(self, last: Iteration) -> Self {
        Self { iterations: self.iterations - last.k, seconds: self.seconds.map(|limit| limit - last.seconds), ..self }
    }
}

/// Follows a solve.
pub(crate) trait Watcher {
    fn wants_image(&self, _k: usize) -> bool {
        false
    }

    /// Whether it wants to hear of the iterations now, to end the solve. A GPU's are otherwise told several at a time.
    fn should_stop(&self) -> bool {
        false
    }

    /// Returns whether to go on.
    fn iteration(&mut self, _iteration: &Iteration, _image: Option<&[f32]>) -> Result<bool> {
        Ok(true)
    }
}

impl Watcher for () {}

pub(crate) struct Driver<'a, B: Kernels> {
    backend: &'a B,
    meter: &'a Meter,
    watcher: &'a mut dyn Watcher,
    history: Vec<Iteration>,
    /// The objective, in two parts, of each iteration at the end of `history` that does not have it yet.
    pending: Vec<B::Sum>,
    totals: Vec<Totals>,
    reported: usize,
}

impl<'a, B: Kernels> Driver<'a, B> {
    pub fn new(backend: &'a B, meter: &'a Meter, watcher: &'a mut dyn Watcher) -> Self {
        let (pending, totals) = (Vec::with_capacity(4 * REVIEW_INTERVAL), Vec::with_capacity(4 * REVIEW_INTERVAL));
        Self { backend, meter, watcher, history: Vec::with_capacity(1024), pending, totals, reported: 0 }
    }

    /// Returns `None` if the solver diverged.
    pub fn run(
        mut self,
        solver: &mut dyn Stepper<B>,
        grid: Shape,
        limits: Limits,
    ) -> Result<Option<(Stop, Vec<Iteration>)>> {
        let mut convergence = Convergence::new(self.backend, grid, solver.image())?;
        let (mut step, interval) = (Step::Start, solver.review_interval());
        let stop = loop {
            let k = self.history.len();
            self.record(step, solver.value()?);
            if B::REMOTE && limits.seconds.is_some() {
                // The clock must count what has run, not what has been asked for.
                self.settle([])?;
            }
            let out_of_time = limits.seconds.is_some_and(|limit| self.meter.seconds() >= limit);
            let limit = if k >= limits.iterations { Some(Stop::Iterations) } else { out_of_time.then_some(Stop::Time) };
            let on_schedule = k.is_multiple_of(interval);
            let mut converged = false;
            if k > 0 && (on_schedule || limit.is_some()) {
                let ([moved, size], [a, b, c]) = (convergence.measure(self.backend, solver.image()), solver.measure());
                let [moved, size, own @ ..] = self.settle([moved, size, a, b, c])?;
                let change = Change { moved: moved.sqrt(), size: size.sqrt(), pace: 1.0, creep: None };
                let Some(change) = solver.review(change, own).filter(|change| change.size.is_finite()) else {
                    return Ok(None);
                };
                converged = on_schedule
                    && convergence.distance_left(change) <= limits.tolerance
                    && k >= FEWEST
                    && self.objective_has_settled(solver.always_descends(), interval, limits.tolerance);
            } else if !B::REMOTE || limit.is_some() || self.watcher.wants_image(k) || self.watcher.should_stop() {
                self.settle([])?;
            }
            if self.pending.is_empty() {
                if self.history[self.reported..].iter().any(|iteration| !iteration.objective.is_finite()) {
                    return Ok(None);
                }
                if !self.report(solver)? {
                    break Stop::Interrupted;
                }
            }
            if let Some(stop) = converged.then_some(Stop::Converged).or(limit) {
                break stop;
            }
            self.backend.end_iteration()?;
            step = match solver.step()? {
                Some(step) => step,
                None if solver.is_at_minimiser()? => break Stop::Converged,
                None => break Stop::Stalled,
            };
        };
        Ok(Some((stop, self.history)))
    }

    fn record(&mut self, step: Step, value: Value<B>) {
        let objective = match value {
            Value::Known(value) => value,
            Value::Pending(parts) => {
                self.pending.extend(parts);
                0.0
            }
        };
        let (k, work, seconds) = (self.history.len(), self.meter.work(), self.meter.seconds());
        self.history.push(Iteration { k, step, objective, work, seconds });
    }

    /// Reads the pending objectives, and `extra` with them.
    fn settle<const N: usize>(&mut self, extra: [B::Sum; N]) -> Result<[f64; N]> {
        let waiting = self.pending.len() / 2;
        self.pending.extend(extra);
        self.totals.resize(self.pending.len(), Totals::default());
        self.backend.read(&self.pending, &mut self.totals)?;
        self.pending.clear();
        let first = self.history.len() - waiting;
        let before = first.checked_sub(1).map_or(0.0, |last| self.history[last].seconds);
        let each = (self.meter.seconds() - before) / waiting as f64;
        for (index, (iteration, parts)) in self.history[first..].iter_mut().zip(self.totals.chunks(2)).enumerate() {
            iteration.objective = parts[0][0] + parts[1][0];
            // These ran asynchronously; times are interpolated.
            iteration.seconds = before + each * (index + 1) as f64;
        }
        Ok(std::array::from_fn(|index| self.totals[2 * waiting + index][0]))
    }

    /// Tells the watcher of the new iterations, and returns whether it wants more.
    fn report(&mut self, solver: &mut dyn Stepper<B>) -> Result<bool> {
        let mut go_on = true;
        for iteration in &self.history[self.reported..] {
            let image =
                self.watcher.wants_image(iteration.k).then(|| self.backend.download(solver.image())).transpose()?;
            go_on &= self.watcher.iteration(iteration, image.as_deref())?;
        }
        self.reported = self.history.len();
        Ok(go_on)
    }

    /// Small changes of the image can hide a large one of the objective: a descent method crawls along a flat valley,
    /// which shows over the second half of its run, and a logarithm magnifies the smallest values.
    fn objective_has_settled(&self, descends: bool, interval: usize, tolerance: f64) -> bool {
        let k = self.history.len() - 1;
        let [first, halfway, recent, last] = [0, k / 2, k - interval, k].map(|k| self.history[k].objective);
        if descends {
            halfway - last <= 0.1 * tolerance * last || last <= 1e-12 * first
        } else {
            let least =
                self.history[k - interval..].iter().fold(last, |least, iteration| least.min(iteration.objective));
            last <= 2.0 * least && ((recent - last).abs() <= tolerance * last || last <= 1e-3 * tolerance * first)
        }
    }
}
