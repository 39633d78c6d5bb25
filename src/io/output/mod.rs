//! Results that an interrupted run can carry on with.

mod destination;
mod folder;
pub(super) mod journal;
mod single_file;
mod store;

#[cfg(test)]
pub(crate) use destination::Resumed;
pub(crate) use destination::{Destination, Target};
pub(super) use folder::write_folder;
