//! The penalty, as plain values.

use crate::base::choices::Regularizer;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Penalty {
    pub kind: Regularizer,
    /// The weight.
    pub lambda: f32,
    /// The contrast at which it turns from quadratic to linear.
    pub rho: f32,
}
