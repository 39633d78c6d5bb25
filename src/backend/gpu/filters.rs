//! Convolution along the detector, in batches of lines.

use super::device::Gpu;
use super::pieces::Buffer;
use super::shader::{Header, Part, shaders};
use crate::backend::filters::Filters;
use crate::base::error::Result;

shaders! {
    Convolve = "convolve" {}
}

impl Filters for Gpu {
    type Filter = wgpu::Buffer;

    fn filter(&self, bins: usize) -> Result<wgpu::Buffer> {
        self.queue.storage(bins)
    }

    fn set_taps(&self, filter: &mut wgpu::Buffer, taps: &[f32]) {
        self.queue.write(filter, 0, taps);
    }

    fn convolve(&self, taps: &wgpu::Buffer, data: &Buffer, out: &mut Buffer) {
        for (source, out) in data.pieces.iter().zip(&out.pieces) {
            let bins = out.part.shape[0] as usize;
            // Four lines share each multiplication's loads.
            let (lines, line_work) = (out.part.count as usize / bins, (bins * bins).div_ceil(4));
            let most = (self.queue.limits.work_per_submission as usize / line_work).max(1);
            for first in (0..lines).step_by(most) {
                let batch = most.min(lines - first);
                let header =
                    Header { out: Part { first: first as u32, ..out.part }, batch: batch as u32, ..Header::default() };
                let groups = bins.div_ceil(64) * batch.div_ceil(4);
                self.queue.dispatch(
                    Convolve {},
                    header,
                    &[&out.buffer, &source.buffer, taps],
                    groups,
                    batch * line_work,
                );
            }
        }
    }
}
