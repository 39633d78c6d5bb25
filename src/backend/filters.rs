//! Convolution along the detector.

use super::buffers::Buffers;
use crate::base::error::Result;

pub(crate) trait Filters: Buffers {
    type Filter;

    /// A symmetric convolution along lines of `bins` values.
    fn filter(&self, bins: usize) -> Result<Self::Filter>;
    /// `taps[k]` is the weight at a distance of k bins.
    fn set_taps(&self, filter: &mut Self::Filter, taps: &[f32]);
    fn convolve(&self, filter: &Self::Filter, data: &Self::Buffer, out: &mut Self::Buffer);
}
