//! From a detector's values to line integrals with weights.

mod correct;
mod levels;

pub(crate) use correct::{Correction, RawRow, Sinogram};
pub(crate) use levels::{air_level, looks_like_intensity};
