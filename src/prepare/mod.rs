//! From a detector's values to line integrals with weights.

mod air;
mod baseline;
mod cells;
mod center;
mod columns;
mod correct;
mod defects;
mod gain;
mod levels;
mod lost;
mod opposites;
mod overhang;
mod padding;
mod parabola;
mod raw;
mod recipe;
mod released;
mod rings;
mod sinogram;
mod weights;

pub(crate) use air::Air;
pub(crate) use cells::Cells;
pub(crate) use center::find_center;
pub(crate) use columns::mask_bad_columns;
pub(crate) use correct::Correction;
pub(crate) use levels::{air_level, dim_air, lit_views, looks_like_intensity};
pub(crate) use opposites::{Fit, Opposites};
pub(crate) use overhang::Overhang;
pub(crate) use padding::Padding;
pub(crate) use raw::{Band, RawRow};
pub(crate) use recipe::{Recipe, Steps};
pub(crate) use released::Released;
pub(crate) use sinogram::Sinogram;
pub(crate) use weights::Weighting;
