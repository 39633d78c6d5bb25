//! Decides whether a job stays on its GPU, and fits its tiles to that GPU's memory.

use super::resources::Resources;
use super::stack::{Slices, THINNEST};
use super::{Plan, Tiling};
use crate::base::choices::Coupling;
use crate::base::error::Result;
use crate::base::messages::{Bytes, Finding};
use crate::engine::Room;
use crate::engine::race::race;
use crate::geometry::{Geometry, SliceAxis, count};

/// No working array of a slice has more values than this many times its image or its data.
const LARGEST_ARRAY: u64 = 4;
/// The slices of a stack that are timed.
const TIMED: usize = 8;

impl Plan {
    /// The geometry of each slab of a cone, or of a stack's largest.
    fn solves(&self) -> Vec<Geometry> {
        match self.volume() {
            Some(volume) => volume.tiles(0).iter().map(|tile| volume.of(tile, &tile.solved)).collect(),
            None => vec![self.largest(self.settings.coupling != Coupling::Off)],
        }
    }

    fn device_bytes(&self) -> u64 {
        self.solves().iter().map(|geometry| self.needs(geometry).on_device).max().unwrap_or(0)
    }

    /// Times a small problem like the job's on the GPU and on the CPU, and leaves the job to the faster.
    pub fn race(&self, Resources { engine, log, .. }: &Resources) -> Result<()> {
        let Some(mut geometry) = self.solves().into_iter().max_by_key(|solve| count(solve.grid)) else { return Ok(()) };
        if geometry.model.slice_axis != SliceAxis::Volume {
            geometry = geometry.stacked(geometry.grid[0].max(self.slices.count).min(TIMED), geometry.model.slice_axis);
        }
        race(engine, &geometry, (self.method(), self.settings.regularizer), log)
    }

    fn thinner(&self) -> Option<Self> {
        if let Some(volume) = self.volume() {
            return Some(Self { tiling: Tiling::Cone(volume.thinner()?.into()), ..self.clone() });
        }
        let thickness = self.slices.thickness - THINNEST;
        (thickness >= THINNEST).then(|| Self { slices: Slices { thickness, ..self.slices }, ..self.clone() })
    }

    /// With tiles that fit the GPU, if there is one. If even the thinnest do not, they stay as they are, for the CPU or for
    /// an error.
    pub fn fitted_to_device(&self, Resources { engine, log, .. }: &Resources) -> Self {
        let slice = self.largest(false);
        let slices = self.slices.count as u64;
        let each = self.needs(&slice).on_device;
        let needed = self.device_bytes();
        let side_by_side = if self.volume().is_some() { 0 } else { each * slices.min(32) };
        let Some(Room { bytes, binding, lanes }) = engine.gpu.room(needed.max(side_by_side)) else {
            return self.clone();
        };
        let largest = 4 * LARGEST_ARRAY * count(slice.grid).max(count(slice.data_shape())) as u64;
        let lanes = lanes.min((bytes / each).min(binding / largest).min(slices) as usize).max(1);
        let fitting =
            std::iter::successors(Some(self.clone()), Self::thinner).find(|plan| plan.device_bytes() <= bytes);
        if fitting.is_some() && needed > bytes {
            log.tell(Finding::ThinnerSlabs { needed: Bytes(needed), room: Bytes(bytes) });
        }
        Self { lanes, ..fitting.unwrap_or_else(|| self.clone()) }
    }
}
