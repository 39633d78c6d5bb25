//! What a job works with: its reader, its threads or GPU, its memory, and its log.

use std::ops::Range;
use std::sync::Mutex;

use super::Plan;
use super::budget::Budget;
use crate::base::error::Result;
use crate::base::observer::{Log, lock};
use crate::correct::Sinogram;
use crate::engine::Engine;
use crate::scan::{Reader, Regions};

pub(crate) struct Resources<'a> {
    pub reader: Mutex<Reader>,
    pub engine: Engine,
    pub budget: Budget,
    pub log: Log<'a>,
}

impl Resources<'_> {
    pub fn regions<'r>(&'r self, plan: &'r Plan) -> Regions<'r> {
        Regions::new(&self.reader, &plan.selection, &plan.recipe, &self.engine.pool)
    }

    /// The corrected data of some detector rows.
    pub fn sinogram(&self, plan: &Plan, rows: Range<usize>) -> Result<Sinogram> {
        Ok(self.regions(plan).read(rows)?.0)
    }

    /// Unpacks what the choices and the tiles will read of a compressed scan.
    pub fn unpack(&self, plan: &Plan) -> Result<()> {
        let samples =
            [plan.sample.start, plan.slices.middle_of_detector()].map(|row| row..row + plan.recipe.rows_per_slice);
        let mut reader = lock(&self.reader);
        reader.unpacking.is_eager = true;
        reader.unpack(&plan.selection.frames, &samples, &self.log)
    }

    /// Fails unless the plan fits the budget. Unpacked rows give way to it, and the answer is what they leave.
    pub fn make_room(&self, plan: &Plan, budget: Budget, coupled: bool) -> Result<Budget> {
        plan.require(&budget, coupled)?;
        let mut reader = lock(&self.reader);
        reader.keep_within(budget.limit - plan.least(&budget, coupled), &self.log)?;
        Ok(budget.holding(reader.bytes_in_memory()))
    }
}
