//! Tries penalties: solves without some views, and scores the image on those.

use super::held_back::{HeldBack, Score};
use super::patch::{Patch, fade_border};
use crate::backend::Kernels;
use crate::base::choices::Solver;
use crate::base::error::Result;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::auto::Auto;
use crate::solver::driver::Watcher;
use crate::solver::solve::{Method, solve};

const ITERATIONS: usize = 15;
/// By chance, the best candidate gains up to about this many rays' share of the score.
const CHANCE: f64 = 12.0;

/// A part of the sample that stands for all of it.
struct Part {
    training: Problem,
    test: HeldBack,
    start: Vec<f32>,
    /// Its share of the detail.
    share: f64,
    /// The score of the start: on this part, and on the whole.
    own: f64,
    whole: Score,
}

pub(super) struct Trials<'a, B> {
    backend: &'a B,
    pub training: Problem,
    pub test: HeldBack,
    part: Option<Part>,
    method: Method,
    watcher: &'a mut dyn Watcher,
    /// The coarse grids' image hardly depends on the penalty, so all the candidates share one.
    pub start: Vec<f32>,
    /// The score of the best candidate so far, and its image if it has a whole one.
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
        let training = Problem { penalty: Some(rough), ..training };
        let method = Method { solver: Solver::Auto, limits: Auto::Surrogate.limits(0), ..method };
        let start = solve(backend, &training, method, None, watcher)?.image;
        let best = (Score { total: f64::INFINITY, shared: 0.0 }, start.clone());
        Ok(Self { backend, training, test, part: None, method, watcher, start, best, scored: Vec::new() })
    }

    /// Settles how the candidates are solved, by a likely one. All go the same way, or their scores would not compare.
    pub fn prepare(&mut self, likely: Penalty) -> Result<()> {
        self.training.penalty = Some(likely);
        let (backend, geometry, auto) =
            (self.backend, &self.training.geometry, self.method.auto.unwrap_or_else(|| Auto::suiting(&self.training)));
        self.method = Method { auto: Some(auto), limits: auto.limits(ITERATIONS), ..self.method };
        if let Some(patch) = Patch::richest(geometry, &self.start).filter(|_| auto == Auto::Surrogate) {
            let training = patch.of_problem(backend, &self.training, &self.start, 0..geometry.bins)?;
            let (test, start) =
                (self.test.within(backend, &patch, &self.start)?, patch.of_image(geometry, &self.start));
            let (own, whole) = (test.score(backend, &start)?.total, self.test.score(backend, &self.start)?);
            self.part = Some(Part { training, test, start, share: patch.share, own, whole });
        }
        Ok(())
    }

    pub fn uses_surrogate(&self) -> bool {
        self.method.auto == Some(Auto::Surrogate)
    }

    /// Whether the best candidate predicts the held-back views better than nothing does, beyond chance.
    pub fn beats_an_empty_image(&self) -> Result<bool> {
        let empty = self.test.score(self.backend, &vec![0.0; self.start.len()])?.total;
        let rays = self.test.rays() as f64 * self.part.as_ref().map_or(1.0, |part| part.share);
        Ok(empty - self.best.0.total > CHANCE / rays * self.best.0.total)
    }

    pub fn score(&mut self, penalty: Penalty) -> Result<f64> {
        let is_part = self.part.is_some();
        let (training, test, start) = match &mut self.part {
            Some(part) => (&mut part.training, &part.test, &part.start),
            None => (&mut self.training, &self.test, &self.start),
        };
        training.penalty = Some(penalty);
        let mut image = solve(self.backend, training, self.method, Some(start), self.watcher)?.image;
        if is_part {
            fade_border(&mut image, start, training.geometry.grid);
        }
        let mut score = test.score(self.backend, &image)?;
        if let Some(Part { share, own, whole, .. }) = self.part {
            // As if the rest had gained alike. The exponential keeps it positive.
            let gain = (score.total - own) / (share * whole.total).max(f64::MIN_POSITIVE);
            score = Score { total: whole.total * gain.min(100.0).exp(), ..whole };
        }
        log::debug!("{penalty:?}: {:e}", score.total);
        if score.total < self.best.0.total {
            self.best.0 = score;
            if !is_part {
                self.best.1 = image;
            }
        }
        self.scored.push((penalty, score.total));
        Ok(score.total)
    }
}
