//! An open GPU: its limits, its memory, and the first thing that went wrong with it.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Mutex, Once, OnceLock};

use super::adapter::Adapter;
use crate::base::error::{Error, Result};
use crate::base::messages::{Bytes, GpuTrouble};
use crate::base::observer::lock;
use crate::base::profile::Profile;

/// What the device may be asked for. Tests lower these to force splitting.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub binding_bytes: u64,
    pub groups_per_axis: u32,
    /// In voxel-views. The default takes a few milliseconds at the published rates of GPU projectors, which leaves a device
    /// a hundred times slower inside a display watchdog's two seconds.
    pub work_per_submission: u64,
    /// Of all the arrays together.
    pub memory: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self { binding_bytes: 1 << 30, groups_per_axis: 65_535, work_per_submission: 1 << 30, memory: u64::MAX }
    }
}

/// Running totals of the traffic with the device.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub dispatches: u64,
    pub submissions: u64,
    pub read_backs: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    /// The sizes of the arrays that each kernel covers, added up. It stands for the traffic with the device's own memory.
    pub bytes_covered: u64,
    pub buffers: u64,
    pub largest_submission: u64,
}

pub(super) struct Device {
    pub handle: wgpu::Device,
    pub queue: wgpu::Queue,
    pub limits: Limits,
    pub counters: Mutex<Counters>,
    /// Once this is set, each command runs alone and is timed.
    pub profile: OnceLock<Profile>,
    /// Nothing is trusted after it.
    fault: Arc<OnceLock<String>>,
}

fn failure(cause: impl std::fmt::Display) -> Error {
    Error::gpu(GpuTrouble::Failed { cause: cause.to_string() })
}

fn one_line(text: impl std::fmt::Display) -> String {
    text.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// `None` if `call` panics, which is then not printed.
fn without_panic<T>(call: impl FnOnce() -> T) -> Option<T> {
    thread_local!(static IS_EXPECTED: Cell<bool> = const { Cell::new(false) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_EXPECTED.get() {
                earlier(panic);
            }
        }));
    });
    IS_EXPECTED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_EXPECTED.set(false);
    outcome.ok()
}

impl Device {
    pub fn open(adapter: &Adapter, mut limits: Limits) -> Result<Self> {
        let offered = adapter.handle.limits();
        limits.binding_bytes =
            limits.binding_bytes.min(offered.max_storage_buffer_binding_size).min(offered.max_buffer_size);
        let mut required_limits = wgpu::Limits::default();
        required_limits.max_storage_buffer_binding_size =
            required_limits.max_storage_buffer_binding_size.max(limits.binding_bytes);
        required_limits.max_buffer_size = required_limits.max_buffer_size.max(limits.binding_bytes);
        // Arrays are pooled here, so the allocator need not hold much in reserve.
        let memory_hints = wgpu::MemoryHints::MemoryUsage;
        let descriptor = wgpu::DeviceDescriptor { required_limits, memory_hints, ..Default::default() };
        let (handle, queue) = pollster::block_on(adapter.handle.request_device(&descriptor)).map_err(failure)?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (Arc::clone(&fault), Arc::clone(&fault));
        handle.on_uncaptured_error(Arc::new(move |error: wgpu::Error| drop(on_error.set(one_line(error)))));
        handle.set_device_lost_callback(move |_, cause| {
            drop(on_loss.set(one_line(format!("the device was lost: {cause}"))))
        });
        Ok(Self { handle, queue, limits, counters: Mutex::default(), profile: OnceLock::new(), fault })
    }

    pub fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(failure(fault)))
    }

    /// Gives the device up.
    pub fn fail(&self, cause: impl std::fmt::Display) -> Error {
        failure(self.fault.get_or_init(|| one_line(cause)))
    }

    pub fn count(&self, update: impl FnOnce(&mut Counters)) {
        update(&mut lock(&self.counters));
    }

    /// A zeroed buffer. Running out of memory does the device no harm.
    pub fn create(&self, size: u64, usage: wgpu::BufferUsages, mapped_at_creation: bool) -> Result<wgpu::Buffer> {
        let scope = self.handle.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation };
        let buffer = self.handle.create_buffer(&descriptor);
        if pollster::block_on(scope.pop()).is_some() {
            return Err(Error::gpu(GpuTrouble::OutOfMemory { wanted: Bytes(size) }));
        }
        self.count(|counters| counters.buffers += 1);
        self.check().map(|()| buffer)
    }

    /// Waits for a submission, or for all of them. wgpu panics if the device is lost meanwhile.
    pub fn wait(&self, submission_index: Option<wgpu::SubmissionIndex>) -> Result<()> {
        self.check()?;
        match without_panic(|| self.handle.poll(wgpu::PollType::Wait { submission_index, timeout: None })) {
            Some(outcome) => outcome.map_err(|error| self.fail(error)).and_then(|_| self.check()),
            None => Err(self.fail("the device was lost")),
        }
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        // Dropping a queue waits for it, and aborts the process if a broken driver answers oddly.
        if self.wait(None).is_err() {
            std::mem::forget(self.queue.clone());
        }
    }
}
