//! The pieces in which a volume is solved.

use std::ops::Range;

/// What one solve reads, solves and keeps. Slices are numbered along the whole detector, or along all that a cone's rays
/// can cross, and each range of them lies within the one before it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tile {
    /// The detector rows to read, before binning.
    pub rows: Range<usize>,
    /// The views in which they are read, unless in all.
    pub views: Option<Range<usize>>,
    /// The slices that their rays cross. Those that are not solved are found on a coarse grid.
    pub crossed: Range<usize>,
    pub solved: Range<usize>,
    /// Those that are clear of the overlaps with other tiles.
    pub core: Range<usize>,
    /// Those that go into the result.
    pub kept: Range<usize>,
}

impl Tile {
    /// Some of its slices, counted from the first that is solved.
    pub fn places(&self, slices: &Range<usize>) -> Range<usize> {
        slices.start - self.solved.start..slices.end - self.solved.start
    }
}

pub(super) fn shared(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}
