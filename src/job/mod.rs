//! The facade: a scan and options in, an image out.

pub(crate) mod engine;
mod frames;
mod info;
mod memory;
pub(crate) mod output;
pub(crate) mod plan;
pub(crate) mod projection;
mod run;
mod scan_data;
mod series;
mod source;
mod stack;
mod survey;
mod write;

use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

pub use info::Info;
use memory::{Budget, Needs, size_text};
pub use output::Output;
use plan::{Plan, Solve};
pub use scan_data::ScanData;
use source::Source;
use stack::Flow;

use crate::base::array::Array;
use crate::base::choices::{Backend, BeamShape, DataTerm, Regularizer, Solver};
use crate::base::error::{Error, Result};
use crate::base::history::Iteration;
use crate::base::observer::{Log, Observer, lock};
use crate::io::scan::Scan;
use crate::io::{self, Stack};
use crate::job::engine::Engine;
use crate::model::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::settings::layout::{Layout, Panel};
use crate::settings::options::{Center, Options};
use crate::settings::report::Report;
use crate::solver::driver::Watcher;
use crate::solver::solve::Method;
use crate::solver::tuning::{Choice, CrossValidation, automatic_rho};

/// The detector rows of a cone on which λ is chosen.
const SAMPLE_SLAB: usize = 16;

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
    init: Option<Mutex<Box<dyn Stack>>>,
    plan: Plan,
    engine: Engine,
    budget: Budget,
    log: Log<'a>,
    started: Instant,
    shape: Vec<usize>,
    /// A part is what one solve covers: a slice, or a whole cone-beam volume.
    parts: usize,
    first_row: usize,
    rows_per_part: usize,
    /// The detector rows on which λ is chosen.
    sample: Range<usize>,
    /// Of the rows that the survey read.
    checksum: u32,
}

/// Ends a solve that nobody watches when the caller asks to stop.
struct CancelWatcher<'a>(&'a dyn Observer);

impl Watcher for CancelWatcher<'_> {
    fn iteration(&mut self, _: &Iteration, _: Option<&[f32]>) -> Result<bool> {
        if self.0.should_stop() { Err(run::interrupted()) } else { Ok(true) }
    }
}

impl<'a> Job<'a> {
    /// Opens the scan and the device, and looks at a few rows to see what the values are and where the axis is.
    pub fn new(scan: Scan, options: &Options, observer: &'a dyn Observer) -> Result<Self> {
        options.check()?;
        let (started, log, mut options) = (Instant::now(), Log::new(observer), options.clone());
        let mut source = Source::open(scan, &mut options, &log)?;
        let size = options.size.unwrap_or(source.bins / options.bin);
        let (cone, binned_rows) = (options.geometry == BeamShape::Cone, source.rows.len() / source.rows_per_slice);
        let (parts, slices) = if cone { (1, options.slices.unwrap_or(binned_rows)) } else { (binned_rows, 1) };
        let panel = Panel { bins: source.bins, height: source.height, rows: source.rows.clone() };
        let layout = Layout::new(&options, [slices, size, size], panel, source.angles.clone())?;
        let engine = Engine::open(&options, &log)?;
        let budget = Budget::new(options.memory_limit);
        source.check_rows_fit(budget.limit.max(Budget::new(None).limit))?;
        let (plan, sample) = survey::survey(&mut source, layout, options, &log)?;

        let (first_row, rows_per_part) = (source.rows.start, binned_rows / parts * source.rows_per_slice);
        let sample_rows = if cone {
            SAMPLE_SLAB.min(source.height / source.rows_per_slice) * source.rows_per_slice
        } else {
            rows_per_part
        };
        let sample = sample.saturating_sub(if cone { sample_rows / 2 } else { 0 }).min(source.height - sample_rows);
        let shape = [parts * slices, size, size][usize::from(!source.is_stack)..].to_vec();
        let init = plan.options.init.as_deref().map(|path| io::open(path, None)).transpose()?.map(|file| file.data);
        if let Some(init) = init.as_ref().filter(|init| init.shape() != [parts * slices, size, size]) {
            let found = &init.shape()[3 - init.rank()..];
            return Err(Error::input(format!("--init has the shape {found:?}, but the result has {shape:?}")));
        }
        let checksum = source.checksum;
        let (source, init, sample) = (Mutex::new(source), init.map(Mutex::new), sample..sample + sample_rows);
        Ok(Self {
            source,
            init,
            plan,
            engine,
            budget,
            log,
            started,
            shape,
            parts,
            first_row,
            rows_per_part,
            sample,
            checksum,
        })
    }

    /// The shape of the result.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The bin of the rotation axis, as given or found.
    pub fn center(&self) -> f64 {
        if let Center::Bin(bin) = self.plan.options.center { bin } else { self.plan.layout.unbinned_center() }
    }

    /// Chooses λ and ρ, unless they are given, and returns the options with every choice filled in. Jobs that take
    /// those options and different `rows` make matching slices. Running a job calls this.
    pub fn choose(&mut self) -> Result<Options> {
        let options = &self.plan.options;
        let penalised = options.regularizer != Regularizer::None && options.solver != Solver::Fbp;
        if !penalised && options.data_term == DataTerm::L2 {
            return Ok(options.clone());
        }
        self.flow(0)?;
        let (problem, noise) = self.problem(self.sample.clone())?;
        let negative = problem.data.iter().filter(|&&value| value < 0.0).count();
        if negative > 0 && options.data_term != DataTerm::L2 {
            let share = 100.0 * negative as f64 / problem.data.len() as f64;
            self.log.warn(format!(
                "{share:.1} % of the data are negative; --data-term {} raises them to just above 0",
                options.data_term
            ));
        }
        if penalised {
            if options.lambda.is_some() && options.sharpness != 0.0 {
                self.log.note("λ is given, so --sharpness does nothing; it applies to --lambda auto");
            }
            let rho = options.rho.unwrap_or_else(|| automatic_rho(&problem));
            let lambda = options.lambda.map_or_else(|| self.cross_validate(&problem, noise, rho), Ok)?;
            (self.plan.options.lambda, self.plan.options.rho) = (Some(lambda), Some(rho));
        }
        Ok(self.plan.options.clone())
    }

