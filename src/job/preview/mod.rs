//! For viewers: previews of single slices of an open scan under settings that keep changing, and cuts through a volume.
//!
//! A preview makes approximations, which it names. The job that [`Previewer::options_of_slice`] describes makes none.

mod sharpen;
mod source;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use serde::{Deserialize, Serialize};
pub use sharpen::{Screen, Seen, Stage};
pub use source::Source;

use super::{Job, Purpose};
use crate::backend::Buffers;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{AxisDirection, Backend, BeamShape, Coupling, Dtype, Switch};
use crate::base::error::{Error, Result};
use crate::base::observer::{Observer, lock};
use crate::correct::{AxisTilt, Recipe, Sinogram};
use crate::geometry::{Geometry, SliceAxis, Turn, count, middle};
use crate::io::scan::Scan;
pub use crate::io::volume::{Region, Volume};
use crate::model::problem::Problem;
use crate::objective::operator::{Meter, Operator};
use crate::plan::{Plan, Resources};
use crate::scan::Regions;
use crate::settings::options::{Align, Center, Flags, Options, Tilt};
use crate::settings::resolved::Choices;

/// The settings that a preview follows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Adjustments {
    /// The detector row, before binning. Off a circle it is the slice.
    pub row: usize,
    /// As the option of that name.
    pub sharpness: f64,
    /// The bin of the axis, before binning.
    pub center: f64,
    /// Its tilt in degrees.
    pub tilt: f64,
    /// Whether rings are removed.
    pub rings: bool,
}

/// What there is to look at.
#[derive(Serialize, Clone, Debug)]
pub struct Outline {
    format: &'static str,
    geometry: BeamShape,
    /// Of each view in use, in degrees and in the order of recording, as in all that is shown.
    angles: Vec<f64>,
    /// The rows and columns of a frame, of a corrected sinogram and of a slice.
    frame: [usize; 2],
    sinogram: [usize; 2],
    slice: [usize; 2],
    /// The first row that the command covers, and the one after its last.
    rows: [usize; 2],
    rows_per_slice: usize,
    voxel_size: Option<f64>,
    unit: Option<String>,
    /// Whether rings can be removed.
    has_rings: bool,
    /// Whether a row is a detector row, and whether there is a centre to move.
    is_circle: bool,
    has_center: bool,
    /// Whether there are previews. Else every slice is a job of its own.
    has_previews: bool,
    /// How many a time series has.
    volumes: usize,
    /// How the scan is read, with what was found filled in.
    read_as: Flags,
    /// The adjustments that the options and the survey make.
    pub automatic: Adjustments,
}

impl Outline {
    /// The nearest row at which a slice starts.
    pub fn row_near(&self, row: usize) -> usize {
        let ([first, end], step) = (self.rows, self.rows_per_slice);
        first + (row.saturating_sub(first) / step).min((end.saturating_sub(first) / step).saturating_sub(1)) * step
    }
}

/// One slice's data, and how far the axis lies from where the survey put it, in bins.
struct Read {
    adjustments: Adjustments,
    sinogram: Sinogram,
    shift: f64,
}

/// What the last preview has left for the next.
#[derive(Default)]
struct Last {
    read: Option<Arc<Read>>,
    solved: Option<(Adjustments, Arc<Problem>, Arc<Vec<f32>>)>,
    /// What the FBP on the screen was made of.
    fbp_of: Option<Arc<Read>>,
}

/// An open scan, and what its last preview has left.
pub struct Previewer<'a> {
    job: Job<'a>,
    given: Options,
    /// The views in the order of their frames. The solver has them in the order of their directions.
    recorded: Vec<usize>,
    choices: OnceLock<Result<Choices>>,
    choosing: Mutex<()>,
    last: Mutex<Last>,
    opening_seconds: f64,
}

/// One row of a cone is taken for a fan.
fn geometry_of_row(plan: &Plan) -> Geometry {
    if plan.is_cone() { plan.fans(1, SliceAxis::Separate) } else { plan.geometry.clone() }
}

