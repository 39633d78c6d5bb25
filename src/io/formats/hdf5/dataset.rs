//! One numeric dataset, and the stack that reads it.

use std::collections::HashSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rust_hdf5::{DatatypeMessage, H5Dataset};

use super::links::{follow, linked_file, virtual_source};
use crate::base::error::Result;
use crate::io::Stack;
use crate::io::input::{bad_file, damaged};
use crate::io::sample::{Real, Sample};
use crate::io::stacks::{checked_series, checked_shape, frames_at_once, reserve, stored_block, volumes_in};

/// Deflate, shuffle, Fletcher-32, SZIP, N-bit, scale-offset, LZF, Blosc, LZ4, bitshuffle, Zstandard and Blosc2.
const READABLE_FILTERS: [u16; 12] = [1, 2, 3, 4, 5, 6, 32000, 32001, 32004, 32008, 32015, 32026];
/// A chunk is unpacked whole, however little of it is wanted.
const MAX_CHUNK_BYTES: u64 = 4 << 30;
const DEEPEST: usize = 4;

pub(super) struct Dataset {
    handle: H5Dataset,
    path: PathBuf,
    /// The file and the name by which it was opened.
    opened_as: (PathBuf, String),
    sample: Sample,
    /// The shape of its compressed chunks, or of its sources'.
    packed: Option<Vec<u64>>,
    pub axes: Vec<u64>,
    /// Every file that its values come from or through.
    pub files: Vec<PathBuf>,
}

fn packed_chunks(dataset: &H5Dataset) -> Option<Vec<u64>> {
    dataset.chunk_dims().filter(|_| dataset.filters().is_ok_and(|filters| !filters.is_empty()))
}

/// The library turns no integer into a float.
fn widened(integers: Vec<i64>) -> Vec<f64> {
    integers.into_iter().map(|integer| integer as f64).collect()
}

impl Dataset {
    /// `None` if the file has no such name.
    pub fn open(path: &Path, name: &str) -> Result<Option<Self>> {
        Self::open_source(path, name, 0)
    }

    /// The first value of a dataset, if it is a finite number.
    pub fn number(path: &Path, name: &str) -> Option<f64> {
        Self::open(path, name).ok()??.read_list().ok()?.first().copied().filter(|value| value.is_finite())
    }

    /// One that lies this many levels below a virtual dataset.
    fn open_source(path: &Path, name: &str, depth: usize) -> Result<Option<Self>> {
        let Some(mut target) = follow(path, name)? else { return Ok(None) };
        let refuse = |problem: String| bad_file(path, format!("{name} {problem}"));
        let broken = |error| damaged(&target.path, format!("{name}: {error}"));
        if target.name.is_empty() || target.file.root_group().group(&target.name).is_ok() {
            return Err(refuse("is a group; name a dataset within it".into()));
        }
        let handle = target.file.dataset(&target.name).map_err(broken)?;
        let sample = match handle.datatype().map_err(broken)? {
            DatatypeMessage::FixedPoint { size, signed, .. } => {
                Sample::new(if signed { 'i' } else { 'u' }, size as usize)
            }
            DatatypeMessage::FloatingPoint { size, .. } => Sample::new('f', size as usize),
            _ => None,
        };
        let sample = sample.ok_or_else(|| refuse("holds neither integers nor floats; name another dataset".into()))?;
        let filters = handle.filters().map_err(broken)?;
        if let Some(filter) = filters.iter().find(|filter| !READABLE_FILTERS.contains(&filter.id)) {
            let (id, title) = (filter.id, filter.name.as_deref().unwrap_or("unnamed"));
            return Err(refuse(format!("needs the unsupported filter {id} ({title}); repack the file with gzip")));
        }
        let chunk = handle.chunk_dims().unwrap_or_default();
        if chunk.iter().fold(sample.size() as u64, |bytes, &axis| bytes.saturating_mul(axis)) > MAX_CHUNK_BYTES {
            return Err(refuse(format!("has chunks of {chunk:?}, over the limit of 4 GiB; repack it in smaller ones")));
        }

        let mut packed = packed_chunks(&handle);
        // HDF5 reads a missing source of a virtual dataset as blank frames, without complaint.
        let mut seen = HashSet::new();
        for source in handle.virtual_mappings().map_err(broken)? {
            // Of a numbered series, there must be a first.
            let names = [&source.source_file_name, &source.source_dset_name];
            let (is_numbered, [file, dataset]) =
                (names.iter().any(|name| name.contains("%b")), names.map(|name| name.replace("%b", "0")));
            if depth > DEEPEST {
                return Err(refuse("is made from virtual datasets that run in a loop; repair them".into()));
            }
            let found = if file == "." { target.path.clone() } else { virtual_source(&target.path, name, &file)? };
            let missing = || refuse(format!("is made from {dataset}, which {} lacks; repair it", found.display()));
            if seen.insert((found.clone(), dataset.clone())) {
                let source = Self::open_source(&found, &dataset, depth + 1)?.ok_or_else(missing)?;
                packed = packed.or(source.packed);
                target.files.extend(source.files.into_iter().filter(|_| !is_numbered));
            }
        }
        for segment in handle.external_files().map_err(broken)? {
            target.files.push(linked_file(&target.path, name, &segment.name)?);
        }
        let axes = handle.shape().map_err(broken)?;
        Ok(Some(Self {
            handle,
            path: target.path,
            opened_as: (path.into(), name.into()),
            sample,
            packed,
            axes,
            files: target.files,
        }))
    }

    /// Of numbers.
    pub fn attribute(&self, name: &str) -> Option<Vec<f64>> {
        let attribute = self.handle.attr(name).ok()?;
        attribute.read_numeric_as().or_else(|_| attribute.read_numeric_as().map(widened)).ok()
    }

