//! Turns a survey into the solves of a job.

use std::ops::Range;

use super::crop::Crop;
use super::memory::{BYTES_PER_VALUE, Budget, Needs};
use super::slabs::{Slices, THICKNESS};
use super::source::Source;
use super::survey::Survey;
use super::volume::{Cuts, Demand, Volume};
use crate::backend::UNBOUNDED;
use crate::base::choices::{BeamShape, DataTerm, ProjectorModel, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Finding};
use crate::base::observer::Log;
use crate::geometry::{Beam, Geometry, SliceAxis, count};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::prepare::{Recipe, Sinogram, Steps};
use crate::settings::layout::Layout;
use crate::settings::options::Options;
use crate::settings::resolved::{Choices, Settings};
use crate::solver::auto::Auto;
use crate::solver::auto::surrogate::has_dense_views;
use crate::solver::check::Scope;
use crate::solver::driver::Limits;
use crate::solver::multilevel::Condition;
use crate::solver::solve::Method;

/// The detector rows of a cone on which λ is chosen where they are far from level, if they cross at most this many voxels.
const SAMPLE_SLAB: [usize; 2] = [16, 1 << 20];
/// About how many arrays of its raw rows the corrections of a slice hold.
const WHILE_READING: usize = 12;
/// The slices of a coupled solve that is only looked at.
const THIN: usize = 5;

pub(super) struct Plan {
    pub settings: Settings,
    pub recipe: Recipe,
    /// Of one slice or cone, with any padding of the detector and of the grid.
    pub geometry: Geometry,
    pub crop: Crop,
    pub slices: Slices,
    /// If a cone is solved in slabs. The three fields above then say how it would be solved whole.
    pub volume: Option<Volume>,
    /// The slabs of a cone that is solved whole, but need not be.
    pub unused_slabs: Option<Volume>,
    /// The detector rows on which λ is chosen, unless slices are coupled.
    pub sample: Range<usize>,
    /// Whether those of a cone are taken for a stack of fans, which is far cheaper.
    samples_fans: bool,
    /// Of the rows that the survey read.
    pub checksum: u32,
    typical_datum: f64,
    hidden_noise: f64,
    pub raw_bins: usize,
}

fn is_fourier(options: &Options, geometry: &Geometry) -> bool {
    match options.projector {
        _ if options.solver == Solver::Fbp && geometry.trajectory.beam.is_some() => false,
        // Beside an edge its projections dip below zero, where a logarithm has no meaning.
        ProjectorModel::Auto => {
            options.data_term == DataTerm::L2 && options.geometry != BeamShape::Cone && geometry.is_quicker_by_fourier()
        }
        given => given == ProjectorModel::Fourier,
    }
}

impl Plan {
    /// The scan as the options lay it out, before any of it is read.
    pub fn layout(source: &Source, options: &Options) -> Result<Layout> {
        let size = options.size.unwrap_or(source.bins / options.bin);
        let slices = match options.geometry {
            BeamShape::Cone => options.slices.unwrap_or(source.rows.len() / source.rows_per_slice),
            _ => 1,
        };
        Layout::new(
            options,
            [slices, options.thickness.unwrap_or(size), size],
            source.panel(),
            source.views.angles.clone(),
        )
    }

