//! Moves images between a grid and the next coarser one. An axis that both have at one length is left alone.

use super::buffers::Buffers;
use super::vectors::Bounds;

pub(crate) trait Transfers: Buffers {
    /// coarse = R·fine.
    fn restrict(&self, fine: &Self::Buffer, coarse: &mut Self::Buffer);
    /// fine = P·coarse.
    fn prolong(&self, coarse: &Self::Buffer, fine: &mut Self::Buffer);
    /// The box of coarse steps s for which y + P·s stays within `bounds`.
    fn coarse_step_bounds(&self, y: &Self::Buffer, bounds: &Bounds<Self>, out: &mut [Self::Buffer; 2]);
}
