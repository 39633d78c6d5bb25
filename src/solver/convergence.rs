//! Estimates how far the image still is from the minimiser, from how its changes shrink.

use crate::backend::Backend;
use crate::error::Result;
use crate::geometry::Shape;

pub(super) struct Convergence<B: Backend> {
    previous: B::Buffer,
    /// The latest relative changes between checks, newest last.
    changes: [f64; 3],
}

impl<B: Backend> Convergence<B> {
    pub fn new(backend: &B, grid: Shape, start: &B::Buffer) -> Result<Self> {
        let mut previous = backend.zeros(grid)?;
        backend.copy(start, &mut previous);
        Ok(Self { previous, changes: [f64::NAN; 3] })
    }

    /// Asks for the squared norms of the change since the last check, and of the image.
    pub fn measure(&mut self, backend: &B, image: &B::Buffer) -> [B::Sum; 2] {
        let mut sums = [B::Sum::default(); 2];
        backend.combine(&mut self.previous, -1.0, &[(1.0, image)]);
        backend.dots(&[[&self.previous, &self.previous], [image, image]], None, &mut sums);
        backend.copy(image, &mut self.previous);
        sums
    }

    /// The relative distance left if the changes go on shrinking at the slower of their last two rates.
    pub fn distance_left(&mut self, [change, size]: [f64; 2]) -> f64 {
        let change = if change == 0.0 { 0.0 } else { (change / size).sqrt() };
        self.changes = [self.changes[1], self.changes[2], change];
        if change < 4.0 * f64::from(f32::EPSILON) {
            return 0.0;
        }
        let rate = (change / self.changes[1]).max(self.changes[1] / self.changes[0]);
        if rate < 1.0 { change * rate / (1.0 - rate) } else { f64::INFINITY }
    }
}
