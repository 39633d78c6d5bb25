//! Folders of TIFF files, one frame in each.

mod listing;
mod names;
mod numbering;
mod role;
mod scan;
mod stack;

pub(super) use listing::Listing;
pub(super) use names::{abridged, name, stem};
pub(crate) use scan::is_pattern;
pub(super) use scan::{from_listing, open};
