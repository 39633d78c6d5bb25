//! The facade: a scan and options in, an image out.

mod frames;
pub(crate) mod output;
pub(crate) mod plan;
mod source;
mod stack;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use frames::Frames;
pub use output::Output;
use plan::{Plan, Solve};
use source::Source;
use stack::Flow;

use crate::array::Array;
use crate::backend::cpu::Cpu;
use crate::choices::{Backend, Regularizer, Solver, Stop};
use crate::engine::{Engine, Task};
use crate::error::{Error, ErrorKind, Result};
use crate::history::{Iteration, Run};
use crate::io::{self, VoxelSize, Writer};
use crate::layout::Layout;
use crate::observer::{Log, Observer, Progress, lock};
use crate::options::{Angles, Center, Options};
use crate::preprocess::Sinogram;
use crate::report::Report;
use crate::scan::Scan;
use crate::solve::Method;
use crate::solver::driver::Watcher;

/// An image or volume, and how it was made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reconstruction {
    /// `[row, column]`, or `[slice, row, column]` if the scan has detector rows.
    pub image: Array,
    /// What was done.
    pub report: Report,
}

/// Reconstructs a scan in memory. [`Job`] can also report progress and stream to a file.
pub fn reconstruct(scan: Scan, options: &Options) -> Result<Reconstruction> {
    Job::new(scan, options, &())?.run()
}

/// A scan that has been opened and checked against its options.
pub struct Job<'a> {
    source: Mutex<Source>,
    plan: Plan,
    engine: Engine,
    log: Log<'a>,
    started: Instant,
    shape: Vec<usize>,
    sample: Sinogram,
}

struct Follower<'a> {
    job: &'a Job<'a>,
    rows: [usize; 2],
    frames: Option<&'a Frames>,
    abandoned: &'a AtomicBool,
}

impl Watcher for Follower<'_> {
    fn wants_images(&self) -> bool {
        self.frames.is_some() || self.job.log.observer.wants_images()
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        let (plan, observer) = (&self.job.plan, self.job.log.observer);
        let image = image.map(|image| {
            let mut image = image.to_vec();
            plan.to_user_units(&mut image);
            Array::new(&plan.layout.geometry.grid[1..], image)
        });
        let image = image.transpose()?;
        if let Some((frames, image)) = self.frames.zip(image.as_ref()) {
            frames.write(iteration.k, image)?;
        }
        observer.iteration(&Progress { rows: self.rows, iteration: *iteration, image: image.as_ref() });
        Ok(!observer.should_stop() && !self.abandoned.load(Ordering::Relaxed))
    }
}

impl<'a> Job<'a> {
    /// Opens the scan and the device, and reads one row to see what the values are.
    pub fn new(scan: Scan, options: &Options, observer: &'a dyn Observer) -> Result<Self> {
        options.check()?;
        let (started, log, mut options) = (Instant::now(), Log::new(observer), options.clone());
        let mut source = Source::open(scan, &options, &log)?;
        let size = options.size.unwrap_or(source.bins);
        let layout = Layout::new(&options, [size; 2], source.bins, source.angles.clone())?;
        let engine = Engine::open(&options, &log)?;
        let middle = source.rows.start + source.rows.len() / 2;
        let sample = source.read(middle..middle + 1)?.remove(0);
        let correction = plan::choose_correction(&source, &sample, &mut options, &log)?;
        let shape = [source.rows.len(), size, size][usize::from(!source.is_stack)..].to_vec();
        let (plan, sample) = (Plan::new(options, layout, correction), correction.apply(sample));
        Ok(Self { source: Mutex::new(source), plan, engine, log, started, shape, sample })
    }

    /// The shape of the result.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// Reconstructs into memory.
    pub fn run(mut self) -> Result<Reconstruction> {
        self.choose()?;
        let (mut values, mut report) = (Vec::new(), self.report());
        self.solve_all(None, &mut report, |slices| Ok(values.extend_from_slice(slices)))?;
        Ok(Reconstruction { image: Array::new(&self.shape, values)?, report })
    }

