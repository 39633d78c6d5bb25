//! NumPy's `.npy` format.

use std::ops::Range;

use super::input::{Input, bad_file, damaged};
use super::sample::Sample;
use super::stack::{checked_shape, reserve};
use super::{ScanFile, Stack};
use crate::error::Result;

pub(super) const SIGNATURE: &[u8] = b"\x93NUMPY";
const MAX_HEADER_BYTES: usize = 1 << 16;

struct Header {
    axes: Vec<u64>,
    sample: Sample,
    big_endian: bool,
    fortran_order: bool,
    data_offset: u64,
}

impl Header {
    fn read(input: &mut Input) -> Result<Self> {
        let length_size = if input.read(6, 1)? == [1] { 2 } else { 4 };
        let length = input.read(8, length_size)?.iter().rfold(0, |length, &byte| length << 8 | usize::from(byte));
        if length > MAX_HEADER_BYTES {
            return Err(damaged(&input.path, format!("its header claims to be {length} bytes long")));
        }
        let text = input.read(8 + length_size as u64, length)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'").replace(char::is_whitespace, "");
        let entry = |key: &str| text.split_once(&format!("'{key}':")).map(|(_, rest)| rest);
        let unreadable = |key: &str| damaged(&input.path, format!("its header has no readable `{key}`"));

        let axes = entry("shape").and_then(parse_tuple).ok_or_else(|| unreadable("shape"))?;
        let fortran_order = entry("fortran_order").ok_or_else(|| unreadable("fortran_order"))?.starts_with("True");
        let type_code = entry("descr").ok_or_else(|| unreadable("descr"))?;
        let type_code = type_code.strip_prefix('\'').and_then(|rest| rest.split('\'').next()).unwrap_or("record");
        let sample = parse_type(type_code).ok_or_else(|| {
            bad_file(&input.path, format!("its values have the type `{type_code}`; save them as integers or floats"))
        })?;
        let data_offset = (8 + length_size + length) as u64;
        Ok(Self { axes, sample, big_endian: type_code.starts_with('>'), fortran_order, data_offset })
    }
}

fn parse_tuple(text: &str) -> Option<Vec<u64>> {
    let (items, _) = text.strip_prefix('(')?.split_once(')')?;
    // Python 2 wrote long integers as `3L`.
    items.split_terminator(',').map(|item| item.trim_end_matches('L').parse().ok()).collect()
}

fn parse_type(code: &str) -> Option<Sample> {
    let mut letters = code.trim_start_matches(['<', '>', '|', '=']).chars();
    match (letters.next()?, letters.as_str().parse().ok()?) {
        ('b', 1) => Some(Sample::U8),
        (kind, size) => Sample::new(kind, size),
    }
}

pub(super) fn open(mut input: Input) -> Result<ScanFile> {
    let header = Header::read(&mut input)?;
    let shape = checked_shape(&input.path, &header.axes)?;
    input.require(header.data_offset, header.axes.iter().product::<u64>() * header.sample.size() as u64)?;
    let files = vec![input.path.clone()];
    Ok(ScanFile::bare("NPY", NpyStack { input, header, shape }, files))
}

/// Reads an array that has at most one axis longer than 1.
pub(super) fn read_list(mut input: Input) -> Result<Vec<f64>> {
    let Header { axes, sample, big_endian, data_offset, .. } = Header::read(&mut input)?;
    if axes.contains(&0) || axes.iter().filter(|&&axis| axis > 1).count() > 1 {
        return Err(bad_file(&input.path, format!("found an array of shape {axes:?}; give a list of angles")));
    }
    let [_, _, count] = checked_shape(&input.path, &[1, axes.iter().product()])?;
    let mut values = Vec::new();
    sample.decode(&input.read(data_offset, count * sample.size())?, big_endian, &mut values);
    Ok(values)
}

/// What precedes little-endian `f32` values of this shape.
pub(super) fn preamble(shape: &[usize]) -> Vec<u8> {
    const LENGTH: usize = 128;
    let axes = shape.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
    let mut bytes = [SIGNATURE, &[1, 0, LENGTH as u8 - 10, 0]].concat();
    bytes.extend(format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({axes}), }}").bytes());
    bytes.resize(LENGTH - 1, b' ');
    bytes.push(b'\n');
    bytes
}

struct NpyStack {
    input: Input,
    header: Header,
    shape: [usize; 3],
}

impl NpyStack {
    /// Appends `count` values that lie together in the file, from value number `first` on.
    fn read_run(&mut self, first: u64, count: usize, values: &mut Vec<f32>) -> Result<()> {
        let Header { sample, big_endian, data_offset, .. } = self.header;
        let bytes = self.input.read(data_offset + first * sample.size() as u64, count * sample.size())?;
        sample.decode(&bytes, big_endian, values);
        Ok(())
    }
}

impl Stack for NpyStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.header.axes.len()
    }

    fn sample_type(&self) -> &'static str {
        self.header.sample.name()
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let [depth, height, width] = self.shape;
        let mut values = reserve(&self.input.path, self.shape, frames, &rows)?;
        let first_row = |plane: usize| plane as u64 * height as u64 + rows.start as u64;
        if !self.header.fortran_order {
            for &frame in frames {
                self.read_run(first_row(frame) * width as u64, rows.len() * width, &mut values)?;
            }
            return Ok(values);
        }
        // The file is laid out as [column, row, frame], so one column's rows lie together.
        values.resize(frames.len() * rows.len() * width, 0.0);
        let mut run = Vec::new();
        for column in 0..width {
            run.clear();
            self.read_run(first_row(column) * depth as u64, rows.len() * depth, &mut run)?;
            for (index, frame) in frames.iter().enumerate() {
                for row in 0..rows.len() {
                    values[(index * rows.len() + row) * width + column] = run[row * depth + frame];
                }
            }
        }
        Ok(values)
    }
}
