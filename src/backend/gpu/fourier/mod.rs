//! The Fourier pair, on as many slices at once as two working arrays hold.
//!
//! ```text
//! image ⇄ rows' spectra ⇄ spectrum ⇄ views' spectra ⇄ parallel data ⇄ a fan's data
//!       transform.rs   transform.rs  lines.rs    transform.rs     rebinning.rs
//! ```

mod lines;
mod rebinning;
mod transform;

use lines::Sampling;
use rebinning::Fan;
use transform::{RealLines, Scratch};

use super::lane::Gpu;
use super::pieces::{Buffer, Span};
use super::pool::Seat;
use crate::backend::fourier::{Lines, Rebinning, Spectrum};
use crate::base::error::Result;
use crate::geometry::Geometry;

#[cfg(test)]
pub(super) const SHADERS: [&[super::shader::Listing]; 3] = [lines::SHADERS, rebinning::SHADERS, transform::SHADERS];

pub(crate) struct Fourier {
    rows: RealLines,
    views: RealLines,
    sampling: Sampling,
    fan: Option<Fan>,
    scratch: [Seat; 2],
    /// Of the stack, and the most that go through at once.
    slices: [usize; 2],
}

impl Fourier {
    /// `None` if a slice is too large for the device's bindings.
    pub(super) fn new(gpu: &Gpu, geometry: &Geometry) -> Result<Option<Self>> {
        let rebinning = geometry.trajectory.beam.map(|beam| Rebinning::new(geometry, beam));
        let (parallel, spectrum) =
            (rebinning.as_ref().map_or(geometry, |rebinning| &rebinning.parallel), Spectrum::new(geometry));
        let (lines, [down, across]) = (Lines::new(parallel, &spectrum), &spectrum.factors);
        let kept = [spectrum.lengths[0], spectrum.lengths[1] / 2 + 4];
        let rows = RealLines::new(gpu, [down, across], spectrum.origin, spectrum.lengths[1], kept)?;
        let (ones, kept) =
            ([parallel.views(), parallel.bins].map(|length| vec![1.0; length]), [parallel.views(), lines.longest + 1]);
        let views = RealLines::new(gpu, ones.each_ref(), [0; 2], lines.length, kept)?;

        let (each, whole) = (rows.values().max(views.values()), |shape| {
            gpu.largest_piece(shape).is_ok_and(|piece| piece[1] == shape[1])
        });
        if 4 * each as u64 > gpu.limits().binding_bytes || !whole(geometry.grid) || !whole(geometry.data_shape()) {
            return Ok(None);
        }
        let fan = rebinning.as_ref().map(|rebinning| Fan::new(gpu, geometry, rebinning)).transpose()?;
        let slices = [geometry.grid[0], gpu.fitting(each, geometry.grid[0])];
        let scratch = [gpu.seat(each * slices[1])?, gpu.seat(each * slices[1])?];
        Ok(Some(Self { sampling: Sampling::new(gpu, &spectrum, &lines)?, rows, views, fan, scratch, slices }))
    }

    /// Calls `work` with the same few slices of the image and the data.
    fn in_batches<'a>(
        &'a self,
        gpu: &'a Gpu,
        [image, data]: [&'a Buffer; 2],
        work: impl Fn(&mut Scratch<'a>, Span<'a>, Span<'a>),
    ) {
        let (mut first, [all, most]) = (0, self.slices);
        while first < all {
            let slices =
                data.slices_from(first, image.slices_from(first, most).part.extent[2] as usize).part.extent[2] as usize;
            let scratch = &mut Scratch::new(gpu, self.scratch.each_ref(), slices);
            work(scratch, image.slices_from(first, slices), data.slices_from(first, slices));
            first += slices;
        }
    }

    pub(super) fn forward(&self, gpu: &Gpu, image: &Buffer, data: &Buffer) {
        self.in_batches(gpu, [image, data], |scratch, image, data| {
            let rows = self.rows.transform(scratch, image);
            let spectrum = scratch.transform_columns(rows, -1.0);
            let views = self.sampling.sample(scratch, spectrum, self.views.kept);
            let rays = self.views.transposed(scratch, views, self.fan.is_none().then_some(data));
            self.fan.iter().for_each(|fan| fan.forward(gpu, rays, data));
        });
    }

    pub(super) fn back(&self, gpu: &Gpu, data: &Buffer, image: &Buffer) {
        self.in_batches(gpu, [image, data], |scratch, image, data| {
            let rays = self.fan.as_ref().map_or(data, |fan| fan.back(gpu, data, scratch.next(self.views.real, 1)));
            let views = self.views.transform(scratch, rays);
            let spectrum = self.sampling.spread(scratch, views, self.rows.kept);
            let rows = scratch.transform_columns(spectrum, 1.0);
            self.rows.transposed(scratch, rows, Some(image));
        });
    }
}