    pub fn new(source: &Source, survey: Survey, voxel_length: f64, options: &Options, log: &Log) -> Self {
        let Survey { facts, recipe, geometry, overhang, goes_on, richest_row, typical_datum, checksum } = survey;
        let (kept, too_wide) = (geometry.grid, overhang.finding(&geometry));
        let mut geometry = overhang.grown(geometry);
        geometry.model.fourier = is_fourier(options, &geometry);
        let mut given = source.views.reading.map_or_else(|| options.clone(), |reading| reading.spelled_out(options));
        if let Some(retrieval) = source.retrieval {
            [given.energy, given.distance] = retrieval.map(Some);
        }
        let (solved, settings) = (geometry.grid, Settings::resolve(given, facts, kept, &geometry));
        too_wide.into_iter().for_each(|finding| log.tell(finding));

        let (step, first_row, height) = (source.rows_per_slice, source.rows.start, source.height);
        let (slices, sample) = if options.geometry == BeamShape::Cone {
            let rows = SAMPLE_SLAB[0].min(height / step) * step;
            let first = richest_row.saturating_sub(rows / 2).min(height - rows);
            (
                Slices {
                    count: 1,
                    first_row,
                    rows_each: source.rows.len() / step * step,
                    height,
                    thickness: THICKNESS,
                },
                first..first + rows,
            )
        } else {
            (
                Slices { count: source.rows.len() / step, first_row, rows_each: step, height, thickness: THICKNESS },
                richest_row..richest_row + step,
            )
        };
        let mut bounds = if settings.solver == Solver::Fbp { [None; 2] } else { settings.bounds(Choices::default()) };
        // Zero survives the scaling exactly, and may be dropped.
        bounds[0].take_if(|_| settings.may_drop_bound);
        let crop = Crop { solved, kept, voxel_length, bounds };
        let cuts = options.allows_slabs().then(|| match settings.solver {
            Solver::Fbp => Cuts::Anywhere,
            _ if has_dense_views(&geometry) => Cuts::Dense,
            _ => Cuts::Sparse,
        });
        let is_current = options.geometry == BeamShape::Cone && matches!(recipe.steps, Steps::Current { .. });
        let volume = cuts.filter(|_| is_current).and_then(|cuts| {
            let wanted = Geometry { grid: [kept[0], solved[1], solved[2]], ..geometry.clone() };
            let rows = first_row / step..first_row / step + geometry.detector_rows;
            Volume::new(&wanted, (rows, (height - first_row % step) / step), goes_on, cuts)
        });
        let (hidden_noise, raw_bins) = (source.hidden_noise.map_or(1.0, f64::from), source.bins);
        let mut plan = Self {
            settings,
            recipe,
            geometry,
            crop,
            slices,
            volume,
            unused_slabs: None,
            sample,
            samples_fans: false,
            checksum,
            typical_datum,
            hidden_noise,
            raw_bins,
        };
        if is_current && height / step >= THIN {
            let is_level =
                (richest_row as f64 - options.center_row.unwrap_or(height as f64 / 2.0)).abs() <= step as f64;
            let are_alike = is_level && (plan.geometry.ray_spacing() - 1.0).abs() < 0.25;
            if are_alike || count(plan.geometry_of(plan.sample.clone()).grid) > SAMPLE_SLAB[1] {
                (plan.sample, plan.samples_fans) =
                    (Slices { rows_each: step, ..slices }.around(richest_row, THIN), true);
            }
        }
        plan
    }

    /// Solves a cone as one problem if it fits, and nothing speaks for slabs or the caller `wants_whole` images.
    pub fn fit_volume(&mut self, budget: &Budget, wants_whole: bool) {
        let (given, volume) = (&self.settings.given, self.volume.take());
        let fits = self.least(budget, false) <= budget.limit;
        // Only a whole solve rescales data that would overflow.
        let wants_whole = wants_whole || !(1e-6..1e6).contains(&self.typical_datum) && self.typical_datum > 0.0;
        let is_whole = |volume: &Volume| {
            wants_whole || given.rows.is_none() && (volume.is_one_slab() || self.method().limits.ask_for_exactness())
        };
        let is_unused = fits && volume.as_ref().is_some_and(is_whole);
        (self.volume, self.unused_slabs) = if is_unused { (None, volume) } else { (volume, None) };
    }

    /// Leaves an automatic lean as it is, if the job fits its budget only so.
    pub fn fit_lean(&mut self, budget: &Budget, log: &Log) {
        let needed = self.least(budget, false);
        if needed > budget.limit && self.settings.given.tilt.degrees().is_none() {
            let lean = self.recipe.lean.take();
            if lean.is_some() && self.least(budget, false) <= budget.limit {
                log.tell(Finding::NoRoomForLean { needed: Bytes(needed + (4 << 20)) });
                self.settings.facts.tilt = None;
            } else {
                self.recipe.lean = lean;
            }
        }
    }

    /// How many parts the result is written in: its slices, or one for a whole cone.
    pub fn parts(&self) -> usize {
        self.volume.as_ref().map_or(self.slices.count, |volume| volume.kept.len())
    }

    /// The detector's own rows for some binned ones.
    pub fn unbinned(&self, rows: &Range<usize>) -> Range<usize> {
        let (step, first) = (self.recipe.rows_per_slice, self.slices.first_row);
        first % step + rows.start * step..first % step + rows.end * step
    }

    /// The share of the job's detector rows that goes with some slices of a cone's volume.
    pub fn rows_across(&self, slices: &Range<usize>) -> Range<usize> {
        let kept = self.volume.as_ref().map_or(slices, |volume| &volume.kept);
        let row = |slice: usize| self.slices.first_row + (slice - kept.start) * self.slices.rows_each / kept.len();
        row(slices.start)..row(slices.end)
    }

