//! A cone's volume, slab by slab. Each slab reads the detector rows whose rays cross it.

mod memory;
mod run;
mod slabs;

pub(super) use memory::Demand;
pub(super) use slabs::{Cuts, Volume};
