//! The projector A on a backend, with a count of the work that it does.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Instant;

use crate::backend::Kernels;
use crate::base::error::Result;
use crate::geometry::{Geometry, count};

/// Counts projections by their size, in units of one full-size forward plus one back projection, and keeps
/// the time since it was made.
#[derive(Clone)]
pub(crate) struct Meter {
    full_size: f64,
    work: Rc<Cell<f64>>,
    started: Instant,
}

fn voxel_views(geometry: &Geometry) -> f64 {
    count(geometry.grid) as f64 * geometry.views() as f64
}

impl Meter {
    pub fn new(full_size: &Geometry) -> Self {
        Self { full_size: voxel_views(full_size), work: Rc::default(), started: Instant::now() }
    }

    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// Takes note of a projection, either way.
    pub fn count(&self, geometry: &Geometry) {
        self.work.set(self.work() + 0.5 * voxel_views(geometry) / self.full_size);
    }

    pub fn work(&self) -> f64 {
        self.work.get()
    }
}

pub(crate) struct Operator<'a, B: Kernels> {
    backend: &'a B,
    projector: B::Projector,
    meter: Meter,
    geometry: Geometry,
}

impl<'a, B: Kernels> Operator<'a, B> {
    pub fn new(backend: &'a B, geometry: &Geometry, meter: &Meter) -> Result<Self> {
        Ok(Self { backend, projector: backend.projector(geometry)?, meter: meter.clone(), geometry: geometry.clone() })
    }

    pub fn forward(&mut self, image: &B::Buffer, data: &mut B::Buffer) {
        self.meter.count(&self.geometry);
        self.backend.forward(&mut self.projector, image, data);
    }

    pub fn back(&mut self, data: &B::Buffer, image: &mut B::Buffer) {
        self.meter.count(&self.geometry);
        self.backend.back(&mut self.projector, data, image);
    }
}
