//! Moves a frame by a fraction of a pixel, with a kernel that hardly blurs.

use std::ops::Range;

use super::sinogram::fill_gaps;
use crate::base::elementary::lanczos;

const LOBES: isize = 3;
const TAPS: usize = 2 * LOBES as usize + 1;

/// A frame of this many rows and bins, which is to move by some columns and rows. Its edges go on for ever.
pub(crate) struct Shift {
    pub size: [usize; 2],
    pub by: [f64; 2],
}

impl Shift {
    /// The offset of the first sample, and the weights, along the columns (0) or the rows (1).
    fn taps(&self, axis: usize) -> (isize, [f32; TAPS]) {
        let offset = -self.by[axis];
        (offset.round() as isize - LOBES, lanczos(offset - offset.round()))
    }

    fn row(&self, row: usize, tap: usize) -> usize {
        (row + tap).saturating_add_signed(-self.by[1].round() as isize - LOBES).min(self.size[0] - 1)
    }

    /// The stored rows that some moved ones are made of.
    pub fn sources(&self, rows: &Range<usize>) -> Range<usize> {
        self.row(rows.start, 0)..self.row(rows.end - 1, TAPS - 1) + 1
    }

    /// `stored` holds those sources. Values that are not finite are filled first.
    pub fn apply(&self, stored: &mut [f32], rows: Range<usize>) -> Vec<f32> {
        let (bins, first, (offset, along), (_, down)) =
            (self.size[1], self.sources(&rows).start, self.taps(0), self.taps(1));
        stored.chunks_mut(bins).for_each(fill_gaps);
        let (mut out, mut line) = (Vec::with_capacity(rows.len() * bins), vec![0.0; bins]);
        for row in rows {
            line.fill(0.0);
            for (tap, weight) in down.into_iter().enumerate() {
                line.iter_mut()
                    .zip(&stored[(self.row(row, tap) - first) * bins..])
                    .for_each(|(sum, value)| *sum += weight * value);
            }
            let wide: Vec<f32> =
                (0..bins + TAPS - 1).map(|at| line[at.saturating_add_signed(offset).min(bins - 1)]).collect();
            out.extend(
                wide.windows(TAPS)
                    .map(|near| near.iter().zip(along).map(|(value, weight)| value * weight).sum::<f32>()),
            );
        }
        out
    }
}
