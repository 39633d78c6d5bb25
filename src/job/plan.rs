//! The problem and the method of a job, with nothing left automatic.

use super::source::Source;
use crate::backend::{Backend, UNBOUNDED};
use crate::choices::{InputKind, Regularizer};
use crate::engine::Task;
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::multilevel::{Condition, automatic_levels};
use crate::observer::Log;
use crate::options::Options;
use crate::preprocess::{Correction, RawRow, Sinogram, air_level, looks_like_intensity};
use crate::problem::Problem;
use crate::solve::{Method, Solution, solve};
use crate::solver::driver::{Limits, Watcher};
use crate::terms::Penalty;

/// The paper's κ, for two dimensions. There ‖R∇f‖ is at most half of ‖∇f‖.
const PAPER_KAPPA: f64 = 0.47;

pub(crate) struct Plan {
    pub options: Options,
    pub layout: Layout,
    pub correction: Correction,
}

/// Decides how values become line integrals, from one row.
pub(crate) fn choose_correction(
    source: &Source,
    sample: &RawRow,
    options: &mut Options,
    log: &Log,
) -> Result<Correction> {
    let (bins, has_fields) = (source.bins, source.has_flats() || source.has_darks());
    let intensities = sample.normalised(bins);
    if options.input_kind == InputKind::Auto {
        let is_intensity = has_fields || looks_like_intensity(&intensities, bins);
        let counts = has_fields || air_level(&intensities, bins) > 2.0;
        options.input_kind = match (is_intensity, counts) {
            (false, _) => InputKind::Attenuation,
            (true, false) => InputKind::Transmission,
            (true, true) => InputKind::Counts,
        };
        log.note(format!("reading the values as {} (--input-kind)", options.input_kind));
    }
    if options.input_kind == InputKind::Attenuation {
        if has_fields {
            log.warn("the values are read as attenuation, so the flats and darks are not used");
        }
        return Ok(Correction { bins, air: None });
    }
    if source.has_flats() {
        if !source.has_darks() {
            log.note("there are no darks: assuming that they are zero (--dark)");
        }
        return Ok(Correction { bins, air: Some(1.0) });
    }
    let air = air_level(&intensities, bins);
    if air <= 0.0 {
        return Err(Error::input(format!(
            "the detector's edges read {air}, which is no intensity; try --input-kind attenuation"
        )));
    }
    log.note(format!("there are no flats: taking {air:.5}, from the detector's edges, as the level in air (--flat)"));
    Ok(Correction { bins, air: Some(air) })
}

impl Plan {
    pub fn new(mut options: Options, layout: Layout, correction: Correction) -> Self {
        let geometry = &layout.geometry;
        let possible = std::iter::successors(Some(geometry.clone()), |geometry| geometry.coarsen()).count();
        options.levels = Some(options.levels.unwrap_or_else(|| automatic_levels(geometry)).min(possible));
        // Restriction keeps at most 1/√2 of a gradient's norm per axis.
        options.kappa.get_or_insert(PAPER_KAPPA * 0.5f64.powf(geometry.dimensions() as f64 / 2.0 - 1.0));
        options.size = Some(geometry.grid[2]);
        Self { options, layout, correction }
    }

    pub fn problem(&self, sinogram: Sinogram) -> Problem {
        let (options, Layout { geometry, voxel_length }) = (&self.options, &self.layout);
        let penalty = options
            .lambda
            .zip(options.rho)
            .filter(|&(lambda, _)| lambda > 0.0 && options.regularizer != Regularizer::None);
        let isotropic = options.regularizer == Regularizer::Isotropic;
        let limit = |bound: Option<f64>, none: f32| {
            bound.map_or(none, |bound| ((bound * voxel_length) as f32).clamp(-UNBOUNDED, UNBOUNDED))
        };
        Problem {
            geometry: geometry.clone(),
            data: sinogram.values,
            weights: sinogram.weights,
            term: options.data_term,
            penalty: penalty.map(|(lambda, rho)| Penalty { isotropic, lambda: lambda as f32, rho: rho as f32 }),
            bounds: options
                .min
                .or(options.max)
                .map(|_| [limit(options.min, -UNBOUNDED), limit(options.max, UNBOUNDED)]),
        }
    }

    pub fn method(&self) -> Method {
        let options = &self.options;
        Method {
            solver: options.solver,
            limits: Limits {
                iterations: options.iterations,
                tolerance: options.tolerance,
                seconds: options.time_limit,
            },
            levels: options.levels.unwrap_or(1),
            condition: Condition { kappa: options.kappa.unwrap_or(PAPER_KAPPA), epsilon: options.epsilon },
            coarse_model: options.coarse_model,
            caution: 1.0,
        }
    }

    /// Converts values on unit voxels to the user's, which keep to the bounds despite the rounding.
    pub fn to_user_units(&self, image: &mut [f32]) {
        let scale = (1.0 / self.layout.voxel_length) as f32;
        let bounded = self.options.solver != crate::Solver::Fbp;
        let [lower, upper] = [(self.options.min, f32::NEG_INFINITY), (self.options.max, f32::INFINITY)]
            .map(|(bound, none)| bound.filter(|_| bounded).map_or(none, |bound| bound as f32));
        image.iter_mut().for_each(|value| *value = (*value * scale).clamp(lower, upper));
    }
}

pub(crate) struct Solve<'a> {
    pub problem: &'a Problem,
    pub method: Method,
    pub init: Option<&'a [f32]>,
    pub watcher: &'a mut (dyn Watcher + Send),
}

impl Task for Solve<'_> {
    type Output = Solution;

    fn run<B: Backend>(&mut self, backend: &B) -> Result<Solution> {
        solve(backend, self.problem, self.method, self.init, self.watcher)
    }
}
