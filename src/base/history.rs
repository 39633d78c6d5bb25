//! The record of one solve.

use serde::{Deserialize, Serialize};

use crate::base::choices::{Step, Stop};

/// One iteration of a solver.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iteration {
    /// Its number. The starting point is 0.
    pub k: usize,
    /// What kind of step it took.
    pub step: Step,
    /// The objective of the full-size problem.
    pub objective: f64,
    /// Projections so far, set-up included, in units of one full-size forward plus one back projection.
    pub work: f64,
    /// Time so far, set-up included.
    pub seconds: f64,
}

impl Iteration {
    /// Counted on from the `last` iteration of a solve that this one's carries on.
    pub(crate) fn after(self, last: Self) -> Self {
        Self { k: last.k + self.k, work: last.work + self.work, seconds: last.seconds + self.seconds, ..self }
    }
}

/// The solve of one slice, or of one slab of a cone-beam volume.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Run {
    /// The first detector row, and one past the last.
    pub rows: [usize; 2],
    /// Why it ended.
    pub stop: Stop,
    /// Every iteration.
    pub history: Vec<Iteration>,
}
