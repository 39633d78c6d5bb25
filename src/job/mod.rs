//! The facade: a scan and options in, an image out. A job goes one way: open, survey, resolve, plan, stream, write.

mod align;
mod choose;
mod crop;
mod device;
pub(crate) mod engine;
mod estimate;
mod filtered;
mod finished;
mod follower;
mod frames;
mod info;
#[cfg(feature = "cli")]
pub(crate) mod look;
mod memory;
mod opening;
mod output;
mod phase;
mod plan;
mod preview;
pub(crate) mod projection;
mod race;
mod record;
mod result_info;
mod resume;
mod rows;
mod run;
mod scan_data;
mod series;
mod slab_solve;
mod slabs;
mod source;
mod stream;
mod survey;
pub(crate) mod tasks;
mod thumbnails;
mod tilt_series;
mod trim;
mod unpacking;
mod verdict;
mod views;
mod volume;
mod write;

use std::ops::Range;
use std::sync::Mutex;
use std::time::Instant;

use engine::Engine;
pub use info::Info;
use memory::{Budget, Needs};
use opening::Depth;
pub use output::Output;
use plan::Plan;
pub use result_info::ResultInfo;
use rows::Rows;
pub use scan_data::ScanData;
use source::Source;
use stream::Flow;
use trim::Trim;
use unpacking::Unpacking;

use crate::base::array::Array;
use crate::base::choices::{AxisDirection, BeamShape, Coupling, Dtype, Solver};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Economy, Fault, Finding};
use crate::base::observer::{Log, Observer, lock};
use crate::geometry::count;
use crate::io::scan::Scan;
use crate::io::{self, Stack};
use crate::prepare::Sinogram;
use crate::settings::options::{Align, Flags, Options};
use crate::settings::report::Report;
use crate::settings::resolved::Choices;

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

/// What a job is opened for.
#[derive(Clone, Copy)]
enum Purpose<'a> {
    Unknown,
    Write(&'a Output),
    /// Any row may be wanted next.
    #[cfg(feature = "cli")]
    Browse,
}

