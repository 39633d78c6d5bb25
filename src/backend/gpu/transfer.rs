//! Restriction, prolongation and coarse bounds.

use super::lane::Gpu;
use super::pieces::Buffer;
use super::shader::shaders;
use super::vectors::bind_bounds;
use crate::backend::transfer::Transfers;
use crate::backend::vectors::Bounds;

shaders! {
    Restrict = "restrict" + "shared/each" + "shared/halving" {}
    Prolong = "prolong" + "shared/each" + "shared/halving" {}
    CoarseStepBounds = "coarse_step_bounds" + "shared/each" + "shared/halving" + "shared/bounds" {
        bounds: [f32; 2], per_voxel: u32,
    }
}

impl Transfers for Gpu {
    fn restrict(&self, fine: &Buffer, coarse: &mut Buffer) {
        self.across(Restrict {}, &[Some(coarse)], &[Some(fine)]);
    }

    fn prolong(&self, coarse: &Buffer, fine: &mut Buffer) {
        self.across(Prolong {}, &[Some(fine)], &[Some(coarse)]);
    }

    fn coarse_step_bounds(&self, y: &Buffer, bounds: &Bounds<Self>, out: &mut [Buffer; 2]) {
        let (bounds, per_voxel, [lower, upper]) = bind_bounds(bounds);
        self.across(CoarseStepBounds { bounds, per_voxel }, &out.each_ref().map(Some), &[Some(y), lower, upper]);
    }
}
