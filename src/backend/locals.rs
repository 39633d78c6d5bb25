//! Blurs, and what is measured place by place. A map has one value for each *cell*, a small square in a slice.

use super::buffers::Buffers;
use super::cpu;
use crate::base::error::Result;
use crate::geometry::Shape;

/// The side of a cell, in voxels. `cells.wgsl` has it too.
pub(crate) const CELL: usize = 8;

/// The shape of an image's maps.
pub(crate) fn cells_of([slices, rows, columns]: Shape) -> Shape {
    [slices, rows.div_ceil(CELL), columns.div_ceil(CELL)]
}

/// What is taken of each voxel. None has a sign.
pub(crate) enum Size<'a, B: Buffers> {
    Value,
    DistanceTo(&'a B::Buffer),
    /// The central differences along the row and the column, added.
    SlopeWithin,
    /// The central difference between the slices that lie this many, 0 or 1, before and after.
    SlopeAcross(usize),
}

/// How far a difference must stand out of the noise to be added to an image.
pub(crate) struct Outstanding<'a> {
    /// A map of the noise's standard deviation.
    pub noise: &'a cpu::Buffer,
    /// It is added in part from the first of these many deviations, and in full from the second.
    pub thresholds: [f32; 2],
    /// Within this many voxels of each side of a slice, the noise is larger by this factor.
    pub border: (usize, f32),
    pub bounds: [f32; 2],
}

pub(crate) trait Locals: Buffers {
    /// By [1 2 1]/4, with taps that lie these steps apart across the slices and within them. Beyond its edge an image repeats
    /// its last voxel.
    fn blur(&self, image: &Self::Buffer, steps: [usize; 2], out: &mut Self::Buffer);
    fn cell_means(&self, image: &Self::Buffer, size: Size<Self>, map: &mut Self::Buffer);
    /// Fills `out` with the middle of each slice.
    fn middle(&self, image: &Self::Buffer, out: &mut Self::Buffer);
    /// Moves what stands out from the difference to the image.
    fn move_outstanding(
        &self,
        difference: &mut Self::Buffer,
        rule: Outstanding,
        image: &mut Self::Buffer,
    ) -> Result<()>;
}
