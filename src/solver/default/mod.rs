//! What the default makes of a problem for which the user has stated no objective: trained steps from FBP if the views are
//! dense, and else a minimiser. Either then passes the guard.

pub(crate) mod cone;
mod gaps;
mod guard;
mod probe;

use std::ops::Range;

pub(crate) use gaps::has_wide_gaps;
use guard::Guard;
pub(crate) use probe::{Probe, probe};

use super::check::{mask, residual};
use super::driver::Watcher;
use super::extremes::{Scale, Unscaled};
use super::fbp::RowFilter;
use super::solve::{Method, Solution, solve};
use super::stepper::Arrays;
use crate::backend::{Resident, UNBOUNDED};
use crate::base::choices::{Step, Stop};
use crate::base::error::Result;
use crate::base::history::{Iteration, Noise};
use crate::geometry::{Geometry, Shape};
use crate::model::problem::Problem;
use crate::objective::operator::Meter;
use crate::objective::priors::steps::{self, Measures};

/// What the steps hold on the host.
const ARRAYS: Arrays = Arrays { images: 5, data: 0 };
/// A ray whose weight is below this share of the mean has that much less say in the guard.
const STARVED: f32 = 0.05;
/// The noise that is left is measured on a square of this side, by adding this share of the noise sample.
const NUDGE: (usize, f32) = (48, 0.5);

/// What is done beyond minimising, or in its place.
#[derive(Clone, Default)]
pub(crate) struct Treatment {
    /// Set for the steps from FBP, which take the noise for this many times what it is.
    pub strength: Option<f32>,
    pub is_guarded: bool,
    /// The bins that were measured, and not added by padding.
    pub measured: Range<usize>,
}

impl Treatment {
    /// With about the smoothing that this factor on λ would give a minimiser.
    pub fn times(self, factor: f64) -> Self {
        Self { strength: self.strength.map(|strength| strength * factor.powf(0.25) as f32), ..self }
    }
}

/// An image, and a sample of the noise in FBP's.
pub(crate) struct Noisy<'a, B: Resident> {
    pub backend: &'a B,
    pub image: B::Buffer,
    pub noise: B::Buffer,
    pub grid: Shape,
    /// How many axes belong together.
    pub axes: usize,
}

impl<'a, B: Resident> Noisy<'a, B> {
    /// From what the even and the odd views give. Their sum is FBP's image. Their difference has the same noise, and none
    /// of what neighbouring views agree on.
    fn from_halves(backend: &'a B, [mut image, mut noise]: [B::Buffer; 2], (grid, axes): (Shape, usize)) -> Self {
        backend.combine(&mut image, 1.0, &[(1.0, &noise)]);
        backend.combine(&mut noise, -2.0, &[(1.0, &image)]);
        Self { backend, image, noise, grid, axes }
    }

    fn of(backend: &'a B, problem: &Problem, data: &[f32]) -> Result<Self> {
        let geometry = &problem.geometry;
        let filter = RowFilter::for_whole_grid(geometry, &problem.data);
        let half = |first: usize| {
            let mut image = backend.zeros(geometry.grid)?;
            if first < geometry.views() {
                let filtered = filter.apply_to(backend, geometry, data, [first, 2])?;
                filter.back(backend, &filter.widened(&half_of(geometry, first)), &filtered, &mut image)?;
            }
            Result::Ok(image)
        };
        Ok(Self::from_halves(backend, [half(0)?, half(1)?], (geometry.grid, geometry.penalty_axes())))
    }

    /// Of what an image leaves out of the data.
    pub fn of_residual(backend: &'a B, problem: &Problem, measured: &Range<usize>, image: &[f32]) -> Result<Self> {
        let mut rest = residual(backend, problem, image)?;
        keep_telling(&mut rest, &problem.weights, problem.mean_weight(), problem.geometry.bins, measured);
        Self::of(backend, problem, &rest)
    }

    /// The share of the noise that the steps leave, in the middle of the slices.
    fn share_left(&self, strength: f32) -> Result<f64> {
        let (backend, [slices, rows, columns]) = (self.backend, self.grid);
        let shape = [slices, rows.min(NUDGE.0), columns.min(NUDGE.0)];
        let [mut image, mut noise] = [backend.zeros(shape)?, backend.zeros(shape)?];
        backend.middle(&self.image, &mut image);
        backend.middle(&self.noise, &mut noise);
        let clean = |image: &B::Buffer, strength: f32| {
            let mut spare = [backend.zeros(shape)?, backend.zeros(shape)?];
            let start = (image, Measures::new(backend, (shape, self.axes), [image, &noise], strength, &mut spare)?);
            let [first, second] = spare;
            let spare = [first, second, backend.zeros(shape)?];
            steps::run(backend, spare, start, limits(None), |_, _| Ok(true)).map(|[image, _]| image)
        };
        let mut change = clean(&image, strength)?;
        backend.combine(&mut image, 1.0, &[(NUDGE.1, &noise)]);
        backend.combine(&mut change, -1.0, &[(1.0, &clean(&image, strength * NUDGE.1.hypot(1.0))?)]);
        let [left, added] = backend.scalars([backend.dot(&change, &change), backend.dot(&noise, &noise)])?;
        Ok((left / added.max(f64::MIN_POSITIVE)).sqrt() / f64::from(NUDGE.1))
    }

