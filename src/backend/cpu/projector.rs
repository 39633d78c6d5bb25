//! Picks the projector that suits a geometry.

use super::{Cpu, cone, fan, parallel};
use crate::base::error::Result;
use crate::model::geometry::Geometry;

pub(crate) enum Projector {
    Parallel(parallel::Projector),
    Fan(fan::Projector),
    Cone(cone::Projector),
}

impl Projector {
    pub(super) fn new(cpu: Cpu, geometry: &Geometry) -> Result<Self> {
        let flat = geometry.grid[0] == 1 && geometry.detector_rows == 1;
        Ok(match geometry.beam {
            None => Self::Parallel(parallel::Projector::new(geometry)?),
            Some(beam) if flat && beam.center_row == 0.0 && beam.lift == 0.0 => {
                Self::Fan(fan::Projector::new(geometry, beam)?)
            }
            Some(beam) => Self::Cone(cone::Projector::new(cpu, geometry, beam)?),
        })
    }

    pub(super) fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        match self {
            Self::Parallel(projector) => projector.forward(cpu, image, data),
            Self::Fan(projector) => projector.forward(cpu, image, data),
            Self::Cone(projector) => projector.forward(cpu, image, data),
        }
    }

    pub(super) fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32], transposed: bool) {
        match self {
            Self::Parallel(projector) => projector.back(cpu, data, image),
            Self::Fan(projector) => projector.back(cpu, data, image, transposed),
            Self::Cone(projector) => projector.back(cpu, data, image, transposed),
        }
    }
}
