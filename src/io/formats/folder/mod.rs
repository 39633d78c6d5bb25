//! Folders of files, one frame in each.

mod listing;
mod names;
mod numbering;
mod role;
mod scan;
mod stack;

pub(in crate::io) use listing::Listing;
pub(in crate::io) use names::{abridged, name, stem};
pub(in crate::io) use numbering::GAP;
pub(crate) use scan::is_pattern;
pub(in crate::io) use scan::{from_listing, open};
