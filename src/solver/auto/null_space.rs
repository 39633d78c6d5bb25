//! The penalty on a cone's narrow grids.
//!
//! No ray measures how a volume changes from slice to slice where it is smooth across, as it is at a flat face. Only the
//! penalty settles that, and slowly. Grids that keep the slices but are narrow let it do so cheaply.

use crate::base::choices::Regularizer;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::model::problem::{Problem, Values};

/// The first level that is narrow, and the iterations with each penalty there.
pub(in crate::solver) const NARROW: usize = 2;
const ITERATIONS: usize = 25;
/// On the narrowest grid ρ starts larger by these factors. That moves faces quickly, and leaves them blurred.
pub(in crate::solver) const RELAXED: [f32; 3] = [8.0, 4.0, 2.0];

/// The learned penalty's ρ there, as a share of the object's typical value.
const RHO: f64 = 0.06;

/// A grid whose slices are merged must place a face to a part of one. It costs so little that it can take longer.
pub(in crate::solver) fn iterations(geometry: &Geometry, level: usize) -> usize {
    let merged = geometry.trajectory.beam.map_or(1.0, |beam| beam.thickness * (level as f64).exp2());
    ITERATIONS * (merged as usize).max(1)
}

/// For the grid after `finer`, whose level this is. A face's step between slices keeps its size, so λ is the finest grid's.
/// Merging rows weakens the data by half, but with half the λ the narrowest grid leaves false bands.
pub(in crate::solver) fn penalty(finer: &Problem<impl Values>, level: usize) -> Option<Penalty> {
    let penalty = finer.penalty?;
    if level >= NARROW {
        return Some(penalty);
    }
    // Total variation has no reason to prefer a face to a slope.
    let rho = (RHO * finer.typical_datum() / finer.geometry.grid[2] as f64) as f32;
    let is_sharp = penalty.kind != Regularizer::Learned && penalty.rho < rho;
    let penalty = if is_sharp { Penalty { kind: Regularizer::Learned, rho, ..penalty } } else { penalty };
    Some(Penalty { lambda: 2.0 * penalty.lambda, ..penalty })
}
