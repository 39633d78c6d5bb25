//! What a file is to hold, whatever its format.

use std::path::Path;

use super::Metadata;
use super::input::bad_file;
use super::sample::Sample;
use super::stacks::checked_series;
use crate::base::array::three_axes;
use crate::base::choices::Dtype;
use crate::base::error::Result;

/// Values are turned into bytes this many at a time, so that a large slab is never held twice.
const VALUES_PER_WRITE: usize = 1 << 18;

#[derive(Clone)]
pub(super) struct Contents {
    /// Two or three axes, or four for a time series.
    pub shape: Vec<usize>,
    pub dtype: Dtype,
    pub metadata: Metadata,
}

impl Contents {
    pub fn floats(shape: &[usize]) -> Self {
        Self { shape: shape.into(), dtype: Dtype::F32, metadata: Metadata::default() }
    }

    /// An image is one slice.
    pub fn shape3(&self) -> [usize; 3] {
        three_axes(&self.shape)
    }

    pub fn sample(&self) -> Sample {
        match self.dtype {
            Dtype::F32 => Sample::F32,
            Dtype::U16 => Sample::U16,
            Dtype::U8 => Sample::U8,
        }
    }

    /// Whether its integers have no range yet. They then take that of all the values.
    pub fn needs_range(&self) -> bool {
        self.dtype != Dtype::F32 && self.metadata.range.is_none()
    }

    /// The value of the integer 0, and the step from one integer to the next. `None` for floats.
    pub fn scale(&self) -> Option<(f64, f64)> {
        let ([low, high], largest) = (self.metadata.range?, self.sample().largest_unsigned()?);
        Some((low, (high - low) / largest))
    }

    /// Gives the number that is stored for a value.
    pub fn stored(&self) -> impl Fn(f32) -> f32 + use<> {
        let (scale, largest) = (self.scale(), self.sample().largest_unsigned().unwrap_or(0.0));
        move |value| {
            scale.map_or(value, |(low, step)| ((f64::from(value) - low) / step).round().clamp(0.0, largest) as f32)
        }
    }

    /// Hands the stored numbers to `take` as little-endian bytes of this type, in parts.
    pub fn in_bytes(&self, sample: Sample, values: &[f32], mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let stored = self.stored();
        values.chunks(VALUES_PER_WRITE).try_for_each(|part| {
            let numbers = part.iter().map(|&value| stored(value));
            match sample {
                Sample::U8 => take(&Vec::from_iter(numbers.map(|number| number as u8))),
                Sample::U16 => take(Vec::from_iter(numbers.map(|number| (number as u16).to_le_bytes())).as_flattened()),
                _ => take(Vec::from_iter(numbers.map(f32::to_le_bytes)).as_flattened()),
            }
        })
    }
}

/// Checks the shape of a result, and pads it to three axes.
pub(super) fn output_shape(path: &Path, shape: &[usize]) -> Result<[usize; 3]> {
    let axes: Vec<u64> = shape.iter().map(|&axis| axis as u64).collect();
    checked_series(path, &axes)
        .map_err(|_| bad_file(path, format!("cannot write the shape {shape:?}; it is empty or too large")))
}

/// Of the finite values that it has been given.
#[derive(Clone, Copy)]
pub(super) struct Statistics {
    pub least: f32,
    pub greatest: f32,
    count: f64,
    sums: [f64; 2],
}

impl Statistics {
    pub const EMPTY: Self = Self { least: f32::INFINITY, greatest: f32::NEG_INFINITY, count: 0.0, sums: [0.0; 2] };

    pub fn add(&mut self, values: impl Iterator<Item = f32>) {
        for value in values.filter(|value| value.is_finite()) {
            (self.least, self.greatest) = (self.least.min(value), self.greatest.max(value));
            self.count += 1.0;
            self.sums = [self.sums[0] + f64::from(value), self.sums[1] + f64::from(value).powi(2)];
        }
    }

    /// The mean and the standard deviation, if it has any values.
    pub fn moments(&self) -> Option<[f64; 2]> {
        let [mean, square] = self.sums.map(|sum| sum / self.count);
        (self.count > 0.0).then(|| [mean, (square - mean * mean).max(0.0).sqrt()])
    }
}
