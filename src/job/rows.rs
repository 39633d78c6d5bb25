//! Reads and corrects detector rows. If the axis leans, each needs many neighbours, which are kept for the rows to come.

use std::collections::VecDeque;
use std::ops::Range;

use rayon::prelude::*;

use super::Job;
use crate::base::error::Result;
use crate::base::masked::Masked;
use crate::base::observer::lock;
use crate::prepare::{Band, Recipe, Sinogram};

/// The slices that are read at a time for a leaning axis.
const AT_ONCE: usize = 4;

pub(super) struct Rows<'j, 'a> {
    job: &'j Job<'a>,
    pub recipe: &'j Recipe,
    /// Corrected but not yet turned, from this slice of the detector on.
    window: VecDeque<Sinogram>,
    first: usize,
}

impl<'j, 'a> Rows<'j, 'a> {
    pub fn new(job: &'j Job<'a>) -> Self {
        Self { job, recipe: &job.plan.recipe, window: VecDeque::new(), first: 0 }
    }

    /// The line integrals of these detector rows, and what was masked in each slice. It is quickest if the calls rise.
    pub fn read(&mut self, rows: Range<usize>) -> Result<(Sinogram, Vec<Masked>)> {
        let Job { source, plan, engine, .. } = self.job;
        let (recipe, step) = (self.recipe, self.recipe.rows_per_slice);
        let Some(lean) = recipe.lean else {
            let band = lock(source).read(rows)?;
            return Ok(engine.pool.install(|| recipe.with_masks(&band)));
        };
        let (phase, slices) = (rows.start % step, rows.start / step..rows.end / step);
        let lean = recipe.lean_from(lean, phase, plan.slices.height);
        let needed = slices.start.saturating_sub(lean.reach())..lean.rows.min(slices.end + lean.reach());
        let passed = needed.start.checked_sub(self.first).unwrap_or(usize::MAX);
        self.window.drain(..passed.min(self.window.len()));
        self.first = needed.start;
        for next in (needed.start + self.window.len()..needed.end).step_by(AT_ONCE) {
            let band = lock(source).read(phase + next * step..phase + needed.end.min(next + AT_ONCE) * step)?;
            let bands: Vec<Band> = band.split(step).collect();
            engine.pool.install(|| self.window.par_extend(bands.par_iter().map(|band| recipe.corrected(band))));
        }
        let upright = |index: usize| lean.upright(slices.start + index, |slice| &self.window[slice - self.first]);
        Ok(engine.pool.install(|| recipe.gathered(slices.len(), upright)))
    }
}
