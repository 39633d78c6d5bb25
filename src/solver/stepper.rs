//! What the driver needs of a solver.

use crate::backend::Kernels;
use crate::base::choices::Step;
use crate::base::error::Result;

/// Iterations between two reviews, and between read-backs for a solver that needs none itself.
pub(super) const REVIEW_INTERVAL: usize = 10;
/// The usual [`Change::creep`].
pub(super) const CREEP: f64 = 3.0;

/// How many arrays a solver keeps, beside its prior's: of an image's size, and of the data's.
#[derive(Clone, Copy)]
pub(crate) struct Arrays {
    pub images: usize,
    pub data: usize,
}

/// The objective at an iterate. A solver that has no need of it leaves it on the device, to be read in batches.
pub(crate) enum Value<B: Kernels> {
    Known(f64),
    Pending([B::Sum; 2]),
}

/// How far the image has moved since the last review, and its norm.
#[derive(Clone, Copy)]
pub(crate) struct Change {
    pub moved: f64,
    pub size: f64,
    /// Below 1 if the solver has just shortened its steps, so that smaller changes are not taken for progress.
    pub pace: f64,
    /// If the objective is not convex, the image may creep from one minimum to the next for ever. Then no more than this
    /// many further changes count.
    pub creep: Option<f64>,
}

pub(crate) trait Stepper<B: Kernels> {
    /// Returns `None` if it can get no further.
    fn step(&mut self) -> Result<Option<Step>>;
    fn image(&mut self) -> &B::Buffer;
    fn value(&mut self) -> Result<Value<B>>;

    /// Once it can get no further: whether that is because it stands at a minimiser.
    fn is_at_minimiser(&mut self) -> Result<bool> {
        Ok(false)
    }

    fn always_descends(&self) -> bool {
        true
    }

    fn review_interval(&self) -> usize {
        REVIEW_INTERVAL
    }

    /// Asks for what [`Stepper::review`] needs, to be read in the driver's round trip.
    fn measure(&mut self) -> [B::Sum; 3] {
        Default::default()
    }

    /// A chance to adapt, every few iterations. Returns the change of its whole state, or `None` if it is diverging.
    fn review(&mut self, change: Change, _measured: [f64; 3]) -> Option<Change> {
        Some(change)
    }
}