    /// The detector rows that are read beyond those of a solve.
    pub fn lean_reach(&self) -> usize {
        self.recipe.lean.map_or(0, |lean| (lean.reach() + 1) * self.recipe.rows_per_slice)
    }

    /// The values that are kept for a leaning axis: the rows within reach, and a few that are being read.
    fn lean_values(&self) -> usize {
        let rays = self.geometry.views() * self.raw_bins;
        self.recipe.lean.map_or(0, |lean| {
            (4 * lean.reach() + 8) * rays / self.settings.given.bin + 4 * self.recipe.rows_per_slice * rays
        })
    }

    /// The values that are held while one slice's rows are read and corrected.
    pub fn reading_values(&self) -> usize {
        (self.recipe.rows_per_slice + WHILE_READING) * self.geometry.views() * self.raw_bins + self.lean_values()
    }

    pub fn demand<'a>(&self, volume: &'a Volume, choices: Choices) -> Demand<'a> {
        Demand { volume, prior: self.settings.regularizer(choices), reading: self.reading_values() }
    }

    /// The least limit under which the job runs.
    pub fn least(&self, budget: &Budget, coupled: bool) -> u64 {
        self.least_binned(budget, coupled, 0).unwrap_or(u64::MAX)
    }

    /// The same if its binning were doubled this many times. `None` if the grid is too small for that.
    pub fn least_binned(&self, budget: &Budget, coupled: bool, doublings: usize) -> Option<u64> {
        let binned = |geometry: Geometry| std::iter::successors(Some(geometry), Geometry::coarsen).nth(doublings);
        let Some(volume) = &self.volume else { return Some(self.needs(&binned(self.largest(coupled))?).least(budget)) };
        let mut demand = self.demand(volume, Choices::default());
        let rows = self.recipe.rows_per_slice;
        demand.reading += ((rows << doublings) - rows) * self.geometry.views() * self.raw_bins;
        let sample = binned(self.sample_geometry(self.sample.clone()))?;
        let raw = (self.sample.len() << doublings) * self.geometry.views() * self.raw_bins + demand.reading;
        let choosing = match volume.is_analytic() {
            true => count(sample.data_shape()) as f64 * 2.0 * BYTES_PER_VALUE,
            // The candidates' solves are made beside the sample, and its part that is not held back.
            false => 1.4 * Needs::new(&sample, Solver::Auto, self.settings.regularizer, 0).solving as f64,
        };
        Some(budget.base + demand.least(doublings)?.max(choosing.max(BYTES_PER_VALUE * raw as f64) as u64))
    }

    /// Goes back to Joseph's projector if the job fits its budget only so.
    pub fn fit_projector(&mut self, budget: &Budget, log: &Log) {
        let least = |fourier: bool| self.needs(&self.geometry.clone().with_fourier(fourier)).least(budget);
        let is_open = self.geometry.model.fourier && self.settings.given.projector == ProjectorModel::Auto;
        if is_open && least(true) > budget.limit && least(false) < least(true) {
            log.tell(Finding::NoRoomForFourier { needed: Bytes(least(true) + (4 << 20)) });
            (self.geometry.model.fourier, self.settings.projector) = (false, ProjectorModel::Joseph);
        } else if is_open {
            log.tell(Finding::FourierChosen);
        }
    }

    /// The geometry of some detector rows. For a few rows of a cone, its grid holds the slices that they see.
    pub fn geometry_of(&self, rows: Range<usize>) -> Geometry {
        let (mut geometry, given) = (self.geometry.clone(), &self.settings.given);
        if given.geometry != BeamShape::Cone {
            return self.stack_of(rows.len() / self.slices.rows_each);
        }
        if let Some(mut beam) = geometry.trajectory.beam.filter(|_| rows != self.slices.rows_of(0)) {
            geometry.detector_rows = rows.len() / given.bin;
            beam.center_row -= (rows.start as f64 - self.slices.first_row as f64) / given.bin as f64;
            let [low, high] = beam.heights(&geometry);
            (beam.lift, geometry.grid[0]) = ((low + high) / 2.0, (high - low).ceil() as usize + 1);
            geometry.trajectory.beam = Some(beam);
        }
        geometry
    }

    /// The geometry on which λ is chosen, for these of the sample's rows.
    pub fn sample_geometry(&self, rows: Range<usize>) -> Geometry {
        match self.samples_fans {
            true => self.fans(rows.len() / self.recipe.rows_per_slice, SliceAxis::Coupled),
            false => self.geometry_of(rows),
        }
    }

    /// Some of a cone's rows, taken for a stack of fans.
    pub fn fans(&self, count: usize, axis: SliceAxis) -> Geometry {
        let mut fans = self.geometry.stacked(count, axis);
        fans.trajectory.beam = fans.trajectory.beam.map(|beam| Beam { center_row: 0.0, lift: 0.0, ..beam });
        fans.model.fourier = self.settings.data_term == DataTerm::L2 && fans.is_quicker_by_fourier();
        fans
    }

    fn stack_of(&self, slices: usize) -> Geometry {
        if slices > 1 { self.geometry.stacked(slices, SliceAxis::Coupled) } else { self.geometry.clone() }
    }

    /// The detector rows to solve for a look at the slice that has these.
    pub fn with_neighbours(&self, rows: Range<usize>, choices: Choices) -> Range<usize> {
        if choices.is_coupled() { self.slices.around(rows.start, THIN) } else { rows }
    }

    pub fn problem(&self, rows: Range<usize>, sinogram: Sinogram, choices: Choices) -> Problem {
        self.pose(self.geometry_of(rows), [sinogram.values, sinogram.weights], choices)
    }

    /// The problem of these data and weights.
    pub fn pose<V>(&self, geometry: Geometry, [data, ray_weights]: [V; 2], choices: Choices) -> Problem<V> {
        let (regularizer, data_term) = (self.settings.regularizer(choices), self.settings.data_term);
        let weights = choices.lambda.zip(choices.rho);
        let weights = weights.filter(|&(lambda, _)| lambda > 0.0 && regularizer != Regularizer::None);
        Problem {
            geometry,
            data,
            weights: ray_weights,
            term: data_term,
            penalty: weights.map(|(lambda, rho)| Penalty { kind: regularizer, lambda: lambda as f32, rho: rho as f32 }),
            bounds: self.bounds(choices),
        }
    }

    /// On unit voxels.
    pub fn bounds(&self, choices: Choices) -> Option<[f32; 2]> {
        let [min, max] = self.settings.bounds(choices);
        let limit = |bound: Option<f64>, none: f32| {
            bound.map_or(none, |bound| ((bound * self.crop.voxel_length) as f32).clamp(-UNBOUNDED, UNBOUNDED))
        };
        min.or(max).map(|_| [limit(min, -UNBOUNDED), limit(max, UNBOUNDED)])
    }

    /// What a check of a solve with this geometry looks at.
    pub fn scope(&self, geometry: &Geometry) -> Scope {
        let ([before, after], mut kept) = (self.recipe.padding.map_or([0; 2], |padding| padding.added), self.crop.kept);
        kept[0] = kept[0].min(geometry.grid[0]);
        Scope {
            measured: before..geometry.bins - after,
            kept,
            slices: None,
            typical_datum: self.typical_datum,
            hidden_noise: self.hidden_noise,
        }
    }

    pub fn method(&self) -> Method {
        let Settings { solver, levels, kappa, coarse_model, ref given, .. } = self.settings;
        Method {
            solver,
            limits: Limits { iterations: given.iterations, tolerance: given.tolerance, seconds: given.time_limit },
            levels,
            condition: Condition { kappa, epsilon: given.epsilon },
            coarse_model,
            filter: given.filter,
            is_padded: self.recipe.padding.is_some(),
            // A job that the first release began keeps its solver, so that its slices match.
            auto: matches!(self.recipe.steps, Steps::Released(_)).then_some(Auto::PrimalDual(1.0)),
        }
    }

    /// The geometry of the largest solve.
    pub fn largest(&self, coupled: bool) -> Geometry {
        self.stack_of(if coupled { self.slices.thickest() } else { 1 })
    }

    /// The memory of a solve with this geometry.
    pub fn needs(&self, geometry: &Geometry) -> Needs {
        let slices = if geometry.model.slice_axis == SliceAxis::Coupled { geometry.grid[0] } else { 1 };
        let rows = if self.volume.is_some() { 0 } else { slices * self.slices.rows_each };
        // For a leaning axis the reader holds values and weights, both before and after the turn.
        let raw_values = rows * geometry.views() * self.raw_bins * if self.recipe.lean.is_some() { 4 } else { 1 };
        Needs::new(geometry, self.settings.solver, self.settings.regularizer, raw_values)
            .with_reader(self.lean_values())
    }
}
