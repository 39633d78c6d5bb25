//! Chooses where the kernels run, and moves to the CPU if a GPU that nobody insisted on fails.

#[cfg_attr(not(feature = "gpu"), path = "without_gpu.rs")]
pub(crate) mod gpu;
pub(crate) mod race;
pub(crate) mod tasks;

use std::sync::Mutex;

use rayon::prelude::*;

use crate::backend::Resident;
use crate::backend::cpu::Cpu;
use crate::base::choices;
use crate::base::error::{Error, Result};
use crate::base::messages::{Fault, GpuTrouble};
use crate::base::observer::{Log, lock};
use crate::settings::options::Options;

/// Something to run on whichever backend is in use. It runs again if the GPU fails under it.
pub(crate) trait Task: Send {
    type Output: Send;

    fn run<B: Resident>(&mut self, backend: &B) -> Result<Self::Output>;
}

/// A GPU adapter, or the CPU.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Device {
    /// What `--device` matches, unless it gives the place in the list.
    pub name: String,
    /// The `--backend` that runs on it.
    pub backend: choices::Backend,
    /// `discrete`, `integrated`, `virtual`, `other`, `software` or `cpu`.
    pub kind: String,
    /// The graphics interface, or `native` for the CPU.
    pub api: String,
    /// An adapter's driver and its version.
    pub driver: Option<String>,
    /// Whether `--backend auto` tries it.
    pub auto: bool,
}

/// Every adapter, best first, and then the CPU.
pub fn devices() -> Vec<Device> {
    let mut devices = gpu::devices();
    let (name, auto) = (Cpu::serial().name(), !devices.iter().any(|device| device.auto));
    devices.push(Device {
        name,
        backend: choices::Backend::Cpu,
        kind: "cpu".into(),
        api: "native".into(),
        driver: None,
        auto,
    });
    devices
}

/// What a GPU has for arrays: in all, in one of them, and how many solves may share one.
#[derive(Clone, Copy)]
pub(crate) struct Room {
    pub bytes: u64,
    pub binding: u64,
    pub lanes: usize,
}

pub(crate) struct Engine {
    pub pool: rayon::ThreadPool,
    pub gpu: gpu::Slot,
    /// Slabs that a GPU has left take turns on the CPU, since the memory was planned for one solve.
    left_by_gpu: Mutex<()>,
}

impl Engine {
    /// The job may use `host_bytes` of the machine's memory.
    pub fn open(options: &Options, host_bytes: u64, log: &Log) -> Result<Self> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build();
        let pool = pool.or_else(|error| Fault::NoThreads { cause: error.to_string() }.raise())?;
        Ok(Self::new(pool, gpu::Slot::open(options, host_bytes, log)?))
    }

    pub fn new(pool: rayon::ThreadPool, gpu: gpu::Slot) -> Self {
        Self { pool, gpu, left_by_gpu: Mutex::default() }
    }

    pub fn has_gpu(&self) -> bool {
        self.gpu.name().is_some()
    }

    /// Spreads items over the threads. A single one stays on this thread.
    pub fn for_each<T: Send, U: Send>(&self, items: Vec<T>, work: impl Fn(T) -> U + Sync) -> Vec<U> {
        match items.len() {
            0 | 1 => items.into_iter().map(work).collect(),
            _ => self.pool.install(|| items.into_par_iter().map(&work).collect()),
        }
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// The backend in use, and the name of its device.
    pub fn describe(&self) -> (choices::Backend, String) {
        self.gpu
            .name()
            .map_or_else(|| (choices::Backend::Cpu, Cpu::serial().name()), |name| (choices::Backend::Gpu, name))
    }

    /// Runs a side task where it is quickest, which a software adapter never is.
    pub fn run_quickest<T: Task>(&self, mut task: T, log: &Log) -> Result<T::Output> {
        if self.gpu.is_hardware() { self.run(task, log) } else { self.pool.install(|| task.run(&Cpu::threaded())) }
    }

    /// Runs `task` with the whole machine.
    pub fn run<T: Task>(&self, task: T, log: &Log) -> Result<T::Output> {
        Ok(self.run_together(vec![task], 1, log)?.swap_remove(0))
    }

    /// The same, unless only a GPU has room for it. If that fails, the task is lost, and the error is the GPU's.
    pub fn run_where_it_fits<T: Task>(&self, task: T, fits_cpu: bool, log: &Log) -> Result<T::Output> {
        if fits_cpu {
            self.run(task, log)
        } else {
            self.try_gpu(task, log)?.ok_or_else(|| Error::gpu(GpuTrouble::NoAdapter))
        }
    }

    /// `None` if there is no GPU, or it has failed.
    pub fn try_gpu<T: Task>(&self, task: T, log: &Log) -> Result<Option<T::Output>> {
        Ok(self.gpu.run(&mut [task], 1, log).transpose()?.and_then(|mut outputs| outputs.pop()))
    }

    /// Runs several tasks, which a GPU runs side by side, in arrays that have `seats` for that many or more.
    pub fn run_together<T: Task>(&self, mut tasks: Vec<T>, seats: usize, log: &Log) -> Result<Vec<T::Output>> {
        self.gpu.run(&mut tasks, seats, log).unwrap_or_else(|| {
            let _turn = self.gpu.has_failed().then(|| lock(&self.left_by_gpu));
            self.pool.install(|| tasks.into_iter().map(|mut task| task.run(&Cpu::threaded())).collect())
        })
    }
}
