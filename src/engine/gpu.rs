//! The GPU side of the engine.

use std::fs::File;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::{Device, Room, Task};
use crate::backend::gpu::self_check::open;
use crate::backend::gpu::shader::MOST_LANES;
use crate::backend::gpu::{Adapter, Gpu, Limits, adapters, find_adapter, has_card_without_adapter};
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
const INTEGRATED: &str = "integrated";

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

/// A locked file that counts this job as the `rank`th on a GPU while it is open.
fn claim(folder: &Path, gpu: usize, rank: usize) -> Option<File> {
    let path = folder.join(format!("tomogrid-gpu-{gpu}-{rank}.lock"));
    // Another user's file can be locked, but not written.
    let file = File::create_new(&path).or_else(|_| File::open(&path)).ok()?;
    file.try_lock().is_ok().then_some(file)
}

/// Which of `count` like GPUs has the fewest jobs, and the claim on it.
pub(crate) fn least_busy(folder: &Path, count: usize) -> Option<(usize, File)> {
    (0..MOST_SHARING * count).find_map(|turn| Some((turn % count, claim(folder, turn % count, turn / count)?)))
}

/// The GPUs of a job. They are of one model, so it does not matter to the bytes which one a task gets.
#[derive(Default)]
pub(crate) struct Slot {
    idle: Mutex<Vec<Gpu>>,
    freed: Condvar,
    /// Those that are idle or at work. It is known without waiting for a task to end.
    count: AtomicUsize,
    has_failed: AtomicBool,
    /// Those that the job may yet take, each with its place among them all.
    others: Mutex<Vec<(usize, &'static Adapter)>>,
    claims: Mutex<Vec<File>>,
    limits: Limits,
    device: Option<Device>,
    is_hardware: bool,
    required: bool,
    is_preferred: bool,
}

/// A GPU at work. It goes back to the slot even after a panic, unless it has been taken out.
struct Lent<'a>(&'a Slot, Option<Gpu>);

