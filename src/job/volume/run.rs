//! Reconstructs the slabs of a cone, one after the other, each with the whole machine.

use std::ops::Range;
use std::time::Instant;

use super::slabs::{Slab, Volume};
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Kernels, Projection};
use crate::base::array::Array;
use crate::base::choices::{Step, Stop};
use crate::base::error::{Error, Result};
use crate::base::history::{Iteration, Run};
use crate::base::masked::Masked;
use crate::base::messages::{Bytes, Fault, Finding, GpuTrouble};
use crate::base::observer::{Observer, Progress, lock};
use crate::geometry::{Geometry, count};
use crate::job::Job;
use crate::job::crop::Crop;
use crate::job::engine::Task;
use crate::job::memory::{BYTES_PER_VALUE, Needs};
use crate::job::record::Record;
use crate::job::rows::Rows;
use crate::job::tasks::{Check, Solve, has_settled};
use crate::model::problem::Problem;
use crate::prepare::Sinogram;
use crate::settings::resolved::Choices;
use crate::solver::check::{Flaw, Scope};
use crate::solver::driver::Watcher;
use crate::solver::fbp::RowFilter;
use crate::solver::slab::{check_paged, drop_outside, solve_paged};
use crate::solver::solve::{Method, Solution};

/// Rows that are read at once hold at most this many rays, or one row for each thread.
const BAND: usize = 1 << 20;

/// A slab's image, with what is recorded of it.
struct Outcome {
    solution: Solution<Image>,
    flaw: Option<Flaw>,
    unbounded: bool,
}

enum Image {
    Whole(Vec<f32>),
    Paged(Buffer),
}

struct Follower<'a> {
    observer: &'a dyn Observer,
    rows: [usize; 2],
}

impl Watcher for Follower<'_> {
    fn should_stop(&self) -> bool {
        self.observer.should_stop()
    }

    fn iteration(&mut self, iteration: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        self.observer.iteration(&Progress { rows: self.rows, iteration: *iteration, image: None });
        Ok(!self.observer.should_stop())
    }
}

/// FDK's back projection of rows that are filtered.
struct BackProjection(Geometry, Vec<f32>);

impl Task for BackProjection {
    type Output = Vec<f32>;

    fn run<B: Kernels>(&mut self, backend: &B) -> Result<Vec<f32>> {
        let (shape, mut image) = (self.0.data_shape(), backend.zeros(self.0.grid)?);
        // A GPU may fail, and leave the same data to the CPU.
        let data =
            if B::REMOTE { backend.upload(shape, &self.1) } else { backend.adopt(shape, std::mem::take(&mut self.1)) };
        backend.back_filtered(&self.0, &data?, &mut image)?;
        backend.release(image)
    }
}

/// The work on one slab.
struct Work<'a> {
    job: &'a Job<'a>,
    volume: &'a Volume,
    slab: &'a Slab,
    paged: Paged,
    spare: u64,
    /// What was masked in the rows that lie across from its slices.
    masked: Masked,
}

