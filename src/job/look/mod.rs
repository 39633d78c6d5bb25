//! Quick looks at single slices of an open scan, under settings that keep changing.
//!
//! A look takes short cuts, which it names. The job that [`Browser::options_of_slice`] describes takes none.

mod sharpen;

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use serde::{Deserialize, Serialize};
pub(crate) use sharpen::{Screen, Stage};

use super::opening::identify;
use super::rows::Rows;
use super::survey::pivot_row;
use super::{Job, Purpose};
use crate::backend::Buffers;
use crate::backend::cpu::Cpu;
use crate::base::array::Array;
use crate::base::choices::{AxisDirection, Backend, BeamShape, Coupling, Dtype, Switch};
use crate::base::error::{Error, Result};
use crate::base::observer::{Observer, lock};
use crate::geometry::{SliceAxis, count, middle};
use crate::io::scan::Scan;
use crate::model::problem::Problem;
use crate::objective::operator::{Meter, Operator};
use crate::prepare::{Lean, Sinogram, Steps};
use crate::settings::options::{Align, Center, Options, Tilt};
use crate::settings::resolved::Choices;

/// What a look depends on. The row and the centre are counted before binning.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Wish {
    pub row: usize,
    pub sharpness: f64,
    pub center: f64,
    pub tilt: f64,
    pub rings: bool,
}

/// What there is to look at.
#[derive(Serialize)]
pub(crate) struct Outline {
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
    /// The wish that the options and the survey make.
    pub automatic: Wish,
}

/// One slice's data, and how far the axis lies from where the survey put it, in bins.
struct Read {
    wish: Wish,
    sinogram: Sinogram,
    shift: f64,
}

/// What the last look has left for the next.
#[derive(Default)]
struct Last {
    read: Option<Arc<Read>>,
    solved: Option<(Wish, Arc<Problem>, Arc<Vec<f32>>)>,
    /// What the FBP on the screen was made of.
    fbp_of: Option<Arc<Read>>,
}

pub(crate) struct Browser<'a> {
    job: Job<'a>,
    given: Options,
    /// The views in the order of their frames. The solver has them in the order of their directions.
    recorded: Vec<usize>,
    choices: OnceLock<Result<Choices>>,
    choosing: Mutex<()>,
    last: Mutex<Last>,
    opening_seconds: f64,
}

impl Job<'_> {
    fn look_geometry(&self) -> crate::geometry::Geometry {
        if self.is_cone() { self.plan.fans(1, SliceAxis::Separate) } else { self.plan.geometry.clone() }
    }
}

impl<'a> Browser<'a> {
    pub fn open(scan: Scan, given: &Options, observer: &'a dyn Observer) -> Result<Self> {
        let checksum = identify(scan.twin().expect("the viewer opens files"), given)?.checksum;
        let given = &if given.are_of_another_scan(&checksum) { given.for_another_scan()? } else { given.clone() };
        let options = Options {
            couple_slices: Coupling::Off,
            // One slice at a time leaves a GPU nothing to gain.
            backend: Backend::Cpu,
            device: None,
            ..Self::untrimmed(given.clone())
        };
        let job = Job::open(scan, &options, Purpose::Browse, observer)?;
        // A look holds its data twice, and the images of the last one.
        job.flow(job.plan.needs(&job.look_geometry()).solving / 2, false)?;
        job.unpack()?;
        let opening_seconds = job.started.elapsed().as_secs_f64();
        let (choices, choosing, last) = Default::default();
        let frames = lock(&job.source).views.frames.clone();
        let mut recorded = Vec::from_iter(0..frames.len());
        recorded.sort_by_key(|&view| frames[view]);
        Ok(Self { job, given: given.clone(), recorded, choices, choosing, last, opening_seconds })
    }

    fn untrimmed(options: Options) -> Options {
        Options { rows: None, crop: None, init: None, dtype: Dtype::F32, range: None, ..options }
    }

