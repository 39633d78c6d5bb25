//! Finds a starting image by solving the problem on each coarser grid in turn.

use super::driver::{Driver, Limits};
use super::primal_dual::PrimalDual;
use super::stepper::Stepper;
use crate::backend::Kernels;
use crate::base::choices::CoarseModel;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::objective::operator::Meter;

/// A coarse grid cannot get closer to the fine minimiser than its voxels allow, which takes about this long.
const PER_LEVEL: Limits = Limits { iterations: 10, tolerance: 0.0, seconds: None };

/// Improves `start`, which stays feasible. Returns false if a coarse solve diverged.
pub(crate) fn improve_start<B: Kernels>(
    backend: &B,
    problem: &Problem,
    start: &mut B::Buffer,
    levels: usize,
    norm_safety_factor: f64,
    meter: &Meter,
) -> Result<bool> {
    let coarse = if levels > 1 { problem.coarsen(CoarseModel::Scaled)? } else { None };
    let Some(coarse) = coarse else { return Ok(true) };
    let mut coarse_start = backend.zeros(coarse.geometry.grid)?;
    backend.restrict(start, &mut coarse_start);
    if !improve_start(backend, &coarse, &mut coarse_start, levels - 1, norm_safety_factor, meter)? {
        return Ok(false);
    }
    let mut solver = PrimalDual::new(backend, &coarse, coarse_start, norm_safety_factor, meter)?;
    let stable = Driver::new(backend, meter, &mut ()).run(&mut solver, coarse.geometry.grid, PER_LEVEL)?.is_some();
    backend.prolong(solver.image(), start);
    problem.box_on().iter().for_each(|bounds| backend.clip(start, bounds));
    Ok(stable)
}
