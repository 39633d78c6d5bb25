//! Filtered back projection.

use std::f64::consts::PI;

use crate::backend::Backend;
use crate::error::Result;
use crate::geometry::angular_shares;
use crate::operator::{Meter, Operator};
use crate::problem::Problem;

/// The band-limited ramp of Ramachandran and Lakshminarayanan.
pub(crate) fn ramp(bins: usize) -> Vec<f32> {
    let tap = |distance: usize| match distance {
        0 => 0.25,
        _ if distance % 2 == 1 => -1.0 / (PI * distance as f64).powi(2),
        _ => 0.0,
    };
    (0..bins).map(|distance| tap(distance) as f32).collect()
}

/// Ignores the weights, the penalty and the bounds.
pub(crate) fn filtered_back_projection<B: Backend>(backend: &B, problem: &Problem, meter: &Meter) -> Result<B::Buffer> {
    let geometry = &problem.geometry;
    let shares = angular_shares(&geometry.angles, PI);
    let mut weighted = problem.data.clone();
    for (view, share) in weighted.chunks_exact_mut(geometry.bins).zip(shares.iter().cycle()) {
        view.iter_mut().for_each(|value| *value *= *share as f32);
    }
    let mut filter = backend.filter(geometry.bins)?;
    backend.set_taps(&mut filter, &ramp(geometry.bins));
    let (mut filtered, mut image) = (backend.zeros(geometry.data_shape())?, backend.zeros(geometry.grid)?);
    backend.convolve(&filter, &backend.upload(geometry.data_shape(), &weighted)?, &mut filtered);
    Operator::new(backend, geometry, meter)?.back(&filtered, &mut image);
    Ok(image)
}
