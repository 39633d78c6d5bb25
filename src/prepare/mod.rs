//! From a detector's values to line integrals with weights.

mod center;
mod correct;
mod defects;
mod levels;
mod overhang;
mod padding;
mod recipe;
mod rings;
mod sinogram;

pub(crate) use center::find_center;
pub(crate) use correct::{Correction, RawRow};
pub(crate) use levels::{air_level, dim_air, looks_like_intensity};
pub(crate) use overhang::Overhang;
pub(crate) use padding::Padding;
pub(crate) use recipe::Recipe;
pub(crate) use sinogram::Sinogram;
