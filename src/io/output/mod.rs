//! Results that an interrupted run can carry on with.

mod destination;
mod folder;
pub(super) mod journal;
mod single_file;
mod store;

pub(crate) use destination::{Destination, Resumed, Target};
pub(super) use folder::write_folder;
