//! The steps from a detector's rows to the data of a solve.

use super::air::Air;
use super::columns::mask_bad_columns;
use super::correct::Correction;
use super::padding::Padding;
use super::raw::Band;
use super::released::Released;
use super::rings::suppress_rings;
use super::sinogram::Sinogram;
use super::weights::Weighting;
use crate::base::masked::Masked;

pub(crate) enum Steps {
    Current { correction: Correction, air: Air, rings: bool, weighting: Option<Weighting> },
    Released(Released),
}

pub(crate) struct Recipe {
    pub steps: Steps,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    /// The bin of the axis.
    pub center: f64,
    pub padding: Option<Padding>,
}

impl Recipe {
    /// The line integrals of one or more slices' rows, one after the other.
    pub fn sinogram(&self, band: &Band) -> Sinogram {
        self.with_masks(band).0
    }

    /// The same, and what was masked in each slice.
    pub fn with_masks(&self, band: &Band) -> (Sinogram, Vec<Masked>) {
        let (mut all, mut masks) = (Sinogram::default(), Vec::new());
        for row in band.split(self.rows_per_slice).map(|band| self.one_row(&band)) {
            all.bins = row.bins;
            all.masked.merge(&row.masked);
            masks.push(row.masked);
            let rest = band.own.len() / self.rows_per_slice * row.values.len() - all.values.len();
            for (all, row) in [(&mut all.values, row.values), (&mut all.weights, row.weights)] {
                all.reserve_exact(rest);
                all.extend(row);
            }
        }
        (all, masks)
    }

    fn one_row(&self, band: &Band) -> Sinogram {
        let sinogram = match &self.steps {
            Steps::Current { correction, air, rings, weighting } => {
                let mut sinogram = correction.apply(band);
                air.level(&mut sinogram, band.first_row());
                if *rings {
                    mask_bad_columns(&mut sinogram);
                    suppress_rings(&mut sinogram, self.center);
                }
                if let Some(weighting) = weighting {
                    weighting.apply(&mut sinogram);
                }
                sinogram
            }
            Steps::Released(released) => released.finished(band.own(), self.center),
        };
        match self.padding {
            Some(padding) => padding.apply(&sinogram),
            None => sinogram,
        }
    }
}
