//! Picks the projector that suits a geometry.

use super::fourier::Fourier;
use super::joseph::{Joseph, back_filtered};
use super::lane::Gpu;
use super::pieces::Buffer;
use super::posed::Posed;
use crate::backend::projection::Projection;
use crate::base::error::Result;
use crate::geometry::Geometry;

pub(crate) enum Projector {
    Joseph(Box<Joseph>),
    Fourier(Box<Fourier>),
    Posed(Posed),
}

impl Projection for Gpu {
    type Projector = Projector;

    /// Joseph's pair stands in for the other where a slice's spectrum exceeds a binding.
    fn projector(&self, geometry: &Geometry) -> Result<Projector> {
        if let Some(bundles) = geometry.bundles() {
            return Posed::new(self, geometry, &bundles).map(Projector::Posed);
        }
        Ok(match geometry.model.fourier.then(|| Fourier::new(self, geometry)).transpose()?.flatten() {
            Some(fourier) => Projector::Fourier(fourier.into()),
            None => Projector::Joseph(Joseph::new(self, geometry)?.into()),
        })
    }

    fn forward(&self, projector: &mut Projector, image: &Buffer, data: &mut Buffer) {
        match projector {
            Projector::Joseph(joseph) => joseph.forward(self, image, data),
            Projector::Fourier(fourier) => fourier.forward(self, image, data),
            Projector::Posed(posed) => posed.forward(self, image, data),
        }
    }

    fn back(&self, projector: &mut Projector, data: &Buffer, image: &mut Buffer) {
        match projector {
            Projector::Joseph(joseph) => joseph.back(self, data, image),
            Projector::Fourier(fourier) => fourier.back(self, data, image),
            Projector::Posed(posed) => posed.back(self, data, image, false),
        }
    }

    fn back_filtered(&self, geometry: &Geometry, data: &Buffer, image: &mut Buffer) -> Result<()> {
        if let Some(bundles) = geometry.bundles() {
            return Posed::new(self, geometry, &bundles).map(|posed| posed.back(self, data, image, true));
        }
        match geometry.trajectory.beam {
            Some(_) => back_filtered(self, geometry, data, image),
            None => self.projector(geometry).map(|mut projector| self.back(&mut projector, data, image)),
        }
    }
}
