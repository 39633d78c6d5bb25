//! Fills in the beam and the pitch that a file states. Whatever is given wins.

use crate::base::choices::{AxisDirection, BeamShape};
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::units::length_unit;
use crate::geometry::middle;
use crate::io::ScanFile;
use crate::settings::options::Options;

/// Products of decimals end in a tail of rounding.
fn rounded(length: f64) -> f64 {
    format!("{length:.9e}").parse().unwrap_or(length)
}

pub(crate) fn with_stated(given: &Options, file: &ScanFile, log: &Log) -> Options {
    let mut options = given.clone();
    if let Some(source) = file.source.filter(|_| given.geometry == BeamShape::Auto) {
        options.geometry = source.shape;
    }
    let mut options = options.with_known_beam();
    let Some((mut pitch, unit)) = file.pitch.clone() else { return options };
    let metres = |unit: Option<&str>| unit.and_then(length_unit).map(|unit| unit.1);
    let scale = metres(Some(&unit)).zip(metres(given.unit.as_deref())).map_or(1.0, |(own, wanted)| own / wanted);
    let Some(source) = file.source else {
        if given.pitch.is_none() {
            log.tell(Finding::PitchFromFile { pitch, unit: unit.clone() });
            (options.pitch, options.unit) = (Some(pitch), Some(unit));
            // A unit that is given is still that of the distance.
            options.distance = given.distance.map(|distance| rounded(distance / scale));
        }
        return options;
    };

    // Distances that were worked out by hand may be in pixels, as they are without a pitch.
    let is_in_pixels =
        |distance: f64| (distance * pitch / source.to_detector - 1.0).abs() < 0.02 && pitch.ln().abs() > 0.2;
    if given.pitch.is_none() && given.source_to_axis.is_some() && given.source_to_detector.is_some_and(is_in_pixels) {
        return options;
    }
    let unit = options.unit.get_or_insert(unit).clone();
    if options.geometry == BeamShape::Parallel {
        pitch *= source.to_axis / source.to_detector;
    } else {
        let to_axis = *options.source_to_axis.get_or_insert(rounded(scale * source.to_axis)) as f32;
        let to_detector = *options.source_to_detector.get_or_insert(rounded(scale * source.to_detector)) as f32;
        log.tell(Finding::BeamFromFile {
            format: file.format,
            shape: options.geometry,
            to_axis,
            to_detector,
            unit: unit.clone(),
        });
    }
    if given.pitch.is_none() {
        let pitch = rounded(scale * pitch);
        log.tell(Finding::PitchFromFile { pitch, unit });
        options.pitch = Some(pitch);
    }
    let is_open =
        options.geometry == BeamShape::Cone && given.center_row.is_none() && given.axis != AxisDirection::Horizontal;
    if let Some(row) = source.row.filter(|row| is_open && (row - middle(file.data.shape()[1])).abs() > 0.01) {
        log.tell(Finding::RowFromFile { row: row as f32 });
        options.center_row = Some(row);
    }
    options
}
