//! Decides whether a job stays on its GPU, and fits its slabs to that GPU's memory.

use super::Job;
use super::engine::Room;
use super::memory::Needs;
use super::race::race;
use super::slabs::THINNEST;
use crate::base::choices::Coupling;
use crate::base::error::Result;
use crate::base::messages::{Bytes, Finding};
use crate::geometry::{Geometry, SliceAxis, count};

/// No working array of a slice has more values than this many times its image or its data.
const LARGEST_ARRAY: u64 = 4;
/// The slices of a stack that are timed.
const TIMED: usize = 8;

impl Job<'_> {
    /// The geometry of each slab of a cone, or of a stack's largest.
    fn solves(&self) -> Vec<Geometry> {
        match &self.plan.volume {
            Some(volume) => volume.slabs(0).iter().map(|slab| volume.of(slab, &slab.solved)).collect(),
            None => vec![self.plan.largest(self.plan.settings.coupling != Coupling::Off)],
        }
    }

    fn device_bytes(&self) -> u64 {
        self.solves().iter().map(|geometry| self.plan.needs(geometry).on_device).max().unwrap_or(0)
    }

    /// Does nothing the second time. The CPU is timed against the GPU only if the choice `is_open`.
    pub(super) fn settle_device(&mut self, is_open: bool) -> Result<()> {
        if self.lanes.is_some() {
            return Ok(());
        }
        if let Some(mut geometry) = self.solves().into_iter().max_by_key(|solve| count(solve.grid)).filter(|_| is_open)
        {
            if geometry.model.slice_axis != SliceAxis::Volume {
                geometry = geometry
                    .stacked(geometry.grid[0].max(self.plan.slices.count).min(TIMED), geometry.model.slice_axis);
            }
            race(&self.engine, &geometry, (self.plan.method(), self.plan.settings.regularizer), &self.log)?;
        }
        let (slice, slices) = (self.plan.largest(false), self.plan.slices.count as u64);
        let Needs { on_device: each, .. } = self.plan.needs(&slice);
        let side_by_side = if self.plan.volume.is_some() { 0 } else { each * slices.min(32) };
        let room = self.engine.gpu.room(self.device_bytes().max(side_by_side));
        self.lanes = Some(room.map_or(1, |Room { bytes, binding, lanes }| {
            let largest = 4 * LARGEST_ARRAY * count(slice.grid).max(count(slice.data_shape())) as u64;
            lanes.min((bytes / each).min(binding / largest).min(slices) as usize).max(1)
        }));
        room.into_iter().for_each(|room| self.thin_slabs(room.bytes));
        Ok(())
    }

    /// If even the thinnest do not fit, they stay as they are, for the CPU or for an error.
    fn thin_slabs(&mut self, room: u64) {
        let (needed, usual) = (self.device_bytes(), self.plan.slices.thickness);
        while self.device_bytes() > room {
            let is_thinner = match &mut self.plan.volume {
                Some(volume) => volume.thin(),
                None if self.plan.slices.thickness > THINNEST => {
                    self.plan.slices.thickness -= THINNEST;
                    true
                }
                None => false,
            };
            if !is_thinner {
                self.plan.slices.thickness = usual;
                return self.plan.volume.iter_mut().for_each(|volume| volume.thinnings = 0);
            }
        }
        if needed > room {
            self.log.tell(Finding::ThinnerSlabs { needed: Bytes(needed), room: Bytes(room) });
        }
    }
}
