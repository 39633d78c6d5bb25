//! Some rows of a compressed stack, unpacked once and kept in memory or in a scratch file.

use std::ops::Range;
use std::sync::Mutex;

use super::{Stack, frames_at_once};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::{Observer, lock};
use crate::base::scratch::Scratch;
use crate::io::sample::Sample;

/// Which values are kept, `[frame, row, bin]`. Both lists rise.
pub(crate) struct Extent {
    frames: Vec<usize>,
    rows: Vec<usize>,
    bins: usize,
    sample: Sample,
}

enum Store {
    Memory(Vec<u8>),
    Disk(Scratch),
}

pub(crate) struct Unpacked {
    extent: Extent,
    store: Store,
}

fn ascending(mut list: Vec<usize>) -> Vec<usize> {
    list.sort_unstable();
    list.dedup();
    list
}

impl Extent {
    pub fn new(stack: &dyn Stack, frames: Vec<usize>, rows: Vec<usize>) -> Self {
        let sample = if matches!(stack.sample_type(), "u8" | "u16") { Sample::U16 } else { Sample::F32 };
        Self { frames: ascending(frames), rows: ascending(rows), bins: stack.shape()[2], sample }
    }

    fn row_bytes(&self) -> usize {
        self.bins * self.sample.size()
    }

    pub fn bytes(&self) -> u64 {
        self.frames.len() as u64 * self.rows.len() as u64 * self.row_bytes() as u64
    }

    pub fn is_empty(&self) -> bool {
        self.bytes() == 0
    }

    /// Without the rows that `other` has in all these frames.
    pub fn beyond(mut self, other: &Unpacked) -> Self {
        let has = |list: &[usize], item: &usize| list.binary_search(item).is_ok();
        if self.frames.iter().all(|frame| has(&other.extent.frames, frame)) {
            self.rows.retain(|row| !has(&other.extent.rows, row));
        }
        self
    }

    /// Where a row of a frame starts, by their places in the lists.
    fn offset(&self, frame: usize, row: usize) -> u64 {
        (frame as u64 * self.rows.len() as u64 + row as u64) * self.row_bytes() as u64
    }

    /// The places of the frames, and of the rows, that are unpacked together.
    fn pieces(&self, [frames, rows]: [usize; 2]) -> Vec<[Range<usize>; 2]> {
        let groups = |list: &[usize], together: usize| {
            let mut rest = 0..list.len();
            let runs = list.chunk_by(|a, b| a / together == b / together);
            runs.map(|run| (rest.start..rest.start + run.len(), rest.start += run.len()).0).collect::<Vec<_>>()
        };
        let (frames, rows) = (groups(&self.frames, frames), groups(&self.rows, rows));
        frames.iter().flat_map(|frames| rows.iter().map(|rows| [frames.clone(), rows.clone()])).collect()
    }

    /// The bytes of each frame of a piece.
    fn unpack(&self, stack: &mut dyn Stack, [frames, rows]: &[Range<usize>; 2]) -> Result<Vec<u8>> {
        let (frames, rows) = (&self.frames[frames.clone()], &self.rows[rows.clone()]);
        let span = rows[0]..rows[rows.len() - 1] + 1;
        let mut bytes = Vec::with_capacity(frames.len() * rows.len() * self.row_bytes());
        for frame in stack.read(frames, span.clone())?.chunks(span.len() * self.bins) {
            for line in rows.iter().map(|row| &frame[(row - span.start) * self.bins..][..self.bins]) {
                match self.sample {
                    Sample::U16 => bytes.extend(line.iter().flat_map(|&value| (value as u16).to_le_bytes())),
                    _ => bytes.extend(line.iter().flat_map(|value| value.to_le_bytes())),
                }
            }
        }
        Ok(bytes)
    }
}

impl Store {
    fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Memory(all) => all[offset as usize..][..bytes.len()].copy_from_slice(bytes),
            Self::Disk(file) => file.write(offset, bytes)?,
        }
        Ok(())
    }
}

