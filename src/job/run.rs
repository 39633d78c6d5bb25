//! Solves every slab of a job.

use std::ops::Range;
use std::sync::atomic::AtomicBool;

use super::Job;
use super::engine::Task;
use super::follower::Follower;
use super::frames::Frames;
use super::record::Record;
use super::rows::Rows;
use super::slab_solve::{Input, Read, SlabSolve};
use super::slabs::Slab;
use super::stream::stream;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::Stop;
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::lock;
use crate::prepare::Band;
use crate::settings::resolved::Choices;

impl Job<'_> {
    /// A slice that is solved but not wanted starts from the nearest one that is.
    fn starting_image(&self, slab: &Slab) -> Result<Option<Vec<f32>>> {
        let (Some(init), slices) = (&self.init, self.plan.slices) else { return Ok(None) };
        let ([thickness, size, _], mut image) = (self.plan.crop.kept, Vec::new());
        for row in slab.solved.clone().step_by(slices.rows_each) {
            let slice = (row.saturating_sub(slices.first_row) / slices.rows_each).min(slices.count - 1);
            let wanted: Vec<usize> = (slice * thickness..(slice + 1) * thickness).collect();
            image.append(&mut self.plan.crop.starting_image(&lock(init).read(&wanted, 0..size)?)?);
        }
        Ok(Some(image))
    }

    fn read(&self, slabs: &[Slab], rows: &mut Rows) -> Result<Vec<Input>> {
        let all = slabs[0].solved.start..slabs[slabs.len() - 1].solved.end;
        let band = self.plan.recipe.lean.is_none().then(|| lock(&self.source).read(all)).transpose()?;
        let input = |slab: &Slab| {
            let read = match &band {
                Some(band) => Read::Raw(Band::within(&band.rows, slab.solved.clone())),
                None => Read::Upright(rows.read(slab.solved.clone())?),
            };
            Ok((read, self.starting_image(slab)?))
        };
        slabs.iter().map(input).collect()
    }

    /// Solves slabs in a GPU's lanes, of which there are `seats`. Or solves one, on this thread `alone` or with the whole machine.
    fn solve_group(&self, mut group: Vec<SlabSolve>, seats: usize, alone: bool) -> Result<Vec<(Array, Record)>> {
        loop {
            let mut open: Vec<&mut SlabSolve> = group.iter_mut().filter(|slab| !slab.is_done()).collect();
            let tasks: Vec<_> = open.iter_mut().map(|slab| slab.next_solve()).collect();
            let solutions = match tasks.len() {
                0 => break,
                _ if alone => tasks.into_iter().map(|mut task| task.run(&Cpu::serial())).collect::<Result<_>>()?,
                _ => self.engine.run_together(tasks, seats, &self.log)?,
            };
            let solved = open.into_iter().zip(solutions).collect();
            self.engine
                .for_each(solved, |(slab, solution)| slab.accept(solution, alone || seats > 1))
                .into_iter()
                .collect::<Result<()>>()?;
        }
        let results = self.engine.for_each(group, SlabSolve::results).into_iter().collect::<Result<Vec<_>>>()?;
        Ok(results.into_iter().flatten().collect())
    }

    /// Solves the slices after those in `records`, and adds theirs. `write` also gets a slice that was interrupted. The caller
    /// holds `held` bytes of the memory limit.
    pub(super) fn solve_slabs(
        &self,
        (choices, held): (Choices, u64),
        frames: Option<&Frames>,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (slices, log, flow) = (self.plan.slices, &self.log, self.flow(held, choices.is_coupled())?);
        if let Some(volume) = &self.plan.volume {
            return self.solve_volume(volume, (choices, held), records, write);
        }
        let (slabs, shown) = (slices.slabs(records.len(), choices.is_coupled()), slices.rows_of(slices.middle()).start);
        // Thick slabs are few, and the last would leave the other threads idle.
        let alone = flow.workers > 1 && flow.workers == self.engine.threads() && !choices.is_coupled();
        let (alone, groups) = (alone && !self.engine.has_gpu(), Vec::from_iter(slabs.chunks(flow.lanes)));
        let solve = |index: usize, inputs: Vec<Input>, abandoned: &AtomicBool| {
            let pose = |(slab, input)| {
                let slab: &Slab = slab;
                let frames = frames.filter(|_| slab.kept.contains(&shown));
                let follower =
                    Follower { plan: &self.plan, observer: log.observer, slab, frames, abandoned, earlier: None };
                SlabSolve::new(self, follower, input, choices, groups[index].len())
            };
            self.solve_group(self.engine.for_each(groups[index].iter().zip(inputs).collect(), pose), flow.lanes, alone)
        };
        log.observer.slices(records.len(), slices.count);
        let write_slab = |_, solved: Vec<(Array, Record)>| {
            for (image, mut record) in solved {
                let history = &mut record.run.history;
                if history.len() > 2
                    && (slices.count * history.len() * size_of::<Iteration>()) as u64 > self.budget.limit / 16
                {
                    *history = vec![history[0], history[history.len() - 1]];
                    log.tell(Finding::HistoriesCut);
                }
                write(&image, &record)?;
                let stop = record.run.stop;
                records.push(record);
                if stop == Stop::Interrupted {
                    return Fault::Interrupted.raise();
                }
                log.observer.slices(records.len(), slices.count);
            }
            Ok(())
        };
        let mut rows = Rows::new(self);
        let read = |some: Range<usize>| {
            let mut inputs = self.read(&groups[some.clone()].concat(), &mut rows)?.into_iter();
            Ok(groups[some].iter().map(|group| inputs.by_ref().take(group.len()).collect()).collect())
        };
        stream(0..groups.len(), flow, read, solve, write_slab)
    }
}
