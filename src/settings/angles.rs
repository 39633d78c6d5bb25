//! Turns the flags, or what a file says, into one angle in radians for each view.

use std::f64::consts::{PI, TAU};

use crate::base::choices::{AngleUnit, BeamShape};
use crate::base::error::{Error, Result};
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::io::{self, StoredAngles};
use crate::settings::options::{Angles, Options};

/// The angles that were listed, by a flag or by the file, or `None` if they are a range.
pub(crate) fn listed_angles(options: &Options, stored: Option<StoredAngles>) -> Result<Option<StoredAngles>> {
    let values = match &options.angles {
        None => return Ok(stored),
        Some(Angles::Range(..)) => return Ok(None),
        Some(Angles::File(path)) => io::read_angles(path)?,
        Some(Angles::List(list)) => list.clone(),
    };
    match values.iter().position(|angle| !angle.is_finite()) {
        Some(index) => {
            Err(Error::input(format!("angle {index} is {}; give a finite angle for every view", values[index])))
        }
        None => Ok(Some(StoredAngles { values, in_degrees: None })),
    }
}

/// The unit that the angles' range suggests, if it suggests one.
fn likely_unit(values: &[f64], span: f64) -> Option<AngleUnit> {
    // Golden-angle steps in radians go round many times.
    let golden = |step: f64| {
        [PI, TAU].iter().any(|turn| [0.618_034, 0.381_966].iter().any(|share| (step - turn * share).abs() < 1e-3))
    };
    if values.len() > 2 && values.windows(2).all(|pair| golden((pair[1] - pair[0]).abs())) {
        return Some(AngleUnit::Radians);
    }
    match span {
        0.0 => None,
        ..=6.4 if values.iter().all(|angle| angle.abs() < 4.0 * TAU) => Some(AngleUnit::Radians),
        20.0.. => Some(AngleUnit::Degrees),
        _ => None,
    }
}

/// One angle in radians for each view. `listed` must hold that many.
pub(crate) fn radians(options: &Options, listed: Option<StoredAngles>, views: usize, log: &Log) -> Result<Vec<f64>> {
    let StoredAngles { values, in_degrees } = listed.unwrap_or_else(|| {
        let Some(Angles::Range(start, end)) = options.angles else {
            let end: f64 = if options.geometry == BeamShape::Parallel { 180.0 } else { 360.0 };
            log.tell(Finding::AnglesAssumed { end });
            return spaced(0.0, end.to_radians(), views, options.endpoint, Some(false));
        };
        spaced(start, end, views, options.endpoint, None)
    });
    let span = values.iter().fold(f64::MIN, |a, &b| a.max(b)) - values.iter().fold(f64::MAX, |a, &b| a.min(b));
    if span == 0.0 && views > 1 {
        return Fault::AnglesAllEqual { views, angle: values[0] }.raise();
    }
    let likely = likely_unit(&values, span);
    let stated = in_degrees.map(|degrees| if degrees { AngleUnit::Degrees } else { AngleUnit::Radians });
    let unit = match (options.angle_unit, stated, likely) {
        _ if options.angles.is_none() && stated == Some(AngleUnit::Radians) && span <= TAU => AngleUnit::Radians,
        (Some(given), _, Some(likely)) if given != likely => {
            log.tell(Finding::AngleUnitUnlikely { span, likely, given });
            given
        }
        (Some(given), ..) => given,
        (None, Some(stated), Some(likely)) if stated != likely => {
            log.tell(Finding::AngleUnitOverruled { span, stated, likely });
            likely
        }
        (None, Some(stated), _) => stated,
        (None, None, likely) => {
            let unit = likely.unwrap_or(AngleUnit::Degrees);
            if unit == AngleUnit::Radians || !matches!(options.angles, Some(Angles::Range(..))) {
                log.tell(Finding::AngleUnitGuessed { span, unit });
            }
            unit
        }
    };
    Ok(values.into_iter().map(|angle| if unit == AngleUnit::Degrees { angle.to_radians() } else { angle }).collect())
}

fn spaced(start: f64, end: f64, views: usize, endpoint: bool, in_degrees: Option<bool>) -> StoredAngles {
    let steps = (views - usize::from(endpoint)).max(1) as f64;
    StoredAngles { values: (0..views).map(|view| start + (end - start) * view as f64 / steps).collect(), in_degrees }
}
