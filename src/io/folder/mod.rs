//! Folders of TIFF files, one frame in each.

mod listing;
mod names;
mod numbering;
mod role;
mod scan;
mod stack;

pub(super) use scan::open;
