//! Arrays that are read in parts, and the limits on their size.

pub(super) mod composite;
pub(super) mod oriented;
pub(super) mod raw;
pub(super) mod unpacked;

use std::borrow::Borrow;
use std::ops::Range;
use std::path::Path;

use crate::base::array::Array;
use crate::base::error::{Error, Result};
use crate::io::input::bad_file;

/// One TiB of `f32`. Compressed and sparse files can claim any size, so their length is no guard.
const MAX_VALUES: u64 = 1 << 38;
/// Callers keep lists per view and per row.
const MAX_AXIS: u64 = 1 << 24;

/// A 3-axis array on disk, read in parts. A 2-D file has shape `[1, h, w]` and rank 2.
pub(crate) trait Stack: Send {
    fn shape(&self) -> [usize; 3];
    fn rank(&self) -> usize;
    /// For an array of four axes, the length of the first. Its frames are those of each volume in turn, and its rank is 3.
    fn volumes(&self) -> Option<usize> {
        None
    }
    /// The stored sample type, such as "u16" or "f32".
    fn sample_type(&self) -> &'static str;
    /// The values `[frames.len(), rows.len(), shape[2]]`, for ascending indices of axis 0 and a range of axis 1.
    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>>;

    /// Some columns of some rows of some frames. They must lie within it.
    fn read_part(&mut self, frames: &[usize], rows: Range<usize>, columns: Range<usize>) -> Result<Vec<f32>> {
        let lines = self.read(frames, rows)?;
        Ok(Vec::from_iter(lines.chunks(self.shape()[2]).map(|line| &line[columns.clone()])).concat())
    }

    /// The frames and the rows that are compressed together, so that reading one costs as much as reading them all.
    fn packing(&self) -> [usize; 2] {
        [1, 1]
    }

    /// A second reader of a compressed stack, for another thread.
    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        None
    }
}

/// How many frames of so many `values` to read in one call: a few megabytes, in whole groups of those `packed` together.
pub(crate) fn frames_at_once(packed: usize, values: usize) -> usize {
    ((1 << 20) / values.max(1) / packed).max(1) * packed
}

impl<A: Borrow<Array> + Send> Stack for A {
    fn shape(&self) -> [usize; 3] {
        self.borrow().shape3()
    }

    fn rank(&self) -> usize {
        Array::shape(self.borrow()).len().min(3)
    }

    fn volumes(&self) -> Option<usize> {
        Array::shape(self.borrow()).first_chunk::<4>().map(|axes| axes[0])
    }

    fn sample_type(&self) -> &'static str {
        "f32"
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let array: &Array = (*self).borrow();
        let shape @ [_, height, width] = array.shape3();
        let mut values = reserve(Path::new("the array"), shape, frames, &rows)?;
        for frame in frames {
            values.extend_from_slice(&array.values()[(frame * height + rows.start) * width..][..rows.len() * width]);
        }
        Ok(values)
    }
}

/// Checks the axes that a header claims, and pads them to three.
pub(super) fn checked_shape(path: &Path, axes: &[u64]) -> Result<[usize; 3]> {
    if !(2..=3).contains(&axes.len()) || axes.contains(&0) {
        return Err(bad_file(path, format!("found an array of shape {axes:?}; give two or three axes, none empty")));
    }
    let count = axes.iter().fold(1u64, |count, &axis| count.saturating_mul(axis));
    if count > MAX_VALUES || axes.iter().any(|&axis| axis > MAX_AXIS) {
        return Err(bad_file(
            path,
            format!(
                "the header claims the shape {axes:?}, but the limit is 1 TiB as f32 and {MAX_AXIS} values per axis; \
                 if the header is right, split the data"
            ),
        ));
    }
    let mut shape = [1; 3];
    for (padded, &axis) in shape[3 - axes.len()..].iter_mut().zip(axes) {
        *padded = axis as usize;
    }
    Ok(shape)
}

/// The same, but four axes are a time series, whose first two are merged.
pub(super) fn checked_series(path: &Path, axes: &[u64]) -> Result<[usize; 3]> {
    match *axes {
        [volumes, slices, rows, columns] => checked_shape(path, &[volumes.saturating_mul(slices), rows, columns]),
        _ => checked_shape(path, axes),
    }
}

/// See [`Stack::volumes`].
pub(super) fn volumes_in(axes: &[u64]) -> Option<usize> {
    axes.first_chunk::<4>().map(|axes| axes[0] as usize)
}

/// Where a block of `[frame, row, column]` starts along each of the stored `axes`, and its lengths. It must lie within one volume.
pub(super) fn stored_block(axes: &[u64], block: [Range<usize>; 3]) -> [Vec<u64>; 2] {
    let [frames, rows, columns] = block.map(|range| [range.start as u64, range.len() as u64]);
    let each = if axes.len() == 4 { axes[1] } else { u64::MAX };
    let all = [[frames[0] / each, 1], [frames[0] % each, frames[1]], rows, columns];
    [0, 1].map(|part| all[4 - axes.len()..].iter().map(|axis| axis[part]).collect())
}

/// Checks the arguments of [`Stack::read`] and returns an empty vector with room for the answer.
pub(super) fn reserve(path: &Path, shape: [usize; 3], frames: &[usize], rows: &Range<usize>) -> Result<Vec<f32>> {
    let frames_fit = frames.is_sorted() && frames.last().is_none_or(|&last| last < shape[0]);
    if !frames_fit || rows.start > rows.end || rows.end > shape[1] {
        let path = path.display();
        return Err(Error::input(format!("{path}: the frames and rows {rows:?} do not fit the shape {shape:?}")));
    }
    let count = frames.len().saturating_mul(rows.len()).saturating_mul(shape[2]);
    let mut values = Vec::new();
    values.try_reserve_exact(count).map_err(|_| {
        let gigabytes = count as f64 * 4e-9;
        bad_file(path, format!("{gigabytes:.1} GB of it do not fit in memory at once; use fewer rows or views"))
    })?;
    Ok(values)
}
