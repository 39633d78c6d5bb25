//! Turns the flags, or what a file says, into one angle in radians for each view.

use std::f64::consts::{PI, TAU};

use crate::base::choices::{AngleUnit, BeamShape};
use crate::base::error::{Error, Result};
use crate::base::messages::{Fault, Finding};
use crate::io::{self, StoredAngles};
use crate::settings::options::{Angles, Options};

/// A whole turn, and a little more.
pub(crate) const TURN_IN_RADIANS: f64 = 6.4;

/// A way to read a scan's angles, where the options leave it open.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reading {
    /// Equal steps, in degrees.
    Range {
        start: f64,
        end: f64,
        endpoint: bool,
    },
    /// Equal steps from 0 to an end that is left out, with `size` of the `frames` at each.
    Bursts {
        end: f64,
        size: usize,
        frames: usize,
    },
    Unit(AngleUnit),
}

impl Reading {
    /// The options that ask for this reading.
    pub fn spelled_out(self, options: &Options) -> Options {
        match self {
            Self::Range { start, end, endpoint } => {
                Options { angles: Some(Angles::Range(start, end)), endpoint, angle_unit: None, ..options.clone() }
            }
            Self::Bursts { end, size, frames } => {
                let list = (0..frames).map(|frame| end * (frame / size * size) as f64 / frames as f64).collect();
                let angle_unit = Some(AngleUnit::Degrees);
                Options { angles: Some(Angles::List(list)), endpoint: false, angle_unit, ..options.clone() }
            }
            Self::Unit(unit) => Options { angle_unit: Some(unit), ..options.clone() },
        }
    }
}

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
fn likely_unit(values: &[f64], span: f64, options: &Options) -> Option<AngleUnit> {
    // Many turns in radians span as much as a part of one in degrees.
    if (options.climbs() || options.vectors.is_some() || options.split.is_some()) && span > TURN_IN_RADIANS {
        return None;
    }
    let tenths = 10.0 * span / (values.len() as f64 - 1.0);
    // Steps of 1.2 and 2.4 degrees differ from golden-angle steps in radians by only 15 parts in a million.
    let round = (tenths - tenths.round()).abs() < 5e-5;
    // Golden-angle steps in radians go round many times.
    let golden = |step: f64| {
        [PI, TAU].iter().any(|turn| [0.618_034, 0.381_966].iter().any(|share| (step - turn * share).abs() < 1e-3))
    };
    if values.len() > 2 && !round && values.windows(2).all(|pair| golden((pair[1] - pair[0]).abs())) {
        return Some(AngleUnit::Radians);
    }
    match span {
        0.0 => None,
        ..=TURN_IN_RADIANS if values.iter().all(|angle| angle.abs() < 4.0 * TAU) => Some(AngleUnit::Radians),
        20.0.. => Some(AngleUnit::Degrees),
        _ => None,
    }
}

pub(crate) fn span(values: &[f64]) -> f64 {
    values.iter().fold(f64::MIN, |a, &b| a.max(b)) - values.iter().fold(f64::MAX, |a, &b| a.min(b))
}

/// The unit that [`radians`] takes for angles that were given without one.
pub(crate) fn guessed_unit(options: &Options, listed: Option<&StoredAngles>, views: usize) -> Option<AngleUnit> {
    let given = match (listed, &options.angles) {
        (Some(listed), _) => listed.clone(),
        (None, &Some(Angles::Range(start, end))) => spaced(start, end, views, options.endpoint, None),
        _ => return None,
    };
    (options.angle_unit.is_none() && given.in_degrees.is_none())
        .then(|| likely_unit(&given.values, span(&given.values), options).unwrap_or(AngleUnit::Degrees))
}

/// One angle in radians for each view, and what there is to say of that. `listed` must hold that many.
pub(crate) fn radians(
    options: &Options,
    listed: Option<StoredAngles>,
    views: usize,
) -> Result<(Vec<f64>, Vec<Finding>)> {
    if listed.is_none() && options.angles.is_none() && (options.climbs() || options.split.is_some()) {
        return Fault::TurnsUnknown { option: if options.climbs() { "helix" } else { "split" } }.raise();
    }
    let mut findings = Vec::new();
    let StoredAngles { values, in_degrees } = listed.unwrap_or_else(|| {
        let Some(Angles::Range(start, end)) = options.angles else {
            let end: f64 = if options.geometry == BeamShape::Parallel && options.is_circle() { 180.0 } else { 360.0 };
            findings.push(Finding::AnglesAssumed { end });
            return spaced(0.0, end.to_radians(), views, options.endpoint, Some(false));
        };
        spaced(start, end, views, options.endpoint, None)
    });
    let span = span(&values);
    if span == 0.0 && views > 1 && options.vectors.is_none() {
        return Fault::AnglesAllEqual { views, angle: values[0] }.raise();
    }
    let likely = likely_unit(&values, span, options).filter(|_| options.vectors.is_none());
    let stated = in_degrees.map(|degrees| if degrees { AngleUnit::Degrees } else { AngleUnit::Radians });
    let unit = match (options.angle_unit, stated, likely) {
        _ if options.angles.is_none() && stated == Some(AngleUnit::Radians) && span <= TAU => AngleUnit::Radians,
        (Some(given), _, Some(likely)) if given != likely => {
            findings.push(Finding::AngleUnitUnlikely { span, likely, given });
            given
        }
        (Some(given), ..) => given,
        (None, Some(stated), Some(likely)) if stated != likely => {
            findings.push(Finding::AngleUnitOverruled { span, stated, likely });
            likely
        }
        (None, Some(stated), _) => stated,
        (None, None, likely) => {
            let are_turns = (options.climbs() || options.split.is_some()) && span < 170.0;
            let unit = likely.unwrap_or(if are_turns { AngleUnit::Radians } else { AngleUnit::Degrees });
            if unit == AngleUnit::Radians || !matches!(options.angles, Some(Angles::Range(..))) {
                findings.push(Finding::AngleUnitGuessed { span, unit });
            }
            unit
        }
    };
    let in_radians = |angle: f64| if unit == AngleUnit::Degrees { angle.to_radians() } else { angle };
    Ok((values.into_iter().map(in_radians).collect(), findings))
}

fn spaced(start: f64, end: f64, views: usize, endpoint: bool, in_degrees: Option<bool>) -> StoredAngles {
    let steps = (views - usize::from(endpoint)).max(1) as f64;
    StoredAngles { values: (0..views).map(|view| start + (end - start) * view as f64 / steps).collect(), in_degrees }
}
