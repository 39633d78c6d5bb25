//! Writes results, so that an interrupted run can carry on.

mod destination;
mod folder;
mod gate;
mod growing;
pub(super) mod journal;
mod names;
mod ownership;
mod single_file;
mod store;
mod target;

#[cfg(test)]
pub(crate) use destination::Resumed;
pub(crate) use destination::{Destination, earlier_identities, origin_of_slices};
pub use gate::Gate;
pub(crate) use gate::other_name;
pub(crate) use names::{names_slices, results_in};
pub(crate) use ownership::Kind;
pub(crate) use target::Target;
