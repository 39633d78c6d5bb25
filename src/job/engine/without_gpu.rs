//! Stands in for the GPU side of the engine in a build without the `gpu` feature.

use super::{Device, Log, Options, Result, Task};
use crate::base::choices::Backend;
use crate::base::error::Error;
use crate::base::messages::GpuTrouble;

pub fn devices() -> Vec<Device> {
    Vec::new()
}

pub(crate) struct Slot;

impl Slot {
    pub fn open(options: &Options, _: &Log) -> Result<Self> {
        if options.backend == Backend::Gpu || options.device.is_some() {
            return Err(Error::gpu(GpuTrouble::NotBuilt));
        }
        Ok(Self)
    }

    pub fn name(&self) -> Option<String> {
        None
    }

    pub fn is_hardware(&self) -> bool {
        false
    }

    pub fn run<T: Task>(&self, _: &mut T, _: &Log) -> Option<Result<T::Output>> {
        None
    }
}