    pub fn text_attribute(&self, name: &str) -> Option<String> {
        self.handle.attr(name).ok()?.read_strings_lossy().ok()?.pop()
    }

    pub fn unit(&self) -> String {
        self.text_attribute("units").or_else(|| self.text_attribute("unit")).unwrap_or_default().trim().to_lowercase()
    }

    /// `None` if the unit is not stated, or is not one of angles.
    pub fn in_degrees(&self) -> Option<bool> {
        match self.unit().as_str() {
            "deg" | "degree" | "degrees" | "°" => Some(true),
            "rad" | "radian" | "radians" => Some(false),
            _ => None,
        }
    }

    /// Reads a dataset that has at most one axis longer than 1.
    pub fn read_list(&self) -> Result<Vec<f64>> {
        if self.axes.iter().filter(|&&axis| axis > 1).count() > 1 {
            return Err(bad_file(
                &self.path,
                format!("{} has the shape {:?}; make it a list", self.opened_as.1, self.axes),
            ));
        }
        checked_shape(&self.path, &[1, self.axes.iter().product()])?;
        if self.axes.is_empty() {
            let number = self.handle.read_numeric_as().or_else(|_| self.handle.read_numeric_as().map(widened));
            return number.map_err(|error| damaged(&self.path, format!("{}: {error}", self.opened_as.1)));
        }
        self.read_block(&vec![0; self.axes.len()], &self.axes)
    }

    pub fn into_stack(self) -> Result<Hdf5Stack> {
        let shape = checked_series(Path::new(&format!("{}: {}", self.path.display(), self.opened_as.1)), &self.axes)?;
        let stored = self.files.iter().filter_map(|file| file.metadata().ok()).map(|file| file.len()).sum::<u64>();
        if let Some(length) = self.axes.iter().find(|&&length| length > stored.max(1 << 20)) {
            let problem =
                format!("{} claims {length} lines or frames, but the file has only {stored} bytes", self.opened_as.1);
            return Err(damaged(&self.path, problem));
        }
        let within = |length: u64, axis: usize| length.clamp(1, shape[axis] as u64) as usize;
        let packing = match self.packed.as_deref() {
            Some(&[frames, rows, _]) => [within(frames, 0), within(rows, 1)],
            Some(&[rows, _]) => [1, within(rows, 1)],
            _ => [1, 1],
        };
        let mut stack = Hdf5Stack { dataset: self, shape, packing };
        // Damage at the end of the data should show now, not after hours of work.
        stack.read(&[shape[0] - 1], shape[1] - 1..shape[1])?;
        Ok(stack)
    }

    fn read_block<T: Real>(&self, starts: &[u64], counts: &[u64]) -> Result<Vec<T>> {
        macro_rules! read_as {
            ($stored:ty, $widen:expr) => {
                (self.handle.read_numeric_slice_as::<$stored>(starts, counts))
                    .map(|block| block.into_iter().map($widen).map(T::nearest).collect())
            };
        }
        match self.sample {
            Sample::U8 | Sample::U16 => read_as!(u16, f64::from),
            Sample::I8 | Sample::I16 | Sample::I32 => read_as!(i32, f64::from),
            Sample::U32 | Sample::U64 => read_as!(u64, |value| value as f64),
            Sample::I64 => read_as!(i64, |value| value as f64),
            Sample::F16 | Sample::F32 => read_as!(f32, f64::from),
            Sample::F64 => read_as!(f64, f64::from),
        }
        .map_err(|error| damaged(&self.path, format!("{}: {error}", self.opened_as.1)))
    }
}

pub(super) struct Hdf5Stack {
    dataset: Dataset,
    shape: [usize; 3],
    packing: [usize; 2],
}

impl Hdf5Stack {
    pub fn twin(&self) -> Result<Self> {
        let (path, name) = &self.dataset.opened_as;
        let same = Dataset::open(path, name)?.filter(|dataset| dataset.axes == self.dataset.axes);
        Ok(Self { dataset: same.ok_or_else(|| damaged(path, format!("{name} changed while it was read")))?, ..*self })
    }
}

impl Stack for Hdf5Stack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.dataset.axes.len().min(3)
    }

    fn volumes(&self) -> Option<usize> {
        volumes_in(&self.dataset.axes)
    }

    fn sample_type(&self) -> &'static str {
        self.dataset.sample.name()
    }

    fn packing(&self) -> [usize; 2] {
        self.packing
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        Some(self.twin().map(|twin| Box::new(twin) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.dataset.path, self.shape, frames, &rows)?;
        if rows.is_empty() {
            return Ok(values);
        }
        let frame_length = rows.len() * self.shape[2];
        // The reader holds every chunk that one call touches.
        let [packed, packed_rows] = self.packing;
        let frames_per_read = frames_at_once(packed, rows.len().max(packed_rows) * self.shape[2]);
        // Neighbours, and frames that share a chunk, are read together so that the chunk is unpacked once.
        let go_together = |&a: &usize, &b: &usize| {
            (b == a + 1 || a / packed == b / packed)
                && a / frames_per_read == b / frames_per_read
                && self.volumes().is_none()
        };
        for batch in frames.chunk_by(go_together) {
            let (first, last) = (batch[0], batch[batch.len() - 1]);
            let [starts, counts] = stored_block(&self.dataset.axes, [first..last + 1, rows.clone(), 0..self.shape[2]]);
            let block = self.dataset.read_block::<f32>(&starts, &counts)?;
            for frame in batch {
                values.extend_from_slice(&block[(frame - first) * frame_length..][..frame_length]);
            }
        }
        Ok(values)
    }
}
