//! Values that lie uncompressed in one run after a header, as in NPY and MRC.

use std::ops::Range;

use super::{checked_series, reserve, volumes_in};
use crate::base::error::Result;
use crate::io::Stack;
use crate::io::input::Input;
use crate::io::sample::Sample;

pub(in crate::io) struct Header {
    pub axes: Vec<u64>,
    pub sample: Sample,
    pub big_endian: bool,
    pub fortran_order: bool,
    pub data_offset: u64,
}

pub(in crate::io) struct RawStack {
    input: Input,
    header: Header,
    shape: [usize; 3],
}

impl RawStack {
    /// Fails unless the file holds all that `header` claims.
    pub fn new(input: Input, header: Header) -> Result<Self> {
        let shape = checked_series(&input.path, &header.axes)?;
        input.require(header.data_offset, header.axes.iter().product::<u64>() * header.sample.size() as u64)?;
        Ok(Self { input, header, shape })
    }

    /// Appends `count` values that lie together in the file, from value number `first` on.
    fn read_run(&mut self, first: u64, count: usize, values: &mut Vec<f32>) -> Result<()> {
        let Header { sample, big_endian, data_offset, .. } = self.header;
        let bytes = self.input.read(data_offset + first * sample.size() as u64, count * sample.size())?;
        sample.decode(&bytes, big_endian, values);
        Ok(())
    }
}

impl Stack for RawStack {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        self.header.axes.len().min(3)
    }

    fn volumes(&self) -> Option<usize> {
        volumes_in(&self.header.axes)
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