    /// Takes the steps. `go_on` sees each image with its number, and may end them early.
    pub fn clean(
        self,
        treatment: &Treatment,
        bounds: Option<[f32; 2]>,
        go_on: impl FnMut(usize, &B::Buffer) -> Result<bool>,
    ) -> Result<(Vec<f32>, Vec<Noise>)> {
        let strength = treatment.strength.unwrap_or(1.0);
        let after = treatment.is_guarded.then(|| self.share_left(strength)).transpose()?;
        let Self { backend, image: mut fbp, mut noise, grid, axes } = self;
        let mut spare = [backend.zeros(grid)?, backend.zeros(grid)?];
        let measures = Measures::new(backend, (grid, axes), [&fbp, &noise], strength, &mut spare)?;
        let [mut first, second] = spare;
        let guard =
            treatment.is_guarded.then(|| Guard::new(backend, (grid, axes), [&mut noise, &mut first])).transpose()?;
        let [mut image, spare] = steps::run(backend, [noise, first, second], (&fbp, measures), limits(bounds), go_on)?;
        let Some(guard) = guard else { return Ok((backend.release(image)?, Vec::new())) };
        backend.combine(&mut fbp, 1.0, &[(-1.0, &image)]);
        guard.restore(backend, &mut image, [fbp, spare], limits(bounds))?;
        Ok((backend.release(image)?, guard.noise(after)))
    }

    /// Guards a minimiser, given FBP's image of its residual. That lacks the streaks which FBP's own image would have.
    pub fn guard(self, image: Vec<f32>, bounds: Option<[f32; 2]>) -> Result<(Vec<f32>, Vec<Noise>)> {
        let Self { backend, image: difference, mut noise, grid, axes } = self;
        let mut guard = Guard::new(backend, (grid, axes), [&mut noise, &mut backend.zeros(grid)?])?;
        let mut image = backend.adopt(grid, image)?;
        guard.allow_for_model(backend, &image)?;
        guard.restore(backend, &mut image, [difference, noise], limits(bounds))?;
        Ok((backend.release(image)?, guard.noise(None)))
    }
}

fn half_of(geometry: &Geometry, first: usize) -> Geometry {
    geometry.with_views((first..geometry.views()).step_by(2))
}

fn limits(bounds: Option<[f32; 2]>) -> [f32; 2] {
    bounds.unwrap_or([-UNBOUNDED, UNBOUNDED])
}

/// Leaves the residual of the rays that say something.
fn keep_telling(residual: &mut [f32], weights: &[f32], mean_weight: f64, bins: usize, measured: &Range<usize>) {
    mask(residual, weights, bins, measured);
    let enough = (STARVED * mean_weight as f32).max(f32::MIN_POSITIVE);
    residual.iter_mut().zip(weights).for_each(|(value, weight)| *value *= (weight / enough).min(1.0));
}

fn by_steps<B: Resident>(
    backend: &B,
    problem: &Problem,
    treatment: &Treatment,
    watcher: &mut dyn Watcher,
) -> Result<Solution> {
    let meter = Meter::new(&problem.geometry);
    let noisy = Noisy::of(backend, problem, &problem.data)?;
    // The objective would take a projection, and the steps do not minimise it.
    let iteration = |k: usize, step: Step| Iteration { k, step, objective: 0.0, work: 0.5, seconds: meter.seconds() };
    let mut history = vec![iteration(0, Step::Start)];
    let start = watcher.wants_image(0).then(|| backend.download(&noisy.image)).transpose()?;
    let mut goes_on = watcher.iteration(&history[0], start.as_deref())?;
    drop(start);
    let (image, noise) = noisy.clean(treatment, problem.bounds, |k, image| {
        let image = watcher.wants_image(k).then(|| backend.download(image)).transpose()?;
        history.push(iteration(k, Step::Fine));
        goes_on &= watcher.iteration(&history[k], image.as_deref())?;
        Ok(goes_on)
    })?;
    let stop = if goes_on { Stop::Converged } else { Stop::Interrupted };
    Ok(Solution { image, stop, history, restarts: 0, noise })
}

fn guarded<B: Resident>(
    backend: &B,
    problem: &Problem,
    measured: &Range<usize>,
    solution: Solution,
) -> Result<Solution> {
    let noisy = Noisy::of_residual(backend, problem, measured, &solution.image)?;
    let (image, noise) = noisy.guard(solution.image, problem.bounds)?;
    Ok(Solution { image, noise, ..solution })
}

/// As [`solve`], with a treatment. A problem with wide gaps is minimised, even if the rest of its scan takes the steps.
pub(crate) fn reconstruct<B: Resident>(
    backend: &B,
    problem: &Problem,
    (method, treatment): (Method, &Treatment),
    init: Option<&[f32]>,
    watcher: &mut dyn Watcher,
) -> Result<Solution> {
    let takes_steps = treatment.strength.is_some() && !has_wide_gaps(problem, &treatment.measured);
    let minimiser = (!takes_steps).then(|| solve(backend, problem, method, init, watcher)).transpose()?;
    let minimiser = match minimiser {
        Some(solution) if !treatment.is_guarded || !method.has_settled(solution.stop) => return Ok(solution),
        other => other,
    };
    let scale = Scale::of(problem);
    let problem = &scale.scaled(problem);
    Ok(scale.undone_of(match minimiser {
        Some(solution) => guarded(backend, problem, &treatment.measured, scale.applied_to(solution))?,
        None => by_steps(backend, problem, treatment, &mut Unscaled(watcher, scale))?,
    }))
}
