//! Writes results, so that an interrupted run can carry on.

mod destination;
mod earlier;
mod folder;
mod gate;
mod growing;
pub(super) mod journal;
mod names;
mod ownership;
mod single_file;
mod store;
mod target;

pub(crate) use destination::{Destination, Resumed, earlier_identities, earlier_origins, origin_of_slices};
pub(crate) use earlier::set_aside;
pub use gate::Gate;
pub(crate) use gate::other_name;
pub(crate) use names::{names_format, names_slices, results_in};
pub(crate) use ownership::Kind;
pub(crate) use target::Target;
