//! HDF5 files: the Data Exchange layout, or any one dataset.

mod dataset;
mod links;
mod scan;
mod search;

pub(super) use scan::open;
