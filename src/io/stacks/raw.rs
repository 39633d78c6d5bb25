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

/// What the stored numbers stand for: slope × number + intercept, or NaN if they are `blank`.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) struct Scaling {
    pub slope: f64,
    pub intercept: f64,
    pub blank: Option<f64>,
}

pub(in crate::io) struct RawStack {
    scaling: Option<Scaling>,
    input: Input,
    header: Header,
    shape: [usize; 3],
}

impl RawStack {
    /// Fails unless the file holds all that `header` claims.
    pub fn new(input: Input, header: Header) -> Result<Self> {
        let shape = checked_series(&input.path, &header.axes)?;
        input.require(header.data_offset, header.axes.iter().product::<u64>() * header.sample.size() as u64)?;
        Ok(Self { input, header, shape, scaling: None })
    }

    pub fn scaled(self, scaling: Scaling) -> Self {
        Self {
            scaling: Some(scaling).filter(|&own| own != Scaling { slope: 1.0, intercept: 0.0, blank: None }),
            ..self
        }
    }

    /// Appends `count` values that lie together in the file, from value number `first` on.
    fn read_run(&mut self, first: u64, count: usize, values: &mut Vec<f32>) -> Result<()> {
        let Header { sample, big_endian, data_offset, .. } = self.header;
        let bytes = self.input.read(data_offset + first * sample.size() as u64, count * sample.size())?;
        let Some(Scaling { slope, intercept, blank }) = self.scaling else {
            sample.decode(&bytes, big_endian, values);
            return Ok(());
        };
        let mut stored: Vec<f64> = Vec::new();
        sample.decode(&bytes, big_endian, &mut stored);
        let value = |number: f64| if Some(number) == blank { f32::NAN } else { (slope * number + intercept) as f32 };
        values.extend(stored.into_iter().map(value));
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
        // FITS has no unsigned types, and shifts the signed ones.
        match (self.header.sample, self.scaling.map(|scaling| (scaling.slope, scaling.intercept))) {
            (sample, None | Some((1.0, 0.0))) => sample.name(),
            (Sample::I16, Some((1.0, 32768.0))) => "u16",
            (Sample::I32, Some((1.0, 2147483648.0))) => "u32",
            _ => "f32",
        }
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
