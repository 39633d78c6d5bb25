//! From a detector's values to line integrals with weights. What must be known of the whole scan comes from `calibrate`.

pub(crate) mod air;
mod columns;
mod fields;
pub(crate) mod gains;
mod intensities;
mod margins;
mod noise;
mod padding;
mod paganin;
mod pattern;
mod raw;
mod recipe;
mod rings;
mod shift;
pub(crate) mod sinogram;
pub(crate) mod spots;
mod tilt;
mod weights;
mod zingers;

pub(crate) use air::{Air, Cells};
pub(crate) use columns::mask_bad_columns;
pub(crate) use fields::{average_frames, bad_darks, bad_flats, outline, remove_lone_spots, typical};
pub(crate) use intensities::Correction;
pub(crate) use margins::Margins;
pub(crate) use noise::Contrast;
pub(crate) use padding::Padding;
pub(crate) use paganin::{Paganin, blur_length};
pub(crate) use pattern::Pattern;
pub(crate) use raw::{Band, RawRow};
pub(crate) use recipe::Recipe;
pub(crate) use shift::Shift;
pub(crate) use sinogram::Sinogram;
pub(crate) use tilt::AxisTilt;
pub(crate) use weights::Weighting;
pub(crate) use zingers::Adjacent;
