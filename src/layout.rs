//! Turns the scan's flags into angles and a geometry on unit voxels.

use std::f64::consts::{PI, TAU};

use crate::choices::AngleUnit;
use crate::error::{Error, Result};
use crate::geometry::{Geometry, middle};
use crate::io::{self, StoredAngles};
use crate::observer::Log;
use crate::options::{Angles, Center, Options};
use crate::preprocess::Sinogram;
use crate::statistics::quantile;

const MOST_ACROSS: usize = 32_768;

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
            let end = 180f64;
            log.note(format!("no angles were given: assuming 0:{end} degrees (--angles)"));
            return spaced(0.0, end.to_radians(), views, options.endpoint, Some(false));
        };
        spaced(start, end, views, options.endpoint, None)
    });
    let span = values.iter().fold(f64::MIN, |a, &b| a.max(b)) - values.iter().fold(f64::MAX, |a, &b| a.min(b));
    if span == 0.0 && views > 1 {
        return Err(Error::input(format!(
            "all {views} views have the angle {}; give their angles with --angles",
            values[0]
        )));
    }
    let likely = likely_unit(&values, span);
    let stated = in_degrees.map(|degrees| if degrees { AngleUnit::Degrees } else { AngleUnit::Radians });
    let name = |unit| if unit == AngleUnit::Degrees { "degrees" } else { "radians" };
    let range = format!("the angles span {span:.2}");
    let unit = match (options.angle_unit, stated, likely) {
        _ if options.angles.is_none() && stated == Some(AngleUnit::Radians) && span <= TAU => AngleUnit::Radians,
        (Some(given), _, Some(likely)) if given != likely => {
            log.warn(format!(
                "{range}, which looks like {}, but they are read as {} as asked",
                name(likely),
                name(given)
            ));
            given
        }
        (Some(given), ..) => given,
        (None, Some(stated), Some(likely)) if stated != likely => {
            log.warn(format!(
                "the file says {}, but {range}: reading them as {} (--angle-unit)",
                name(stated),
                name(likely)
            ));
            likely
        }
        (None, Some(stated), _) => stated,
        (None, None, likely) => {
            let unit = likely.unwrap_or(AngleUnit::Degrees);
            if unit == AngleUnit::Radians || !matches!(options.angles, Some(Angles::Range(..))) {
                log.note(format!("{range}: reading them as {} (--angle-unit)", name(unit)));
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

/// A geometry, and the lengths that were divided out of it.
#[derive(Clone)]
pub(crate) struct Layout {
    pub geometry: Geometry,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    binning: f64,
}

impl Layout {
    /// `raw_bins` are counted before binning. An automatic centre is left at the middle.
    pub fn new(options: &Options, [rows, columns]: [usize; 2], raw_bins: usize, angles: Vec<f64>) -> Result<Self> {
        let (binning, bins) = (options.bin as f64, raw_bins / options.bin);
        let pitch = binning * options.pitch.or(options.voxel_size).unwrap_or(1.0);
        let voxel_length = options.voxel_size.unwrap_or(pitch);
        if !(1.0 / 16.0..=16.0).contains(&(voxel_length / pitch)) {
            return Err(Error::input(format!(
                "--voxel-size {voxel_length} is more than 16 times off the detector's {pitch}; give both in one unit"
            )));
        }
        if rows.max(columns).max(bins) > MOST_ACROSS {
            return Err(Error::input(format!("the limit is {MOST_ACROSS} bins or voxels across; use --bin or --size")));
        }
        let center = match options.center {
            Center::Bin(bin) if !(-0.5..=raw_bins as f64 - 0.5).contains(&bin) => {
                return Err(Error::input(format!(
                    "--center {bin} lies off the detector; give a bin from 0 to {}",
                    raw_bins - 1
                )));
            }
            Center::Bin(bin) => bin,
            Center::Auto | Center::Middle => middle(raw_bins),
        };
        let (center, pitch) = ((center - middle(options.bin)) / binning, pitch / voxel_length);
        Ok(Self {
            geometry: Geometry { center, pitch, ..Geometry::parallel(rows, columns, bins, angles) },
            voxel_length,
            binning,
        })
    }

    pub fn unbinned_center(&self) -> f64 {
        self.geometry.center * self.binning + (self.binning - 1.0) / 2.0
    }

    /// Whether rays that pass the grid by still meet something.
    pub fn misses_object(&self, sinogram: &Sinogram) -> bool {
        let geometry = &self.geometry;
        let outside = sinogram.views().zip(geometry.angles.iter()).flat_map(|(view, angle)| {
            let reach = 1.0 + 0.5 * geometry.grid[2] as f64 * (angle.sin().abs() + angle.cos().abs());
            let passes = move |bin: &usize| geometry.distance_from_axis(*bin as f64 - geometry.center) > reach;
            (0..view.len()).filter(passes).map(|bin| view[bin])
        });
        quantile(outside, 0.99) > 0.05 * sinogram.peak() + 3.0 * sinogram.noise()
    }
}
