//! Between the grid that is solved, on unit voxels, and its middle in the user's units.

use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::geometry::{Shape, count};

#[derive(Clone, Copy)]
pub(crate) struct Crop {
    pub solved: Shape,
    pub kept: Shape,
    /// The first slice that is kept, unless those are the middle ones.
    pub first: Option<usize>,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    /// The result keeps to these despite the rounding.
    pub bounds: [Option<f64>; 2],
}

impl Crop {
    /// Where each line of the result starts in the grid.
    fn kept_lines(self) -> impl Iterator<Item = usize> {
        let ([_, depth, width], [slices, rows, _]) = (self.solved, self.kept);
        let [below, top, left] = [0, 1, 2].map(|axis| (self.solved[axis] - self.kept[axis]) / 2);
        let below = self.first.unwrap_or(below);
        (0..slices * rows).map(move |line| ((below + line / rows) * depth + top + line % rows) * width + left)
    }

    /// For a difference, which may have any value.
    pub fn unbounded(self) -> Self {
        Self { bounds: [None; 2], ..self }
    }

    pub fn result(self, mut image: Vec<f32>) -> Result<Array> {
        let (mut length, size) = (0, self.kept[2]);
        for start in self.kept_lines() {
            image.copy_within(start..start + size, length);
            length += size;
        }
        image.truncate(length);
        image.shrink_to_fit();
        let scale = (1.0 / self.voxel_length) as f32;
        let [lower, upper] = [(self.bounds[0], f32::MIN), (self.bounds[1], f32::MAX)]
            .map(|(bound, none)| bound.map_or(none, |bound| bound as f32));
        image.iter_mut().for_each(|value| *value = (*value * scale).clamp(lower, upper));
        Array::new(&self.kept[usize::from(self.kept[0] == 1)..], image)
    }

    /// The result for one slice of the grid.
    pub fn slice(self, slice: &[f32]) -> Result<Array> {
        let [solved, kept] = [self.solved, self.kept].map(|[_, rows, columns]| [1, rows, columns]);
        Self { solved, kept, first: None, ..self }.result(slice.into())
    }

    /// The reverse of [`Crop::result`], with zeros around it.
    pub fn starting_image(self, given: &[f32]) -> Result<Vec<f32>> {
        if given.iter().any(|value| !value.is_finite()) {
            return Fault::InitNotFinite.raise();
        }
        let mut image = vec![0.0; count(self.solved)];
        for (start, line) in self.kept_lines().zip(given.chunks(self.kept[2])) {
            image[start..].iter_mut().zip(line).for_each(|(out, value)| *out = value * self.voxel_length as f32);
        }
        Ok(image)
    }
}
