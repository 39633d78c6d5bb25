//! Stands in for the GPU side of the engine in a build without the `gpu` feature.

use super::{Device, Error, Log, Options, Result, Task};
use crate::base::choices::Backend;

pub fn devices() -> Vec<Device> {
    Vec::new()
}

pub(crate) struct Slot;

impl Slot {
    pub fn open(options: &Options, _: &Log) -> Result<Self> {
        if options.backend == Backend::Gpu || options.device.is_some() {
            return Err(Error::device(
                "this build has no GPU backend; build with the `gpu` feature, or use --backend cpu",
            ));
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
