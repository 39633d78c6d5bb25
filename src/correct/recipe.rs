//! The steps from a detector's rows to the data of a solve.

use rayon::prelude::*;

use super::air::Air;
use super::columns::{bridge_masked_columns, mask_bad_columns};
use super::hardening::Hardening;
use super::intensities::Correction;
use super::margins::Margins;
use super::metal::Metal;
use super::padding::Padding;
use super::raw::Band;
use super::rings::suppress_rings;
use super::sinogram::Sinogram;
use super::spots::Spots;
use super::tilt::AxisTilt;
use super::weights::Weighting;
use super::zingers::Adjacent;
use crate::base::masked::Masked;

#[derive(Clone)]
pub(crate) struct Recipe {
    pub correction: Correction,
    pub air: Air,
    /// Whether stripes are removed and faulty columns masked.
    pub rings: bool,
    /// Set if the scan has spots.
    pub spots: Option<Spots>,
    pub weighting: Option<Weighting>,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    /// The bin of the axis.
    pub center: f64,
    pub hardening: Option<Hardening>,
    pub metal: Option<Metal>,
    /// For slices that start at the detector's first row.
    pub tilt: Option<AxisTilt>,
    pub padding: Option<Padding>,
    /// Of the detector, and of the padded and upright views.
    pub margins: [Option<Margins>; 2],
}

impl Recipe {
    /// The line integrals of some slices' rows, one after the other, and what was masked in each. They are not turned upright.
    pub fn with_masks(&self, band: &Band) -> (Sinogram, Vec<Masked>) {
        let bands: Vec<Band> = band.split(self.rows_per_slice).collect();
        self.gathered(band.first_row(), bands.len(), |slice| self.corrected(&bands[slice]))
    }

    /// For only these views, which rise and have these `angles`. It must have neither spots nor metal, which know all the views.
    pub fn of_views(&self, views: &[usize], angles: &[f64]) -> Self {
        debug_assert!(self.spots.is_none() && self.metal.is_none());
        let angles = if self.correction.adjacent.is_empty() { &[] } else { angles };
        Self {
            correction: Correction {
                adjacent: Adjacent::list(angles, self.correction.bins),
                ..self.correction.clone()
            },
            air: self.air.of_views(views),
            margins: self.margins.each_ref().map(|margins| margins.as_ref().map(|margins| margins.of_views(views))),
            ..self.clone()
        }
    }

    /// The tilt for slices that start at this row of a detector with `height` of them.
    pub fn tilt_from(&self, tilt: AxisTilt, row: usize, height: usize) -> AxisTilt {
        let step = self.rows_per_slice;
        AxisTilt {
            pivot: [tilt.pivot[0] - row as f64 / step as f64, tilt.pivot[1]],
            rows: (height - row) / step,
            ..tilt
        }
    }

    /// Pads this many slices, takes their metal out, and joins them. Several are spread over the current thread pool.
    pub fn gathered(
        &self,
        first_row: usize,
        slices: usize,
        slice: impl Fn(usize) -> Sinogram + Sync,
    ) -> (Sinogram, Vec<Masked>) {
        let padded = |index: usize| {
            let mut padded = self.padding.map_or_else(|| slice(index), |padding| padding.apply(&slice(index)));
            self.margins[1].iter().for_each(|margins| margins.apply(&mut padded, 0));
            self.metal
                .iter()
                .for_each(|metal| metal.take_out(&mut padded, first_row + index * self.rows_per_slice, index));
            padded
        };
        if slices == 1 {
            let row = padded(0);
            let masks = vec![row.masked.clone()];
            return (row, masks);
        }
        // The first few slices tell the size of the arrays.
        let first: Vec<Sinogram> = (0..slices.min(rayon::current_num_threads())).into_par_iter().map(padded).collect();
        let (bins, length) = (first[0].bins, first[0].values.len());
        let [values, weights] = [(); 2].map(|()| vec![0.0; slices * length]);
        let mut all = Sinogram { bins, values, weights, ..Sinogram::default() };
        let parts = all.values.par_chunks_mut(length).zip(all.weights.par_chunks_mut(length)).enumerate();
        let fill = |(index, (values, weights)): (usize, (&mut [f32], &mut [f32]))| {
            let row = if let Some(row) = first.get(index) { row } else { &padded(index) };
            values.copy_from_slice(&row.values);
            weights.copy_from_slice(&row.weights);
            (row.masked.clone(), row.metal.clone())
        };
        let (masks, metal): (Vec<Masked>, Vec<_>) = parts.with_max_len(1).map(fill).unzip();
        all.metal = metal.into_iter().flatten().collect();
        masks.iter().for_each(|masked| all.masked.merge(masked));
        (all, masks)
    }

    /// One slice, as the detector sees it.
    pub fn corrected(&self, band: &Band) -> Sinogram {
        let mut sinogram = self.correction.apply(band);
        self.air.level(&mut sinogram, band.first_row());
        if self.rings {
            mask_bad_columns(&mut sinogram);
            suppress_rings(&mut sinogram, self.center);
            self.spots.iter().for_each(|spots| spots.mask(&mut sinogram));
        }
        bridge_masked_columns(&mut sinogram);
        if let Some(weighting) = &self.weighting {
            weighting.apply(&mut sinogram);
        }
        self.margins[0].iter().for_each(|margins| margins.apply(&mut sinogram, band.first_row()));
        self.hardening.iter().for_each(|hardening| hardening.apply(&mut sinogram));
        sinogram
    }
}
