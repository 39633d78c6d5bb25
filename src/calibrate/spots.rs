//! Whether the scan has spots that the search for zingers leaves.

use std::sync::Arc;

use super::look::Look;
use crate::base::choices::Switch;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::spots::{Unexplained, find_spots};
use crate::geometry::goes_round;
use crate::solver::trial::{around_detector, unexplained};

/// With fewer directions for each bin, an image explains any spot.
const DIRECTIONS_PER_BIN: f64 = 0.4;
/// The spots in one row, from which on all rows are searched.
const FEWEST: usize = 4;

pub(super) fn search(look: &Look, is_contained: bool, log: &Log) -> Option<Unexplained> {
    let (sinogram, angles) = (&look.samples[0].sinogram, &look.known.views.angles);
    let is_dense =
        angles.len().min(sinogram.bins) >= 32 && angles.len() as f64 >= DIRECTIONS_PER_BIN * sinogram.bins as f64;
    if look.known.rings != Switch::Auto || !is_dense || !goes_round(angles) {
        return None;
    }
    let geometry = around_detector(sinogram.bins, look.center, angles, look.distance(), is_contained);
    let test: Unexplained = Arc::new(move |values| unexplained(&geometry, values).ok());
    let has_spots = find_spots(sinogram, &test, FEWEST).len() >= FEWEST;
    has_spots.then(|| log.tell(Finding::SpotsFound)).map(|()| test)
}
