//! The CPU's kernels, on arrays that need not fit in memory. Those that do not are kept in scratch files, and go through
//! the kernels in pieces. So a solver takes the same steps under any memory limit.

mod buffers;
mod elements;
mod projection;

use std::path::PathBuf;
use std::sync::Arc;

pub(crate) use buffers::Buffer;
use buffers::Ledger;
pub(crate) use projection::least_to_project;

use super::cpu::Cpu;

/// How memory is used, in values.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    /// For the arrays that are kept in memory, and the largest that is.
    pub held: usize,
    pub largest: usize,
    /// For the pieces of one kernel. A prior keeps as many of its own.
    pub pieces: usize,
}

pub(crate) struct Paged {
    pub cpu: Cpu,
    pub room: Room,
    folder: PathBuf,
    ledger: Arc<Ledger>,
}

impl Paged {
    pub fn new(room: Room, folder: PathBuf) -> Self {
        Self { cpu: Cpu::threaded(), room, folder, ledger: Arc::default() }
    }
}
