//! The GPU side of the engine.

use std::fs::File;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Device, Room, Task};
use crate::backend::gpu::self_check::open;
use crate::backend::gpu::shader::MOST_LANES;
use crate::backend::gpu::{Adapter, Gpu, Limits, adapters, find_adapter};
use crate::base::choices::Backend;
use crate::base::error::{Error, Result};
use crate::base::messages::Finding;
use crate::base::observer::{Log, lock};
use crate::base::profile::Profile;
use crate::settings::options::Options;

/// If this variable is set, `auto` takes the best adapter untimed, even a software one. It still leaves one that fails.
const PREFER_GPU: &str = "TOMOGRID_PREFER_GPU";
/// Beyond this many jobs on each GPU, it no longer matters where another goes.
const MOST_SHARING: usize = 64;

fn described(adapter: &Adapter, auto: bool) -> Device {
    let Adapter { name, kind, api, driver, .. } = adapter.clone();
    Device { name, backend: Backend::Gpu, kind: kind.into(), api, driver: Some(driver), auto }
}

pub fn devices() -> Vec<Device> {
    adapters()
        .iter()
        .enumerate()
        .map(|(rank, adapter)| described(adapter, rank == 0 && adapter.is_hardware()))
        .collect()
}

/// Which of `count` like GPUs has the fewest jobs, and a locked file that counts this job while it is open.
pub(crate) fn least_busy(folder: &Path, count: usize) -> Option<(usize, File)> {
    (0..MOST_SHARING * count).find_map(|turn| {
        let path = folder.join(format!("tomogrid-gpu-{}-{}.lock", turn % count, turn / count));
        // Another user's file can be locked, but not written.
        let file = File::create_new(&path).or_else(|_| File::open(&path)).ok()?;
        file.try_lock().is_ok().then_some((turn % count, file))
    })
}

/// The GPU, while it is in use.
#[derive(Default)]
pub(crate) struct Slot {
    gpu: Mutex<Option<Gpu>>,
    /// Known without waiting for a task to end.
    is_open: AtomicBool,
    has_failed: AtomicBool,
    device: Option<Device>,
    is_hardware: bool,
    required: bool,
    is_preferred: bool,
    _claim: Option<File>,
}

/// Says that the job moves to the CPU, or returns false if the GPU is not to blame.
fn leave_gpu(error: &Error, log: &Log) -> bool {
    error.gpu_trouble().map(|trouble| log.tell(Finding::MovingToCpu { trouble: trouble.clone() })).is_some()
}

/// Each task has a lane and a thread of its own.
fn run_in_lanes<T: Task>(gpu: &Gpu, tasks: &mut [T], seats: usize) -> Result<Vec<T::Output>> {
    if let ([task], 1) = (&mut *tasks, seats) {
        return Ok(vec![task.run(gpu)?]);
    }
    let lanes = gpu.crew(tasks.len(), seats)?;
    std::thread::scope(|scope| {
        let threads: Vec<_> =
            tasks.iter_mut().zip(lanes).map(|(task, lane)| scope.spawn(move || task.run(&lane))).collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

impl Slot {
    pub fn open(options: &Options, log: &Log) -> Result<Self> {
        let (required, is_preferred) = (options.insists_on_gpu(), std::env::var_os(PREFER_GPU).is_some());
        let is_wanted = || adapters().first().is_some_and(|best| is_preferred || best.is_hardware());
        if !required && (options.backend != Backend::Auto || !is_wanted()) {
            return Ok(Self::default());
        }
        let best = find_adapter(options.device.as_deref())?;
        // One GPU is listed once for each of its interfaces.
        let alike: Vec<_> =
            adapters().iter().filter(|other| (other.kind, &other.api) == (best.kind, &best.api)).collect();
        let claim =
            (options.device.is_none() && alike.len() > 1).then(|| least_busy(&std::env::temp_dir(), alike.len()));
        let (adapter, _claim) = claim.flatten().map_or((best, None), |(index, file)| (alike[index], Some(file)));
        match open(adapter, Limits { memory: options.device_memory.unwrap_or(u64::MAX), ..Limits::default() }) {
            Ok(gpu) => {
                let (device, is_hardware) =
                    (Some(described(adapter, !required)), adapter.is_hardware() || is_preferred);
                Ok(Self { device, is_hardware, is_preferred, _claim, ..Self::holding(gpu, required) })
            }
            Err(error) if !required && leave_gpu(&error, log) => Ok(Self::default()),
            Err(error) => Err(error),
        }
    }

    pub fn holding(gpu: Gpu, required: bool) -> Self {
        Self { gpu: Mutex::new(Some(gpu)), is_open: true.into(), required, ..Self::default() }
    }

    pub fn name(&self) -> Option<String> {
        self.is_open.load(Ordering::Relaxed).then(|| self.device().map(|device| device.name).unwrap_or_default())
    }

    pub fn device(&self) -> Option<Device> {
        self.device.clone()
    }

    /// Times every later command.
    pub fn profile(&self) -> Profile {
        lock(&self.gpu).as_ref().map(Gpu::profile).unwrap_or_default()
    }

    pub fn is_hardware(&self) -> bool {
        self.is_hardware && self.name().is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    /// Whether it is in use, but should give way to a faster CPU.
    pub fn is_on_trial(&self) -> bool {
        !self.required && !self.is_preferred && self.name().is_some()
    }

    /// Leaves the rest of the job to the CPU, unless the GPU was insisted on.
    pub fn close(&self) {
        if !self.required {
            self.is_open.store(false, Ordering::Relaxed);
            *lock(&self.gpu) = None;
        }
    }

    /// What there is of the bytes `wanted`.
    pub fn room(&self, wanted: u64) -> Option<Room> {
        let room = |gpu: &Gpu| Room { bytes: gpu.room(wanted), binding: gpu.limits().binding_bytes, lanes: MOST_LANES };
        lock(&self.gpu).as_ref().map(room)
    }

    /// Runs tasks side by side, in arrays that have `seats` for that many or more. `None` leaves them to the CPU.
    pub fn run<T: Task>(&self, tasks: &mut [T], seats: usize, log: &Log) -> Option<Result<Vec<T::Output>>> {
        let mut slot = lock(&self.gpu);
        let gpu = slot.as_ref()?;
        let outcome = run_in_lanes(gpu, tasks, seats);
        gpu.tidy();
        log::info!("GPU totals: {:?}", gpu.counters());
        match outcome {
            Err(error) if !self.required && leave_gpu(&error, log) => {
                self.has_failed.store(true, Ordering::Relaxed);
                self.is_open.store(false, Ordering::Relaxed);
                *slot = None;
                None
            }
            outcome => Some(outcome),
        }
    }
}
