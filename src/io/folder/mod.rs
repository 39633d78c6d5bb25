//! Folders of TIFF files, one frame in each.

mod listing;
mod names;
mod numbering;
mod role;
mod scan;
mod stack;

pub(super) use listing::Listing;
pub(super) use names::{abridged, name, stem};
pub(super) use scan::{from_listing, is_pattern, open};
