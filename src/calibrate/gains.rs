//! Reads what shows each pixel's gain: mean views, or the flats that have moved.

use super::known::Known;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::Pattern;
use crate::correct::gains::{GROUPS, Gains};
use crate::correct::sinogram::fill_gaps;
use crate::scan::Reader;
use crate::scan::thumbnails::{Thumbnails, are_cheap, spread_over};

/// The fewest rows, bins and views that tell a gain from the object.
const FEWEST: [usize; 3] = [24, 16, 40];
/// More views than the fewest are read up to this many pixels.
const PIXELS: usize = 1 << 24;

pub(super) fn of_pattern(
    pattern: Pattern,
    reader: &mut Reader,
    left_out: &[Vec<usize>; 2],
    log: &Log,
) -> Result<Gains> {
    let [_, rows, bins] = reader.data.shape();
    let mut beam = vec![0.0; rows * bins];
    for ((series, left_out), sign) in reader.fields.iter_mut().zip(left_out).zip([1.0, -1.0]) {
        let field = series.as_mut().map(|series| series.average(0..rows, left_out)).transpose()?;
        beam.iter_mut().zip(field.iter().flatten().flatten()).for_each(|(beam, value)| *beam += sign * value);
    }
    log.tell(Finding::PatternMoved { pixels: pattern.distance() });
    Ok(Gains::of_pattern(pattern, &beam, bins))
}

pub(super) fn without_flats(
    known: &Known,
    reader: &mut Reader,
    left_out: &[Vec<usize>; 2],
    log: &Log,
) -> Result<Option<Gains>> {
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
    Ok(Gains::find(groups, bins).inspect(|gains| log.tell(Finding::GainsFound { size: gains.size })))
}
