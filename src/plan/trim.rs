//! The last step before a slice is handed on: its mask and its crop.

use std::borrow::Cow;
use std::ops::Range;

use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::calibrate::Calibration;
use crate::geometry::{Geometry, Overlap, middle};
use crate::settings::options::Options;

#[derive(Clone)]
pub(crate) struct Trim {
    /// The rows and the columns of a whole slice, and those that are kept.
    size: [usize; 2],
    region: [Range<usize>; 2],
    radius: Option<f64>,
}

/// In voxels. Within it, every line was measured that the angles allow.
fn measured_radius(Calibration { geometry, recipe, .. }: &Calibration) -> f64 {
    let [before, after] = recipe.padding.map_or([0; 2], |padding| padding.added);
    let measured = before..geometry.bins - after;
    let center = geometry.trajectory.center - measured.start as f64;
    let detector = Geometry { bins: measured.len(), ..geometry.clone().with_center(center) };
    let short = (center + 0.5).min(measured.len() as f64 - 0.5 - center).max(0.0);
    detector.distance_from_axis(Overlap::of(&detector).map_or(short, |overlap| overlap.long))
}

impl Trim {
    pub fn new(given: &Options, calibration: &Calibration) -> Result<Self> {
        let size = [calibration.kept[1], calibration.kept[2]];
        let region = given.crop.clone().unwrap_or_else(|| size.map(|length| 0..length));
        if region.iter().zip(size).any(|(range, length)| range.is_empty() || range.end > length) {
            return Fault::CropOffImage { size }.raise();
        }
        Ok(Self { size, region, radius: given.mask.then(|| measured_radius(calibration)) })
    }

    pub fn shape(&self, untrimmed: &[usize]) -> Vec<usize> {
        [&untrimmed[..untrimmed.len() - 2], &[self.region[0].len(), self.region[1].len()]].concat()
    }

    /// To whole slices.
    pub fn apply<'a>(&self, slices: &'a [f32]) -> Cow<'a, [f32]> {
        let ([height, width], [rows, columns]) = (self.size, &self.region);
        if self.radius.is_none() && [rows.len(), columns.len()] == self.size {
            return Cow::Borrowed(slices);
        }
        let (reach, mut kept) = (self.radius.unwrap_or(f64::MAX).powi(2), Vec::new());
        for (row, line) in (0..height).cycle().zip(slices.chunks(width)).filter(|(row, _)| rows.contains(row)) {
            let is_inside = |column: usize| {
                (row as f64 - middle(height)).powi(2) + (column as f64 - middle(width)).powi(2) <= reach
            };
            kept.extend(columns.clone().map(|column| if is_inside(column) { line[column] } else { 0.0 }));
        }
        Cow::Owned(kept)
    }
}
