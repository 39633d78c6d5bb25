//! Vector operations, inner products and bounds.

use super::buffers::Buffers;
use crate::base::error::Result;
use crate::geometry::Shape;

/// Stands for "no bound". WGSL may assume that infinities never occur.
pub(crate) const UNBOUNDED: f32 = 1e37;

/// A box that the image must stay in.
pub(crate) enum Bounds<B: Buffers> {
    Uniform([f32; 2]),
    PerVoxel([B::Buffer; 2]),
}

/// A point on the projection arc.
pub(crate) struct ArcPoint<B: Buffers> {
    /// clip(y + α·d).
    pub point: B::Buffer,
    /// `point` − y.
    pub step: B::Buffer,
    /// 0 where a bound stops the move, else 1.
    pub free: B::Buffer,
}

impl<B: Buffers> ArcPoint<B> {
    pub fn new(backend: &B, grid: Shape) -> Result<Self> {
        Ok(Self { point: backend.zeros(grid)?, step: backend.zeros(grid)?, free: backend.zeros(grid)? })
    }
}

pub(crate) trait Vectors: Buffers {
    /// out = keep·out + Σ coefficient·buffer. With `keep` = 0 the old values are not read.
    fn combine(&self, out: &mut Self::Buffer, keep: f32, terms: &[(f32, &Self::Buffer)]);
    /// out = out·factors, element by element.
    fn multiply(&self, out: &mut Self::Buffer, factors: &Self::Buffer);
    /// The inner product of each pair, weighted by `mask`.
    fn dots(&self, pairs: &[[&Self::Buffer; 2]], mask: Option<&Self::Buffer>, sums: &mut [Self::Sum]);
    fn clip(&self, image: &mut Self::Buffer, bounds: &Bounds<Self>);
    fn arc(&self, y: &Self::Buffer, alpha: f32, d: &Self::Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>);

    fn copy(&self, from: &Self::Buffer, to: &mut Self::Buffer) {
        self.combine(to, 0.0, &[(1.0, from)]);
    }

    fn dot(&self, a: &Self::Buffer, b: &Self::Buffer) -> Self::Sum {
        let mut sum = [Self::Sum::default()];
        self.dots(&[[a, b]], None, &mut sum);
        sum[0]
    }
}
