//! Arrays in memory, or in a scratch file.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::Paged;
use crate::backend::buffers::{Buffers, Totals};
use crate::backend::cpu;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::base::observer::lock;
use crate::base::scratch::Scratch;
use crate::geometry::{Shape, count};
use crate::model::problem::Values;

/// What the arrays of one backend share.
#[derive(Default)]
pub(super) struct Ledger {
    /// The values in memory.
    held: AtomicUsize,
    /// The first failure within a kernel.
    failure: Mutex<Option<Error>>,
}

impl Ledger {
    pub fn note<T>(&self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| _ = lock(&self.failure).get_or_insert(error)).ok()
    }
}

enum Place {
    Memory(cpu::Buffer),
    Disk(Mutex<Scratch>),
}

struct Store {
    place: Place,
    ledger: Arc<Ledger>,
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Place::Memory(buffer) = &self.place {
            self.ledger.held.fetch_sub(count(buffer.shape), Ordering::Relaxed);
        }
    }
}

/// A clone shares the values, and neither may be written while it lives.
#[derive(Clone)]
pub(crate) struct Buffer {
    pub shape: Shape,
    store: Arc<Store>,
}

impl Buffer {
    pub(super) fn in_memory(&self) -> Option<&cpu::Buffer> {
        if let Place::Memory(buffer) = &self.store.place { Some(buffer) } else { None }
    }

    pub(super) fn in_memory_mut(&mut self) -> Option<&mut cpu::Buffer> {
        let store = Arc::get_mut(&mut self.store).expect("a shared array is not written");
        if let Place::Memory(buffer) = &mut store.place { Some(buffer) } else { None }
    }

    pub fn read(&self, first: usize, out: &mut [f32]) {
        match &self.store.place {
            Place::Memory(buffer) => out.copy_from_slice(&buffer.values[first..][..out.len()]),
            Place::Disk(file) => {
                _ = self.store.ledger.note(lock(file).read(4 * first as u64, bytemuck::cast_slice_mut(out)))
            }
        }
    }

    pub fn write(&mut self, first: usize, values: &[f32]) {
        if let Some(buffer) = self.in_memory_mut() {
            buffer.values[first..][..values.len()].copy_from_slice(values);
        } else if let Place::Disk(file) = &self.store.place {
            self.store.ledger.note(lock(file).write(4 * first as u64, bytemuck::cast_slice(values)));
        }
    }

    /// The values in a layer: a slice of an image, or a detector row.
    pub fn layer(&self) -> usize {
        self.shape[1] * self.shape[2]
    }

    pub fn layers(&self, layers: Range<usize>) -> cpu::Buffer {
        let values = self.part(layers.start * self.layer()..layers.end * self.layer()).into_owned();
        cpu::Buffer { shape: [layers.len(), self.shape[1], self.shape[2]], values }
    }
}

impl Values for Buffer {
    fn part(&self, range: Range<usize>) -> Cow<'_, [f32]> {
        if let Some(buffer) = self.in_memory() {
            return Cow::Borrowed(&buffer.values[range]);
        }
        let mut values = vec![0.0; range.len()];
        self.read(range.start, &mut values);
        Cow::Owned(values)
    }
}

impl Paged {
    /// Fails if a kernel has.
    pub fn check(&self) -> Result<()> {
        lock(&self.ledger.failure).take().map_or(Ok(()), Err)
    }

    /// Ranges of layers of this many values, of which `arrays` fit the room for pieces at once.
    pub fn layer_groups(
        &self,
        layers: usize,
        values: usize,
        arrays: usize,
    ) -> impl Iterator<Item = Range<usize>> + use<> {
        /// Larger pieces gain nothing, and leave the cache.
        const ENOUGH: usize = 1 << 20;
        let step = ((self.room.pieces / arrays).min(ENOUGH) / values).max(1);
        (0..layers).step_by(step).map(move |first| first..layers.min(first + step))
    }

    /// Calls `make` for each of those groups, on as many threads as there is room for, and then `keep` in their order.
    pub fn by_groups<T: Send>(
        &self,
        [layers, values, arrays]: [usize; 3],
        make: impl Fn(Range<usize>) -> Result<T> + Sync + Send,
        mut keep: impl FnMut(Range<usize>, T),
    ) -> Result<()> {
        let groups = Vec::from_iter(self.layer_groups(layers, values, arrays));
        let each = arrays * values * groups.first().map_or(1, Range::len);
        for some in groups.chunks((self.room.pieces / each).clamp(1, self.cpu.threads())) {
            let made: Vec<T> = some.par_iter().cloned().map(&make).collect::<Result<_>>()?;
            some.iter().cloned().zip(made).for_each(|(group, made)| keep(group, made));
        }
        Ok(())
    }
}

impl Buffers for Paged {
    type Buffer = Buffer;
    type Sum = Totals;

    const REMOTE: bool = false;

    fn zeros(&self, shape: Shape) -> Result<Buffer> {
        let length = count(shape);
        let place = if length <= self.room.largest
            && self.ledger.held.load(Ordering::Relaxed) + length <= self.room.held
        {
            let buffer = self.cpu.zeros(shape)?;
            self.ledger.held.fetch_add(length, Ordering::Relaxed);
            Place::Memory(buffer)
        } else {
            let mut file = Scratch::create(&self.folder).map_err(|trouble| Error::new(Fault::NoScratch { trouble }))?;
            file.grow(4 * length as u64)?;
            Place::Disk(Mutex::new(file))
        };
        Ok(Buffer { shape, store: Arc::new(Store { place, ledger: self.ledger.clone() }) })
    }

    fn upload_lines(&self, shape: Shape, fill: impl Fn(usize, &mut [f32]) + Sync) -> Result<Buffer> {
        self.adopt(shape, self.cpu.upload_lines(shape, fill)?.values)
    }

    fn write(&self, buffer: &mut Buffer, values: &[f32]) {
        buffer.write(0, values);
    }

    fn download(&self, buffer: &Buffer) -> Result<Vec<f32>> {
        let values = buffer.part(0..count(buffer.shape)).into_owned();
        self.check().map(|()| values)
    }

    fn release(&self, mut buffer: Buffer) -> Result<Vec<f32>> {
        match buffer.in_memory_mut() {
            Some(held) => self.check().map(|()| std::mem::take(&mut held.values)),
            None => self.download(&buffer),
        }
    }

    fn read(&self, sums: &[Totals], totals: &mut [Totals]) -> Result<()> {
        totals.copy_from_slice(sums);
        self.check()
    }
}
