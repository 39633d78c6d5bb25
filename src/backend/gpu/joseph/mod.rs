//! Joseph's pair, and the back projection of FBP with a point source.
//!
//! Each direction first copies a part of its input into a working array, laid out so that the inner loop has no branches.

mod back;
mod forward;
mod scan;

use back::Gathering;
use forward::Framing;

use super::lane::Gpu;
use super::pieces::Buffer;
use super::pool::Seat;
use super::shader::Part;
use crate::base::error::Result;
use crate::geometry::Geometry;

#[cfg(test)]
pub(super) const SHADERS: [&[super::shader::Listing]; 2] = [back::SHADERS, forward::SHADERS];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Parallel,
    Fan,
    Cone,
}

impl Kind {
    fn of(geometry: &Geometry) -> Self {
        geometry.trajectory.beam.map_or(Self::Parallel, |_| if geometry.is_fan() { Self::Fan } else { Self::Cone })
    }

    /// Whether any ray of a piece of the data can cross a piece of the image.
    fn meet(self, data: Part, image: Part) -> bool {
        let end = |part: Part| part.origin[2] + part.extent[2];
        self == Self::Cone || data.origin[2].max(image.origin[2]) < end(data).min(end(image))
    }
}

pub(crate) struct Joseph {
    framing: Framing,
    gathering: Gathering,
    scan: wgpu::Buffer,
    scratch: Seat,
}

impl Joseph {
    pub(super) fn new(gpu: &Gpu, geometry: &Geometry) -> Result<Self> {
        let (framing, gathering) = (Framing::new(gpu, geometry)?, Gathering::new(gpu, geometry, false)?);
        let scratch = gpu.seat(framing.values.max(gathering.values))?;
        Ok(Self { framing, gathering, scan: gpu.constants(&scan::table(geometry))?, scratch })
    }

    pub(super) fn forward(&self, gpu: &Gpu, image: &Buffer, data: &Buffer) {
        self.framing.run(gpu, (&self.scan, &self.scratch), image, data);
    }

    pub(super) fn back(&self, gpu: &Gpu, data: &Buffer, image: &Buffer) {
        self.gathering.run(gpu, (&self.scan, &self.scratch), data, image);
    }
}

pub(super) fn back_filtered(gpu: &Gpu, geometry: &Geometry, data: &Buffer, image: &Buffer) -> Result<()> {
    let gathering = Gathering::new(gpu, geometry, true)?;
    gathering.run(gpu, (&gpu.constants(&scan::table(geometry))?, &gpu.seat(gathering.values)?), data, image);
    Ok(())
}