impl Work<'_> {
    /// Calls `take` with some of the slab's rows at a time, by their numbers within it.
    fn read(&mut self, mut take: impl FnMut(&Paged, Range<usize>, Sinogram) -> Result<()> + Send) -> Result<()> {
        let (job, rows, own) = (self.job, &self.slab.rows, self.job.plan.rows_across(&self.slab.kept));
        let fitting = (self.paged.room.pieces / job.plan.reading_values()).max(1);
        let at_once =
            (BAND / (self.volume.geometry.views() * job.plan.raw_bins)).max(job.engine.threads()).min(fitting);
        let mut reader = Rows::new(job);
        for first in rows.clone().step_by(at_once) {
            if job.log.observer.should_stop() {
                return Fault::Interrupted.raise();
            }
            let some = first..rows.end.min(first + at_once);
            let detector = job.plan.unbinned(&some);
            let (sinogram, masks) = reader.read(detector.clone())?;
            let masks = detector.step_by(job.plan.recipe.rows_per_slice).zip(&masks);
            masks.filter(|(row, _)| own.contains(row)).for_each(|(_, masked)| self.masked.merge(masked));
            job.engine.pool.install(|| take(&self.paged, some.start - rows.start..some.end - rows.start, sinogram))?;
        }
        self.paged.check()
    }

    /// Whether a task's arrays may be whole. It needs the first of these bytes on the CPU, and the second beside a GPU.
    fn fits(&self, [on_cpu, beside_device]: [u64; 2]) -> bool {
        let fits = on_cpu <= self.spare || (self.job.engine.has_gpu() && beside_device <= self.spare);
        if !fits && self.job.engine.has_gpu() {
            self.job.log.tell(Finding::PagedOnCpu);
        }
        fits
    }

    /// If a GPU leaves a task for which the CPU has no room, that is an error, and the slab must start again.
    fn run<T: Task>(&self, mut task: T, on_cpu: u64) -> Result<T::Output> {
        let Job { engine, log, .. } = self.job;
        if on_cpu <= self.spare {
            return engine.run(task, log);
        }
        let outcome = engine.gpu.run(std::slice::from_mut(&mut task), 1, log);
        Ok(outcome.unwrap_or_else(|| Err(Error::gpu(GpuTrouble::NoAdapter)))?.swap_remove(0))
    }

    fn filter_and_project_back(&mut self, filter: &RowFilter) -> Result<Outcome> {
        let (started, job, geometry) = (Instant::now(), self.job, self.volume.of(self.slab, &self.slab.solved));
        let widened = filter.widened(&geometry);
        let mut data = self.paged.zeros(widened.data_shape())?;
        self.read(|paged, rows, sinogram| {
            let filtered = filter.apply(&paged.cpu, &geometry.with_rows(rows.clone()), &sinogram.values)?;
            data.write(rows.start * data.layer(), &filtered.values);
            Ok(())
        })?;
        // The kernel stands the rows up, between zeros.
        let values = count(geometry.grid) + 2 * count(data.shape) + 48 * data.layer();
        let bytes =
            [values, count(geometry.grid) + count(data.shape)].map(|values| (BYTES_PER_VALUE * values as f64) as u64);
        let image = if self.fits(bytes) {
            Image::Whole(self.run(BackProjection(widened, self.paged.release(data)?), bytes[0])?)
        } else {
            let mut image = self.paged.zeros(geometry.grid)?;
            job.engine.pool.install(|| self.paged.back_filtered(&widened, &data, &mut image))?;
            Image::Paged(image)
        };
        // The objective would take a projection of the whole volume, which costs more than FDK.
        let history = vec![Iteration {
            k: 0,
            step: Step::Start,
            objective: 0.0,
            work: 0.5,
            seconds: started.elapsed().as_secs_f64(),
        }];
        Ok(Outcome {
            solution: Solution { image, stop: Stop::Converged, history, restarts: 0 },
            flaw: None,
            unbounded: false,
        })
    }

    fn solve(&mut self, choices: Choices) -> Result<Outcome> {
        let (job, Slab { kept, solved, crossed, .. }) = (self.job, self.slab);
        let (plan, geometry) = (&job.plan, self.volume.of(self.slab, crossed));
        let mut arrays = [self.paged.zeros(geometry.data_shape())?, self.paged.zeros(geometry.data_shape())?];
        self.read(|_, rows, Sinogram { values, weights, .. }| {
            arrays
                .iter_mut()
                .zip([values, weights])
                .for_each(|(array, values)| array.write(rows.start * array.layer(), &values));
            Ok(())
        })?;
        let (paged, mut problem, mut method) = (&self.paged, plan.pose(geometry, arrays, choices), plan.method());
        let share = kept.len() as f64 / self.volume.kept.len() as f64;
        method.limits.seconds = method.limits.seconds.map(|limit| limit * share);
        let inside = solved.start - crossed.start..solved.end - crossed.start;
        let start = (solved != crossed)
            .then(|| job.engine.pool.install(|| drop_outside(paged, &mut problem, inside, method)))
            .transpose()?;

        let judged = self.volume.judged();
        let slices =
            [judged.start.max(kept.start), judged.end.min(kept.end)].map(|slice| slice.saturating_sub(solved.start));
        let scope = Scope { slices: Some(slices[0]..slices[1]), ..plan.scope(&problem.geometry) };
        let rows = plan.rows_across(kept);
        let follower = &mut Follower { observer: job.log.observer, rows: [rows.start, rows.end] };
        let Needs { solving, beside_device, .. } = plan.needs(&problem.geometry);
        if self.fits([solving, beside_device]) {
            let (Problem { geometry, data, weights, .. }, start) =
                (problem, start.map(|start| paged.release(start)).transpose()?);
            let problem = plan.pose(geometry, [paged.release(data)?, paged.release(weights)?], choices);
            self.within_bounds(problem, start, (method, choices), Image::Whole, |problem, method, init| {
                let solve = Solve { problem, method, init: init.map(Vec::as_slice), watcher: follower };
                let solution = self.run(solve, solving)?;
                let check = Check { problem, image: &solution.image, scope: &scope };
                let flaw = has_settled(solution.stop, method).then(|| self.run(check, solving)).transpose()?;
                Ok((solution, flaw.flatten()))
            })
        } else {
            self.within_bounds(problem, start, (method, choices), Image::Paged, |problem, method, init| {
                job.engine.pool.install(|| {
                    let solution = solve_paged(paged, problem, method, init, follower)?;
                    let flaw = has_settled(solution.stop, method)
                        .then(|| check_paged(paged, problem, &solution.image, &scope));
                    Ok((solution, flaw.transpose()?.flatten()))
                })
            })
        }
    }

    /// If an automatic bound proves wrong, carries on without.
    fn within_bounds<V>(
        &self,
        mut problem: Problem<V>,
        start: Option<V>,
        (mut method, choices): (Method, Choices),
        wrap: fn(V) -> Image,
        mut solve: impl FnMut(&Problem<V>, Method, Option<&V>) -> Result<(Solution<V>, Option<Flaw>)>,
    ) -> Result<Outcome> {
        let (mut solution, mut flaw) = solve(&problem, method, start.as_ref())?;
        drop(start);
        let (plan, last) = (&self.job.plan, solution.history[solution.history.len() - 1]);
        let may_drop = plan.settings.may_drop_bound && !choices.unbounded && last.k < method.limits.iterations;
        let unbounded = may_drop && flaw.is_some_and(Flaw::refutes_bound);
        if unbounded {
            (problem.bounds, method.limits) =
                (plan.bounds(Choices { unbounded, ..choices }), method.limits.after(last));
            let (rest, later) = solve(&problem, method, Some(&solution.image))?;
            let history =
                solution.history.iter().copied().chain(rest.history[1..].iter().map(|each| each.after(last))).collect();
            solution = Solution { history, restarts: solution.restarts + rest.restarts, ..rest };
            flaw = later.or(flaw.filter(|flaw| flaw.outlives_bound()));
        }
        let Solution { image, stop, history, restarts } = solution;
        Ok(Outcome { solution: Solution { image: wrap(image), stop, history, restarts }, flaw, unbounded })
    }
}

