//! Divides the detector rows of a job among its solves.

use std::ops::Range;

/// The most slices that a coupled solve is kept for, and the fewest to which a small GPU lowers that.
pub(super) const THICKNESS: usize = 24;
pub(super) const THINNEST: usize = 4;
/// The slices that it solves on either side of those and discards. The pull of a slab's end dies away within them.
const OVERLAP: usize = 4;

/// The most slices of a coupled solve.
pub(super) const THICKEST: usize = THICKNESS + 2 * OVERLAP;

/// The slices of a job's result. A cone's whole volume counts as one.
#[derive(Clone, Copy)]
pub(super) struct Slices {
    pub count: usize,
    pub first_row: usize,
    /// Detector rows before binning.
    pub rows_each: usize,
    /// Of the whole detector.
    pub height: usize,
    /// The most slices that a coupled solve is kept for.
    pub thickness: usize,
}

/// What one solve covers, in detector rows.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Slab {
    pub solved: Range<usize>,
    /// Those that are clear of its overlaps.
    pub core: Range<usize>,
    /// Those of the core that the job wants.
    pub kept: Range<usize>,
}

impl Slices {
    pub fn rows_of(self, slice: usize) -> Range<usize> {
        let first = self.first_row + slice * self.rows_each;
        first..first + self.rows_each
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
        all.slabs(0, true).iter().map(|slab| slab.solved.len() / self.rows_each).max().unwrap_or(1)
    }

    /// The solves of the slices from number `first` on. The detector alone fixes them, so that a slice comes out the
    /// same whichever others are wanted.
    pub fn slabs(self, first: usize, coupled: bool) -> Vec<Slab> {
        if !coupled {
            let alone = |rows: Range<usize>| Slab { solved: rows.clone(), core: rows.clone(), kept: rows };
            return (first..self.count).map(|slice| alone(self.rows_of(slice))).collect();
        }
        let (all, wanted) = (self.on_detector(), self.rows_of(first).start..self.rows_of(self.count).start);
        let row = |slice: usize| self.first_row % self.rows_each + slice * self.rows_each;
        // The two outer slabs have no overlap at the detector's ends, and keep that many more.
        let inner = all.saturating_sub(2 * OVERLAP);
        let count = inner.div_ceil(self.thickness).max(1);
        let cut = |index: usize| if index == count { all } else { index.min(1) * OVERLAP + index * inner / count };
        let slab = |index: usize| {
            let (start, end) = (cut(index), cut(index + 1));
            Slab {
                solved: row(start.saturating_sub(OVERLAP))..row(all.min(end + OVERLAP)),
                core: row(start)..row(end),
                kept: row(start).max(wanted.start)..row(end).min(wanted.end),
            }
        };
        (0..count).map(slab).filter(|slab| !slab.kept.is_empty()).collect()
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
    use super::*;

    #[test]
    fn slabs_cover_the_wanted_rows_once_and_do_not_depend_on_them() {
        let random = &mut fastrand::Rng::with_seed(0);
        for _ in 0..500 {
            let (rows_each, height) = (random.usize(1..4), random.usize(3..300));
            let first_row = random.usize(..=height - rows_each);
            let count = random.usize(1..=(height - first_row) / rows_each);
            let (slices, done) = (
                Slices { count, first_row, rows_each, height, thickness: random.usize(THINNEST..=THICKNESS) },
                random.usize(..=count),
            );
            let all = Slices { count: slices.on_detector(), first_row: first_row % rows_each, ..slices }.slabs(0, true);
            let slabs = slices.slabs(done, true);
            let kept = slabs.iter().flat_map(|slab| slab.kept.clone());
            assert!(kept.eq(first_row + done * rows_each..first_row + count * rows_each));
            for Slab { solved, core, .. } in &slabs {
                assert!(all.iter().any(|other| (&other.solved, &other.core) == (solved, core)));
                assert!(solved.end <= height && solved.len() <= THICKEST * rows_each);
                assert!(core.start - solved.start == OVERLAP * rows_each || core.start < rows_each);
                assert!(solved.end - core.end == OVERLAP * rows_each || core.end + rows_each > height);
            }
        }
    }
}
