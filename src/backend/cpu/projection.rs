//! Picks the projector that suits a geometry, and runs it on each slice of a stack.

use super::feldkamp::Feldkamp;
use super::{Buffer, Cpu, cone, fan, fourier, parallel, posed};
use crate::backend::projection::Projection;
use crate::base::error::Result;
use crate::geometry::Geometry;

pub(crate) enum Projector {
    Parallel(parallel::Projector),
    Fan(fan::Projector),
    Cone(cone::Projector),
    Posed(posed::Projector),
    Fourier(fourier::Projector),
    Rebinned(fourier::Rebinned),
}

/// Slice k of one array with slice k of the other.
fn slices<'a>(from: &'a Buffer, to: &'a mut Buffer) -> impl Iterator<Item = (&'a [f32], &'a mut [f32])> {
    from.values.chunks(from.shape[1] * from.shape[2]).zip(to.values.chunks_mut(to.shape[1] * to.shape[2]))
}

impl Projector {
    fn back(&mut self, cpu: Cpu, data: &Buffer, image: &mut Buffer, transposed: bool) {
        match self {
            Self::Parallel(parallel) => slices(data, image).for_each(|(data, image)| parallel.back(cpu, data, image)),
            Self::Fan(fan) => slices(data, image).for_each(|(data, image)| fan.back(cpu, data, image, transposed)),
            Self::Cone(cone) => cone.back(cpu, &data.values, &mut image.values),
            Self::Posed(posed) => posed.back(cpu, &data.values, &mut image.values),
            Self::Fourier(fourier) => slices(data, image).for_each(|(data, image)| fourier.back(cpu, data, image)),
            Self::Rebinned(fan) => slices(data, image).for_each(|(data, image)| fan.back(cpu, data, image)),
        }
    }
}

impl Projection for Cpu {
    type Projector = Projector;

    fn projector(&self, geometry: &Geometry) -> Result<Projector> {
        if let Some(bundles) = geometry.bundles() {
            return Ok(Projector::Posed(posed::Projector::new(geometry, bundles)));
        }
        Ok(match geometry.trajectory.beam {
            None if geometry.model.fourier => Projector::Fourier(fourier::Projector::new(geometry)?),
            Some(beam) if geometry.model.fourier => Projector::Rebinned(fourier::Rebinned::new(geometry, beam)?),
            None => Projector::Parallel(parallel::Projector::new(geometry)?),
            Some(beam) if geometry.is_fan() => Projector::Fan(fan::Projector::new(geometry, beam)?),
            Some(beam) => Projector::Cone(cone::Projector::new(*self, geometry, beam)?),
        })
    }

    fn forward(&self, projector: &mut Projector, image: &Buffer, data: &mut Buffer) {
        match projector {
            Projector::Parallel(parallel) => {
                slices(image, data).for_each(|(image, data)| parallel.forward(*self, image, data))
            }
            Projector::Fan(fan) => slices(image, data).for_each(|(image, data)| fan.forward(*self, image, data)),
            Projector::Cone(cone) => cone.forward(*self, &image.values, &mut data.values),
            Projector::Posed(posed) => posed.forward(*self, &image.values, &mut data.values),
            Projector::Fourier(fourier) => {
                slices(image, data).for_each(|(image, data)| fourier.forward(*self, image, data))
            }
            Projector::Rebinned(fan) => slices(image, data).for_each(|(image, data)| fan.forward(*self, image, data)),
        }
    }

    fn back(&self, projector: &mut Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(*self, data, image, true);
    }

    fn back_filtered(&self, geometry: &Geometry, data: &Buffer, image: &mut Buffer) -> Result<()> {
        if let Some(bundles) = geometry.bundles() {
            return posed::Projector::new(geometry, bundles).back_filtered(*self, &data.values, &mut image.values);
        }
        match geometry.trajectory.beam.filter(|_| !geometry.is_fan()) {
            Some(beam) => Feldkamp::new(*self, geometry, beam)?.back(*self, &data.values, &mut image.values),
            None => self.projector(geometry)?.back(*self, data, image, false),
        }
        Ok(())
    }
}