    pub fn outline(&self) -> Outline {
        let (plan, source) = (&self.job.plan, lock(&self.job.source));
        let (facts, step, geometry) = (&plan.settings.facts, plan.recipe.rows_per_slice, &plan.geometry);
        let row = self.given.rows.as_ref().map_or((plan.sample.start + plan.sample.end - step) / 2, |rows| rows.start);
        let rings = self.job.options.rings == Switch::Auto;
        let (sharpness, tilt) = (self.given.sharpness, facts.tilt.unwrap_or(0.0));
        Outline {
            format: source.format,
            geometry: self.job.options.geometry,
            angles: self.recorded.iter().map(|&view| source.views.angles[view].to_degrees()).collect(),
            frame: [source.height, source.bins],
            sinogram: [geometry.views(), geometry.bins],
            slice: [plan.crop.kept[1], plan.crop.kept[2]],
            rows: self.given.rows.as_ref().map_or([0, source.height], |rows| [rows.start, rows.end.min(source.height)]),
            rows_per_slice: step,
            voxel_size: facts.pitch.or(self.given.voxel_size).map(|_| plan.crop.voxel_length),
            unit: facts.unit.clone(),
            has_rings: rings || self.given.rings == Switch::Off,
            automatic: Wish {
                row: row.min(source.height - step) / step * step,
                sharpness,
                center: facts.center,
                tilt,
                rings,
            },
        }
    }

    pub fn inputs(&self) -> Vec<PathBuf> {
        self.job.inputs()
    }

    /// Whether the memory limit has room for this many looks beside a job on the whole volume, which takes all that it can use.
    pub fn has_room_for(&self, looks: usize) -> bool {
        let Job { plan, budget, .. } = &self.job;
        let each = 2 * plan.needs(&self.job.look_geometry()).solving;
        let job = plan.least(budget, !self.job.is_cone()).saturating_mul(4);
        self.given.memory_limit.is_none() || job.saturating_add(looks as u64 * each) <= budget.limit
    }

    /// Frees what the last look has left, but for its image.
    pub fn forget_data(&self) {
        let mut last = lock(&self.last);
        last.read = None;
        last.fbp_of = None;
    }

    /// The text of a file of settings. What the wish pins beside a centre or a tilt holds for this scan alone.
    pub fn settings_file(&self, options: &Options, wish: Wish) -> String {
        let facts = &self.job.plan.settings.facts;
        let mut chosen = Options { axis: self.given.axis, align: self.given.align.clone(), ..options.clone() };
        if wish.center == facts.center {
            chosen.center = self.given.center;
        }
        if wish.tilt == facts.tilt.unwrap_or(0.0) {
            chosen.tilt = self.given.tilt;
        }
        options.to_json(&chosen, &lock(&self.job.source).identity.checksum)
    }

    /// The options of the whole volume. What the wish leaves as it was found stays automatic.
    pub fn options(&self, wish: Wish) -> Result<Options> {
        let (mut options, facts) = (self.given.clone(), &self.job.plan.settings.facts);
        match options.lambda {
            Some(lambda) => options.lambda = Some(lambda * self.weight_factor(wish)),
            None => options.sharpness = wish.sharpness,
        }
        // A centre alone would be taken to fit the rows as they lean.
        if wish.center != facts.center || wish.tilt != facts.tilt.unwrap_or(0.0) {
            options.center = Center::Bin(wish.center);
            options.tilt = Tilt::of(wish.tilt);
            // Beside a given centre no frames are transposed unasked, and a new alignment would undo it.
            if self.job.options.axis == AxisDirection::Horizontal {
                options.axis = AxisDirection::Horizontal;
            }
            if options.align == Align::Auto {
                options.align = self.job.options.align.clone();
            }
        }
        if wish.rings != (self.job.options.rings == Switch::Auto) {
            options.rings = if wish.rings { Switch::Auto } else { Switch::Off };
        }
        let ([_, height, bins], step) = (lock(&self.job.source).stored_shape(), self.job.plan.recipe.rows_per_slice);
        if wish.row >= height / step * step || !(0.0..bins as f64).contains(&wish.center) {
            return Err(Error::input(format!(
                "the row and the centre must lie on the detector, of {height} × {bins} pixels"
            )));
        }
        options.check_each().map(|()| options)
    }

