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

/// How noisy a result is, and what it is certain to keep. All are in the result's units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Noise {
    /// The standard deviation of the noise in FBP's image, about the middle of a slice.
    pub before: f64,
    /// The same in the result. Only the steps from FBP measure it.
    pub after: Option<f64>,
    /// The least contrast with which a pore that is 1, 2 or 4 voxels across is kept, if the detector does not blur it.
    pub faintest_pores: [f64; 3],
}

impl Noise {
    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            before: factor * self.before,
            after: self.after.map(|after| factor * after),
            faintest_pores: self.faintest_pores.map(|contrast| factor * contrast),
        }
    }

    /// The mean noise of some slices, and the pores that all of them keep.
    pub(crate) fn of_all(each: impl Iterator<Item = Self>) -> Option<Self> {
        let sum = |(a, count): (Self, f64), (b, _): (Self, f64)| {
            let mean = |old: f64, new: f64| old + (new - old) / (count + 1.0);
            let after = a.after.zip(b.after).map(|(old, new)| mean(old, new));
            let faintest_pores = std::array::from_fn(|size| a.faintest_pores[size].max(b.faintest_pores[size]));
            (Self { before: mean(a.before, b.before), after, faintest_pores }, count + 1.0)
        };
        each.map(|noise| (noise, 1.0)).reduce(sum).map(|(whole, _)| whole)
    }
}
