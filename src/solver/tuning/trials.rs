//! Tries penalties: solves without some views, and scores the image on those.

use super::held_back::{HeldBack, Score};
use crate::backend::Kernels;
use crate::base::choices::Solver;
use crate::base::error::Result;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::driver::{Limits, Watcher};
use crate::solver::solve::{Method, solve};

const ITERATIONS: usize = 15;
/// By chance, the best candidate gains up to about this many rays' share of the score.
const CHANCE: f64 = 12.0;

pub(super) struct Trials<'a, B> {
    backend: &'a B,
    pub training: Problem,
    pub test: HeldBack,
    method: Method,
    watcher: &'a mut dyn Watcher,
    /// The coarse grids' image hardly depends on the penalty, so all the candidates share one.
    pub start: Vec<f32>,
    /// The score and the image of the best candidate so far.
    pub best: (Score, Vec<f32>),
    pub scored: Vec<(Penalty, f64)>,
}

impl<'a, B: Kernels> Trials<'a, B> {
    /// The start is solved with the `rough` penalty.
    pub fn new(
        backend: &'a B,
        (training, test): (Problem, HeldBack),
        rough: Penalty,
        method: Method,
        watcher: &'a mut dyn Watcher,
    ) -> Result<Self> {
        let limits = Limits { iterations: 0, tolerance: 0.0, seconds: None };
        let mut method = Method { solver: Solver::Auto, limits, ..method };
        let training = Problem { penalty: Some(rough), ..training };
        let start = solve(backend, &training, method, None, watcher)?.image;
        method.limits.iterations = ITERATIONS;
        let best = (Score { total: f64::INFINITY, shared: 0.0 }, start.clone());
        Ok(Self { backend, training, test, method, watcher, start, best, scored: Vec::new() })
    }

    /// Whether the best candidate predicts the held-back views better than nothing does, beyond chance.
    pub fn beats_an_empty_image(&self) -> Result<bool> {
        let empty = self.test.score(self.backend, &vec![0.0; self.start.len()])?.total;
        Ok(empty - self.best.0.total > CHANCE / self.test.rays() as f64 * self.best.0.total)
    }

    pub fn score(&mut self, penalty: Penalty) -> Result<f64> {
        self.training.penalty = Some(penalty);
        let image = solve(self.backend, &self.training, self.method, Some(&self.start), self.watcher)?.image;
        let score = self.test.score(self.backend, &image)?;
        log::debug!("{penalty:?}: {:e}", score.total);
        if score.total < self.best.0.total {
            self.best = (score, image);
        }
        self.scored.push((penalty, score.total));
        Ok(score.total)
    }
}
