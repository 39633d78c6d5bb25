//! Blurs, and maps that have one value for each cell of a slice.

use super::lane::Gpu;
use super::pieces::Buffer;
use super::shader::shaders;

shaders! {
    Blur = "blur" + "shared/each" { axis: u32 }
    Spread = "spread" + "shared/each" {}
}

impl Gpu {
    /// By [1 2 1]/4 along the columns, the rows or the slices, for an `axis` of 0, 1 or 2.
    pub fn blur(&self, image: &Buffer, axis: u32, out: &mut Buffer) {
        self.refresh_ghosts(image);
        self.each(Blur { axis }, &[Some(out)], &[Some(image)]);
    }

    /// Interpolates cells to their voxels.
    pub fn spread(&self, cells: &Buffer, out: &mut Buffer) {
        self.across(Spread {}, &[Some(out)], &[Some(cells)]);
    }
}
