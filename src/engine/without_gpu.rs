//! Stands in for the GPU side of the engine in a build without the `gpu` feature.

use super::{Device, Log, Options, Result, Room, Task};
use crate::base::error::Error;
use crate::base::messages::GpuTrouble;
use crate::base::profile::Profile;

pub fn devices() -> Vec<Device> {
    Vec::new()
}

pub(crate) struct Slot;

impl Slot {
    pub fn open(options: &Options, _: u64, _: &Log) -> Result<Self> {
        if options.insists_on_gpu() {
            return Err(Error::gpu(GpuTrouble::NotBuilt));
        }
        Ok(Self)
    }

    pub fn recruit(&self, _: usize) -> usize {
        0
    }

    pub fn host_bytes(&self) -> u64 {
        0
    }

    pub fn name(&self) -> Option<String> {
        None
    }

    pub fn device(&self) -> Option<Device> {
        None
    }

    pub fn profile(&self) -> Profile {
        Profile::default()
    }

    pub fn is_hardware(&self) -> bool {
        false
    }

    pub fn has_failed(&self) -> bool {
        false
    }

    pub fn is_on_trial(&self) -> bool {
        false
    }

    pub fn close(&self) {}

    pub fn room(&self, _: u64) -> Option<Room> {
        None
    }

    pub fn run<T: Task>(&self, _: &mut [T], _: usize, _: &Log) -> Option<Result<Vec<T::Output>>> {
        None
    }
}
