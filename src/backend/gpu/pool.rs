//! The device's arrays, which are used again from slab to slab.
//!
//! A buffer has a seat for each lane of a crew. Lanes that ask for the same arrays in the same order get the same buffers,
//! so one dispatch can serve them all.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use wgpu::BufferUsages as Usage;

use super::device::Device;
use crate::base::error::{Error, Result};
use crate::base::messages::{Bytes, GpuTrouble};

const STORAGE: Usage = Usage::STORAGE.union(Usage::COPY_SRC).union(Usage::COPY_DST);
/// Seats start at multiples of this many values, so that kernels may read them as vectors.
const ALIGNMENT: usize = 4;
/// How finely the free memory is found, and the most that is asked for at once.
const PROBES: u64 = 16;

struct Block {
    buffer: wgpu::Buffer,
    /// The values in a seat, the number of seats, and the lane of the first.
    size: [usize; 3],
    /// A bit for each seat.
    taken: AtomicU32,
}

pub(super) struct Seat {
    block: Arc<Block>,
    index: usize,
}

impl Seat {
    pub fn buffer(&self) -> &wgpu::Buffer {
        &self.block.buffer
    }

    /// The number of its first value in the buffer.
    pub fn start(&self) -> usize {
        self.index * self.block.size[0]
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.block.taken.fetch_and(!(1 << self.index), Ordering::Relaxed);
    }
}

/// Each entry has the number of the last task that used it.
#[derive(Default)]
pub(super) struct Pool {
    blocks: Vec<(Arc<Block>, u64)>,
    tables: HashMap<u64, (wgpu::Buffer, u64)>,
    task: u64,
}

impl Pool {
    /// Forgets what the task that has just ended had no use for.
    pub fn next_task(&mut self) {
        let last = self.task;
        self.drop_free(last);
        self.tables.retain(|_, entry| entry.1 == last);
        self.task += 1;
    }

    /// Those that were last used before this task.
    fn drop_free(&mut self, task: u64) {
        self.blocks.retain(|(block, used)| *used >= task || block.taken.load(Ordering::Relaxed) != 0);
    }

    fn bytes(&self) -> u64 {
        self.blocks.iter().map(|(block, _)| block.buffer.size()).sum()
    }

    fn create(&self, device: &Device, size: u64) -> Result<wgpu::Buffer> {
        if self.bytes().saturating_add(size) > device.limits.memory {
            return Err(Error::gpu(GpuTrouble::OutOfMemory { wanted: Bytes(size) }));
        }
        device.create(size, STORAGE, false)
    }

    /// Room for `length` values, which may hold anything. If `seats` of them exceed a binding, it is a buffer of its own.
    pub fn take(&mut self, device: &Device, length: usize, [lane, seats]: [usize; 2]) -> Result<Seat> {
        let stride = length.next_multiple_of(ALIGNMENT);
        let is_shared = 4 * (stride * seats) as u64 <= device.limits.binding_bytes;
        let (size, index) = if is_shared { ([stride, seats, 0], lane) } else { ([stride, 1, lane], 0) };
        let is_free = |block: &Block| block.size == size && block.taken.load(Ordering::Relaxed) & (1 << index) == 0;
        if let Some((block, used)) = self.blocks.iter_mut().find(|(block, _)| is_free(block)) {
            block.taken.fetch_or(1 << index, Ordering::Relaxed);
            *used = self.task;
            return Ok(Seat { block: Arc::clone(block), index });
        }
        let bytes = 4 * (size[0] * size[1]) as u64;
        let buffer = self.create(device, bytes).or_else(|_| {
            self.drop_free(u64::MAX);
            device.wait(None)?;
            self.create(device, bytes)
        })?;
        let block = Arc::new(Block { buffer, size, taken: AtomicU32::new(1 << index) });
        self.blocks.push((Arc::clone(&block), self.task));
        Ok(Seat { block, index })
    }

    /// A constant array, which all lanes share.
    pub fn table(&mut self, device: &Device, bytes: &[u8]) -> Result<wgpu::Buffer> {
        let mut hasher = DefaultHasher::new();
        bytes.hash(&mut hasher);
        if let Some((buffer, used)) = self.tables.get_mut(&hasher.finish()) {
            *used = self.task;
            return Ok(buffer.clone());
        }
        let buffer = device.create(bytes.len().next_multiple_of(16) as u64, STORAGE, false)?;
        device.queue.write_buffer(&buffer, 0, bytes);
        device.count(|counters| counters.bytes_written += bytes.len() as u64);
        self.tables.insert(hasher.finish(), (buffer.clone(), self.task));
        Ok(buffer)
    }

    /// How many bytes of those `wanted` the device would give. wgpu does not say, so this asks for them.
    pub fn room(&mut self, device: &Device, wanted: u64) -> u64 {
        self.drop_free(u64::MAX);
        drop(device.wait(None));
        let wanted = wanted.min(device.limits.memory.saturating_sub(self.bytes()));
        let each = wanted.div_ceil(PROBES).clamp(4 << 20, 256 << 20).next_multiple_of(4);
        let given: Vec<_> =
            (0..wanted.div_ceil(each)).map_while(|_| device.create(each, STORAGE, false).ok()).collect();
        wanted.min(each * given.len() as u64)
    }
}
