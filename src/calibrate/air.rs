//! The level in air: first one figure for the scan, and then how it varies.

use super::known::Known;
use super::samples::Sample;
use super::values::Detector;
use super::values::levels::{air_level, dim_air, lit_views};
use crate::base::choices::{DataTerm, InputKind, Switch};
use crate::base::error::Result;
use crate::base::masked::Reason;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::correct::{Air, Band, Cells, Sinogram};

fn hides_air(band: &Band, bins: usize) -> bool {
    let line_integrals = band.own()[0].normalised(bins).into_iter().map(|value| -value.ln()).collect();
    Cells::new(&Sinogram::new(bins, line_integrals, Reason::NotFinite), 0).is_some_and(|cells| cells.hides_air())
}

/// The intensity in air after any flats, or `None` if the values are line integrals.
pub(crate) fn usual_level(known: &Known, detector: &Detector, log: &Log) -> Result<Option<f32>> {
    if detector.kind == InputKind::Attenuation {
        return Ok(None);
    }
    let (lit, bins) = lit_views(&detector.intensities, known.scan.bins);
    let at_edges = air_level(&lit, bins);
    Ok(Some(if let Some(air) = known.options.air {
        air as f32
    } else if is_normalised(known, detector.kind) && known.views.course.is_oblique() {
        // A plate that fills the field would pass for air.
        1.0
    } else if is_normalised(known, detector.kind) {
        dim_air(&lit, bins)
            .filter(|_| !detector.bands.iter().all(|band| hides_air(band, known.scan.bins)))
            .unwrap_or(1.0)
    } else if at_edges > 0.0 {
        log.tell(Finding::NoFlats { air: at_edges });
        at_edges
    } else {
        return Fault::EdgesNotCounts { level: at_edges }.raise();
    }))
}

/// How the air departs from its usual `level`, and the level to record: one that gives the same result if it is given.
pub(crate) fn variation(
    known: &Known,
    samples: &[Sample],
    (kind, level): (InputKind, Option<f32>),
    log: &Log,
) -> (Air, Option<f64>) {
    let rows: Vec<Cells> = samples.iter().filter_map(|sample| Cells::new(&sample.sinogram, sample.row)).collect();
    let mut in_time: Vec<usize> = (0..known.views.frames.len()).collect();
    in_time.sort_by_key(|&view| known.views.frames[view]);
    // Frames at one angle may well be alike.
    in_time.dedup_by_key(|view| known.views.angles[*view]);
    let mut air = Air::steady(&rows, &in_time, level.is_some(), known.options.is_circle());
    air.weighted = known.options.weights == Switch::Auto && known.options.data_term == DataTerm::L2;
    let guessed = level.filter(|_| known.options.air.is_none());
    if guessed.is_some() && !known.views.course.is_oblique() {
        air.fit(rows, is_normalised(known, kind));
    }
    if !air.lost.is_empty() {
        let mut frames: Vec<usize> = air.lost.iter().map(|&view| known.views.frames[view]).collect();
        frames.sort_unstable();
        log.tell(Finding::ViewsLost { frames, step: known.options.view_step });
    }
    match (guessed, air.ranges()) {
        (Some(level), Some([levels, beams])) => {
            log.tell(Finding::AirVaries { levels: levels.map(|factor| level * factor), beams });
            return (air, None);
        }
        (Some(air), None) if air != 1.0 && is_normalised(known, kind) => log.tell(Finding::AirLevel { air }),
        _ => {}
    }
    (air, known.options.air.or(level.map(f64::from)))
}

/// Whether the air should read 1.
fn is_normalised(known: &Known, kind: InputKind) -> bool {
    known.scan.has_flats() || kind == InputKind::Transmission
}
