//! Brings a problem with extreme data, λ or ρ within reach of single precision. Ordinary problems are left alone.

use std::borrow::Cow;

use super::driver::Watcher;
use super::solution::Solution;
use crate::backend::UNBOUNDED;
use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::base::history::Iteration;
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;

/// Sums of the squares of such data, and of their images' differences, neither overflow nor vanish.
const ORDINARY_PEAKS: std::ops::RangeInclusive<f32> = 1e-8..=1e8;
/// Outside these multiples of the largest datum, ρ is as good as zero, or the penalty as good as quadratic.
const RHO_RANGE: [f64; 2] = [1e-10, 1e4];

/// The power of two by which data and image are multiplied. That changes no digit of them.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    factor: f64,
    /// What that multiplies the objective by.
    objective: f64,
}

impl Scale {
    pub fn of(problem: &Problem) -> Self {
        let peak = problem.peak();
        let factor = if ORDINARY_PEAKS.contains(&peak) { 1.0 } else { 2f64.powi(-f64::from(peak).log2() as i32) };
        Self { factor, objective: if problem.term == DataTerm::L2 { factor * factor } else { factor } }
    }

    pub fn applied(self, values: &[f32]) -> Cow<'_, [f32]> {
        times(values, self.factor)
    }

    pub fn undone(self, values: &[f32]) -> Cow<'_, [f32]> {
        times(values, 1.0 / self.factor)
    }

    pub fn is_ordinary(self) -> bool {
        self.factor == 1.0
    }

    pub fn applied_to(self, solution: Solution) -> Solution {
        Self { factor: 1.0 / self.factor, objective: 1.0 / self.objective }.undone_of(solution)
    }

    pub fn undone_of(self, mut solution: Solution) -> Solution {
        if let Cow::Owned(image) = self.undone(&solution.image) {
            solution.image = image;
        }
        solution.history.iter_mut().for_each(|iteration| *iteration = self.undone_in(iteration));
        solution.noise.iter_mut().for_each(|noise| *noise = noise.times(1.0 / self.factor));
        solution
    }

    pub fn undone_in(self, iteration: &Iteration) -> Iteration {
        Iteration { objective: iteration.objective / self.objective, ..*iteration }
    }

    /// With scaled data and bounds. Its penalty stays as it was.
    pub fn scaled(self, problem: &Problem) -> Cow<'_, Problem> {
        let mut problem = Cow::Borrowed(problem);
        if self.factor != 1.0 {
            let problem = problem.to_mut();
            problem.data = self.applied(&problem.data).into_owned();
            for bound in problem.bounds.iter_mut().flatten().filter(|bound| bound.abs() < UNBOUNDED) {
                *bound = ((f64::from(*bound) * self.factor) as f32).clamp(-UNBOUNDED, UNBOUNDED);
            }
        }
        problem
    }

    /// The scaled problem, with a penalty that does the same within the range of the arithmetic.
    pub fn tamed(self, problem: &Problem) -> Cow<'_, Problem> {
        let mut problem = self.scaled(problem);
        let Some(penalty) = problem.penalty else { return problem };
        let (peak, rho) = (f64::from(problem.peak()), f64::from(penalty.rho) * self.factor);
        let tame_rho = rho.clamp(RHO_RANGE[0] * peak, RHO_RANGE[1] * peak);
        // A quadratic penalty depends on λ/ρ alone.
        let lambda = f64::from(penalty.lambda) * self.objective / self.factor * (tame_rho / rho).min(1.0);
        let tame = Penalty { lambda: lambda.min(1e36) as f32, rho: tame_rho as f32, ..penalty };
        // Rounding in the misfit's gradient would drown it.
        let negligible = strength(&problem, tame) < 1e-16;
        if negligible || (tame.lambda, tame.rho) != (penalty.lambda, penalty.rho) {
            problem.to_mut().penalty = (!negligible).then_some(tame);
        }
        problem
    }
}

fn times(values: &[f32], factor: f64) -> Cow<'_, [f32]> {
    if factor == 1.0 { values.into() } else { values.iter().map(|&value| (f64::from(value) * factor) as f32).collect() }
}

/// The penalty's pull on a slope that is too slight to see, over the most that the data can pull across the image.
/// From 1 on the minimiser is flat.
pub(super) fn strength(problem: &Problem, penalty: Penalty) -> f64 {
    let (geometry, peak) = (&problem.geometry, f64::from(problem.peak()));
    let width = geometry.grid[1].max(geometry.grid[2]) as f64;
    let per_ray = problem.mean_weight() * if problem.term == DataTerm::L2 { peak } else { 1.0 };
    let slight = 0.05 * peak / (width * width);
    let pull = f64::from(penalty.lambda) * slight / slight.hypot(penalty.rho.into());
    pull / (per_ray * width * geometry.views() as f64 / geometry.ray_spacing().powi(geometry.halved_axes() as i32 - 1))
}

/// The value of the flat image that fits the data best, given each ray's length.
pub(super) fn best_constant(problem: &Problem, lengths: &[f32]) -> f32 {
    let rays = problem.data.iter().zip(&problem.weights).zip(lengths).filter(|((_, w), l)| **w > 0.0 && **l > 0.0);
    let [above, below] = rays.fold([0.0; 2], |[above, below], ((&datum, &weight), &length)| {
        let [datum, weight, length] = [datum, weight, length].map(f64::from);
        match problem.term {
            DataTerm::L2 => [above + weight * length * datum, below + weight * length * length],
            DataTerm::Kl => [above + weight * length * (datum / length).ln(), below + weight * length],
            DataTerm::Poisson => [above + weight * datum, below + weight * length],
        }
    });
    let ratio = if below > 0.0 { above / below } else { return 0.0 };
    (if problem.term == DataTerm::Kl { ratio.exp() } else { ratio }) as f32
}

/// Shows a watcher the solve of a scaled problem in the scale of the data.
pub(super) struct Unscaled<'a>(pub &'a mut dyn Watcher, pub Scale);

impl Watcher for Unscaled<'_> {
    fn wants_image(&self, k: usize) -> bool {
        self.0.wants_image(k)
    }

    fn should_stop(&self) -> bool {
        self.0.should_stop()
    }

    fn iteration(&mut self, iteration: &Iteration, image: Option<&[f32]>) -> Result<bool> {
        self.0.iteration(&self.1.undone_in(iteration), image.map(|image| self.1.undone(image)).as_deref())
    }
}