    /// Whether the command gives a slice alone as it does within its volume.
    fn can_be_exact(&self) -> bool {
        let has_slice_per_row = self.given.slices.is_none_or(|slices| slices == self.job.plan.geometry.detector_rows);
        if self.job.is_cone() { self.given.allows_slabs() && has_slice_per_row } else { self.given.init.is_none() }
    }

    /// The same for the slice of the wish alone, uncropped.
    pub fn options_of_slice(&self, wish: Wish) -> Result<Options> {
        if !self.can_be_exact() {
            return Err(Error::input("with these options only the whole volume is exact; run it"));
        }
        let rows = lock(&self.job.source).is_stack.then(|| self.rows(wish));
        let mut options = self.options(wish)?;
        // Beside other rows, a given centre might be taken to fit those as they lean.
        if matches!(options.center, Center::Bin(_)) && wish.tilt != 0.0 {
            options.tilt = Tilt::of(wish.tilt);
        }
        Ok(Options { rows, slices: None, ..Self::untrimmed(options) })
    }

    fn weight_factor(&self, wish: Wish) -> f64 {
        (self.given.sharpness - wish.sharpness).exp2()
    }

    fn rows(&self, wish: Wish) -> Range<usize> {
        let step = self.job.plan.recipe.rows_per_slice;
        wish.row / step * step..(wish.row / step + 1) * step
    }

    /// A view in use, as it was recorded.
    pub fn projection(&self, view: usize) -> Result<Array> {
        let mut source = lock(&self.job.source);
        let frame =
            source.views.frames[*self.recorded.get(view).ok_or_else(|| Error::input("the scan has no such view"))?];
        let shape = [source.height, source.bins];
        Array::new(&shape, source.data.read(&[frame], 0..shape[0])?.concat())
    }

    /// The corrected data of the last look, less the projections of its image if it is to be the `residual`. Masked rays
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
        let lines = self.recorded.iter().flat_map(|view| &values[view * geometry.bins..][..geometry.bins]);
        Array::new(&geometry.data_shape()[1..], lines.copied().collect())
    }

    fn lean(&self, wish: Wish) -> Option<Lean> {
        let (plan, source) = (&self.job.plan, lock(&self.job.source));
        let step = plan.recipe.rows_per_slice;
        let pivot = [
            (pivot_row(&source, &self.job.options) - middle(step)) / step as f64,
            plan.recipe.center + self.shift(wish),
        ];
        let (rows, bins) = (source.height / step, source.bins / self.given.bin);
        (wish.tilt != 0.0).then(|| Lean { angle: wish.tilt.to_radians(), pivot, rows, bins })
    }

    fn shift(&self, wish: Wish) -> f64 {
        (wish.center - self.job.plan.settings.facts.center) / self.given.bin as f64
    }

    /// Unless the views `are_turned` upright, which takes many rows, a lean only moves the axis.
    fn read(&self, wish: Wish, are_turned: bool) -> Result<Arc<Read>> {
        let (mut recipe, lean, rows) = (self.job.plan.recipe.clone(), self.lean(wish), self.rows(wish));
        let slice = (rows.start / recipe.rows_per_slice) as f64;
        let leaning = lean.filter(|_| !are_turned).map_or(0.0, |lean| (slice - lean.pivot[0]) * lean.angle.tan());
        (recipe.center, recipe.lean) = (recipe.center + self.shift(wish), lean.filter(|_| are_turned));
        if let Steps::Current { rings, .. } = &mut recipe.steps {
            *rings = wish.rings;
        }
        let mut reader = Rows::new(&self.job);
        reader.recipe = &recipe;
        Ok(Arc::new(Read { wish, sinogram: reader.read(rows)?.0, shift: self.shift(wish) + leaning }))
    }

    fn pose(&self, read: &Read, choices: Choices) -> Problem {
        let plan = &self.job.plan;
        let mut geometry = self.job.look_geometry();
        geometry.trajectory.center += read.shift;
        plan.pose(geometry, [read.sinogram.values.clone(), read.sinogram.weights.clone()], choices)
    }
}
