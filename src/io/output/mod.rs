//! Writes results, so that an interrupted run can carry on.

mod destination;
mod distinct;
mod folder;
mod growing;
pub(super) mod journal;
mod names;
mod single_file;
mod store;
mod target;

#[cfg(test)]
pub(crate) use destination::Resumed;
pub(crate) use destination::{Destination, earlier_identities, origin_of_slices, write_array};
pub(crate) use distinct::check_distinct;
pub(crate) use names::{names_slices, results_in};
pub(crate) use target::Target;