    fn cross_validate(&self, problem: &Problem, noise: f64, rho: f64) -> Result<f64> {
        let options = &self.plan.options;
        let penalty =
            Penalty { isotropic: options.regularizer == Regularizer::Isotropic, lambda: 0.0, rho: rho as f32 };
        let watcher = &mut CancelWatcher(self.log.observer);
        let task = CrossValidation { problem, penalty, noise, method: self.plan.method(), watcher };
        let Choice { lambda, unexplained } = self.engine.run_quickest(task, &self.log)?;
        let lambda = lambda * 0.5f64.powf(options.sharpness);
        self.log.note(format!("chose λ = {:?} by cross-validation, and ρ = {rho:?} (--sharpness)", lambda as f32));
        if let Some(share) = unexplained {
            self.log.warn(format!(
                "the image fits the data badly, with a misfit of {:.0} %; check --angles, --center, --geometry, \
                 --input-kind and --min, and the data's sign",
                100.0 * share
            ));
        }
        Ok(lambda)
    }

    /// Reconstructs into memory.
    pub fn run(mut self) -> Result<Reconstruction> {
        let length: usize = self.shape.iter().product();
        let flow = self.flow(if self.parts > 1 { 4 * length as u64 } else { 0 })?;
        self.choose()?;
        let (mut values, mut records) = (Vec::with_capacity(length), Vec::new());
        self.solve_parts(flow, None, &mut records, |image, _| {
            values.extend_from_slice(image.values());
            Ok(())
        })?;
        Ok(Reconstruction { image: Array::new(&self.shape, values)?, report: self.report(records) })
    }

    /// The problem of some detector rows, and the noise in them.
    fn problem(&self, rows: Range<usize>) -> Result<(Problem, f64)> {
        let sinogram = self.plan.sinogram(&lock(&self.source).read(rows.clone())?);
        let (noise, mut problem, bin) = (sinogram.noise().into(), self.plan.problem(sinogram), self.plan.options.bin);
        if self.plan.options.geometry == BeamShape::Cone && rows != self.rows_of(0..1) {
            problem.geometry =
                self.plan.slab((rows.start as f64 - self.first_row as f64) / bin as f64, rows.len() / bin);
        }
        Ok((problem, noise))
    }

    /// The middle slice of some detector rows, after `change` has altered their problem.
    fn preview(&self, rows: Range<usize>, solver: Solver, change: impl FnOnce(&mut Problem)) -> Result<Array> {
        let (mut problem, method) = (self.problem(rows)?.0, Method { solver, ..self.plan.method() });
        change(&mut problem);
        let task = Solve { problem: &problem, method, init: None, watcher: &mut CancelWatcher(self.log.observer) };
        let (image, [slices, rows, columns]) =
            (self.engine.run_quickest(task, &self.log)?.image, problem.geometry.grid);
        self.plan.cut(image[slices / 2 * rows * columns..][..rows * columns].to_vec(), [1, 1])
    }

    /// One slice, with the axis moved by `shift` bins and λ multiplied by `factor`.
    #[cfg(feature = "cli")]
    pub(crate) fn variant(&self, shift: f64, factor: f64) -> Result<Array> {
        let options = &self.plan.options;
        self.flow(0)?;
        let rows =
            if options.rows.is_some() { self.rows_of(self.parts / 2..self.parts / 2 + 1) } else { self.sample.clone() };
        self.preview(rows, options.solver, |problem| {
            problem.geometry.center += shift / options.bin as f64;
            problem.penalty.iter_mut().for_each(|penalty| penalty.lambda *= factor as f32);
        })
    }

    fn needs_of(&self, geometry: &Geometry) -> Needs {
        let raw_values = self.rows_per_part * geometry.views() * self.plan.correction.bins;
        Needs::new(geometry, self.plan.options.solver, raw_values)
    }

    fn needs(&self) -> Needs {
        self.needs_of(&self.plan.layout.geometry)
    }

    /// How to stream within the memory limit, of which the caller holds `held` bytes.
    fn flow(&self, held: u64) -> Result<Flow> {
        let budget = Budget { base: self.budget.base.saturating_add(held), ..self.budget };
        let threads = if self.engine.describe().0 == Backend::Cpu { self.engine.threads() } else { 1 };
        self.needs().flow(&budget, threads, self.parts).ok_or_else(|| {
            let least = size_text(self.needs().least(&budget) + (4 << 20));
            let coarser = std::iter::successors(self.plan.layout.geometry.coarsen(), Geometry::coarsen);
            let fitting = (1..).zip(coarser).find(|(_, coarse)| self.needs_of(coarse).least(&budget) <= budget.limit);
            let binning = fitting
                .map_or(String::new(), |(halvings, _)| format!(", or use --bin {}", self.plan.options.bin << halvings));
            let streaming = match self.plan.options.geometry {
                BeamShape::Cone => ", or take fewer --rows at a time",
                _ if held > 0 => ", or write to a file",
                _ => "",
            };
            Error::input(format!(
                "the job needs {least} of memory, but the limit is {}; give --memory-limit {least}{binning}{streaming}",
                size_text(budget.limit)
            ))
        })
    }
}
