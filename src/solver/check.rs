//! Checks an image against its data.
//!
//! FBP is linear, so the FBP of the residual is the difference between FBP's image and ours, without the streaks that
//! both would have. Turning the sign of every second view keeps the residual's noise and cancels its structure, which
//! shows how much of that difference the noise explains. Both are taken on coarser grids, where they cost little.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::fbp::filtered_back_projection;
use crate::backend::Kernels;
use crate::base::choices::{CoarseModel, Filter};
use crate::base::error::Result;
use crate::base::statistics::{mean, second_difference, spread};
use crate::geometry::{Geometry, Shape, middle};
use crate::model::problem::Problem;
use crate::objective::operator::Meter;

/// A fit is poor if its error is above both this share of the data and this many times the noise.
const POOR_FIT: [f64; 2] = [0.05, 3.0];
/// Structure is lost if the difference from FBP is above both this share of the contrast and this many times the noise.
const LOST: [f64; 2] = [0.1, 2.0];
/// The same for the part of the difference that a bound holds back. Below this, the bound does more good than harm: it
/// keeps beam hardening and the like out of the air.
const CLIPPED: [f64; 2] = [0.07, 2.0];
/// Data that are negative by this share of their size need no solve to rule a bound at 0 out.
const PLAINLY_NEGATIVE: f64 = 0.03;
/// The coarsest grid that is judged has at least this many bins.
const FEWEST_BINS: usize = 16;
/// A slice that is nearly empty is judged as if it held this share of the scan's typical signal.
const FAINTEST: f64 = 0.05;

/// What is wrong with an image. Journals store these names. Each figure is a share of the contrast or of the data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Flaw {
    /// The data ask for values below the lower bound.
    BelowBound(f64),
    /// They ask for negative values although no ray is negative, which is also what a wrong geometry does.
    NeedsNegative(f64),
    AboveBound(f64),
    /// The penalty has removed structure that the data show.
    Smoothed(f64),
    /// No image fits, and the misfit is mostly a constant in each view.
    ViewsOffset(f64),
    /// No image fits, and the misfit is mostly in a few views, of which this is the worst.
    FewViews(f64, usize),
    /// No image fits.
    Inconsistent(f64),
}

impl Flaw {
    pub fn share(self) -> f64 {
        let (Self::BelowBound(share)
        | Self::NeedsNegative(share)
        | Self::AboveBound(share)
        | Self::Smoothed(share)
        | Self::ViewsOffset(share)
        | Self::FewViews(share, _)
        | Self::Inconsistent(share)) = self;
        share
    }

    pub fn refutes_bound(self) -> bool {
        matches!(self, Self::BelowBound(_) | Self::NeedsNegative(_))
    }

    /// Without the bound an image can fit a wrong geometry, so that doubt must stay.
    pub fn outlives_bound(self) -> bool {
        matches!(self, Self::NeedsNegative(_))
    }
}

/// What to judge, out of all that is solved.
#[derive(Clone)]
pub(crate) struct Scope {
    /// The bins that were measured, and not added by padding.
    pub measured: Range<usize>,
    /// The middle part of the grid that the user gets.
    pub kept: Shape,
    /// The slices to judge, in place of the middle ones of those.
    pub slices: Option<Range<usize>>,
    /// The root mean square of the data in the scan's fullest rows.
    pub typical_datum: f64,
    /// How many times larger the noise is than its second differences show. It is 1 unless a filter has smoothed it.
    pub hidden_noise: f64,
}

pub(crate) fn projections<B: Kernels>(backend: &B, geometry: &Geometry, image: &[f32]) -> Result<Vec<f32>> {
    let mut projected = backend.zeros(geometry.data_shape())?;
    backend.forward(&mut backend.projector(geometry)?, &backend.upload(geometry.grid, image)?, &mut projected);
    backend.release(projected)
}

/// The data less the image's projections.
pub(super) fn residual<B: Kernels>(backend: &B, problem: &Problem, image: &[f32]) -> Result<Vec<f32>> {
    let mut residual = projections(backend, &problem.geometry, image)?;
    residual.iter_mut().zip(&problem.data).for_each(|(value, datum)| *value = datum - *value);
    Ok(residual)
}

/// The measured part of each line of `values`.
fn measured<'a>(problem: &Problem, values: &'a [f32], scope: &'a Scope) -> impl Iterator<Item = &'a [f32]> + use<'a> {
    values.chunks(problem.geometry.bins).map(|line| &line[scope.measured.clone()])
}

