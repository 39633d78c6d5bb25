//! Convolution along the detector.

use super::lane::Gpu;
use super::pieces::Buffer;
use super::shader::{Header, shaders};
use crate::backend::filters::Filters;
use crate::base::error::Result;

shaders! {
    Convolve = "convolve" {}
}

impl Filters for Gpu {
    type Filter = Buffer;

    fn filter(&self, bins: usize) -> Result<Buffer> {
        self.array([1, 1, bins])
    }

    fn set_taps(&self, filter: &mut Buffer, taps: &[f32]) {
        self.write_pieces(filter, taps);
    }

    fn convolve(&self, taps: &Buffer, data: &Buffer, out: &mut Buffer) {
        let taps = &taps.pieces[0];
        for (source, out) in data.pieces.iter().zip(&out.pieces) {
            let (bins, values) = (out.part.shape[0] as usize, out.part.count as usize);
            let header = Header { out: out.part, source: taps.part, ..Header::default() };
            self.cover(2 * values);
            // Four lines share each multiplication's loads.
            let (groups, work) = (bins.div_ceil(64) * (values / bins).div_ceil(4), (values * bins).div_ceil(4));
            self.dispatch(Convolve {}, header, &[&out.buffer, &source.buffer, &taps.buffer], groups, work);
        }
    }
}
