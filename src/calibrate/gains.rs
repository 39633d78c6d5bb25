//! Reads the mean views that show each pixel's gain.

use super::known::Known;
use crate::base::error::Result;
use crate::correct::gains::{GROUPS, Gains};
use crate::correct::sinogram::fill_gaps;
use crate::scan::Reader;
use crate::scan::thumbnails::{Thumbnails, are_cheap, spread_over};

/// The fewest rows, bins and views that tell a gain from the object.
const FEWEST: [usize; 3] = [24, 16, 40];
/// More views than the fewest are read up to this many pixels.
const PIXELS: usize = 1 << 24;

pub(super) fn find(known: &Known, reader: &mut Reader, left_out: &[Vec<usize>; 2]) -> Result<Option<Gains>> {
    let ([_, height, bins], frames) = (known.scan.shape(), &known.views.frames);
    if height < FEWEST[0] || bins < FEWEST[1] || frames.len() < FEWEST[2] || !are_cheap(&reader.data) {
        return Ok(None);
    }
    let thumbnails = Thumbnails::of_intensities(&mut reader.fields, left_out, &reader.data, [1; 2])?;
    let views = spread_over(frames.len(), (PIXELS / (height * bins)).max(FEWEST[2]));
    let mut groups = vec![vec![0.0; height * bins]; GROUPS];
    for (rank, &view) in views.iter().enumerate() {
        let mut values = thumbnails.picture(&mut reader.data, frames[view])?.values;
        values.chunks_mut(bins).for_each(fill_gaps);
        groups[rank * GROUPS / views.len()].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
    }
    for (group, sums) in groups.iter_mut().enumerate() {
        let count = ((group + 1) * views.len()).div_ceil(GROUPS) - (group * views.len()).div_ceil(GROUPS);
        sums.iter_mut().for_each(|sum| *sum /= count as f32);
    }
    Ok(Gains::find(groups, bins))
}
