//! Estimates how far the image still is from the minimiser, from how its changes shrink.

use super::stepper::Change;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::geometry::Shape;

/// The changes shrink ever more slowly, so a geometric series falls short of their sum by about this factor.
const SLOWING: f64 = 1.5;

pub(super) struct Convergence<B: Kernels> {
    previous: B::Buffer,
    /// The relative change between the last two checks, and its ratio to the one before. NaN until known.
    last_change: f64,
    last_rate: f64,
}

impl<B: Kernels> Convergence<B> {
    pub fn new(backend: &B, grid: Shape, start: &B::Buffer) -> Result<Self> {
        let mut previous = backend.zeros(grid)?;
        backend.copy(start, &mut previous);
        Ok(Self { previous, last_change: f64::NAN, last_rate: f64::NAN })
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
    pub fn distance_left(&mut self, Change { moved, size, pace, creep }: Change) -> f64 {
        let change = if moved == 0.0 { 0.0 } else { moved / size };
        let (rate, earlier) = (change / self.last_change, self.last_rate);
        (self.last_change, self.last_rate) = (change * pace, rate);
        // This much is rounding, which has no rate.
        if change < 1e-5 {
            return change;
        }
        // The first rate mostly shows how quickly the start was forgotten.
        let slower = rate.max(if earlier.is_nan() { 0.35 } else { earlier });
        let left = if rate < 1.0 && slower < 1.0 { SLOWING * change * slower / (1.0 - slower) } else { f64::INFINITY };
        creep.map_or(left, |changes| left.min(changes * change))
    }
}
