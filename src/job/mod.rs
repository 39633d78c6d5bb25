//! The public face of the pipeline: a scan and options in, an image out.

mod finished;
mod info;
mod output;
mod prepared;
pub mod preview;
pub(crate) mod projection;
pub mod research;
mod result_info;
mod resume;
mod scan_data;
pub mod selftest;
mod tile_plan;
mod variant;
mod write;

use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

pub use info::Info;
pub use output::Output;
pub use prepared::{Cutter, Prepared};
pub use result_info::ResultInfo;
pub use scan_data::ScanData;
pub use tile_plan::{Sharing, TilePlan};

use crate::base::array::Array;
use crate::base::choices::{Dtype, Solver};
use crate::base::error::Result;
use crate::base::history::Noise;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::{Log, Observer};
use crate::calibrate::{self, Calibration};
use crate::engine::Engine;
use crate::geometry::count;
use crate::io::scan::Scan;
use crate::io::{self, Stack};
use crate::plan::{Budget, Needs, Plan, Resources, THICKEST, hand_back_freed_arrays, rough_seconds};
use crate::run::{Executor, Extras, Part, Record, sum_up};
use crate::scan::{self, Description, Unpacking};
use crate::settings::options::Options;
use crate::settings::report::Report;
use crate::settings::resolved::Choices;

/// An image or volume, and how it was made.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reconstruction {
    /// `[row, column]`, or `[slice, row, column]` if the scan has detector rows. A time series has one more axis in front.
    pub image: Array,
    /// What was done.
    pub report: Report,
}

/// Reconstructs a scan in memory. [`Job`] can also report progress and stream to a file.
pub fn reconstruct(scan: Scan, options: &Options) -> Result<Reconstruction> {
    Job::new(scan, options, &())?.run()
}

/// What a job is opened for.
#[derive(Clone, Copy)]
enum Purpose<'a> {
    Unknown,
    Write(&'a Output),
    /// Any row may be wanted next.
    Preview,
}

/// A scan that has been opened, calibrated and checked against its options.
pub struct Job<'a> {
    scan: Description,
    calibration: Calibration,
    /// Of the first volume, in a time series.
    plan: Plan,
    /// For each volume of a time series, its views. Else empty.
    series: Vec<Vec<usize>>,
    resources: Resources<'a>,
    init: Option<Mutex<Box<dyn Stack>>>,
    /// They take solves, so they are made when they are first needed.
    choices: Option<Choices>,
    shape: Vec<usize>,
    started: Instant,
}

/// The rules by which a compressed scan is unpacked, given the bytes that are spare.
fn unpacking<'s>(
    scan: &'s Description,
    purpose: Purpose<'s>,
    budget: Budget,
    threads: usize,
) -> Result<impl Fn(u64) -> Result<Unpacking> + 's> {
    let options = &scan.header.options;
    let geometry = scan.layout(&scan.views, options.center, options.center_row)?.geometry;
    let is_cone = options.is_volume();
    let slices = if is_cone { 1 } else { scan.rows.len() / scan.rows_per_slice };
    let output = if let Purpose::Write(output) = purpose { Some(output) } else { None };
    let result = output.map(|output| (&*output.path, 4 * slices as u64 * count(geometry.grid) as u64));
    // A job that may be refused, or is nearly done, should not write a large scratch file first.
    let fits = Needs::new(&geometry, options.solver, options.regularizer, 0).least(&budget) <= budget.limit
        || (is_cone && (options.solver.is_default() || options.solver == Solver::Fbp));
    let is_eager = matches!(purpose, Purpose::Preview)
        || output.is_some_and(|output| fits && (output.force || !output.is_begun()));
    Ok(move |spare| {
        let mut unpacking =
            Unpacking::new(options, (scan.rows.clone(), scan.rows_per_slice), THICKEST, result, (threads, spare))?;
        unpacking.is_eager = is_eager;
        Ok(unpacking)
    })
}

/// Of the result, before it is cropped.
fn whole_shape(scan: &Description, plan: &Plan) -> Vec<usize> {
    let [slices, rows, columns] = plan.crop.kept;
    [plan.slices.count * slices, rows, columns][usize::from(!scan.header.is_stack)..].to_vec()
}

