//! The Fourier pair.
//!
//! ```text
//! image ⇄ rows' spectra ⇄ a band of the padded spectrum ⇄ views' spectra ⇄ data
//!       rows.rs         bands.rs                        bands.rs         views.rs
//! ```
//!
//! Each step has its exact transpose. The image is real, so only half of its spectrum is made, and that band by band,
//! so that it never leaves the cache.

mod bands;
mod rebinning;
mod rows;
mod transform;
mod views;

use bands::Bands;
use num_complex::Complex32;
pub(super) use rebinning::Rebinned;
use rows::Rows;
use views::Views;

use super::Cpu;
use super::buffers::zeroed;
use crate::backend::fourier::{Lines, Spectrum};
use crate::base::error::Result;
use crate::geometry::Geometry;

/// For one slice and parallel rays.
pub(crate) struct Projector {
    rows: Rows,
    bands: Bands,
    views: Views,
    /// `[band, block of rows, frequency in the band, row in the block]`.
    row_spectra: Vec<f32>,
    /// `[view, frequency]`.
    view_spectra: Vec<f32>,
}

fn complex(values: &mut [f32]) -> &mut [Complex32] {
    bytemuck::cast_slice_mut(values)
}

impl Projector {
    pub fn new(geometry: &Geometry) -> Result<Self> {
        let spectrum = Spectrum::new(geometry);
        let (views, rows) = (Views::new(geometry.bins, Lines::new(geometry, &spectrum)), Rows::new(spectrum));
        let (row_spectra, view_spectra) = (zeroed(2 * rows.spectra())?, zeroed(2 * geometry.views() * views.longest)?);
        Ok(Self { bands: Bands::new(&rows, &views), rows, views, row_spectra, view_spectra })
    }

    pub fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        let (row_spectra, view_spectra) = (complex(&mut self.row_spectra), complex(&mut self.view_spectra));
        self.rows.forward(cpu, image, row_spectra);
        self.bands.forward(cpu, row_spectra, view_spectra);
        self.views.forward(cpu, view_spectra, data);
    }

    pub fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let (row_spectra, view_spectra) = (complex(&mut self.row_spectra), complex(&mut self.view_spectra));
        self.views.back(cpu, data, view_spectra);
        self.bands.back(cpu, view_spectra, row_spectra);
        self.rows.back(cpu, row_spectra, image);
    }
}
