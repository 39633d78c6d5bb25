//! The steps from a detector's rows to the data of a solve.

use super::correct::{Correction, RawRow};
use super::padding::Padding;
use super::rings::suppress_rings;
use super::sinogram::Sinogram;

pub(crate) struct Recipe {
    pub correction: Correction,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    /// The bin of the axis, if rings are to be removed.
    pub rings_about: Option<f64>,
    pub padding: Option<Padding>,
}

impl Recipe {
    /// The line integrals of one or more slices' rows, one after the other.
    pub fn sinogram(&self, rows: &[RawRow]) -> Sinogram {
        let mut all = Sinogram::default();
        for row in rows.chunks(self.rows_per_slice).map(|rows| self.one_row(rows)) {
            (all.bins, all.masked) = (row.bins, all.masked + row.masked);
            let rest = rows.len() / self.rows_per_slice * row.values.len() - all.values.len();
            for (all, row) in [(&mut all.values, row.values), (&mut all.weights, row.weights)] {
                all.reserve_exact(rest);
                all.extend(row);
            }
        }
        all
    }

    fn one_row(&self, rows: &[RawRow]) -> Sinogram {
        let mut sinogram = self.correction.apply(rows);
        if let Some(center) = self.rings_about {
            suppress_rings(&mut sinogram, center);
        }
        match self.padding {
            Some(padding) => padding.apply(&sinogram),
            None => sinogram,
        }
    }
}