    /// Reconstructs into files, slice by slice.
    pub fn write(mut self, output: &Output) -> Result<Report> {
        let options = &self.plan.options;
        let mut inputs = lock(&self.source).files.clone();
        inputs.extend(options.init.clone());
        if let Some(Angles::File(path)) = &options.angles {
            inputs.push(path.clone());
        }
        output::check_distinct([&output.path].into_iter().chain(&output.report), &inputs)?;
        output.report.as_deref().map(io::check_writable).transpose()?;
        let voxel = options
            .pitch
            .or(options.voxel_size)
            .map(|_| VoxelSize { length: self.plan.layout.voxel_length, unit: None });
        let mut writer = Writer::create(&output.path, &self.shape, voxel)?;
        let mut frames = output.frames.as_deref().map(|folder| Frames::create(folder, output.force)).transpose()?;

        self.choose()?;
        if let Some(frames) = &mut frames {
            let (problem, method) =
                (&self.plan.problem(self.sample.clone()), Method { solver: Solver::Fbp, ..self.plan.method() });
            let mut image = self.engine.run(Solve { problem, method, init: None, watcher: &mut () }, &self.log)?.image;
            self.plan.to_user_units(&mut image);
            frames.window = io::grey_window(&image);
        }
        let mut report = self.report();
        let outcome =
            self.solve_all(frames.as_ref(), &mut report, |slices| writer.append(slices)).and_then(|()| writer.finish());
        if let Some(path) =
            output.report.as_ref().filter(|_| outcome.as_ref().err().is_none_or(|e| e.kind() == ErrorKind::Interrupted))
        {
            io::write_whole(path, report.to_json().as_bytes())?;
        }
        outcome.map(|()| report)
    }

    fn choose(&mut self) -> Result<()> {
        let (options, geometry) = (&mut self.plan.options, &self.plan.layout.geometry);
        options.center = Center::Bin(geometry.center);
        if options.regularizer != Regularizer::None {
            let values = &self.sample.values;
            let noise =
                f64::from(crate::statistics::spread(values.windows(3).map(|v| v[0] - 2.0 * v[1] + v[2]))) / 6f64.sqrt();
            let level = f64::from(crate::statistics::quantile(values.iter().copied(), 0.99)) / geometry.bins as f64;
            options
                .lambda
                .get_or_insert(2.0 * noise * (geometry.views() as f64).sqrt() * 0.5f64.powf(options.sharpness));
            options.rho.get_or_insert((0.01 * level).max(1e-12));
        }
        Ok(())
    }

    fn report(&self) -> Report {
        Report::new(&self.plan.options, self.plan.layout.geometry.center, self.engine.describe())
    }

    fn solve_all(
        &self,
        frames: Option<&Frames>,
        report: &mut Report,
        mut write: impl FnMut(&[f32]) -> Result<()>,
    ) -> Result<()> {
        let (rows, plan, log) = (lock(&self.source).rows.clone(), &self.plan, &self.log);
        let init = plan.options.init.as_deref().map(Array::read).transpose()?;
        if let Some(init) = init.as_ref().filter(|init| init.shape() != self.shape) {
            return Err(Error::input(format!(
                "--init has the shape {:?}, but the result has {:?}",
                init.shape(),
                self.shape
            )));
        }
        let threads = self.engine.threads();
        let workers = if self.engine.describe().0 == Backend::Cpu && rows.len() >= threads { threads } else { 1 };
        let mut masked = 0;
        log.observer.slices(0, rows.len());
        let outcome = stack::stream(
            rows.clone(),
            Flow { workers, block: 8, window: 16 + workers },
            |rows| lock(&self.source).read(rows),
            |row, raw, abandoned| {
                let sinogram = plan.correction.apply(raw);
                let masked = sinogram.masked;
                let frames = frames.filter(|_| row == rows.start + rows.len() / 2);
                let watcher = &mut Follower { job: self, rows: [row, row + 1], frames, abandoned };
                let init = init
                    .as_ref()
                    .and_then(|init| init.values().chunks(init.values().len() / rows.len()).nth(row - rows.start));
                let mut task = Solve { problem: &plan.problem(sinogram), method: plan.method(), init, watcher };
                let mut solution = if workers > 1 { task.run(&Cpu::serial()) } else { self.engine.run(task, log) }?;
                plan.to_user_units(&mut solution.image);
                Ok((solution, masked))
            },
            |row, (solution, masked_here)| {
                masked += masked_here;
                report.runs.push(Run { rows: [row, row + 1], stop: solution.stop, history: solution.history });
                if solution.stop == Stop::Interrupted {
                    return Err(Error::new(ErrorKind::Interrupted, "interrupted"));
                }
                write(&solution.image)?;
                log.observer.slices(row + 1 - rows.start, rows.len());
                Ok(())
            },
        );
        if masked > 0 {
            log.warn(format!("{masked} rays were masked: they are not finite, or no brighter than the dark field"));
        }
        (report.backend, report.device) = self.engine.describe();
        (report.seconds, report.warnings) = (self.started.elapsed().as_secs_f64(), log.warnings());
        outcome
    }
}