impl Unpacked {
    /// Into `file` if there is one, on as many threads as have room to unpack in `spare` bytes.
    pub fn new(
        stack: &mut dyn Stack,
        extent: Extent,
        file: Option<Scratch>,
        (threads, spare): (usize, u64),
        observer: &dyn Observer,
    ) -> Result<Self> {
        let [frames, rows] = stack.packing();
        let frames = frames_at_once(frames, rows * extent.bins);
        // A piece is held packed, as stored, as f32 twice, and as kept.
        let each_row = 20 * (frames * extent.bins) as u64;
        // A chunk of many frames may have to be unpacked in parts. One frame is always whole.
        let rows = if stack.packing()[0] > 1 { rows.min((spare / each_row).max(1) as usize) } else { rows };
        let (pieces, each) = (extent.pieces([frames, rows]), each_row * rows as u64);
        let helpers = threads.min(pieces.len()).min((spare / each) as usize).saturating_sub(1);
        let others = (0..helpers).map_while(|_| stack.reopen()).collect::<Result<Vec<_>>>()?;
        let store = file.map_or_else(|| Store::Memory(vec![0; extent.bytes() as usize]), Store::Disk);
        let (store, waiting) = (Mutex::new(store), Mutex::new(pieces.iter()));
        let next = || lock(&waiting).next();
        let work = |stack: &mut dyn Stack| {
            let outcome = std::iter::from_fn(next).try_for_each(|piece @ [frames, rows]| {
                if observer.should_stop() {
                    return Fault::Interrupted.raise();
                }
                let (bytes, mut store) = (extent.unpack(stack, piece)?, lock(&store));
                let mut parts = frames.clone().zip(bytes.chunks(rows.len() * extent.row_bytes()));
                parts.try_for_each(|(frame, bytes)| store.write(extent.offset(frame, rows.start), bytes))
            });
            // After a failure the others need not go on.
            *lock(&waiting) = [].iter();
            outcome
        };
        std::thread::scope(|scope| {
            let helpers: Vec<_> = others.into_iter().map(|mut other| scope.spawn(move || work(&mut *other))).collect();
            let own = work(stack);
            let joined = helpers
                .into_iter()
                .map(|helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            joined.fold(own, Result::and)
        })?;
        let store = std::mem::replace(&mut *lock(&store), Store::Memory(Vec::new()));
        Ok(Self { extent, store })
    }

    pub fn bytes_in_memory(&self) -> u64 {
        if let Store::Memory(bytes) = &self.store { bytes.len() as u64 } else { 0 }
    }

    pub fn move_to(&mut self, mut file: Scratch) -> Result<()> {
        if let Store::Memory(bytes) = &self.store {
            file.write(0, bytes)?;
            self.store = Store::Disk(file);
        }
        Ok(())
    }

    /// How many of these rows it has from the first on, in all of these frames.
    pub fn leading_rows(&self, frames: &[usize], rows: Range<usize>) -> usize {
        let Extent { frames: own_frames, rows: own, .. } = &self.extent;
        let from = &own[own.partition_point(|&row| row < rows.start)..];
        let has_frames = frames.iter().all(|frame| own_frames.binary_search(frame).is_ok());
        if has_frames { from.iter().zip(rows).take_while(|(own, row)| *own == row).count() } else { 0 }
    }

    /// As [`Stack::read`], for rows that it has.
    pub fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let extent = &self.extent;
        let (first, length) = (extent.rows.partition_point(|&row| row < rows.start), rows.len() * extent.row_bytes());
        let (mut values, mut buffer) = (Vec::with_capacity(frames.len() * rows.len() * extent.bins), Vec::new());
        for frame in frames {
            let offset = extent.offset(extent.frames.partition_point(|other| other < frame), first);
            let bytes = match &mut self.store {
                Store::Memory(all) => &all[offset as usize..][..length],
                Store::Disk(file) => {
                    buffer.resize(length, 0);
                    file.read(offset, &mut buffer)?;
                    &buffer
                }
            };
            extent.sample.decode(bytes, false, &mut values);
        }
        Ok(values)
    }
}
