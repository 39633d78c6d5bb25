//! About what a solve costs, in nanoseconds of the core that [`Geometry::pair_cost`] was measured on.

use super::auto::Auto;
use super::slab::{WIDEST, narrow_level};
use super::solve::Method;
use super::tuning::patch_of;
use crate::base::choices::{Regularizer, Solver};
use crate::geometry::{Geometry, count};

/// The usual iterations of the model without projections, of the primal–dual method, and of the others.
const USUAL: [usize; 3] = [4, 30, 300];
/// For a ray in an iteration, and for the passes over a voxel that go with one prox.
const PER_RAY: f64 = 12.0;
const PER_VOXEL: f64 = 4.0;
/// FDK, as a share of the cone's pair.
const FDK: f64 = 0.3;
/// The candidates that a choice usually tries.
const CANDIDATES: f64 = 7.0;

/// For a voxel in one step of the prox, or one gradient.
fn penalty_cost(kind: Regularizer, axes: usize) -> f64 {
    match kind {
        Regularizer::None => 0.0,
        Regularizer::Isotropic | Regularizer::Anisotropic => 0.6 * axes as f64,
        _ if axes == 3 => 12.0,
        _ => 3.5,
    }
}

fn pair_cost(geometry: &Geometry) -> f64 {
    geometry.pair_cost() + PER_RAY * count(geometry.data_shape()) as f64
}

pub(crate) fn usual_iterations(solver: Solver, (most, tolerance): (usize, f64), auto: Auto) -> usize {
    let usual = match (solver, auto) {
        (Solver::Auto, Auto::Surrogate) => USUAL[0],
        (Solver::Auto, _) => USUAL[1],
        _ => USUAL[2],
    };
    if tolerance > 0.0 { most.min(usual) } else { most }
}

pub(crate) fn iteration_cost(geometry: &Geometry, kind: Regularizer, solver: Solver, auto: Auto) -> f64 {
    let (gradients, passes, pairs) = match (solver, auto) {
        (Solver::Auto, Auto::Surrogate) => (13.0, 7.0, 1.0),
        (Solver::Auto, _) => (5.0, 1.0, 1.0),
        _ => (4.0, 2.0, 3.0),
    };
    let for_voxel = gradients * penalty_cost(kind, geometry.penalty_axes()) + passes * PER_VOXEL;
    pairs * pair_cost(geometry) + for_voxel * count(geometry.grid) as f64
}

/// Of a cone's coarser grids from level `first` on.
fn narrow_cost(geometry: &Geometry, kind: Regularizer, (method, auto): (Method, Auto), first: usize) -> f64 {
    let grids = std::iter::successors(Some(geometry.clone()), Geometry::coarsen_for_start);
    let on_level = |(level, grid): (usize, Geometry)| {
        let (auto, limits, factors) = auto.on_level(&grid, level, method.levels - 1);
        (factors.len() * (limits.iterations + 1)) as f64 * iteration_cost(&grid, kind, Solver::Auto, auto)
    };
    grids.enumerate().take(method.levels).skip(first).map(on_level).sum()
}

pub(crate) fn solve_cost(geometry: &Geometry, kind: Regularizer, method: Method, auto: Auto) -> f64 {
    let is_cone = geometry.halved_axes() == 3;
    if method.solver == Solver::Fbp {
        return if is_cone { FDK } else { 1.0 } * pair_cost(geometry) + PER_VOXEL * count(geometry.grid) as f64;
    }
    let (each, iterations) = (
        iteration_cost(geometry, kind, method.solver, auto),
        usual_iterations(method.solver, (method.limits.iterations, method.limits.tolerance), auto),
    );
    let start = match method.solver {
        Solver::Auto if is_cone => narrow_cost(geometry, kind, (method, auto), 1),
        Solver::Auto if method.levels > 1 => 0.4 * auto.limits(10).iterations as f64 * each,
        _ => 0.0,
    };
    start + iterations as f64 * each + pair_cost(geometry)
}

/// Of FBP from both halves of the views, and of the guard's passes.
pub(crate) fn guard_cost(geometry: &Geometry) -> f64 {
    let share = if geometry.halved_axes() == 3 { FDK } else { 1.0 };
    share * pair_cost(geometry) + 3.0 * PER_VOXEL * count(geometry.grid) as f64
}

/// Of the steps from FBP, with the guard and the check.
pub(crate) fn steps_cost(geometry: &Geometry) -> f64 {
    let for_voxel = 8.0 * (penalty_cost(Regularizer::Learned, geometry.penalty_axes()) + 0.5 * PER_VOXEL);
    let check = if geometry.halved_axes() == 3 { 64.0 / geometry.views().max(128) as f64 } else { 0.6 };
    guard_cost(geometry) + for_voxel * count(geometry.grid) as f64 + check * pair_cost(geometry)
}

/// Of the slices beyond a cone's slab, where this geometry has all that its rays cross.
pub(crate) fn outside_cost(crossed: &Geometry, kind: Regularizer, method: Method, by_steps: bool) -> f64 {
    let first = narrow_level(crossed, WIDEST[usize::from(by_steps)]);
    narrow_cost(
        crossed,
        kind,
        (Method { levels: method.levels.max(first + 1), ..method }, Auto::PrimalDual(1.0)),
        first,
    )
}

/// Of choosing the penalty on a sample with this geometry.
pub(crate) fn choice_cost(sample: &Geometry, kind: Regularizer, method: Method, auto: Auto) -> f64 {
    let method =
        |iterations, levels| Method { solver: Solver::Auto, limits: auto.limits(iterations), levels, ..method };
    let tried = patch_of(sample).filter(|_| auto == Auto::Surrogate).unwrap_or(sample.clone());
    solve_cost(sample, Regularizer::Isotropic, method(0, 2), auto)
        + CANDIDATES * solve_cost(&tried, kind, method(15, 1), auto)
}
