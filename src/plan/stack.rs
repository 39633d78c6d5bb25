//! Divides the slices of a stack into tiles.

use std::ops::Range;

use super::tile::{Tile, shared};

/// The most slices that a coupled solve is kept for, and the fewest to which a small GPU lowers that.
pub(crate) const THICKNESS: usize = 24;
pub(crate) const THINNEST: usize = 4;
/// The slices that it solves on either side of those and discards. The error from a slab's boundary decays within them.
const OVERLAP: usize = 4;

/// The most slices of a coupled solve.
pub(crate) const THICKEST: usize = THICKNESS + 2 * OVERLAP;

/// The slices of a job's result. A cone's whole volume counts as one.
#[derive(Clone, Copy)]
pub(crate) struct Slices {
    pub count: usize,
    pub first_row: usize,
    /// Detector rows before binning.
    pub rows_each: usize,
    /// Of the whole detector.
    pub height: usize,
    /// The most slices that a coupled solve is kept for.
    pub thickness: usize,
}

impl Slices {
    pub fn rows_of(self, slice: usize) -> Range<usize> {
        let first = self.first_row + slice * self.rows_each;
        first..first + self.rows_each
    }

    /// The detector rows of some slices, numbered along the whole detector.
    pub fn rows_across(self, slices: &Range<usize>) -> Range<usize> {
        let phase = self.first_row % self.rows_each;
        phase + slices.start * self.rows_each..phase + slices.end * self.rows_each
    }

    pub fn middle(self) -> usize {
        self.count / 2
    }

    /// How many slices the whole detector has.
    pub fn on_detector(self) -> usize {
        (self.height - self.first_row % self.rows_each) / self.rows_each
    }

    /// The first row of the detector's middle slice.
    pub fn middle_of_detector(self) -> usize {
        self.first_row % self.rows_each + self.on_detector() / 2 * self.rows_each
    }

    /// The most slices that a coupled solve covers.
    pub fn thickest(self) -> usize {
        let all = Self { count: self.on_detector(), first_row: self.first_row % self.rows_each, ..self };
        all.tiles(0, true).iter().map(|tile| tile.solved.len()).max().unwrap_or(1)
    }

    /// The tiles of the slices from number `first` on. The detector alone fixes them, so that a slice comes out the same
    /// whichever others are wanted.
    pub fn tiles(self, first: usize, coupled: bool) -> Vec<Tile> {
        let all = self.on_detector();
        let lowest = self.first_row / self.rows_each;
        let wanted = lowest + first..lowest + self.count;
        let tile = |core: Range<usize>, overlap: usize| {
            let solved = core.start.saturating_sub(overlap)..all.min(core.end + overlap);
            Tile {
                rows: self.rows_across(&solved),
                views: None,
                crossed: solved.clone(),
                solved,
                kept: shared(&core, &wanted),
                core,
            }
        };
        if !coupled {
            return wanted.clone().map(|slice| tile(slice..slice + 1, 0)).collect();
        }
        // The two outer slabs have no overlap at the detector's ends, and keep that many more.
        let inner = all.saturating_sub(2 * OVERLAP);
        let count = inner.div_ceil(self.thickness).max(1);
        let cut = |index: usize| if index == count { all } else { index.min(1) * OVERLAP + index * inner / count };
        (0..count).map(|index| tile(cut(index)..cut(index + 1), OVERLAP)).filter(|tile| !tile.kept.is_empty()).collect()
    }

    /// The detector rows of up to `count` slices around the one that starts at `row`.
    pub fn around(self, row: usize, count: usize) -> Range<usize> {
        let (step, phase) = (self.rows_each, row % self.rows_each);
        let all = (self.height - phase) / step;
        let first = (row / step).saturating_sub(count / 2).min(all.saturating_sub(count));
        phase + first * step..phase + all.min(first + count) * step
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn slabs_cover_the_wanted_rows_once_and_do_not_depend_on_them() {
        let random = &mut rand_pcg::Pcg64::seed_from_u64(0);
        for _ in 0..500 {
            let (rows_each, height) = (random.random_range(1..4), random.random_range(3..300));
            let first_row = random.random_range(0..=height - rows_each);
            let count = random.random_range(1..=(height - first_row) / rows_each);
            let (slices, done) = (
                Slices { count, first_row, rows_each, height, thickness: random.random_range(THINNEST..=THICKNESS) },
                random.random_range(0..=count),
            );
            let all = Slices { count: slices.on_detector(), first_row: first_row % rows_each, ..slices }.tiles(0, true);
            let tiles = slices.tiles(done, true);
            let kept = tiles.iter().flat_map(|tile| slices.rows_across(&tile.kept));
            assert!(kept.eq(first_row + done * rows_each..first_row + count * rows_each));
            for Tile { rows, solved, core, .. } in &tiles {
                assert!(all.iter().any(|other| (&other.solved, &other.core) == (solved, core)));
                assert!(rows.end <= height && solved.len() <= THICKEST);
                assert!(core.start - solved.start == OVERLAP || core.start == 0);
                assert!(solved.end - core.end == OVERLAP || core.end == slices.on_detector());
            }
        }
    }
}