/// The root mean square of the measured rays by their weights, and that of each line's mean.
fn sizes(problem: &Problem, values: &[f32], scope: &Scope) -> [f64; 2] {
    let [mut total, mut squares, mut offsets] = [f64::MIN_POSITIVE, 0.0, 0.0];
    for (line, weights) in measured(problem, values, scope).zip(measured(problem, &problem.weights, scope)) {
        let (mut weight, mut sum) = (f64::MIN_POSITIVE, 0.0);
        for (value, w) in line.iter().zip(weights).map(|(&value, &w)| (f64::from(value), f64::from(w))) {
            (weight, sum, squares) = (weight + w, sum + w * value, squares + w * value * value);
        }
        (total, offsets) = (total + weight, offsets + sum * sum / weight);
    }
    [squares, offsets].map(|sum| (sum / total).sqrt())
}

/// The worst view, if the worst tenth of them hold over half of the residual.
fn outlying_view(problem: &Problem, residual: &[f32], scope: &Scope) -> Option<usize> {
    let views = problem.geometry.views();
    let mut energies: Vec<(f64, usize)> = (0..views).map(|view| (0.0, view)).collect();
    for (index, (line, weights)) in
        measured(problem, residual, scope).zip(measured(problem, &problem.weights, scope)).enumerate()
    {
        let counted = line.iter().zip(weights).filter(|(_, weight)| **weight > 0.0);
        energies[index % views].0 += counted.map(|(&value, _)| f64::from(value).powi(2)).sum::<f64>();
    }
    energies.sort_by(|a, b| b.0.total_cmp(&a.0));
    let total = |some: &[(f64, usize)]| some.iter().map(|view| view.0).sum::<f64>();
    (total(&energies[..views / 10]) > 0.5 * total(&energies)).then_some(energies[0].1)
}

/// The sizes of the data and of their noise.
struct Signal {
    size: f64,
    noise: f64,
}

impl Signal {
    fn of(problem: &Problem, scope: &Scope) -> Self {
        let lines = || {
            let all = measured(problem, &problem.data, scope).zip(measured(problem, &problem.weights, scope));
            all.step_by(problem.data.len().div_ceil(1 << 16))
        };
        let rays = lines().flat_map(|(line, weights)| line.windows(3).zip(weights.iter().skip(1)));
        let noise = spread(rays.filter(|(_, w)| **w > 0.0).map(|(rays, w)| second_difference(rays) * w.sqrt()));
        let weight = mean(lines().flat_map(|line| line.1).copied()).max(f64::MIN_POSITIVE);
        let size = sizes(problem, &problem.data, scope)[0].max(FAINTEST * scope.typical_datum);
        Self { size, noise: scope.hidden_noise * f64::from(noise) / (6.0 * weight).sqrt() }
    }

    /// How negative rays are, alone or in runs, beyond what noise explains: a root mean square, as a share of the size.
    fn negativity(&self, problem: &Problem, scope: &Scope) -> f64 {
        let in_runs = |run: usize| {
            let means = measured(problem, &problem.data, scope)
                .flat_map(|line| line.chunks_exact(run))
                .map(|rays| rays.iter().sum::<f32>() / run as f32);
            let limit =
                (-3.5 * self.noise / ((run as f64).sqrt() / scope.hidden_noise).max(1.0) - 0.003 * self.size) as f32;
            let all = (problem.data.len() / problem.geometry.bins * (scope.measured.len() / run)) as f64;
            let [negative, squares] = means
                .filter(|&mean| mean < limit)
                .fold([0.0; 2], |[negative, squares], mean| [negative + 1.0, squares + f64::from(mean).powi(2)]);
            if negative > 0.003 * all { (squares / all).sqrt() / self.size } else { 0.0 }
        };
        in_runs(1).max(in_runs(16))
    }
}

/// The standard deviation of a ray of the mean weight.
pub(super) fn ray_noise(problem: &Problem, scope: &Scope) -> f64 {
    Signal::of(problem, scope).noise
}

/// Whether the data show by themselves that no image without negative values fits them.
pub(crate) fn is_plainly_negative(problem: &Problem, scope: &Scope) -> bool {
    Signal::of(problem, scope).negativity(problem, scope) > PLAINLY_NEGATIVE
}

/// The size of a difference from FBP, and the size that noise would give it.
#[derive(Clone, Copy, Default, Debug)]
struct Difference {
    found: f64,
    noise: f64,
}

impl Difference {
    /// What noise does not explain, if it passes both limits.
    fn beyond(self, [share, times]: [f64; 2]) -> Option<f64> {
        let excess = (self.found.powi(2) - self.noise.powi(2)).max(0.0).sqrt();
        (excess > share && self.found > times * self.noise).then_some(excess)
    }
}

