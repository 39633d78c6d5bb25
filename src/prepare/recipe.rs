//! The steps from a detector's rows to the data of a solve.

use rayon::prelude::*;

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

    /// The same, and what was masked in each slice. Several slices are spread over the current thread pool.
    pub fn with_masks(&self, band: &Band) -> (Sinogram, Vec<Masked>) {
        let bands: Vec<Band> = band.split(self.rows_per_slice).collect();
        let first = self.one_row(&bands[0]);
        if bands.len() == 1 {
            let masks = vec![first.masked.clone()];
            return (first, masks);
        }
        let (bins, length) = (first.bins, first.values.len());
        let mut all = Sinogram {
            bins,
            values: vec![0.0; bands.len() * length],
            weights: vec![0.0; bands.len() * length],
            ..Sinogram::default()
        };
        let parts = all.values.par_chunks_mut(length).zip(all.weights.par_chunks_mut(length)).enumerate();
        let fill = |(index, (values, weights)): (usize, (&mut [f32], &mut [f32]))| {
            let row = if index == 0 { &first } else { &self.one_row(&bands[index]) };
            values.copy_from_slice(&row.values);
            weights.copy_from_slice(&row.weights);
            row.masked.clone()
        };
        let masks: Vec<Masked> = parts.with_max_len(1).map(fill).collect();
        masks.iter().for_each(|masked| all.masked.merge(masked));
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
