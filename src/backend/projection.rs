//! The projector and its transpose.

use super::buffers::Buffers;
use crate::base::error::Result;
use crate::geometry::Geometry;

pub(crate) trait Projection: Buffers {
    type Projector: Send;

    fn projector(&self, geometry: &Geometry) -> Result<Self::Projector>;
    /// data = A·image.
    fn forward(&self, projector: &mut Self::Projector, image: &Self::Buffer, data: &mut Self::Buffer);
    /// image = Aᵀ·data.
    fn back(&self, projector: &mut Self::Projector, data: &Self::Buffer, image: &mut Self::Buffer);

    /// The back projection of FBP. With a point source it interpolates the data, and weights them by nearness to it,
    /// which only Joseph's model does. A cone's first and last row go on for ever.
    fn back_filtered(&self, geometry: &Geometry, data: &Self::Buffer, image: &mut Self::Buffer) -> Result<()>;
}
