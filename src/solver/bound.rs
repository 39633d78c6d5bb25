//! Solve, check, and if an automatic lower bound proves wrong, solve again without it.
//!
//! A problem may have several parts, such as the slices of a stack. Only those whose data rule the bound out lose it, since
//! the others would gain streaks.

use std::ops::Range;

use super::check::Flaw;
use super::solve::{Method, Solution};
use crate::base::choices::Stop;
use crate::base::history::Iteration;

/// Decides from what the checks find whether the bound holds.
pub(crate) struct BoundTrial {
    may_drop: bool,
    /// For each part, whether its data rule the bound out without a solve.
    negative: Vec<bool>,
    /// For each attempt so far, what is wrong with each part.
    flaws: Vec<Vec<Option<Flaw>>>,
}

impl BoundTrial {
    /// `are_negative` is asked only if the bound may be dropped.
    pub fn new(may_drop: bool, parts: usize, are_negative: impl FnOnce() -> Vec<bool>) -> Self {
        Self { may_drop, negative: if may_drop { are_negative() } else { vec![false; parts] }, flaws: Vec::new() }
    }

    fn starts_unbounded(&self) -> bool {
        !self.negative.contains(&false)
    }

    /// Whether the next attempt goes without the bound.
    pub fn is_unbounded(&self) -> bool {
        self.starts_unbounded() || !self.flaws.is_empty()
    }

    pub fn accept(&mut self, flaws: Vec<Option<Flaw>>) {
        self.flaws.push(flaws);
    }

    fn needs_second(&self, part: usize) -> bool {
        let is_refuted = self.may_drop && self.flaws[0][part].is_some_and(Flaw::refutes_bound);
        !self.starts_unbounded() && (self.negative[part] || is_refuted)
    }

    /// Whether these parts need no further attempt.
    pub fn is_done(&self, mut parts: Range<usize>) -> bool {
        self.flaws.len() > 1 || (self.flaws.len() == 1 && !parts.any(|part| self.needs_second(part)))
    }
}

/// One solve of a problem, or two.
pub(crate) struct Attempts<V> {
    trial: BoundTrial,
    method: Method,
    /// The parts whose result is wanted.
    wanted: Range<usize>,
    start: Option<V>,
    solutions: Vec<Solution<V>>,
}

/// What to solve next.
pub(crate) struct Attempt<'a, V> {
    pub is_unbounded: bool,
    pub method: Method,
    pub start: Option<&'a V>,
    /// The last iteration of the solve that it carries on.
    pub earlier: Option<Iteration>,
}

/// What has become of one part.
pub(crate) struct Outcome<'a, V> {
    pub solution: &'a Solution<V>,
    pub flaw: Option<Flaw>,
    pub is_unbounded: bool,
}

impl<V> Attempts<V> {
    pub fn new(trial: BoundTrial, method: Method, wanted: Range<usize>, start: Option<V>) -> Self {
        Self { trial, method, wanted, start, solutions: Vec::new() }
    }

    /// For an image that took no solver, and so has no bound and no check.
    pub fn without_steps(image: V, iteration: Iteration, method: Method) -> Self {
        let mut attempts = Self::new(BoundTrial::new(false, 1, Vec::new), method, 0..1, None);
        attempts.accept(Solution::new(image, Stop::Converged, vec![iteration]), vec![None]);
        attempts
    }

    fn earlier(&self) -> Option<Iteration> {
        self.solutions.first().and_then(|first| first.history.last().copied())
    }

    pub fn is_done(&self) -> bool {
        self.solutions.first().is_some_and(|first| first.stop == Stop::Interrupted)
            || self.trial.is_done(self.wanted.clone())
    }

    pub fn next(&self) -> Attempt<'_, V> {
        // A part that never wanted the bound has not had its share of the iterations yet.
        let spent = self.earlier().filter(|_| !self.trial.negative.contains(&true));
        let limits = spent.map_or(self.method.limits, |last| self.method.limits.after(last));
        Attempt {
            is_unbounded: self.trial.is_unbounded(),
            method: Method { limits, ..self.method },
            start: self.solutions.first().map(|first| &first.image).or(self.start.as_ref()),
            earlier: self.earlier(),
        }
    }

    /// Whether the next attempt's image is worth a check.
    pub fn is_worth_checking(&self, stop: Stop) -> bool {
        self.next().method.has_settled(stop)
    }

    /// Takes that attempt's solution, and what is wrong with each of its parts.
    pub fn accept(&mut self, mut solution: Solution<V>, flaws: Vec<Option<Flaw>>) {
        if let Some((first, last)) = self.solutions.first().zip(self.earlier()) {
            let later = solution.history[1..].iter().map(|iteration| iteration.after(last));
            solution.history = first.history.iter().copied().chain(later).collect();
            solution.restarts += first.restarts;
        }
        self.start = None;
        self.solutions.push(solution);
        self.trial.may_drop &= self.earlier().is_some_and(|last| last.k < self.method.limits.iterations);
        self.trial.accept(flaws);
    }

    pub fn outcome(&self, part: usize) -> Outcome<'_, V> {
        let attempt = usize::from(self.solutions.len() > 1 && self.trial.needs_second(part));
        let lasting = self.trial.flaws[0][part].filter(|flaw| flaw.outlives_bound());
        Outcome {
            solution: &self.solutions[attempt],
            flaw: self.trial.flaws[attempt][part].or(lasting),
            is_unbounded: attempt == 1 || self.trial.starts_unbounded(),
        }
    }
}
