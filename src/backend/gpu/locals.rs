//! Blurs, and what is measured place by place.

use super::lane::Gpu;
use super::passes::ELEMENT_WORK;
use super::pieces::Buffer;
use super::shader::shaders;
use crate::backend::locals::{CELL, Locals, Outstanding, Size};
use crate::base::error::Result;

shaders! {
    Blur = "locals/blur" + "shared/each" { across: u32, within: u32 }
    CellMeans = "locals/cell_means" + "shared/each" + "shared/cells" { kind: u32, across: u32 }
    Middle = "locals/middle" + "shared/each" {}
    MoveOutstanding = "locals/move_outstanding" + "shared/each" + "shared/cells" {
        thresholds: [f32; 2], bounds: [f32; 2], border: u32, raise: f32, first_cell: u32,
    }
}

impl Locals for Gpu {
    fn blur(&self, image: &Buffer, steps: [usize; 2], out: &mut Buffer) {
        let [across, within] = steps.map(|step| step as u32);
        self.across_costly(Blur { across, within }, 4 * ELEMENT_WORK, &[Some(out)], &[Some(image)]);
    }

    fn cell_means(&self, image: &Buffer, size: Size<Self>, map: &mut Buffer) {
        let (kind, across, other) = match size {
            Size::Value => (0, 0, None),
            Size::DistanceTo(other) => (1, 0, Some(other)),
            Size::SlopeWithin => (2, 0, None),
            Size::SlopeAcross(step) => (3, step as u32, None),
        };
        self.refresh_ghosts(image);
        self.across_costly(CellMeans { kind, across }, CELL * CELL * ELEMENT_WORK, &[Some(map)], &[Some(image), other]);
    }

    fn middle(&self, image: &Buffer, out: &mut Buffer) {
        self.across(Middle {}, &[Some(out)], &[Some(image)]);
    }

    fn move_outstanding(&self, difference: &mut Buffer, rule: Outstanding, image: &mut Buffer) -> Result<()> {
        let Outstanding { noise, thresholds, border: (border, raise), bounds } = rule;
        let map = self.unsplit(noise.values.len())?;
        self.write_pieces(&map, &noise.values);
        let shader = MoveOutstanding { thresholds, bounds, border: border as u32, raise, first_cell: map.start() };
        self.each(shader, &[Some(image), Some(difference)], &[Some(&map)]);
        Ok(())
    }
}
