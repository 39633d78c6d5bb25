//! A series of detector frames, read by detector row whatever its axis order.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::base::error::Result;
use crate::base::statistics::median;
use crate::correct::average_frames;
use crate::io::{Cropped, Extent, Orientation, Picked, Stack, Unpacked, frames_at_once};

/// Strips of no more rows than this are unpacked as they are needed, which repeats little.
const FEW_ROWS: usize = 8;

/// A stack, with the axis that holds its detector rows.
pub(crate) struct Series {
    pub stack: Box<dyn Stack>,
    pub rows_first: bool,
    /// The most values that may be held beyond those that are needed.
    pub most_held: usize,
    pub unpacked: Vec<Unpacked>,
}

impl Series {
    pub fn new(stack: Box<dyn Stack>, rows_first: bool) -> Self {
        Self { stack, rows_first, most_held: usize::MAX, unpacked: Vec::new() }
    }

    /// As `[frame, detector row, bin]`.
    pub fn into_frames(self) -> Box<dyn Stack> {
        if self.rows_first { Orientation::of([1, 0, 2]).apply(self.stack) } else { self.stack }
    }

    /// With rows and bins swapped.
    pub fn transposed(self) -> Self {
        Self::new(Orientation::of(if self.rows_first { [1, 2, 0] } else { [0, 2, 1] }).apply(self.stack), false)
    }

    pub fn upside_down(self) -> Self {
        Self::new(Orientation { flips: [true, false], ..Orientation::default() }.apply(self.into_frames()), false)
    }

    /// Of one sinogram.
    pub fn with_views_and_bins_swapped(self) -> Self {
        Self::new(Orientation::of([0, 2, 1]).apply(self.stack), true)
    }

    pub fn cropped(self, columns: Range<usize>) -> Self {
        Self::new(Box::new(Cropped { stack: self.stack, columns }), self.rows_first)
    }

    /// A series for each list of its frames, which must rise.
    pub fn split<const N: usize>(self, lists: [Vec<usize>; N]) -> [Self; N] {
        let stack = Arc::new(Mutex::new(self.into_frames()));
        lists.map(|frames| Self::new(Box::new(Picked { stack: stack.clone(), frames }), false))
    }

    /// `None` if the series is not worth unpacking ahead. `frames` are all by default.
    pub fn extent(&self, frames: Option<&[usize]>, rows: &[Range<usize>]) -> Option<Extent> {
        let ([all, height, _], [_, packed]) = (self.shape(), self.stack.packing());
        let rows = rows.iter().flat_map(|rows| rows.start..rows.end.min(height)).collect();
        let frames = frames.map_or_else(|| (0..all).collect(), Vec::from);
        (!self.rows_first && packed > FEW_ROWS).then(|| Extent::new(&*self.stack, frames, rows))
    }

    /// The part of that which has not been unpacked.
    pub fn missing(&self, frames: Option<&[usize]>, rows: &[Range<usize>]) -> Option<Extent> {
        Some(self.unpacked.iter().fold(self.extent(frames, rows)?, Extent::beyond)).filter(|extent| !extent.is_empty())
    }

    pub fn bytes_in_memory(&self) -> u64 {
        self.unpacked.iter().map(Unpacked::bytes_in_memory).sum()
    }

    /// Series, detector rows and bins.
    pub fn shape(&self) -> [usize; 3] {
        let [first, second, bins] = self.stack.shape();
        if self.rows_first { [second, first, bins] } else { [first, second, bins] }
    }

    /// For each row, `[frame, bin]` with the frames in the order given.
    pub fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<Vec<f32>>> {
        let [all, _, bins] = self.shape();
        let mut out = vec![vec![0.0; frames.len() * bins]; rows.len()];
        if self.rows_first {
            let first = frames.iter().copied().min().unwrap_or(0);
            let span = first..frames.iter().max().map_or(all, |last| last + 1);
            for (row, out) in rows.zip(&mut out) {
                let values = self.stack.read(&[row], span.clone())?;
                out.chunks_mut(bins)
                    .zip(frames)
                    .for_each(|(line, frame)| line.copy_from_slice(&values[(frame - first) * bins..][..bins]));
            }
            return Ok(out);
        }
        let mut places: Vec<usize> = (0..frames.len()).collect();
        places.sort_by_key(|&place| frames[place]);
        let ([packed, packed_rows], mut first) = (self.stack.packing(), rows.start);
        while first < rows.end {
            let held =
                self.unpacked.iter_mut().map(|unpacked| (unpacked.leading_rows(frames, first..rows.end), unpacked));
            let mut held = held.filter(|held| held.0 > 0).max_by_key(|held| held.0);
            // A few megabytes at a time, so that the rows are not held twice.
            let end = match &held {
                Some((count, _)) => first + count,
                None if packed > 1 => rows.end.min((first / packed_rows + 1) * packed_rows),
                None => rows.end,
            };
            let at_once = frames_at_once(if held.is_some() { 1 } else { packed }, (end - first) * bins);
            for places in places.chunk_by(|&a, &b| frames[a] / at_once == frames[b] / at_once) {
                let some: Vec<usize> = places.iter().map(|&place| frames[place]).collect();
                let values = match &mut held {
                    Some((_, unpacked)) => unpacked.read(&some, first..end)?,
                    None => self.stack.read(&some, first..end)?,
                };
                for (place, frame) in places.iter().zip(values.chunks((end - first) * bins)) {
                    let lines = out[first - rows.start..].iter_mut().zip(frame.chunks(bins));
                    lines.for_each(|(out, line)| out[place * bins..][..bins].copy_from_slice(line));
                }
            }
            first = end;
        }
        Ok(out)
    }

    /// For each row, the average of the good frames, without their zingers.
    pub fn average(&mut self, rows: Range<usize>, left_out: &[usize]) -> Result<Vec<Vec<f32>>> {
        let [frames, _, bins] = self.shape();
        let good: Vec<usize> = (0..frames).filter(|frame| !left_out.contains(frame)).collect();
        let (at_once, mut averages) = ((self.most_held / (frames * bins)).clamp(1, rows.len()), Vec::new());
        for first in rows.clone().step_by(at_once) {
            let some = self.read(&good, first..rows.end.min(first + at_once))?;
            averages.extend(some.iter().map(|row| average_frames(row, bins)));
        }
        Ok(averages)
    }

    /// For each row, each bin's median over some frames.
    pub fn medians(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<Vec<f32>>> {
        let bins = self.shape()[2];
        let medians = |row: &Vec<f32>| (0..bins).map(|bin| median(row[bin..].iter().step_by(bins).copied())).collect();
        Ok(self.read(frames, rows)?.iter().map(medians).collect())
    }
}