fn open_init(options: &Options, wanted: Vec<usize>) -> Result<Option<Mutex<Box<dyn Stack>>>> {
    let Some(path) = &options.init else { return Ok(None) };
    let init = io::open(path, None)?.data;
    let found = init.shape();
    if !found.ends_with(&wanted) || count(found) != wanted.iter().product::<usize>() {
        return Fault::InitShape { found: found[3 - init.rank()..].into(), wanted }.raise();
    }
    Ok(Some(Mutex::new(init)))
}

impl<'a> Job<'a> {
    /// Opens the scan and the device, and looks at a few rows to see what the values are and where the axis is.
    pub fn new(scan: Scan, options: &Options, observer: &'a dyn Observer) -> Result<Self> {
        Self::open(scan, options, Purpose::Unknown, observer)
    }

    /// The same for a job that will [`write`](Self::write) to `output`. A compressed scan that is too large for the
    /// memory is then unpacked once, and not twice, into a scratch file beside the output.
    pub fn for_output(scan: Scan, options: &Options, output: &Output, observer: &'a dyn Observer) -> Result<Self> {
        Self::open(scan, options, Purpose::Write(output), observer)
    }

    fn open(scan: Scan, given: &Options, purpose: Purpose, observer: &'a dyn Observer) -> Result<Self> {
        let started = Instant::now();
        let log = Log::new(observer);
        let (scan, reader) = calibrate::arrange(scan::open(scan, given, &log)?, &log)?;
        let options = &scan.header.options;
        let engine = Engine::open(options, Budget::new(options.memory_limit).spare(), &log)?;
        let budget = Budget::new(options.memory_limit);
        let unpacking = unpacking(&scan, purpose, budget, engine.threads())?;
        scan.check_rows_fit(budget.limit.max(budget.usual_limit))?;
        let copies = if options.is_volume() { 1 } else { scan.rows.len() / scan.rows_per_slice };
        let geometry = scan.layout(&scan.views, options.center, options.center_row)?.geometry;
        observer.time_left(rough_seconds(&geometry, copies, options, engine.threads()));
        let (calibration, mut reader) =
            engine.pool.install(|| calibrate::calibrate(&scan, reader, budget.spare(), unpacking, &log))?;

        let budget = budget.holding(calibration.filter_bytes);
        let shows_images = (0..=options.iterations.min(1000)).any(|k| observer.wants_image(k));
        let series = calibration.views.series(options, &log)?;
        let first = series.first().map(|views| calibration.of_views(views));
        let plan = Plan::new(&scan, first.as_ref().unwrap_or(&calibration), &budget, shows_images, &log)?;
        if (plan.volume().is_some() || matches!(purpose, Purpose::Preview)) && options.memory_limit.is_some() {
            hand_back_freed_arrays();
        }
        let cone_rows = plan.volume().into_iter().flat_map(|volume| volume.tiles(0)).map(|tile| tile.rows);
        reader.unpacking.widen(cone_rows.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)), plan.tilt_reach());
        let whole = whole_shape(&scan, &plan);
        let shape = Vec::from_iter(options.split.map(|_| series.len()).into_iter().chain(plan.trim.shape(&whole)));
        let init = open_init(options, whole)?;
        let resources = Resources { reader: Mutex::new(reader), engine, budget, log };
        Ok(Self { scan, calibration, plan, series, resources, init, choices: None, shape, started })
    }

    /// The shape of the result.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The bin of the rotation axis, as given or found.
    pub fn center(&self) -> f64 {
        self.plan.settings.facts.center
    }

    /// Whether the beam is a cone, so that its slices are not problems of their own.
    pub fn is_cone(&self) -> bool {
        self.plan.is_cone()
    }

    /// Every file that it reads.
    pub fn inputs(&self) -> Vec<PathBuf> {
        let header = &self.scan.header;
        let own = header.path.iter().map(PathBuf::from).chain(header.identity.files.iter().cloned());
        own.chain(scan::other_inputs(&header.given)).collect()
    }

    /// Chooses the penalty, λ and ρ, unless they are given, and returns the options with every choice filled in. Jobs that take
    /// those options and different `rows` make matching slices. Running a job calls this.
    pub fn choose(&mut self) -> Result<Options> {
        let (plan, choices) = self.settle(self.resources.budget)?;
        Ok(plan.settings.options(choices))
    }

    /// The detector rows that each solve of this job yields. Jobs that divide the rows there repeat no work.
    pub fn slabs(&mut self) -> Result<Vec<std::ops::Range<usize>>> {
        let (plan, choices) = self.settle(self.resources.budget)?;
        let plan = if plan.splits_by_rows() { plan } else { plan.whole() };
        Ok(plan.tiles(0, choices.is_coupled()).iter().map(|tile| plan.rows_across(&tile.kept)).collect())
    }

    /// A plan as it suits the device. The GPU is timed against the CPU only before anything has been chosen on either.
    fn on_device(&self, plan: &Plan, may_race: bool) -> Result<Plan> {
        if may_race && self.choices.is_none() {
            plan.race(&self.resources)?;
        }
        Ok(plan.fitted_to_device(&self.resources))
    }

    /// Those that were made before, unless the budget has no room for their slabs.
    fn choices(&mut self, plan: &Plan, budget: &Budget) -> Result<Choices> {
        let is_forced = plan.settings.given_choices().is_coupled();
        let made = self.choices.filter(|made| is_forced || !made.is_coupled() || plan.fits(budget, true));
        let choices = made.map_or_else(|| plan.choose(&self.resources, budget), Ok)?;
        Ok(*self.choices.insert(choices))
    }

    fn settle(&mut self, budget: Budget) -> Result<(Plan, Choices)> {
        let plan = self.on_device(&self.plan, true)?;
        let choices = self.choices(&plan, &budget)?;
        Ok((plan, choices))
    }

    /// Reconstructs into memory.
    pub fn run(mut self) -> Result<Reconstruction> {
        let length: usize = self.shape.iter().product();
        let holds_result = self.plan.parts() > 1 || self.series.len() > 1;
        let budget =
            Budget { holds_result, ..self.resources.budget.holding(if holds_result { 4 * length as u64 } else { 0 }) };
        self.resources.make_room(&self.plan, budget, false)?;
        if self.plan.settings.given.dtype != Dtype::F32 {
            self.resources.log.tell(Finding::DtypeUnused);
        }
        self.resources.unpack(&self.plan)?;
        let (plan, choices) = self.settle(budget)?;
        let mut values = Vec::with_capacity(length);
        let mut records = Vec::new();
        let extras = Extras { budget, init: self.init.as_ref(), frames: None, wants_residual: false };
        self.execute(&plan, choices, extras, &mut records, |part| {
            values.extend_from_slice(&plan.trim.apply(part.image.values()));
            Ok(())
        })?;
        Ok(Reconstruction { image: Array::new(&self.shape, values)?, report: self.report(&plan, choices, records) })
    }

    /// Runs the plan for each volume, from the part after those in `records` on.
    fn execute(
        &self,
        plan: &Plan,
        choices: Choices,
        extras: Extras,
        records: &mut Vec<Record>,
        mut write: impl FnMut(&Part) -> Result<()>,
    ) -> Result<()> {
        let volumes = self.series.len().max(1);
        for volume in (records.len() / plan.parts()).min(volumes - 1)..volumes {
            let later = (volume > 0).then(|| plan.for_volume(&self.calibration.of_views(&self.series[volume])));
            later.iter().try_for_each(|later| self.resources.unpack(later))?;
            Executor::new(later.as_ref().unwrap_or(plan), &self.resources, choices, extras)?.run(
                [volume, volumes],
                records,
                &mut write,
            )?;
        }
        Ok(())
    }

    /// Warns of what went wrong in the tiles, and sums the job up.
    fn report(&self, plan: &Plan, choices: Choices, records: Vec<Record>) -> Report {
        let Resources { engine, log, .. } = &self.resources;
        let header = &self.scan.header;
        let masked = sum_up(plan, log, &records);
        let mut report = Report::new(&plan.settings.options(choices), self.center(), engine.describe(), masked);
        report.input = header.path.clone();
        report.scan = Some(header.identity.checksum.clone());
        report.given = header.given.given_flags();
        report.strength = choices.strength;
        report.lambda = choices.lambda.unwrap_or(0.0);
        report.rho = choices.rho.unwrap_or(0.0);
        report.noise = Noise::of_all(records.iter().filter_map(|record| record.noise));
        report.seconds = self.started.elapsed().as_secs_f64();
        report.notes = log.notes();
        report.warnings = log.warnings();
        report.doubts = log.doubts();
        report.runs = records.into_iter().map(|record| record.run).collect();
        // The slices of a cone's slab share one run.
        report.runs.dedup();
        report
    }
}