impl<'a> Previewer<'a> {
    /// Opens and calibrates the scan.
    pub fn open(scan: Scan, asked: &Options, observer: &'a dyn Observer) -> Result<Self> {
        // One slice at a time leaves a GPU nothing to gain.
        let options = Options {
            couple_slices: Coupling::Off,
            backend: Backend::Cpu,
            device: None,
            ..Self::untrimmed(asked.clone())
        };
        let job = Job::open(scan, &options, Purpose::Preview, observer)?;
        let is_other = asked.are_of_another_scan(&job.scan.header.identity.checksum);
        let given = if is_other { asked.for_another_scan()? } else { asked.clone() };
        if job.plan.settings.given.is_still_circle() {
            // A preview holds its data twice, and the images of the last one.
            let held = job.plan.needs(&geometry_of_row(&job.plan)).solving / 2;
            job.resources.make_room(&job.plan, job.resources.budget.holding(held), false)?;
            job.resources.unpack(&job.plan)?;
        }
        let frames = &job.calibration.views.frames;
        let mut recorded = Vec::from_iter(0..frames.len());
        recorded.sort_by_key(|&view| frames[view]);
        let opening_seconds = job.started.elapsed().as_secs_f64();
        Ok(Self {
            job,
            given,
            recorded,
            choices: OnceLock::new(),
            choosing: Mutex::default(),
            last: Mutex::default(),
            opening_seconds,
        })
    }

    fn untrimmed(options: Options) -> Options {
        Options { rows: None, crop: None, init: None, dtype: Dtype::F32, range: None, ..options }
    }

    /// What the scan holds.
    pub fn outline(&self) -> Outline {
        let Job { plan, scan, calibration, .. } = &self.job;
        let (facts, step, Range { start, end }) = (&plan.settings.facts, self.step(), self.all_rows());
        let is_circle = plan.settings.given.is_circle();
        let usual = if is_circle { (plan.sample.start + plan.sample.end - step) / 2 } else { end / 2 };
        let row = self.given.rows.as_ref().map_or(usual, |rows| rows.start);
        let mut read_as = plan.settings.options(Choices::default()).by_flag();
        // Lists with a number for each view are too long to show.
        read_as.values_mut().filter(|value| value.to_string().len() > 60).for_each(|value| *value = "a list".into());
        let rings = self.job.plan.settings.facts.rings == Switch::Auto;
        let (sharpness, tilt) = (self.given.sharpness, facts.tilt.unwrap_or(0.0));
        Outline {
            format: scan.header.format,
            geometry: plan.settings.given.geometry,
            angles: self.recorded.iter().map(|&view| calibration.views.angles[view].to_degrees()).collect(),
            frame: [scan.height, scan.width],
            sinogram: [plan.geometry.views(), self.measured_bins().len()],
            slice: [plan.crop.kept[1], plan.crop.kept[2]],
            rows: self.given.rows.as_ref().map_or([start, end], |rows| [rows.start, rows.end.min(end)]),
            rows_per_slice: step,
            voxel_size: plan.settings.given.pitch.or(self.given.voxel_size).map(|_| plan.crop.voxel_length),
            unit: plan.settings.given.unit.clone(),
            has_rings: rings || self.given.rings == Switch::Off,
            is_circle,
            has_center: plan.settings.given.vectors.is_none(),
            has_previews: self.has_previews(),
            volumes: self.job.series.len().max(1),
            read_as,
            automatic: Adjustments {
                row: self.rows(row.min(end - step)).start,
                sharpness,
                center: facts.center,
                tilt,
                rings,
            },
        }
    }

    /// Whether [`preview`](Self::preview) works. It does not for a time series, nor off a circle.
    pub fn has_previews(&self) -> bool {
        self.job.plan.settings.given.is_still_circle()
    }

    /// The rows that make a slice.
    fn step(&self) -> usize {
        if self.job.plan.settings.given.is_circle() { self.job.plan.recipe.rows_per_slice } else { 1 }
    }

    /// Those that can be looked at. Binning counts from the first row of the command, as the command does.
    fn all_rows(&self) -> Range<usize> {
        let Job { plan, scan, .. } = &self.job;
        let count = if plan.settings.given.is_circle() { scan.height } else { plan.slices.count * plan.crop.kept[0] };
        let first = self.given.rows.as_ref().map_or(0, |rows| rows.start % self.step()).min(count - self.step());
        first..count - (count - first) % self.step()
    }

    /// The solver's bins without the padding.
    fn measured_bins(&self) -> Range<usize> {
        let [before, after] = self.job.plan.recipe.padding.map_or([0; 2], |padding| padding.added);
        before..self.job.plan.geometry.bins - after
    }

    /// Every file that it reads.
    pub fn inputs(&self) -> Vec<PathBuf> {
        self.job.inputs()
    }

    /// Whether the memory limit has room for this many previews beside a job on the whole volume, which takes all that it can use.
    pub fn has_room_for(&self, previews: usize) -> bool {
        let Job { plan, resources: Resources { budget, .. }, .. } = &self.job;
        let job = plan.least(budget, !self.job.is_cone());
        let each = if self.has_previews() { 2 * plan.needs(&geometry_of_row(plan)).solving } else { job };
        let job = job.saturating_mul(4);
        self.given.memory_limit.is_none() || job.saturating_add(previews as u64 * each) <= budget.limit
    }

