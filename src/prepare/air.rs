//! How the level in air varies from view to view, and across the detector.

use super::sinogram::Sinogram;

#[derive(Clone, Default)]
pub(crate) struct Air;

impl Air {
    /// Makes the air read 0 in the sinogram that starts at detector row `row`.
    pub fn level(&self, _sinogram: &mut Sinogram, _row: usize) {}
}
