//! Frames that are changed on their way in. They keep the detector's own units, so that every later step sees an
//! ordinary scan.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::reader::Reader;
use super::series::Series;
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::observer::lock;
use crate::base::statistics::quantile;
use crate::io::Stack;

/// A pixel with less than this share of the beam is filled from its neighbours.
const UNLIT: f32 = 0.01;
/// What stays in memory for each pixel of the detector: a filter's fields, and those that stand in for the scan's.
pub(crate) const BYTES_PER_PIXEL: usize = 32;

/// Reads some rows of the frame as it is stored.
pub(crate) type Read<'a> = &'a dyn Fn(Range<usize>) -> Result<Vec<f32>>;

pub(crate) trait Filter: Send + Sync + 'static {
    /// Whether one row costs as much as the whole frame.
    const NEEDS_WHOLE_FRAMES: bool;

    fn rows(&self, frame: usize, rows: Range<usize>, read: Read) -> Result<Vec<f32>>;
}

struct Filtered<F> {
    /// Shared only if it cannot be opened again.
    stack: Arc<Mutex<Box<dyn Stack>>>,
    filter: Arc<F>,
}

impl<F: Filter> Stack for Filtered<F> {
    fn shape(&self) -> [usize; 3] {
        lock(&self.stack).shape()
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        "f32"
    }

    fn packing(&self) -> [usize; 2] {
        let [frames, rows] = lock(&self.stack).packing();
        [1, if F::NEEDS_WHOLE_FRAMES || frames > 1 { self.shape()[1] } else { rows }]
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        let own =
            lock(&self.stack).reopen().map_or(Ok(self.stack.clone()), |own| own.map(|own| Arc::new(Mutex::new(own))));
        Some(own.map(|stack| Box::new(Self { stack, filter: self.filter.clone() }) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let mut out = Vec::with_capacity(frames.len() * rows.len() * self.shape()[2]);
        for &frame in frames.iter().filter(|_| !rows.is_empty()) {
            out.extend(self.filter.rows(frame, rows.clone(), &|rows| lock(&self.stack).read(&[frame], rows))?);
        }
        Ok(out)
    }
}

/// A reader of the filtered frames.
pub(crate) fn filtered(reader: Reader, filter: impl Filter) -> Reader {
    let most_held = reader.data.most_held;
    let stack = Arc::new(Mutex::new(reader.data.into_frames()));
    let data = Series { most_held, ..Series::new(Box::new(Filtered { stack, filter: Arc::new(filter) }), false) };
    Reader { data, ..reader }
}

/// For each pixel. The beam is NaN where it is unlit.
pub(crate) struct Fields {
    pub dark: Vec<f32>,
    pub beam: Vec<f32>,
}

impl Fields {
    /// Also returns a reader whose flats and darks are these averages, so that the later steps divide by the very field
    /// that a filter did.
    pub fn of(mut reader: Reader, left_out: &[Vec<usize>; 2]) -> Result<(Self, Reader)> {
        let [_, rows, bins] = reader.data.shape();
        let mut averages = [None, None];
        for ((series, left_out), out) in reader.fields.iter_mut().zip(left_out).zip(&mut averages) {
            let Some(series) = series else { continue };
            let average = series.average(0..rows, left_out)?.concat();
            // Fewer than three frames would be searched for spots.
            *series = Series::new(Box::new(Array::new(&[3, rows, bins], average.repeat(3))?), false);
            *out = Some(average);
        }
        let [flat, dark] = averages;
        let dark = dark.unwrap_or_else(|| vec![0.0; rows * bins]);
        let less_dark = |flat: Vec<f32>| flat.iter().zip(&dark).map(|(flat, dark)| flat - dark).collect();
        let mut beam = flat.map_or_else(|| vec![1.0; dark.len()], less_dark);
        let least = (UNLIT * quantile(beam.iter().copied(), 0.9)).max(0.0);
        beam.iter_mut().filter(|beam| **beam <= least).for_each(|beam| *beam = f32::NAN);
        Ok((Self { dark, beam }, reader))
    }

    /// The dark and the beam from a pixel on.
    pub fn from(&self, pixel: usize) -> impl Iterator<Item = (f32, f32)> {
        self.dark[pixel..].iter().copied().zip(self.beam[pixel..].iter().copied())
    }
}
