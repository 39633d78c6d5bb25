//! What a job needs, and how many slices may be in memory at once.

use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, RefreshKind, System};

use super::stream::Flow;
use crate::base::choices::{Regularizer, Solver};
use crate::geometry::{Geometry, count};
use crate::objective::priors::{self, Purpose};
use crate::solver::auto::surrogate::has_dense_views;

/// The default limit, as a share of the memory that is free.
const SHARE_OF_FREE: f64 = 0.7;
/// Threads' stacks and scratch, the readers' buffers, and the allocator's slack.
const SLACK: u64 = 20 << 20;
/// What the process holds is counted in steps of at least this.
const HELD_STEP: u64 = 16 << 20;
/// With a tenth for what the counts below miss.
pub(super) const BYTES_PER_VALUE: f64 = 4.4;
/// Reading more than this at once gains nothing, and delays the first slice.
const MOST_BLOCK_BYTES: u64 = 1 << 30;
const MOST_BLOCK_SLABS: u64 = 64;
/// The most values in the working arrays of a GPU's projector, and the bytes that a solve has there for its sums.
const DEVICE_SCRATCH: f64 = (1 << 27) as f64;
const LANE_BYTES: u64 = 600 << 10;

pub(super) struct Budget {
    pub limit: u64,
    /// What the process holds before the job starts.
    pub base: u64,
    /// The limit if none were given.
    pub usual_limit: u64,
}

impl Budget {
    pub fn new(limit: Option<u64>) -> Self {
        let mut system =
            System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
        let held = sysinfo::get_current_pid().ok().and_then(|process| {
            let memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
            system.refresh_processes_specifics(ProcessesToUpdate::Some(&[process]), false, memory);
            system.process(process).map(sysinfo::Process::memory)
        });
        // It varies a little from run to run, and the pieces of a large cone must not.
        let held = held.unwrap_or(0).max(1);
        let base = held.next_multiple_of(HELD_STEP.max(held.next_power_of_two() / 16)) + SLACK;
        // A container's page cache counts as used, although it would give way.
        let allowed = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
        let free =
            Some(system.available_memory()).filter(|&free| free > 0).unwrap_or(system.total_memory() / 2).min(allowed);
        let usual_limit = base + (SHARE_OF_FREE * free as f64) as u64;
        Self { limit: limit.unwrap_or(usual_limit), base, usual_limit }
    }
}

/// Bytes, for one slab of a job.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    /// While it is solved.
    pub solving: u64,
    /// The same on a GPU, and on the host meanwhile.
    pub on_device: u64,
    pub beside_device: u64,
    /// While it waits to be solved or written.
    waiting: u64,
    /// What the reader keeps all the while.
    reader: u64,
}

