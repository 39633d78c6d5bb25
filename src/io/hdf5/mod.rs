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

pub(super) use scan::open;
