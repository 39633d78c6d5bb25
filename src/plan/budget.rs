//! How much memory a job may use.

use sysinfo::{MemoryRefreshKind, ProcessRefreshKind, ProcessesToUpdate, RefreshKind, System};

/// With a tenth for what the counts of arrays miss.
pub(crate) const BYTES_PER_VALUE: f64 = 4.4;
/// The default limit, as a share of the memory that is free.
const SHARE_OF_FREE: f64 = 0.7;
/// Threads' stacks and scratch, the readers' buffers, and the allocator's slack.
const SLACK: u64 = 20 << 20;
/// What the process holds is counted in steps of at least this.
const HELD_STEP: u64 = 16 << 20;
/// The command starts with about one step, most of it its own code. Up to this much counts as that.
const FRESH: u64 = 24 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub limit: u64,
    /// What the process holds before the job starts.
    pub base: u64,
    /// The limit if none were given.
    pub usual_limit: u64,
    /// Whether `base` includes room for the whole result.
    pub holds_result: bool,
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
        let held = held.filter(|&held| held > FRESH).unwrap_or(1);
        let base = held.next_multiple_of(HELD_STEP.max(held.next_power_of_two() / 16)) + SLACK;
        // A container's page cache counts as used, although it would give way.
        let allowed = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
        let free =
            Some(system.available_memory()).filter(|&free| free > 0).unwrap_or(system.total_memory() / 2).min(allowed);
        let usual_limit = base + (SHARE_OF_FREE * free as f64) as u64;
        Self { limit: limit.unwrap_or(usual_limit), base, usual_limit, holds_result: false }
    }

    /// What is left if this many more bytes are held.
    pub fn holding(self, bytes: u64) -> Self {
        Self { base: self.base.saturating_add(bytes), ..self }
    }

    pub fn spare(self) -> u64 {
        self.limit.saturating_sub(self.base)
    }
}

/// glibc learns to keep freed arrays of up to 32 MB, and pieces of ever other sizes would then add up to far more than a
/// tight limit. This holds for the rest of the process.
pub(crate) fn hand_back_freed_arrays() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `mallopt` takes no pointer, and locks the allocator while it sets this number.
    #[allow(unsafe_code)]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 19)
    };
}
