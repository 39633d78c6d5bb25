//! Turns a survey into the solves of a job.

use std::ops::Range;

use super::crop::Crop;
use super::engine::Engine;
use super::memory::{Budget, Needs};
use super::slabs::Slices;
use super::source::Source;
use super::survey::Survey;
use crate::backend::UNBOUNDED;
use crate::base::choices::{Backend, BeamShape, DataTerm, ProjectorModel, Regularizer, Solver};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Finding};
use crate::base::observer::Log;
use crate::model::geometry::{Geometry, SliceAxis};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::prepare::{Recipe, Sinogram, Steps};
use crate::settings::layout::Layout;
use crate::settings::options::Options;
use crate::settings::resolved::{Choices, Settings};
use crate::solver::auto::Auto;
use crate::solver::check::Scope;
use crate::solver::driver::Limits;
use crate::solver::multilevel::Condition;
use crate::solver::solve::Method;

/// The detector rows of a cone on which λ is chosen.
const SAMPLE_SLAB: usize = 16;
/// The slices of a coupled solve that is only looked at.
const THIN: usize = 5;

pub(super) struct Plan {
    pub settings: Settings,
    pub recipe: Recipe,
    /// Of one slice or cone, with any padding of the detector and of the grid.
    pub geometry: Geometry,
    pub crop: Crop,
    pub slices: Slices,
    /// The detector rows on which λ is chosen, unless slices are coupled.
    pub sample: Range<usize>,
    /// Of the rows that the survey read.
    pub checksum: u32,
    typical_datum: f64,
    hidden_noise: f64,
    pub raw_bins: usize,
}

fn is_fourier(options: &Options, geometry: &Geometry) -> bool {
    match options.projector {
        _ if options.solver == Solver::Fbp && geometry.beam.is_some() => false,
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
        Layout::new(options, [slices, size, size], source.panel(), source.views.angles.clone())
    }

    pub fn new(
        source: &Source,
        survey: Survey,
        voxel_length: f64,
        options: &Options,
        engine: &Engine,
        log: &Log,
    ) -> Self {
        let Survey { facts, recipe, geometry, overhang, richest_row, typical_datum, checksum } = survey;
        let (kept, too_wide) = (geometry.grid, overhang.finding(&geometry));
        let mut geometry = overhang.grown(geometry);
        geometry.fourier = is_fourier(options, &geometry) && engine.describe().0 == Backend::Cpu;
        let mut given = source.views.reading.map_or_else(|| options.clone(), |reading| reading.spelled_out(options));
        if let Some(retrieval) = source.retrieval {
            [given.energy, given.distance] = retrieval.map(Some);
        }
        let (solved, settings) = (geometry.grid, Settings::resolve(given, facts, kept, &geometry));
        if solved[0] > kept[0] {
            log.tell(Finding::TallerThanImage { solved: solved[0], kept: kept[0] });
        }
        too_wide.into_iter().for_each(|finding| log.tell(finding));

        let (step, first_row, height) = (source.rows_per_slice, source.rows.start, source.height);
        let (slices, sample) = if options.geometry == BeamShape::Cone {
            let rows = SAMPLE_SLAB.min(height / step) * step;
            let first = richest_row.saturating_sub(rows / 2).min(height - rows);
            (Slices { count: 1, first_row, rows_each: source.rows.len() / step * step, height }, first..first + rows)
        } else {
            (
                Slices { count: source.rows.len() / step, first_row, rows_each: step, height },
                richest_row..richest_row + step,
            )
        };
        let mut bounds = if settings.solver == Solver::Fbp { [None; 2] } else { settings.bounds(Choices::default()) };
        // Zero survives the scaling exactly, and may be dropped.
        bounds[0].take_if(|_| settings.may_drop_bound);
        let crop = Crop { solved, kept, voxel_length, bounds };
        Self {
            settings,
            recipe,
            geometry,
            crop,
            slices,
            sample,
            checksum,
            typical_datum,
            hidden_noise: source.hidden_noise.map_or(1.0, f64::from),
            raw_bins: source.bins,
        }
    }

    /// Goes back to Joseph's projector if the job fits its budget only so.
    pub fn fit_projector(&mut self, budget: &Budget, log: &Log) {
        let least = |fourier: bool| self.needs(&Geometry { fourier, ..self.geometry.clone() }).least(budget);
        let is_open = self.geometry.fourier && self.settings.given.projector == ProjectorModel::Auto;
        if is_open && least(true) > budget.limit && least(false) < least(true) {
            log.tell(Finding::NoRoomForFourier { needed: Bytes(least(true) + (4 << 20)) });
            (self.geometry.fourier, self.settings.projector) = (false, ProjectorModel::Joseph);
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
        if let Some(mut beam) = geometry.beam.filter(|_| rows != self.slices.rows_of(0)) {
            geometry.detector_rows = rows.len() / given.bin;
            beam.center_row -= (rows.start as f64 - self.slices.first_row as f64) / given.bin as f64;
            let [low, high] = beam.heights(&geometry);
            (beam.lift, geometry.grid[0]) = ((low + high) / 2.0, (high - low).ceil() as usize + 1);
            geometry.beam = Some(beam);
        }
        geometry
    }

    fn stack_of(&self, slices: usize) -> Geometry {
        if slices > 1 { self.geometry.stacked(slices, SliceAxis::Coupled) } else { self.geometry.clone() }
    }

    /// The detector rows to solve for a look at the slice that has these.
    pub fn with_neighbours(&self, rows: Range<usize>, choices: Choices) -> Range<usize> {
        if choices.is_coupled() { self.slices.around(rows.start, THIN) } else { rows }
    }

    pub fn problem(&self, rows: Range<usize>, sinogram: Sinogram, choices: Choices) -> Problem {
        let (regularizer, data_term) = (self.settings.regularizer(choices), self.settings.data_term);
        let weights = choices.lambda.zip(choices.rho);
        let weights = weights.filter(|&(lambda, _)| lambda > 0.0 && regularizer != Regularizer::None);
        Problem {
            geometry: self.geometry_of(rows),
            data: sinogram.values,
            weights: sinogram.weights,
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
        let slices = if geometry.slice_axis == SliceAxis::Coupled { geometry.grid[0] } else { 1 };
        let raw_values = slices * self.slices.rows_each * geometry.views() * self.raw_bins;
        Needs::new(geometry, self.settings.solver, self.settings.regularizer, raw_values)
    }
}
