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
        if let [band] = &bands[..] {
            let row = self.one_row(band);
            let masks = vec![row.masked.clone()];
            return (row, masks);
        }
        // The first few slices tell the size of the arrays.
        let first: Vec<Sinogram> =
            bands.par_iter().take(rayon::current_num_threads()).map(|band| self.one_row(band)).collect();
        let (bins, length) = (first[0].bins, first[0].values.len());
        let [values, weights] = [(); 2].map(|()| vec![0.0; bands.len() * length]);
        let mut all = Sinogram { bins, values, weights, ..Sinogram::default() };
        let parts = all.values.par_chunks_mut(length).zip(all.weights.par_chunks_mut(length)).enumerate();
        let fill = |(index, (values, weights)): (usize, (&mut [f32], &mut [f32]))| {
            let row = if let Some(row) = first.get(index) { row } else { &self.one_row(&bands[index]) };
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
