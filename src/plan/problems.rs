//! The problem that a plan poses for some detector rows.

use std::ops::Range;

use super::{Plan, THIN};
use crate::backend::UNBOUNDED;
use crate::base::choices::{DataTerm, Regularizer, Solver};
use crate::correct::Sinogram;
use crate::geometry::{Beam, Geometry, SliceAxis};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::settings::resolved::{Choices, Settings};
use crate::solver::check::Scope;
use crate::solver::default::Treatment;
use crate::solver::driver::Limits;
use crate::solver::multilevel::Condition;
use crate::solver::solve::Method;

impl Plan {
    /// The geometry of some detector rows. For a few rows of a cone, its grid holds the slices that they see.
    pub fn geometry_of(&self, rows: Range<usize>) -> Geometry {
        let (mut geometry, given) = (self.geometry.clone(), &self.settings.given);
        if !given.is_volume() {
            return self.stack_of(rows.len() / self.slices.rows_each);
        }
        if let Some(mut beam) = geometry.trajectory.beam.filter(|_| rows != self.slices.rows_of(0)) {
            geometry.detector_rows = rows.len() / given.bin;
            beam.center_row -= (rows.start as f64 - self.slices.first_row as f64) / given.bin as f64;
            let [low, high] = geometry.clone().with_beam(Some(beam)).heights();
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

    /// Its geometry, with only the slices that its rays cross.
    pub fn crossed(&self) -> Geometry {
        self.geometry
            .with_slices(Some(self.geometry.slices_crossed()).filter(|slices| !slices.is_empty()).unwrap_or(0..1))
    }

    /// Whether the sample's rows are taken for fans that they are not, so that only their noise says anything.
    pub fn has_rough_sample(&self) -> bool {
        !self.settings.given.is_circle()
    }

    /// Some of a cone's rows, taken for a stack of fans.
    pub fn fans(&self, count: usize, axis: SliceAxis) -> Geometry {
        let mut fans = self.geometry.stacked(count, axis);
        let is_parallel = fans.trajectory.poses.take().is_some_and(|poses| poses.is_parallel);
        let beam = fans.trajectory.beam.filter(|beam| !is_parallel && beam.clears(&fans));
        if beam.is_none() {
            fans.trajectory.pitch = fans.ray_spacing();
        }
        (fans.trajectory.beam, fans.trajectory.heights) =
            (beam.map(|beam| Beam { center_row: 0.0, lift: 0.0, ..beam }), None);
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
            auto: None,
        }
    }

    /// What is done to a problem with this geometry beyond minimising, or in its place.
    pub fn treatment(&self, geometry: &Geometry, choices: Choices) -> Treatment {
        Treatment {
            strength: choices.by_steps.then_some(1.0),
            is_guarded: self.settings.is_guarded,
            measured: self.scope(geometry).measured,
        }
        .times((-self.settings.given.sharpness).exp2())
    }

    /// The geometry of the largest solve.
    pub fn largest(&self, coupled: bool) -> Geometry {
        self.stack_of(if coupled { self.slices.thickest() } else { 1 })
    }

    /// Whether a solve with these choices may drop its lower bound.
    pub fn may_drop_bound(&self, choices: Choices) -> bool {
        self.settings.may_drop_bound && !choices.unbounded && self.settings.solver != Solver::Fbp
    }
}