/// The voxels of a grid, coarser than the problem's by `factor`, that are kept and that every view sees.
fn judged(geometry: &Geometry, scope: &Scope, fine: &Geometry) -> impl Iterator<Item = usize> {
    let [slices, rows, columns] = geometry.grid;
    let reach = (fine.trajectory.center - scope.measured.start as f64)
        .max(scope.measured.end as f64 - 1.0 - fine.trajectory.center);
    let radius =
        0.95 * fine.distance_from_axis(reach).min(scope.kept[2] as f64 / 2.0) * columns as f64 / fine.grid[2] as f64;
    // Not every view sees the ends of a cone's volume.
    let usual = [0.0, 0.35 * scope.kept[0] as f64];
    let given =
        |some: &Range<usize>| [some.start as f64 + middle(some.len()) - middle(fine.grid[0]), some.len() as f64 / 2.0];
    let [level, height] =
        scope.slices.as_ref().map_or(usual, given).map(|length| length * slices as f64 / fine.grid[0] as f64);
    let height = if height > 0.0 { height + 0.5 } else { -1.0 };
    (0..slices * rows * columns).filter(move |voxel| {
        let (y, x) = ((voxel / columns % rows) as f64 - middle(rows), (voxel % columns) as f64 - middle(columns));
        x * x + y * y <= radius * radius && ((voxel / columns / rows) as f64 - middle(slices) - level).abs() <= height
    })
}

/// How the image differs from FBP on one grid, as shares of the contrast.
#[derive(Clone, Copy, Default, Debug)]
pub(super) struct Comparison {
    all: Difference,
    below: Difference,
    above: Difference,
    /// The share of the residual's energy that the difference does not explain, and so no image would.
    contradiction: f64,
}

impl Comparison {
    /// `residual` and `image` are on a coarser grid than the `fine` one.
    fn new<B: Kernels>(
        backend: &B,
        (fine, bounds): (&Geometry, Option<[f32; 2]>),
        scope: &Scope,
        residual: &Problem,
        image: &[f32],
    ) -> Result<Self> {
        let mut scrambled = residual.clone();
        for (line, view) in
            scrambled.data.chunks_mut(residual.geometry.bins).zip((0..residual.geometry.views()).cycle())
        {
            line.iter_mut().filter(|_| view % 2 == 1).for_each(|value| *value = -*value);
        }
        let fbp = |data| backend.release(filtered_back_projection(backend, data, Filter::Ramp, &Meter::new(fine))?);
        let (difference, noise, [lower, upper]) =
            (fbp(residual)?, fbp(&scrambled)?, bounds.unwrap_or([f32::MIN, f32::MAX]));
        let (Self { mut all, mut below, mut above, .. }, [mut voxels, mut sum, mut squares]) =
            (Self::default(), [f64::MIN_POSITIVE; 3]);
        for voxel in judged(&residual.geometry, scope, fine) {
            let [y, e, n] = [image[voxel], difference[voxel], noise[voxel]].map(f64::from);
            (voxels, sum, squares) = (voxels + 1.0, sum + y + e, squares + (y + e) * (y + e));
            (all.found, all.noise) = (all.found + e * e, all.noise + n * n);
            for (side, bound, sign) in [(&mut below, lower, -1.0), (&mut above, upper, 1.0)] {
                let past = |change: f64| (sign * (y + change - f64::from(bound))).max(0.0).powi(2);
                (side.found, side.noise) = (side.found + past(e), side.noise + 0.5 * (past(n) + past(-n)));
            }
        }
        let faintest = FAINTEST * scope.typical_datum / fine.grid[2] as f64;
        // A uniform object that fills the field has no contrast to speak of.
        let contrast = (squares - sum * sum / voxels).max(voxels * faintest * faintest).max(0.1 * squares);
        let [all, below, above] = [all, below, above].map(|Difference { found, noise }| Difference {
            found: (found / contrast).sqrt(),
            noise: (noise / contrast).sqrt(),
        });
        let energy = |rays: &[f32]| rays.iter().map(|&ray| f64::from(ray).powi(2)).sum::<f64>();
        let contradiction = energy(&self::residual(backend, residual, &difference)?) / energy(&residual.data);
        Ok(Self { all, below, above, contradiction })
    }
}