impl Drop for Lent<'_> {
    fn drop(&mut self) {
        let mut idle = lock(&self.0.idle);
        idle.extend(self.1.take().filter(|_| self.0.count() > 0));
        self.0.freed.notify_all();
    }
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
    /// The job may use `host_bytes` of the machine's memory, which an integrated GPU shares.
    pub fn open(options: &Options, host_bytes: u64, log: &Log) -> Result<Self> {
        let (required, is_preferred) = (options.insists_on_gpu(), std::env::var_os(PREFER_GPU).is_some());
        if (required || options.backend == Backend::Auto) && has_card_without_adapter() {
            log.tell(Finding::CardWithoutAdapter);
        }
        let is_wanted = || adapters().first().is_some_and(|best| is_preferred || best.is_hardware());
        if !required && (options.backend != Backend::Auto || !is_wanted()) {
            return Ok(Self::default());
        }
        let best = find_adapter(options.device.as_deref())?;
        // One GPU is listed once for each of its interfaces.
        let is_alike =
            |other: &&Adapter| options.device.is_none() && (other.kind, &other.api) == (best.kind, &best.api);
        let alike = Vec::from_iter(adapters().iter().filter(is_alike));
        let (own, claim) = (alike.len() > 1).then(|| least_busy(&std::env::temp_dir(), alike.len())).flatten().unzip();
        let adapter = own.map_or(best, |own| alike[own]);
        let is_twin = |(place, other): &(usize, &Adapter)| {
            own.is_some_and(|own| own != *place) && (&other.name, &other.driver) == (&adapter.name, &adapter.driver)
        };
        let others = Mutex::new(alike.into_iter().enumerate().filter(is_twin).collect());
        let limits =
            Limits { memory: memory_for(adapter.kind, options.device_memory, host_bytes), ..Limits::default() };
        match open(adapter, limits) {
            Ok(gpu) => {
                let (device, is_hardware) =
                    (Some(described(adapter, !required)), adapter.is_hardware() || is_preferred);
                let claims = Mutex::new(Vec::from_iter(claim));
                Ok(Self { device, is_hardware, is_preferred, others, claims, limits, ..Self::holding(gpu, required) })
            }
            Err(error) => {
                let Some(trouble) = error.gpu_trouble().filter(|_| !required).cloned() else { return Err(error) };
                log.tell(Finding::MovingToCpu { trouble });
                Ok(Self::default())
            }
        }
    }

    pub fn holding(gpu: Gpu, required: bool) -> Self {
        Self { idle: Mutex::new(vec![gpu]), count: 1.into(), required, ..Self::default() }
    }

    fn count(&self) -> usize {
        self.count.load(Ordering::SeqCst)
    }

    /// Takes more GPUs that no other job has, until it has so many. Returns how many it has.
    pub fn recruit(&self, wanted: usize) -> usize {
        while let Some((place, adapter)) = lock(&self.others).pop_if(|_| (1..wanted).contains(&self.count())) {
            let Some(claim) = claim(&std::env::temp_dir(), place, 0) else { continue };
            let Ok(gpu) = open(adapter, self.limits) else { continue };
            lock(&self.claims).push(claim);
            lock(&self.idle).push(gpu);
            self.count.fetch_add(1, Ordering::Relaxed);
        }
        self.count()
    }

    /// The most that its arrays take of the machine's own memory.
    pub fn host_bytes(&self) -> u64 {
        let is_integrated = self.device.as_ref().is_some_and(|device| device.kind == INTEGRATED);
        if is_integrated { self.limits.memory.saturating_mul(self.count() as u64) } else { 0 }
    }

    pub fn name(&self) -> Option<String> {
        (self.count() > 0).then(|| self.device().map(|device| device.name).unwrap_or_default())
    }

    pub fn device(&self) -> Option<Device> {
        self.device.clone()
    }

    /// Times every later command.
    pub fn profile(&self) -> Profile {
        self.wait().last().map(Gpu::profile).unwrap_or_default()
    }

    pub fn is_hardware(&self) -> bool {
        self.is_hardware && self.name().is_some()
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::SeqCst)
    }

    /// Whether it is in use, but should give way to a faster CPU.
    pub fn is_on_trial(&self) -> bool {
        !self.required && !self.is_preferred && self.name().is_some()
    }

    /// Leaves the rest of the job to the CPU, unless the GPU was insisted on.
    pub fn close(&self) {
        if !self.required {
            self.wait().clear();
            self.count.store(0, Ordering::Relaxed);
        }
    }

    /// What there is of the bytes `wanted`.
    pub fn room(&self, wanted: u64) -> Option<Room> {
        let room = |gpu: &Gpu| Room { bytes: gpu.room(wanted), binding: gpu.limits().binding_bytes, lanes: MOST_LANES };
        self.wait().last().map(room)
    }

    /// Until a GPU is idle, or none is left. A task on a GPU needs none of the job's threads, so it always ends.
    fn wait(&self) -> MutexGuard<'_, Vec<Gpu>> {
        self.freed
            .wait_while(lock(&self.idle), |idle| idle.is_empty() && self.count() > 0)
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs tasks side by side, in arrays that have `seats` for that many or more. `None` leaves them to the CPU.
    pub fn run<T: Task>(&self, tasks: &mut [T], seats: usize, log: &Log) -> Option<Result<Vec<T::Output>>> {
        loop {
            let idle = self.wait().pop()?;
            let mut lent = Lent(self, Some(idle));
            let gpu = lent.1.as_ref()?;
            let outcome = run_in_lanes(gpu, tasks, seats);
            gpu.tidy();
            log::info!("GPU totals: {:?}", gpu.counters());
            let Some(trouble) = outcome.as_ref().err().and_then(Error::gpu_trouble).cloned() else {
                return Some(outcome);
            };
            self.recruit(self.count() + 1);
            // A job that insists on a GPU keeps its last, and ends with the error.
            let fewer = |count: usize| {
                let left = count.checked_sub(1).filter(|&left| left > 0 || !self.required);
                // Whoever sees that none is left must already see why.
                left.inspect(|_| self.has_failed.store(true, Ordering::SeqCst))
            };
            let Ok(before) = self.count.fetch_update(Ordering::SeqCst, Ordering::SeqCst, fewer) else {
                return Some(outcome);
            };
            lent.1 = None;
            log.tell(if before > 1 { Finding::GpuLeft { trouble } } else { Finding::MovingToCpu { trouble } });
        }
    }
}

/// Metal lets an integrated GPU take all of the machine's memory, so unless a limit is `given` it gets half of the job's.
fn memory_for(kind: &str, given: Option<u64>, host_bytes: u64) -> u64 {
    given.unwrap_or(if kind == INTEGRATED { host_bytes / 2 } else { u64::MAX })
}