    /// Frees what the last preview has left, but for its image.
    pub fn forget_data(&self) {
        let mut last = lock(&self.last);
        last.read = None;
        last.fbp_of = None;
    }

    /// The text of a file of settings. What the adjustments pin beside a centre or a tilt holds for this scan alone.
    pub fn settings_file(&self, options: &Options, adjustments: Adjustments) -> String {
        let facts = &self.job.plan.settings.facts;
        let mut chosen = Options { axis: self.given.axis, align: self.given.align.clone(), ..options.clone() };
        if adjustments.center == facts.center {
            chosen.center = self.given.center;
        }
        if adjustments.tilt == facts.tilt.unwrap_or(0.0) {
            chosen.tilt = self.given.tilt;
        }
        options.to_json(&chosen, &self.job.scan.header.identity.checksum)
    }

    /// The options of the whole volume. What the adjustments leave as it was found stays automatic.
    pub fn options(&self, adjustments: Adjustments) -> Result<Options> {
        let (mut options, facts) = (self.given.clone(), &self.job.plan.settings.facts);
        match options.lambda {
            Some(lambda) => options.lambda = Some(lambda * self.weight_factor(adjustments)),
            None => options.sharpness = adjustments.sharpness,
        }
        // A centre alone would be taken to fit the rows as they are.
        if adjustments.center != facts.center || adjustments.tilt != facts.tilt.unwrap_or(0.0) {
            options.center = Center::Bin(adjustments.center);
            options.tilt = Tilt::of(adjustments.tilt);
            // Beside a given centre no frames are transposed unasked, and a new alignment would undo it.
            if facts.axis == AxisDirection::Horizontal {
                options.axis = AxisDirection::Horizontal;
            }
            if options.align == Align::Auto || (options.align == Align::Stored && facts.shifts.is_some()) {
                options.align = facts.shifts.clone().map_or(Align::Off, Align::List);
            }
        }
        if adjustments.rings != (self.job.plan.settings.facts.rings == Switch::Auto) {
            options.rings = if adjustments.rings { Switch::Auto } else { Switch::Off };
        }
        let (rows, bins) = (self.all_rows(), self.job.scan.width);
        let is_inside = adjustments.center == facts.center || (0.0..bins as f64).contains(&adjustments.center);
        if !rows.contains(&adjustments.row) || !is_inside {
            return Err(Error::input(format!(
                "the row and the centre must lie on the detector, of {} × {bins} pixels",
                rows.end
            )));
        }
        options.check_each().map(|()| options)
    }

    /// Whether a job on one row gives the slice that it has within its volume.
    fn can_be_exact(&self) -> bool {
        (self.job.plan.splits_by_rows() && self.given.init.is_none()) || !self.has_previews()
    }

    /// The same for the slice of the adjustments alone, uncropped.
    pub fn options_of_slice(&self, adjustments: Adjustments) -> Result<Options> {
        if !self.can_be_exact() {
            return Err(Error::input("with these options only the whole volume is exact; run it"));
        }
        let rows = self.job.scan.header.is_stack.then(|| self.rows(adjustments.row));
        Ok(Options { rows, slices: None, ..Self::untrimmed(self.options(adjustments)?) })
    }

    fn weight_factor(&self, adjustments: Adjustments) -> f64 {
        (self.given.sharpness - adjustments.sharpness).exp2()
    }

    /// Those of the slice that has this row.
    fn rows(&self, row: usize) -> Range<usize> {
        let (step, first) = (self.step(), self.all_rows().start);
        let start = first + row.saturating_sub(first) / step * step;
        start..start + step
    }

    /// A view in use, as it was recorded. Columns that are not in use are NaN.
    pub fn projection(&self, view: usize) -> Result<Array> {
        let Job { calibration, scan, resources, .. } = &self.job;
        let frame = calibration.views.frames
            [*self.recorded.get(view).ok_or_else(|| Error::input("the scan has no such view"))?];
        let mut values = vec![f32::NAN; scan.height * scan.width];
        for (out, line) in
            values.chunks_mut(scan.width).zip(lock(&resources.reader).data.read(&[frame], 0..scan.height)?)
        {
            out[scan.columns.clone()].copy_from_slice(&line);
        }
        Array::new(&[scan.height, scan.width], values)
    }

