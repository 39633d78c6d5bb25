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

pub(in crate::io) use scan::open;
pub(in crate::io) use write::write;

/// Whether it holds more than a result's one dataset.
pub(in crate::io) fn has_additions(path: &std::path::Path) -> bool {
    !links::open_file(path).is_ok_and(|file| file.root_group().link_names().is_ok_and(|names| names.len() == 1))
}