/// Compares on each coarse grid, since a faint error that is spread wide stands out only on the coarsest. `solved` has the
/// geometry and the bounds of the solve. `residual` and `image` may be on a coarser grid already.
pub(super) fn compare<B: Kernels>(
    backend: &B,
    solved: (&Geometry, Option<[f32; 2]>),
    scope: &Scope,
    mut residual: Problem,
    image: &[f32],
) -> Result<Vec<Comparison>> {
    let (mut image, mut comparisons) = (backend.upload(residual.geometry.grid, image)?, Vec::new());
    loop {
        // Signs cancel only the structure that neighbouring views share.
        let (bins, views) = (residual.geometry.bins, residual.geometry.typical().views());
        if solved.0.trajectory.is_orbit() && bins < solved.0.bins && bins <= 2 * views.max(FEWEST_BINS) {
            comparisons.push(Comparison::new(backend, solved, scope, &residual, &backend.download(&image)?)?);
        }
        let coarser = residual.coarsen(CoarseModel::Paper)?.filter(|coarser| coarser.geometry.bins >= FEWEST_BINS);
        let Some(coarser) = coarser else { return Ok(comparisons) };
        let mut smaller = backend.zeros(coarser.geometry.grid)?;
        backend.restrict(&image, &mut smaller);
        (residual, image) = (coarser, smaller);
    }
}

/// Zeroes the residual of the rays that were not measured.
pub(super) fn mask(residual: &mut [f32], weights: &[f32], bins: usize, measured: &Range<usize>) {
    for ((value, &weight), bin) in residual.iter_mut().zip(weights).zip((0..bins).cycle()) {
        if weight == 0.0 || !measured.contains(&bin) {
            *value = 0.0;
        }
    }
}

/// `None` if the image is sound. It costs less than one projector pair.
pub(crate) fn check<B: Kernels>(backend: &B, problem: &Problem, image: &[f32], scope: &Scope) -> Result<Option<Flaw>> {
    judge(backend, problem, image, residual(backend, problem, image)?, scope)
}

/// The same, given the image's residual.
pub(super) fn judge<B: Kernels>(
    backend: &B,
    problem: &Problem,
    image: &[f32],
    mut residual: Vec<f32>,
    scope: &Scope,
) -> Result<Option<Flaw>> {
    let geometry = &problem.geometry;
    mask(&mut residual, &problem.weights, geometry.bins, &scope.measured);
    let comparisons =
        compare(backend, (geometry, problem.bounds), scope, Problem::new(geometry.clone(), residual.clone()), image)?;
    Ok(verdict(problem, &residual, scope, &comparisons))
}

/// `problem` and its `residual` may hold only some of the detector rows.
pub(super) fn verdict(problem: &Problem, residual: &[f32], scope: &Scope, comparisons: &[Comparison]) -> Option<Flaw> {
    let (signal, [misfit, offsets]) = (Signal::of(problem, scope), sizes(problem, residual, scope));
    let (outlier, share) = (outlying_view(problem, residual, scope), misfit / signal.size);
    log::debug!("misfit {share:.3} of the data, {:.1} times the noise; {comparisons:.3?}", misfit / signal.noise);
    let worst = |part: fn(&Comparison) -> Difference, limits| {
        comparisons.iter().filter_map(|each| part(each).beyond(limits)).reduce(f64::max)
    };
    let held_at_zero = problem.bounds.is_some_and(|bounds| bounds[0] == 0.0);
    let below = match held_at_zero {
        // The bound then shifts the whole image, also where it does not touch it.
        true if signal.negativity(problem, scope) > 0.0 => {
            worst(|each| each.below, CLIPPED).or(worst(|each| each.all, CLIPPED)).map(Flaw::BelowBound)
        }
        true => worst(|each| each.below, CLIPPED).map(Flaw::NeedsNegative),
        false => worst(|each| each.below, CLIPPED).map(Flaw::BelowBound),
    };
    let poor = (share > POOR_FIT[0] && misfit > POOR_FIT[1] * signal.noise).then_some(share);
    let offset = poor.filter(|_| offsets > 0.7 * misfit).map(Flaw::ViewsOffset);
    let contradicted = poor.filter(|_| comparisons.last().is_none_or(|coarsest| coarsest.contradiction > 0.5));
    let (above, smoothed) = (worst(|each| each.above, CLIPPED), worst(|each| each.all, LOST));
    let by_likelihood = [
        poor.zip(outlier).map(|(share, view)| Flaw::FewViews(share, view)),
        below,
        above.map(Flaw::AboveBound),
        offset,
        contradicted.map(Flaw::Inconsistent),
        smoothed.map(Flaw::Smoothed),
        poor.map(Flaw::Inconsistent),
    ];
    by_likelihood.into_iter().flatten().next()
}
