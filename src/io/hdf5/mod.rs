//! HDF5 files: the Data Exchange and NeXus layouts, or any one dataset.

mod beamline;
mod dataset;
mod flips;
mod links;
mod nexus;
mod pitch;
mod scan;
mod search;
mod selection;
mod write;

pub(super) use scan::open;
pub(super) use write::write;