/// A scan that has been opened and checked against its options.
pub struct Job<'a> {
    source: Mutex<Source>,
    init: Option<Mutex<Box<dyn Stack>>>,
    /// As the caller gave them, with what the scan's file and frames have settled.
    options: Options,
    /// What opens the scan again, if it must be read as release 0.1.0 did, and whether that would change anything.
    origin: Option<(Scan, Options)>,
    /// The scan's path and the flags, as the caller gave them.
    asked: (Option<String>, Flags),
    /// The options as given, without what was measured in another scan.
    suited: Options,
    is_altered: bool,
    has_found_shifts: bool,
    warnings_before_survey: usize,
    plan: Plan,
    /// `None` until they are first needed.
    choices: Option<Choices>,
    engine: Engine,
    /// How many slices a GPU may solve side by side. `None` until the device is settled.
    lanes: Option<usize>,
    budget: Budget,
    log: Log<'a>,
    started: Instant,
    trim: Trim,
    /// Of the result, and of the image that it is cropped from.
    shape: Vec<usize>,
    whole_shape: Vec<usize>,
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
        let output = if let Purpose::Write(output) = purpose { Some(output) } else { None };
        let (started, log) = (Instant::now(), Log::new(observer));
        let depth = if output.is_some_and(resume::continues_release) { Depth::Released } else { Depth::Judged };
        let origin = scan.twin().filter(|_| depth != Depth::Released).map(|scan| (scan, given.clone()));
        let asked = (scan.path(), given.given_flags());
        let (mut source, [suited, mut options]) = opening::open(scan, given, depth, &log)?;
        Plan::layout(&source, &options)?;
        let (engine, mut budget) = (Engine::open(&options, &log)?, Budget::new(options.memory_limit));
        source.check_rows_fit(budget.limit.max(budget.usual_limit))?;
        if depth == Depth::Released {
            options.align = Align::Off;
        } else {
            let spare = budget.limit.saturating_sub(budget.base);
            source = tilt_series::level(source, &mut options, &log)?;
            source = engine.pool.install(|| align::align(source, &mut options, spare, &log))?;
        }
        let is_altered = source.kind.is_some() || options.axis == AxisDirection::Horizontal;
        let (options, has_fields) = (&options, source.has_flats() || source.has_darks());
        let layout = Plan::layout(&source, options)?;
        if options.phase.is_some() || (has_fields && !source.shifts.is_empty()) {
            budget.base += (filtered::BYTES_PER_PIXEL * source.height * source.bins) as u64;
        }
        let (spare, rows) = (budget.limit.saturating_sub(budget.base), (source.rows.clone(), source.rows_per_slice));
        source.limit_memory(spare);
        let slices = if options.geometry == BeamShape::Cone { 1 } else { rows.0.len() / rows.1 };
        let result = output.map(|output| (&*output.path, 4 * slices as u64 * count(layout.geometry.grid) as u64));
        source.unpacking = Unpacking::new(options, rows, result, (engine.threads(), spare))?;
        // A job that may be refused, or is nearly done, should not write a large scratch file first.
        let fits = Needs::new(&layout.geometry, options.solver, options.regularizer, 0).least(&budget) <= budget.limit
            || (options.geometry == BeamShape::Cone && matches!(options.solver, Solver::Auto | Solver::Fbp));
        source.unpacking.is_eager = match purpose {
            Purpose::Unknown => false,
            Purpose::Write(output) => fits && (output.force || io::earlier_identities(&output.path).is_empty()),
            #[cfg(feature = "cli")]
            Purpose::Browse => true,
        };
        if let Some(ratio) = options.phase {
            source = phase::retrieve(source, ratio, options, &log)?;
        }
        let warnings_before_survey = log.warnings().len();
        let survey = engine.pool.install(|| survey::survey(&mut source, &layout, options, &log))?;
        let mut plan = Plan::new(&source, survey, layout.voxel_length, options, &log);
        let shows_images = (0..=options.iterations.min(1000)).any(|k| observer.wants_image(k));
        plan.fit_volume(&budget, shows_images);
        plan.fit_projector(&budget, &log);
        plan.fit_lean(&budget, &log);
        // Every leaning scan has such ends, so it is said only to those who get nothing else.
        if plan.recipe.lean.is_some_and(|lean| source.rows.clone().all(|row| lean.cuts(row / source.rows_per_slice))) {
            log.tell(Finding::LeanCutsRows);
        }
        if plan.volume.is_some() && options.memory_limit.is_some() {
            memory::hand_back_freed_arrays();
        }
        let solved = plan.volume.as_ref().map_or(plan.crop.solved[0], |volume| volume.geometry.grid[0]);
        if solved > plan.crop.kept[0]
            && options.solver != Solver::Fbp
            && (plan.volume.is_none() || options.rows.is_none())
        {
            log.tell(Finding::TallerThanImage { solved, kept: plan.crop.kept[0] });
        }
        let read = plan.volume.as_ref().map(|volume| plan.unbinned(&volume.rows()));
        source.unpacking.widen(read, plan.lean_reach());

        let [slices, rows, columns] = plan.crop.kept;
        let whole = [plan.slices.count * slices, rows, columns];
        let (whole_shape, trim) = (whole[usize::from(!source.is_stack)..].to_vec(), Trim::new(&plan)?);
        let init = options.init.as_deref().map(|path| io::open(path, None)).transpose()?.map(|file| file.data);
        if let Some(init) = init.as_ref().filter(|init| init.shape() != whole) {
            return Fault::InitShape { found: init.shape()[3 - init.rank()..].into(), wanted: whole_shape }.raise();
        }
        let (source, init) = (Mutex::new(source), init.map(Mutex::new));
        Ok(Self {
            source,
            init,
            options: options.clone(),
            origin,
            asked,
            is_altered,
            has_found_shifts: suited.align == Align::Auto,
            suited,
            warnings_before_survey,
            plan,
            choices: None,
            engine,
            lanes: None,
            budget,
            log,
            started,
            shape: trim.shape(&whole_shape),
            whole_shape,
            trim,
        })
    }

    /// The shape of the result.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The bin of the rotation axis, as given or found.
    pub fn center(&self) -> f64 {
        self.plan.settings.facts.center
    }

    /// Reconstructs into memory.
    pub fn run(mut self) -> Result<Reconstruction> {
        let length: usize = self.shape.iter().product();
        let held = if self.plan.parts() > 1 { 4 * length as u64 } else { 0 };
        self.flow(held, false)?;
        if self.options.dtype != Dtype::F32 {
            self.log.tell(Finding::DtypeUnused);
        }
        self.unpack()?;
        let choices = self.choices(held)?;
        let (mut values, mut records) = (Vec::with_capacity(length), Vec::new());
        self.solve_slabs((choices, held), None, &mut records, |image, _| {
            values.extend_from_slice(&self.trim.apply(image.values()));
            Ok(())
        })?;
        Ok(Reconstruction { image: Array::new(&self.shape, values)?, report: self.report(choices, records) })
    }

    fn sinogram(&self, rows: Range<usize>) -> Result<Sinogram> {
        Ok(Rows::new(self).read(rows)?.0)
    }

    /// Unpacks what the choices and the solves will read of a compressed scan.
    fn unpack(&self) -> Result<()> {
        let (mut source, slices) = (lock(&self.source), self.plan.slices);
        source.unpacking.is_eager = true;
        source.unpack(&[self.plan.sample.start, slices.middle_of_detector()], &self.log)
    }

    fn fits(&self, held: u64, coupled: bool) -> bool {
        self.plan.least(&self.budget, coupled).saturating_add(held) <= self.budget.limit
    }

    /// How to stream within the memory limit, of which the caller holds `held` bytes.
    fn flow(&self, held: u64, coupled: bool) -> Result<Flow> {
        let (plan, given, largest) = (&self.plan, &self.plan.settings.given, self.plan.largest(coupled));
        let mut budget = Budget { base: self.budget.base.saturating_add(held), ..self.budget };
        if let Some(spare) = budget.limit.checked_sub(plan.least(&budget, coupled)) {
            let mut source = lock(&self.source);
            source.keep_within(spare, &self.log)?;
            budget.base += source.bytes_in_memory();
        }
        let (needs, lanes) = (plan.needs(&largest), if coupled { 1 } else { self.lanes.unwrap_or(1) });
        let flow = match plan.volume {
            Some(_) => (plan.least(&budget, coupled) <= budget.limit).then_some(Flow {
                lanes: 1,
                workers: 1,
                block: 1,
                window: 1,
            }),
            None if self.engine.has_gpu() => needs.flow_to_device(&budget, lanes),
            None => needs.flow(&budget, self.engine.threads(), plan.slices.slabs(0, coupled).len()),
        };
        if let Some(flow) = flow {
            return Ok(flow);
        }
        let mut binned =
            (1..).map_while(|doublings| Some((doublings, plan.least_binned(&budget, coupled, doublings)?)));
        let fitting = binned.find(|&(_, least)| least <= budget.limit);
        let streaming = match given.geometry {
            BeamShape::Cone if plan.volume.is_none() => Some(Economy::FewerRows),
            _ => (held > 0).then_some(Economy::WriteToFile),
        };
        let binning = fitting.map(|(halvings, _)| Economy::Bin(given.bin << halvings));
        let uncoupling = (given.couple_slices == Coupling::On).then_some(Economy::Uncouple);
        let economies = binning.into_iter().chain(streaming).chain(uncoupling).collect();
        Fault::JobTooLarge { needed: self.memory_needed(held, coupled), limit: Bytes(budget.limit), economies }.raise()
    }

    /// A limit that will do, although the process holds a little more or less each time it starts.
    fn memory_needed(&self, held: u64, coupled: bool) -> Bytes {
        Bytes(self.plan.least(&self.budget, coupled).saturating_add(held + (4 << 20)))
    }
}
