//! Whole frames as small pictures.

use super::series::Series;
use crate::base::elementary::ln;
use crate::base::error::Result;
use crate::base::statistics::quantile;
use crate::correct::gains::Gains;

const FIELDS: usize = 4;
/// A pixel with less than this share of the beam shows mostly noise.
const DIM: f32 = 0.05;
/// The most values of a scan that is unpacked whole for a few frames.
const MOST_UNPACKED: usize = 1 << 24;

/// `[row, bin]`, with NaN where nothing was measured.
#[derive(Clone)]
pub(crate) struct Picture {
    pub bins: usize,
    pub values: Vec<f32>,
}

/// Whether a frame can be read without most of the others.
pub(crate) fn are_cheap(series: &Series) -> bool {
    let ([all, height, bins], packing) = (series.shape(), series.stack.packing());
    packing[usize::from(series.rows_first)] <= 16.max(all / 64) || all * height * bins <= MOST_UNPACKED
}

/// Whether a row of all frames can be read without most of the others.
pub(crate) fn are_rows_cheap(series: &Series) -> bool {
    let ([all, height, bins], packing) = (series.shape(), series.stack.packing());
    let is_apart = packing[usize::from(!series.rows_first)] <= 1.max(height / 64);
    (is_apart && all * bins <= MOST_UNPACKED) || all * height * bins <= MOST_UNPACKED / 4
}

/// `count` places spread over `length`, or all of them.
pub(crate) fn spread_over(length: usize, count: usize) -> Vec<usize> {
    let mut places: Vec<usize> = (0..count).map(|index| length * (2 * index + 1) / (2 * count)).collect();
    places.dedup();
    places
}

pub(crate) struct Thumbnails {
    /// The detector's rows and bins in one of their pixels.
    pub merged: [usize; 2],
    /// The dark and the beam of each pixel, if the values are intensities.
    fields: Option<[Vec<f32>; 2]>,
}

impl Thumbnails {
    /// Of the values as they are.
    pub fn plain(merged: [usize; 2]) -> Self {
        Self { merged, fields: None }
    }

    /// Of line integrals. Without flats those are off by a constant.
    pub fn of_intensities(
        [flats, darks]: &mut [Option<Series>; 2],
        left_out: &[Vec<usize>; 2],
        data: &Series,
        merged: [usize; 2],
    ) -> Result<Self> {
        let (plain, [_, height, bins]) = (Self::plain(merged), data.shape());
        let length = height / merged[0] * (bins / merged[1]);
        let dark = plain.field(darks, &left_out[1])?.unwrap_or_else(|| vec![0.0; length]);
        let less_dark = |flat: Vec<f32>| flat.iter().zip(&dark).map(|(flat, dark)| flat - dark).collect();
        let mut beam = plain.field(flats, &left_out[0])?.map_or_else(|| vec![1.0; length], less_dark);
        let least = DIM * quantile(beam.iter().copied(), 0.9);
        beam.iter_mut().filter(|beam| **beam < least).for_each(|beam| *beam = f32::NAN);
        Ok(Self { merged, fields: Some([dark, beam]) })
    }

    /// Without what these gains add to the line integrals.
    pub fn less(mut self, gains: Option<&Gains>) -> Self {
        if let Some((gains, [_, beam])) = gains.zip(self.fields.as_mut()) {
            let [down, across] = self.merged;
            let offsets = (0..).flat_map(|row| gains.merged(row * down..(row + 1) * down, across));
            beam.iter_mut().zip(offsets).for_each(|(beam, offset)| *beam *= (-offset).exp());
        }
        self
    }

    fn means(&self, series: &mut Series, frame: usize) -> Result<Vec<f32>> {
        let ([_, height, bins], [down, across]) = (series.shape(), self.merged);
        let (width, rows, share) = (bins / across, height / down * down, 1.0 / (down * across) as f32);
        let at_once = ((1 << 20) / bins).max(series.stack.packing()[1]).max(1).next_multiple_of(down);
        let mut out = vec![0.0; rows / down * width];
        for first in (0..rows).step_by(at_once) {
            for (row, line) in (first..).zip(series.read(&[frame], first..rows.min(first + at_once))?) {
                let groups = out[row / down * width..].iter_mut().zip(line.chunks_exact(across));
                groups.for_each(|(out, group)| *out += share * group.iter().sum::<f32>());
            }
        }
        Ok(out)
    }

    /// The mean of a few flats or darks.
    fn field(&self, series: &mut Option<Series>, left_out: &[usize]) -> Result<Option<Vec<f32>>> {
        let Some(series) = series else { return Ok(None) };
        let good: Vec<usize> = (0..series.shape()[0]).filter(|frame| !left_out.contains(frame)).take(FIELDS).collect();
        let frames = good.iter().map(|&frame| self.means(series, frame)).collect::<Result<Vec<_>>>()?;
        let mean = |at: usize| frames.iter().map(|frame| frame[at]).sum::<f32>() / frames.len() as f32;
        Ok(frames.first().map(|first| (0..first.len()).map(mean).collect()))
    }

    pub fn picture(&self, data: &mut Series, frame: usize) -> Result<Picture> {
        let mut values = self.means(data, frame)?;
        if let Some([dark, beam]) = &self.fields {
            for (value, (dark, &beam)) in values.iter_mut().zip(dark.iter().zip(beam)) {
                *value = if *value > *dark && beam > 0.0 { ln(beam / (*value - dark)) } else { f32::NAN };
            }
        }
        Ok(Picture { bins: data.shape()[2] / self.merged[1], values })
    }
}
