//! Images, volumes and projection data in memory.

use crate::base::error::{Error, Result};

/// An image, a volume or projection data: two or three axes of `f32`, last axis fastest. A time series of volumes has four.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    shape: Vec<usize>,
    values: Vec<f32>,
}

/// See [`Array::shape3`].
pub(crate) fn three_axes(shape: &[usize]) -> [usize; 3] {
    let (outer, plane) = shape.split_at(shape.len() - 2);
    [outer.iter().product(), plane[0], plane[1]]
}

impl Array {
    /// Wraps `values`. Fails unless there are two to four axes, none empty, that hold exactly that many values.
    pub fn new(shape: &[usize], values: Vec<f32>) -> Result<Self> {
        if !(2..=4).contains(&shape.len()) || shape.contains(&0) {
            return Err(Error::input(format!("found an array of shape {shape:?}; give two or three axes, none empty")));
        }
        if shape.iter().try_fold(1usize, |count, &axis| count.checked_mul(axis)) != Some(values.len()) {
            return Err(Error::input(format!("{} values do not fill the shape {shape:?}", values.len())));
        }
        Ok(Self { shape: shape.to_vec(), values })
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The values, last axis fastest.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// Gives up the values without a copy.
    pub fn into_values(self) -> Vec<f32> {
        self.values
    }

    /// The image itself, or the middle slice of a volume.
    pub fn middle_slice(&self) -> &[f32] {
        let [slices, rows, columns] = self.shape3();
        &self.values[slices / 2 * rows * columns..][..rows * columns]
    }

    /// The same as an array.
    #[must_use]
    pub fn to_middle_slice(&self) -> Self {
        Self { shape: self.shape3()[1..].into(), values: self.middle_slice().into() }
    }

    /// The shape with three axes: an image is one slice, and the volumes of a time series follow one another.
    pub fn shape3(&self) -> [usize; 3] {
        three_axes(&self.shape)
    }
}

impl<D: ndarray::Dimension> TryFrom<ndarray::ArrayView<'_, f32, D>> for Array {
    type Error = Error;

    fn try_from(view: ndarray::ArrayView<'_, f32, D>) -> Result<Self> {
        Self::new(view.shape(), view.as_slice().map_or_else(|| view.iter().copied().collect(), <[f32]>::to_vec))
    }
}

impl From<Array> for ndarray::ArrayD<f32> {
    fn from(array: Array) -> Self {
        Self::from_shape_vec(array.shape, array.values).expect("the shape was checked on construction")
    }
}