impl Job<'_> {
    /// As `solve_slabs`, for a caller that holds `held` bytes.
    pub(in crate::job) fn solve_volume(
        &self,
        volume: &Volume,
        (choices, held): (Choices, u64),
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Array, &Record) -> Result<()>,
    ) -> Result<()> {
        let (plan, observer, demand) = (&self.plan, self.log.observer, self.plan.demand(volume, choices));
        let spare = self.budget.limit.saturating_sub(self.budget.base + held + lock(&self.source).bytes_in_memory());
        let (on_disk, folder) = (demand.scratch(spare), lock(&self.source).unpacking.folder.clone());
        if on_disk > 0 {
            lock(&self.source).unpacking.require(on_disk)?;
            self.log.tell(Finding::Paging { bytes: Bytes(on_disk), folder: folder.clone() });
        }
        // Every slab must weight its rays alike, whichever of them meet the object.
        let sample = volume.is_analytic().then(|| self.sinogram(plan.sample.clone())).transpose()?;
        let filter = sample.map(|sample| RowFilter::new(&volume.geometry, &sample.values, plan.settings.given.filter));
        observer.slices(records.len(), volume.kept.len());
        for slab in &volume.slabs(records.len()) {
            let geometry = volume.of(slab, &slab.solved);
            let attempt = || {
                let paged = Paged::new(demand.room(&geometry, spare), folder.clone());
                let mut work = Work { job: self, volume, slab, paged, spare, masked: Masked::default() };
                let outcome = match &filter {
                    Some(filter) => work.filter_and_project_back(filter),
                    None => work.solve(choices),
                };
                outcome.map(|outcome| (outcome, work))
            };
            let is_left = |error: &Error| error.gpu_trouble().is_some() && self.engine.gpu.has_failed();
            let (Outcome { solution: Solution { image, stop, history, restarts }, flaw, unbounded }, mut work) =
                attempt().or_else(|error| if is_left(&error) { attempt() } else { Err(error) })?;
            if stop == Stop::Interrupted {
                return Fault::Interrupted.raise();
            }
            let (rows, layer) = (plan.rows_across(&slab.kept), geometry.grid[1] * geometry.grid[2]);
            let (run, crop) =
                (Run { rows: [rows.start, rows.end], stop, history }, Crop { solved: geometry.grid, ..plan.crop });
            for slice in slab.kept.clone().map(|slice| slice - slab.solved.start) {
                let result = match &image {
                    Image::Whole(values) => crop.slice(&values[slice * layer..][..layer])?,
                    Image::Paged(values) => crop.slice(&values.layers(slice..slice + 1).values)?,
                };
                work.paged.check()?;
                let reasons = std::mem::take(&mut work.masked);
                let record = Record { run: run.clone(), masked: reasons.total(), reasons, restarts, unbounded, flaw };
                write(&result, &record)?;
                records.push(record);
                observer.slices(records.len(), volume.kept.len());
            }
        }
        Ok(())
    }
}
