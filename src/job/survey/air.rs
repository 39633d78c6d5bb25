//! The level in air: first one figure for the scan, and then how it varies.

use super::detector::Detector;
use super::samples::Sample;
use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::job::source::Source;
use crate::prepare::{Air, air_level, dim_air};
use crate::settings::options::Options;

/// The intensity in air after any flats, or `None` if the values are line integrals.
pub(super) fn usual_level(source: &Source, detector: &Detector, options: &Options, log: &Log) -> Result<Option<f32>> {
    if detector.kind == InputKind::Attenuation {
        return Ok(None);
    }
    let at_edges = air_level(&detector.intensities, source.bins);
    Ok(Some(if let Some(air) = options.air {
        air as f32
    } else if source.has_flats() || detector.kind == InputKind::Transmission {
        dim_air(&detector.intensities, source.bins).inspect(|&air| log.tell(Finding::AirLevel { air })).unwrap_or(1.0)
    } else if at_edges > 0.0 {
        log.tell(Finding::NoFlats { air: at_edges });
        at_edges
    } else {
        return Fault::EdgesNotCounts { level: at_edges }.raise();
    }))
}

/// How the air departs from its usual `level`, and the level to record: one that gives the same result if it is given.
pub(super) fn variation(
    _source: &Source,
    _samples: &[Sample],
    level: Option<f32>,
    options: &Options,
    _log: &Log,
) -> (Air, Option<f64>) {
    (Air, options.air.or(level.map(f64::from)))
}
