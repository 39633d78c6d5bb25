//! Divides the detector rows of a job among its solves.

use std::ops::Range;

/// A slab is what one solve covers: a slice of a stack, or a whole cone-beam volume.
#[derive(Clone, Copy)]
pub(super) struct Slabs {
    pub count: usize,
    pub first_row: usize,
    /// Detector rows before binning.
    pub rows_each: usize,
}

impl Slabs {
    /// The detector rows of some slabs.
    pub fn rows(self, slabs: Range<usize>) -> Range<usize> {
        let row = |slab: usize| self.first_row + slab * self.rows_each;
        row(slabs.start)..row(slabs.end)
    }

    pub fn rows_of(self, slab: usize) -> Range<usize> {
        self.rows(slab..slab + 1)
    }

    pub fn middle(self) -> usize {
        self.count / 2
    }
}
