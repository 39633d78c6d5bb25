//! The full-size array of a Zarr, as a stack.

use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::Value;

use super::{ARRAY, ATTRIBUTES};
use crate::base::error::Result;
use crate::io::input::{Input, bad_file, damaged};
use crate::io::metadata::{KEY, Metadata};
use crate::io::sample::Sample;
use crate::io::stack::{checked_shape, reserve};
use crate::io::text::read_text;
use crate::io::{ScanFile, Stack};

#[derive(Deserialize)]
struct Header {
    shape: Vec<u64>,
    chunks: Vec<u64>,
    dtype: String,
    order: String,
    compressor: Option<Value>,
    filters: Option<Vec<Value>>,
    fill_value: Value,
    dimension_separator: Option<String>,
}

pub(super) struct ZarrStack {
    folder: PathBuf,
    header: Header,
    sample: Sample,
    shape: [usize; 3],
    chunk: [usize; 3],
}

impl ZarrStack {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(ARRAY);
        let unread = || bad_file(folder, "only uncompressed Zarr 2 arrays are read; save it so, or as HDF5 or TIFF");
        if !path.is_file() {
            return Err(unread());
        }
        let header: Header = serde_json::from_str(&read_text(&path)?).map_err(|error| damaged(&path, error))?;
        let is_plain = header.compressor.is_none() && header.filters.iter().all(Vec::is_empty) && header.order == "C";
        let sample = Sample::from_type_code(&header.dtype).filter(|_| is_plain).ok_or_else(unread)?;
        let has_separator = [None, Some("."), Some("/")].contains(&header.dimension_separator.as_deref());
        if header.chunks.len() != header.shape.len() || !has_separator {
            return Err(damaged(&path, "its chunks do not fit its shape"));
        }
        let [shape, chunk] = [checked_shape(&path, &header.shape)?, checked_shape(&path, &header.chunks)?];
        Ok(Self { folder: folder.into(), header, sample, shape, chunk })
    }

    /// Some rows of one plane of a chunk. A chunk that was never written holds the fill value.
    fn rows_of_chunk(&self, index: [usize; 3], plane: usize, rows: Range<usize>) -> Result<Vec<f32>> {
        let names = index.map(|number| number.to_string());
        let separator = self.header.dimension_separator.as_deref().unwrap_or(".");
        let path = self.folder.join(names[3 - self.rank()..].join(separator));
        let (line, mut values) = (self.chunk[2] * self.sample.size(), Vec::new());
        if path.exists() {
            let mut input = Input::open(&path)?;
            let bytes = input.read((plane * self.chunk[1] + rows.start) as u64 * line as u64, rows.len() * line)?;
            self.sample.decode(&bytes, self.header.dtype.starts_with('>'), &mut values);
        }
        Ok(values)
    }
}

impl Stack for ZarrStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.header.shape.len()
    }

    fn sample_type(&self) -> &'static str {
        self.sample.name()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut values = reserve(&self.folder, self.shape, frames, &rows)?;
        for &frame in frames {
            values.append(&mut self.read_part(frame, rows.clone(), 0..self.shape[2])?);
        }
        Ok(values)
    }

    fn read_part(&mut self, frame: usize, rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f32>> {
        let [depth, height, width] = self.chunk;
        let mut values = vec![self.header.fill_value.as_f64().unwrap_or(0.0) as f32; rows.len() * columns.len()];
        // Each chunk that a range touches, with the part of the range that lies in it.
        let parts = |range: Range<usize>, size: usize| {
            let part = move |index: usize| (index, range.start.max(index * size)..range.end.min((index + 1) * size));
            (range.start / size..range.end.div_ceil(size)).map(part)
        };
        for (down, some_rows) in parts(rows.clone(), height) {
            for (across, some_columns) in parts(columns.clone(), width) {
                let within = some_rows.start - down * height..some_rows.end - down * height;
                let block = self.rows_of_chunk([frame / depth, down, across], frame % depth, within)?;
                for (row, line) in some_rows.clone().zip(block.chunks(width)) {
                    let start = (row - rows.start) * columns.len() + some_columns.start - columns.start;
                    let length = some_columns.len();
                    values[start..][..length].copy_from_slice(&line[some_columns.start % width..][..length]);
                }
            }
        }
        Ok(values)
    }
}

pub(in crate::io) fn open(folder: &Path) -> Result<ScanFile> {
    let array = if folder.join(ARRAY).is_file() { folder.into() } else { folder.join("0") };
    let attributes = read_text(&folder.join(ATTRIBUTES)).unwrap_or_default();
    let metadata = Metadata::from_record(&serde_json::from_str::<Value>(&attributes).unwrap_or_default()[KEY]);
    Ok(ScanFile { metadata, ..ScanFile::bare("Zarr", ZarrStack::open(&array)?, vec![array]) })
}