    /// The corrected data of the last preview, less the projections of its image if it is to be the `residual`. Masked rays
    /// are NaN.
    pub fn sinogram(&self, residual: bool) -> Result<Array> {
        let solved = lock(&self.last).solved.clone();
        let (_, problem, image) = solved.ok_or_else(|| Error::input("no slice has been solved yet"))?;
        let (geometry, cpu) = (&problem.geometry, &Cpu::threaded());
        let mut projected = vec![0.0; count(geometry.data_shape())];
        if residual {
            let mut rays = cpu.zeros(geometry.data_shape())?;
            Operator::new(cpu, geometry, &Meter::new(geometry))?
                .forward(&cpu.upload(geometry.grid, &image)?, &mut rays);
            projected = cpu.release(rays)?;
        }
        let rays = problem.data.iter().zip(&problem.weights).zip(projected);
        let values = rays.map(|((datum, &weight), model)| if weight > 0.0 { datum - model } else { f32::NAN });
        let values = Vec::from_iter(values);
        let lines = self.recorded.iter().flat_map(|view| &values[view * geometry.bins..][self.measured_bins()]);
        Array::new(&[geometry.views(), self.measured_bins().len()], lines.copied().collect())
    }

    /// Three rows with a value for each view: the root mean square of its residual, and the columns and the rows by which it is moved.
    /// The first is NaN where there is no preview.
    pub fn views(&self) -> Result<Array> {
        let Job { plan, calibration, .. } = &self.job;
        let misfit = |view: &[f32]| {
            let measured = view.iter().filter(|value| !value.is_nan());
            (measured.clone().map(|value| value * value).sum::<f32>() / measured.count() as f32).sqrt()
        };
        let mut values = match self.has_previews() {
            true => Vec::from_iter(self.sinogram(true)?.values().chunks(self.measured_bins().len()).map(misfit)),
            false => vec![f32::NAN; self.recorded.len()],
        };
        let shift = |view: usize| plan.settings.facts.shifts.as_ref()?.get(calibration.views.frames[view]);
        for axis in 0..2 {
            values.extend(self.recorded.iter().map(|&view| shift(view).map_or(0.0, |shift| shift[axis] as f32)));
        }
        Array::new(&[3, self.recorded.len()], values)
    }

    fn tilt(&self, adjustments: Adjustments) -> Option<AxisTilt> {
        let Job { plan, scan, calibration, .. } = &self.job;
        let step = plan.recipe.rows_per_slice;
        let pivot =
            [(calibration.pivot_row - middle(step)) / step as f64, plan.recipe.center + self.shift(adjustments)];
        let (rows, bins) = (scan.height / step, scan.bins / self.given.bin);
        let turn = Turn {
            tilt: adjustments.tilt.to_radians(),
            ..plan.recipe.tilt.map_or_else(Turn::default, |tilt| tilt.turn)
        };
        (turn.tilt != 0.0 || turn.slant != [0.0; 2]).then_some(AxisTilt { turn, pivot, rows, bins })
    }

    fn shift(&self, adjustments: Adjustments) -> f64 {
        (adjustments.center - self.job.plan.settings.facts.center) / self.given.bin as f64
    }

    /// Unless the views `are_turned` upright, which takes many rows, a tilt only moves the axis.
    fn read(&self, adjustments: Adjustments, are_turned: bool) -> Result<Arc<Read>> {
        let Job { plan, resources, .. } = &self.job;
        let tilt = self.tilt(adjustments);
        let rows = self.rows(adjustments.row);
        let slice = (rows.start / plan.recipe.rows_per_slice) as f64;
        let by_tilt = tilt.filter(|_| !are_turned).map_or(0.0, |tilt| (slice - tilt.pivot[0]) * tilt.turn.tilt.tan());
        let center = plan.recipe.center + self.shift(adjustments);
        let recipe = Recipe {
            center,
            tilt: tilt.filter(|_| are_turned),
            rings: adjustments.rings,
            metal: None,
            ..plan.recipe.clone()
        };
        let (sinogram, _) =
            Regions::new(&resources.reader, &plan.selection, &recipe, &resources.engine.pool).read(rows)?;
        Ok(Arc::new(Read { adjustments, sinogram, shift: self.shift(adjustments) + by_tilt }))
    }

    fn pose(&self, read: &Read, choices: Choices) -> Problem {
        let plan = &self.job.plan;
        let mut geometry = geometry_of_row(&self.job.plan);
        geometry.trajectory.center += read.shift;
        plan.pose(geometry, [read.sinogram.values.clone(), read.sinogram.weights.clone()], choices)
    }
}
