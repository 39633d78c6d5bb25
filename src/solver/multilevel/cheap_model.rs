//! What the cycle needs of a model of the objective.

use crate::backend::Kernels;
use crate::base::error::Result;
use crate::solver::descent::iterate::Iterate;

/// A convex model that is cheaper to lower than the objective, and agrees with it to first order at the current point.
/// Whatever lowers such a model is a descent direction. It may live on any grid.
///
/// Both methods find `fine.gradient` up to date, and may use the trial point as scratch.
pub(crate) trait CheapModel<B: Kernels> {
    /// Whether a step on the model promises enough at `fine.point`.
    fn is_worth_trying(&mut self, fine: &mut Iterate<B>) -> Result<bool>;

    /// Follows a yes at the same point. Lowers the model, and writes the step into `fine.direction`; the point plus
    /// that step should be within the bounds. Returns whether it could.
    fn find_direction(&mut self, fine: &mut Iterate<B>) -> Result<bool>;
}
