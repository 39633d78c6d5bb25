//! The GPU side of the engine.

use std::sync::Mutex;

use super::{Device, Task};
use crate::backend::gpu::{Gpu, Limits, adapters, find_adapter};
use crate::base::choices::{Backend, ProjectorModel};
use crate::base::error::{Error, Result};
use crate::base::messages::Finding;
use crate::base::observer::{Log, lock};
use crate::settings::options::Options;

pub fn devices() -> Vec<Device> {
    let described = adapters().iter().enumerate().map(|(rank, adapter)| Device {
        name: adapter.name.clone(),
        backend: Backend::Gpu,
        kind: adapter.kind.into(),
        api: adapter.api.clone(),
        auto: rank == 0 && adapter.is_hardware(),
    });
    described.collect()
}

/// The GPU, while it is in use.
pub(crate) struct Slot {
    pub gpu: Mutex<Option<Gpu>>,
    pub required: bool,
}

/// Says that the job moves to the CPU, or returns false if the GPU is not to blame.
fn leave_gpu(error: &Error, log: &Log) -> bool {
    error.gpu_trouble().map(|trouble| log.tell(Finding::MovingToCpu { trouble: trouble.clone() })).is_some()
}

impl Slot {
    pub fn open(options: &Options, log: &Log) -> Result<Self> {
        let required = options.insists_on_gpu();
        let gpu = if required {
            Some(Gpu::open(find_adapter(options.device.as_deref())?, Limits::default())?)
        } else if options.backend == Backend::Auto && options.projector != ProjectorModel::Fourier {
            let adapter = adapters().first().filter(|adapter| adapter.is_hardware());
            adapter
                .and_then(|adapter| Gpu::open(adapter, Limits::default()).map_err(|error| leave_gpu(&error, log)).ok())
        } else {
            None
        };
        Ok(Self { gpu: Mutex::new(gpu), required })
    }

    pub fn name(&self) -> Option<String> {
        lock(&self.gpu).as_ref().map(|gpu| gpu.name().into())
    }

    pub fn is_hardware(&self) -> bool {
        lock(&self.gpu).as_ref().is_some_and(|gpu| gpu.is_hardware)
    }

    /// `None` leaves the task to the CPU.
    pub fn run<T: Task>(&self, task: &mut T, log: &Log) -> Option<Result<T::Output>> {
        let mut slot = lock(&self.gpu);
        let gpu = slot.as_ref()?;
        let outcome = task.run(gpu);
        log::info!("GPU totals: {:?}", gpu.counters());
        match outcome {
            Err(error) if !self.required && leave_gpu(&error, log) => {
                *slot = None;
                None
            }
            outcome => Some(outcome),
        }
    }
}
