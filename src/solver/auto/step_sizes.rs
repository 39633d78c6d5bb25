//! The step sizes of the primal–dual method. They follow the data's scale, so the user gives none.

use super::preconditioner::Response;
use crate::backend::RayStep;
use crate::base::choices::DataTerm;
use crate::geometry::count;
use crate::model::problem::{Problem, Values};
use crate::objective::priors::{self, Scales};

/// How far the penalty may move a voxel in one step, as a share of the image's typical value.
const SMOOTHING_PER_STEP: f64 = 0.18;
/// The most that τ may be, with and without a penalty, in units of the inverse curvature of the finest detail.
const LONGEST: [f64; 2] = [1000.0, 3.0];
/// The ratio of τ·Δ(Aᵀp) to Δy at which neither side holds the other back.
const BALANCE: f64 = 0.3;

pub(in crate::solver) struct StepSizes {
    /// τ, for the image.
    pub image: f64,
    /// The most that τ may grow to. With a longer step the penalty's inexact prox makes the image circle the minimiser,
    /// which [`StepSizes::balance`] would take for a reason to lengthen the step again.
    ceiling: f64,
    /// What the data term allows.
    longest: f64,
    /// The least that [`StepSizes::calm`] may lower it to.
    lowest_ceiling: f64,
    /// The step for z, the copy of Ay, times the ray's weight; and the least weight.
    per_weight: f64,
    lightest: f64,
    pub typical_weight: f64,
    /// The norm that the image is expected to have.
    pub typical_norm: f64,
    response: Response,
    /// A bound on the norm of AAᵀ relative to `response`.
    norm_bound: f64,
    bins: usize,
    /// How far the next adjustment may go. It shrinks geometrically, so τ settles and the method still converges.
    leeway: f64,
}

impl StepSizes {
    /// `norm_safety_factor` multiplies the bound on the norm.
    pub fn new(problem: &Problem<impl Values>, norm_safety_factor: f64) -> Self {
        let (geometry, response) = (&problem.geometry, Response::new(&problem.geometry));
        let (mut weight, mut squares, mut rays) = (0.0, 0.0, 0.0);
        for (value, ray_weight) in problem.some_rays().filter(|ray| ray.1 > 0.0) {
            (weight, squares, rays) = (weight + f64::from(ray_weight), squares + f64::from(value).powi(2), rays + 1.0);
        }
        let (weight, datum) = if squares > 0.0 { (weight / rays, (squares / rays).sqrt()) } else { (1.0, 1.0) };
        let curvature = if problem.term == DataTerm::L2 { weight } else { weight / datum };
        let width = geometry.grid[1].max(geometry.grid[2]) as f64;
        // Rays crowd together towards a point source.
        let crowding = geometry.trajectory.beam.map_or(1.0, |beam| 1.0 + 0.25 * width / beam.source_to_axis);
        let Scales { slope, smoothing, longest_step } = priors::scales(problem.penalty);
        let longest = LONGEST[usize::from(slope == 0.0)] / (curvature * response.least());
        let usual = 1.0 / (slope * width / (SMOOTHING_PER_STEP * datum) + 1.0 / longest);
        Self {
            image: longest_step.map_or(usual, |step| 1.0 / (1.0 / step + 1.0 / longest)),
            // Without a penalty this is infinite.
            ceiling: longest_step.unwrap_or((SMOOTHING_PER_STEP * datum / width + 2.0 * smoothing) / slope),
            lowest_ceiling: longest_step.map_or(f64::INFINITY, |step| step / 16.0),
            longest,
            per_weight: 0.5 * weight / curvature,
            lightest: problem.some_rays().map(|ray| ray.1).fold(f32::MAX, f32::min).into(),
            typical_weight: weight,
            typical_norm: datum / width * (count(geometry.grid) as f64).sqrt(),
            response,
            // Power iterations give 1.3 to 1.9 for few views and up to 2.6 for many. They would cost as much as the
            // solve, so this is assumed, and the solver checks it as it goes.
            norm_bound: norm_safety_factor * crowding * (2.2 + 0.7 * (geometry.views() as f64 / width).min(1.0)),
            bins: geometry.bins,
            leeway: 2.0,
        }
    }

    /// The step for z. A masked ray has only its multiplier to move z, which is slow unless its step keeps up with τ.
    pub fn rays(&self) -> RayStep {
        let affordable =
            self.per_weight / self.typical_weight + 0.15 * self.image * self.norm_bound * self.response.least();
        RayStep { per_weight: self.per_weight as f32, most: affordable.min(self.per_weight / self.lightest) as f32 }
    }

    /// The taps of the multiplier's step Σ, which must satisfy Σ⁻¹ ⪰ τ·AAᵀ + t.
    pub fn multiplier_taps(&self) -> Vec<f32> {
        self.response.inverse_taps(self.image * self.norm_bound, self.rays().most.into(), self.bins)
    }

    /// The τ for a method that keeps it. A nearly quadratic penalty allows far more than the first one.
    pub fn settled(&self) -> f64 {
        1.0 / (1.0 / self.ceiling + 1.0 / self.longest)
    }

    pub fn is_convex(&self) -> bool {
        self.lowest_ceiling.is_infinite()
    }

    /// Where a penalty is not convex, long steps can keep the image swinging for ever, so they must shorten.
    pub fn calm(&mut self) {
        self.ceiling = self.ceiling.min((0.6 * self.image).max(self.lowest_ceiling));
    }

    /// Moves τ towards the balance of the two sides' latest changes, and returns the factor.
    pub fn balance(&mut self, image_change: f64, adjoint_change: f64) -> f64 {
        let wanted = (BALANCE * image_change / adjoint_change).sqrt().min(self.ceiling / self.image);
        let factor = wanted.clamp(1.0 / (1.0 + self.leeway), 1.0 + self.leeway);
        self.leeway *= 0.93;
        // A small change is not worth new taps.
        let factor = if factor.ln().abs() > 0.1 { factor } else { 1.0 };
        self.image *= factor;
        factor
    }
}
