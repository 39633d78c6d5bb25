//! A step of a method that the caller has written.

use super::iterate::Iterate;
use crate::backend::{Bounds, Kernels};
use crate::base::error::Result;
use crate::geometry::Shape;

/// The function that a [`Method`] is to lower: the objective, or in the paper's cycle its model on a coarser grid.
pub trait Function {
    /// The image's shape, as `[slice, row, column]`.
    fn shape(&self) -> [usize; 3];
    /// 0 on the finest grid. Voxels are 2^`level` times as wide as there.
    fn level(&self) -> usize;
    /// The value and the gradient at `image`. It costs a forward and a back projection.
    fn evaluate(&mut self, image: &[f32]) -> Result<(f64, Vec<f32>)>;
    /// Moves each voxel to the nearest value within its bounds.
    fn clip(&self, image: &mut [f32]) -> Result<()>;
}

/// A solver of your own. It needs only to take one step.
pub trait Method {
    /// Moves `image`, and returns false if it can get no further. The image is then clipped to the bounds.
    fn step(&mut self, function: &mut dyn Function, image: &mut [f32]) -> Result<bool>;
}

struct Lent<'i, 'a, B: Kernels> {
    iterate: &'i mut Iterate<'a, B>,
    shape: Shape,
    level: usize,
}

impl<B: Kernels> Lent<'_, '_, B> {
    fn move_to(&mut self, image: &[f32]) {
        self.iterate.backend.write(&mut self.iterate.point, image);
        self.iterate.restart();
    }

    fn bounds(&self) -> Option<&Bounds<B>> {
        self.iterate.constraint.as_ref().map(|constraint| &constraint.bounds)
    }
}

impl<B: Kernels> Function for Lent<'_, '_, B> {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn level(&self) -> usize {
        self.level
    }

    fn evaluate(&mut self, image: &[f32]) -> Result<(f64, Vec<f32>)> {
        self.move_to(image);
        self.iterate.update_gradient();
        let value = self.iterate.value()?;
        let Iterate { backend, linear, point, gradient, .. } = &*self.iterate;
        let [linear] =
            backend.scalars([linear.as_ref().map(|linear| backend.dot(linear, point)).unwrap_or_default()])?;
        Ok((value + linear, backend.download(gradient)?))
    }

    fn clip(&self, image: &mut [f32]) -> Result<()> {
        let (backend, Some(bounds)) = (self.iterate.backend, self.bounds()) else { return Ok(()) };
        let mut buffer = backend.upload(self.shape, image)?;
        backend.clip(&mut buffer, bounds);
        image.copy_from_slice(&backend.release(buffer)?);
        Ok(())
    }
}

impl<B: Kernels> Iterate<'_, B> {
    /// Lets the caller's method move the point, which has this `shape`. Returns whether it did.
    pub fn step_by(&mut self, method: &mut dyn Method, shape: Shape, level: usize) -> Result<bool> {
        let mut image = self.backend.download(&self.point)?;
        let function = &mut Lent { iterate: self, shape, level };
        let has_moved = method.step(function, &mut image)?;
        function.clip(&mut image)?;
        function.move_to(&image);
        Ok(has_moved)
    }
}
