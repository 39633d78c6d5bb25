//! Reads and corrects detector rows. If the axis tilts, each needs many neighbours, which are kept for the rows to come.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use rayon::ThreadPool;
use rayon::prelude::*;

use super::reader::{Reader, Selection};
use crate::base::error::Result;
use crate::base::masked::Masked;
use crate::base::observer::lock;
use crate::correct::{Band, Recipe, Sinogram};

/// The slices that are read at a time for a tilted axis.
const AT_ONCE: usize = 4;

pub(crate) struct Regions<'a> {
    reader: &'a Mutex<Reader>,
    selection: &'a Selection,
    recipe: &'a Recipe,
    pool: &'a ThreadPool,
    /// Corrected but not yet turned, from this slice of the detector on.
    window: VecDeque<Sinogram>,
    first: usize,
}

impl<'a> Regions<'a> {
    pub fn new(reader: &'a Mutex<Reader>, selection: &'a Selection, recipe: &'a Recipe, pool: &'a ThreadPool) -> Self {
        Self { reader, selection, recipe, pool, window: VecDeque::new(), first: 0 }
    }

    pub fn raw(&self, rows: Range<usize>) -> Result<Band> {
        lock(self.reader).read(self.selection, rows)
    }

    /// The line integrals of these detector rows, and what was masked in each slice. It is quickest if the calls rise.
    pub fn read(&mut self, rows: Range<usize>) -> Result<(Sinogram, Vec<Masked>)> {
        let Self { recipe, pool, .. } = *self;
        let Some(tilt) = recipe.tilt else {
            let band = self.raw(rows)?;
            return Ok(pool.install(|| recipe.with_masks(&band)));
        };
        let step = recipe.rows_per_slice;
        let phase = rows.start % step;
        let slices = rows.start / step..rows.end / step;
        let tilt = recipe.tilt_from(tilt, phase, lock(self.reader).data.shape()[1]);
        let needed = slices.start.saturating_sub(tilt.reach())..tilt.rows.min(slices.end + tilt.reach());
        let passed = needed.start.checked_sub(self.first).unwrap_or(usize::MAX);
        self.window.drain(..passed.min(self.window.len()));
        self.first = needed.start;
        for next in (needed.start + self.window.len()..needed.end).step_by(AT_ONCE) {
            let band = self.raw(phase + next * step..phase + needed.end.min(next + AT_ONCE) * step)?;
            let bands: Vec<Band> = band.split(step).collect();
            pool.install(|| self.window.par_extend(bands.par_iter().map(|band| recipe.corrected(band))));
        }
        let upright = |index: usize| tilt.upright(slices.start + index, |slice| &self.window[slice - self.first]);
        Ok(pool.install(|| recipe.gathered(rows.start, slices.len(), upright)))
    }
}
