//! Whether the scan has spots that the search for zingers leaves.

use std::sync::Arc;

use super::known::Known;
use crate::base::choices::Switch;
use crate::correct::Sinogram;
use crate::correct::spots::Spots;
use crate::geometry::{Turn, goes_round};
use crate::solver::trial::{around_detector, unexplained};

/// With fewer directions for each bin, an image explains any spot.
const DIRECTIONS_PER_BIN: f64 = 0.4;

pub(super) fn search(
    sinogram: &Sinogram,
    known: &Known,
    (center, turn): (f64, Turn),
    is_contained: bool,
) -> Option<Spots> {
    let angles = &known.views.angles;
    let is_dense =
        angles.len().min(sinogram.bins) >= 32 && angles.len() as f64 >= DIRECTIONS_PER_BIN * sinogram.bins as f64;
    if known.rings != Switch::Auto || !is_dense || known.options.split.is_some() || !goes_round(angles) {
        return None;
    }
    let geometry = around_detector(
        sinogram.bins,
        center,
        angles,
        Some(turn.distance).filter(|&distance| distance > 0.0),
        is_contained,
    );
    let spots = Spots {
        unexplained: Arc::new(move |values| unexplained(&geometry, values).ok()),
        are_rows_slices: known.facing_row().is_none() && turn.tilt == 0.0,
    };
    spots.are_in(sinogram).then_some(spots)
}
