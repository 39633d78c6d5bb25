//! Fills in the beam, the pitch and the trajectory that a file states. Whatever is given wins.

use crate::base::choices::{AxisDirection, BeamShape};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::base::units::length_unit;
use crate::geometry::middle;
use crate::io::ScanFile;
use crate::settings::angles::span;
use crate::settings::options::{Helix, Options, Vectors};
use crate::settings::stated::flag_of_orbit;

/// Products of decimals end in a tail of rounding.
fn rounded(length: f64) -> f64 {
    format!("{length:.9e}").parse().unwrap_or(length)
}

/// Heights that span less than this share of the detector, or this many rows, are a drift. The calibration fits that.
const DRIFT: [f64; 2] = [0.03, 2.0];

fn metres(unit: Option<&str>) -> Option<f64> {
    unit.and_then(length_unit).map(|unit| unit.1)
}

pub(crate) fn with_stated(given: &Options, file: &ScanFile, log: &Log) -> Result<Options> {
    if given.vectors.is_some() {
        let geometry =
            file.source.filter(|_| given.geometry == BeamShape::Auto).map_or(given.geometry, |source| source.shape);
        return Ok(Options { geometry, ..given.clone() });
    }
    let mut options = with_beam(given, file, log);
    if options.laminography.is_none() && options.geometry == BeamShape::Cone {
        options.laminography = file.depression.inspect(|&degrees| log.tell(Finding::TiltedFromFile { degrees }));
    }
    let unit = metres(options.unit.as_deref());
    // Flags that describe an orbit win over the file's places.
    if !file.vectors.is_empty()
        && options.geometry == BeamShape::Cone
        && options.is_circle()
        && flag_of_orbit(given).is_none()
    {
        log.tell(Finding::VectorsFromFile);
        let views = file.vectors.iter().map(|view| view.map(|metres| metres / unit.unwrap_or(1e-3)));
        options.vectors = Some(Vectors::List(views.collect()));
    } else if options.helix.is_none() && span(&file.heights) > 0.0 {
        let magnification =
            options.source_to_detector.zip(options.source_to_axis).map_or(1.0, |(far, near)| far / near);
        let Some((pitch, unit)) = options.pitch.zip(unit) else {
            // A stage that rests reads a little differently in each view.
            let path: f64 = file.heights.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
            return if path < 1.5 * span(&file.heights) && span(&file.heights) > 1e-5 {
                Fault::HeightsWithoutPitch.raise()
            } else {
                Ok(options)
            };
        };
        let travel = span(&file.heights) / unit;
        if travel * magnification / pitch > (DRIFT[0] * file.data.shape()[1] as f64).max(DRIFT[1]) {
            log.tell(Finding::ClimbFromFile { travel, unit: options.unit.clone().unwrap_or_default() });
            given.rows.iter().for_each(|_| log.tell(Finding::RowsAreSlices));
            options.helix = Some(Helix::Heights(file.heights.iter().map(|height| rounded(height / unit)).collect()));
        }
    }
    Ok(options)
}

fn with_beam(given: &Options, file: &ScanFile, log: &Log) -> Options {
    let mut options = given.clone();
    if let Some(source) = file.source.filter(|_| given.geometry == BeamShape::Auto) {
        options.geometry = source.shape;
    }
    let mut options = options.with_known_beam();
    let Some((mut pitch, unit)) = file.pitch.clone() else { return options };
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
