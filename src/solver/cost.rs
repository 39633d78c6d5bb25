//! About what a solve costs, in nanoseconds of the core that [`Geometry::pair_cost`] was measured on.

use super::auto::Auto;
use super::solve::Method;
use super::tuning::patch_of;
use crate::base::choices::{Regularizer, Solver};
use crate::model::geometry::{Geometry, count};

/// The usual iterations of the model without projections, of the primal–dual method, and of the others.
const USUAL: [usize; 3] = [4, 30, 300];
/// For a ray in an iteration, and for the passes over a voxel that go with one prox.
const PER_RAY: f64 = 12.0;
const PER_VOXEL: f64 = 4.0;
/// FDK, as a share of the cone's pair.
const FDK: f64 = 0.35;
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

pub(crate) fn solve_cost(geometry: &Geometry, kind: Regularizer, method: Method, auto: Auto) -> f64 {
    let (voxels, gradient) = (count(geometry.grid) as f64, penalty_cost(kind, geometry.penalty_axes()));
    let pair = geometry.pair_cost() + PER_RAY * count(geometry.data_shape()) as f64;
    let (usual, gradients, passes, pairs) = match (method.solver, auto) {
        (Solver::Fbp, _) if geometry.halved_axes() == 3 => return FDK * pair + PER_VOXEL * voxels,
        (Solver::Fbp, _) => return pair + PER_VOXEL * voxels,
        (Solver::Auto, Auto::ProjectionFree) => (USUAL[0], 13.0, 7.0, 1.0),
        (Solver::Auto, _) => (USUAL[1], 5.0, 1.0, 1.0),
        _ => (USUAL[2], 4.0, 2.0, 3.0),
    };
    let limits = method.limits;
    let iterations = if limits.tolerance > 0.0 { limits.iterations.min(usual) } else { limits.iterations };
    let coarse =
        if method.levels > 1 && method.solver == Solver::Auto { 0.4 * auto.limits(10).iterations as f64 } else { 0.0 };
    (iterations as f64 + coarse) * (pairs * pair + (gradients * gradient + passes * PER_VOXEL) * voxels) + pair
}

/// Of choosing the penalty on a sample with this geometry.
pub(crate) fn choice_cost(sample: &Geometry, kind: Regularizer, method: Method, auto: Auto) -> f64 {
    let method =
        |iterations, levels| Method { solver: Solver::Auto, limits: auto.limits(iterations), levels, ..method };
    let tried = patch_of(sample).filter(|_| auto == Auto::ProjectionFree).unwrap_or(sample.clone());
    solve_cost(sample, Regularizer::Isotropic, method(0, 2), auto)
        + CANDIDATES * solve_cost(&tried, kind, method(15, 1), auto)
}