impl Needs {
    /// `raw_values` are read for one slab.
    pub fn new(geometry: &Geometry, solver: Solver, prior: Regularizer, raw_values: usize) -> Self {
        let (voxels, rays) = (count(geometry.grid) as f64, count(geometry.data_shape()) as f64);
        let for_prior = |purpose| priors::buffers(prior, geometry, purpose) as f64;
        // Counted from the solvers' buffers, with the projector's two copies of the image and the result.
        let (images, data) = match solver {
            Solver::Auto => (9.0 + for_prior(Purpose::Prox), 14.0),
            Solver::Gd | Solver::Fbp => (12.0 + for_prior(Purpose::Gradient), 11.0),
            Solver::Lbfgs => (18.0 + for_prior(Purpose::Gradient), 11.0),
            Solver::Multilevel => (19.0 + for_prior(Purpose::Gradient), 20.0),
            Solver::Algebraic => (26.0 + for_prior(Purpose::Gradient) + for_prior(Purpose::HessianProduct), 22.0),
        };
        let arrays = match solver {
            Solver::Fbp => 4.0 * (voxels + rays),
            // With dense views it has fewer data arrays, and more images.
            Solver::Auto if has_dense_views(geometry) => images * voxels + 6.0 * rays,
            _ => (images - 3.0) * voxels + (data - 5.0) * rays,
        };
        let on_device = (BYTES_PER_VALUE * (arrays + (5.0 * (voxels + rays)).min(DEVICE_SCRATCH))) as u64 + LANE_BYTES;
        // A stack's slices take turns in the projector, and its rows are dropped before the solve.
        let is_stack = geometry.parts() > 1;
        let (images, data) = if is_stack { (images - 3.0, data - 3.0) } else { (images, data) };
        let raw_held = if is_stack { 0.0 } else { raw_values as f64 };
        let [_, rows, width] = geometry.grid;
        let tables = 2.0 * geometry.views() as f64 * (rows + width + 200) as f64 / geometry.ray_spacing().min(1.0);
        // A fan keeps and sorts a record of each ray. A cone keeps copies of the volume and the data with padded columns.
        let tables = match geometry.trajectory.beam {
            _ if geometry.model.fourier => geometry.fourier_values() - if is_stack { 0.0 } else { 2.0 * voxels },
            None => tables,
            Some(_) if geometry.is_fan() => tables + 13.0 * rays / geometry.detector_rows as f64 + 256.0 * width as f64,
            Some(_) => tables + 3.0 * rays + (85 * rows * width + 200 * geometry.views() * geometry.bins) as f64,
        };
        let solving = BYTES_PER_VALUE * (images * voxels + data * rays + tables + raw_held);
        let waiting = (BYTES_PER_VALUE * voxels.max(raw_values as f64)) as u64;
        let beside_device = waiting + (BYTES_PER_VALUE * (3.0 * rays + 2.0 * voxels)) as u64;
        Self { solving: solving as u64, on_device, beside_device, waiting, reader: 0 }
    }

    pub fn with_reader(self, values: usize) -> Self {
        Self { reader: (BYTES_PER_VALUE * values as f64) as u64, ..self }
    }

    /// The least limit under which the job can run.
    pub fn least(self, budget: &Budget) -> u64 {
        budget.base.saturating_add(self.solving).saturating_add(self.waiting + self.reader)
    }

    /// As many workers as fit, and then as much read ahead as fits. `None` if nothing does.
    pub fn flow(self, budget: &Budget, threads: usize, slabs: usize) -> Option<Flow> {
        let room = budget.limit.checked_sub(self.least(budget))? + self.solving + self.waiting;
        // With fewer slices than threads, all the threads do better on one slice at a time.
        let wanted = if slabs >= threads { threads as u64 } else { 1 };
        let workers = wanted.min(room / (self.solving + self.waiting));
        let spare = (room - workers * (self.solving + self.waiting)).min(MOST_BLOCK_BYTES) / self.waiting.max(1);
        let block = spare.saturating_sub(workers).clamp(1, MOST_BLOCK_SLABS);
        let window = workers + spare.min(block + workers);
        Some(Flow { lanes: 1, workers: workers as usize, block: block as usize, window: window as usize })
    }

    /// While a GPU solves one group of up to `lanes` slabs, a second is prepared or checked, and a third is read. The host
    /// keeps room for one solve of its own, in case the GPU fails.
    pub fn flow_to_device(self, budget: &Budget, lanes: usize) -> Option<Flow> {
        let slabs = 1 + (budget.limit.checked_sub(self.least(budget))? / self.beside_device) as usize;
        let lanes = lanes.min(slabs.div_ceil(2));
        Some(Flow { lanes, workers: (slabs / lanes).min(2), block: 1, window: (slabs / lanes).min(3) })
    }
}

/// glibc learns to keep freed arrays of up to 32 MB, and pieces of ever other sizes would then add up to far more than a
/// tight limit. This holds for the rest of the process.
pub(super) fn hand_back_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer, and locks the allocator while it sets this number.
    #[allow(unsafe_code)]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 19)
    };
}
