//! Where the rotation axis is, and how it tilts.

pub(super) mod center;
mod pictures;
pub(super) mod symmetry;

use std::borrow::Cow;

use center::{Found, find_center};
use pictures::{Frames, Pictures};
use symmetry::{Axis, find_axis};

use super::known::Known;
use super::samples::Sample;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::gains::Gains;
use crate::correct::{Padding, Sinogram};
use crate::geometry::middle;
use crate::scan::{Reader, Verdict};
use crate::settings::layout::Layout;
use crate::settings::options::{Center, Tilt};

/// A given axis is doubted from this many bins off on. Less than that is within the search's own error.
const FAR_OFF: f64 = 1.5;
/// Fewer detector rows show no tilt.
const FEWEST_ROWS: usize = 12;
/// A tilt is corrected from this angle on, or once it moves the detector's edge by this many bins.
const SLIGHT: [f64; 2] = [0.04f64.to_radians(), 0.15];
/// One that is not certain is worth a warning if it moves the edge by this many.
const HARMFUL: f64 = 0.7;
/// No scanner is further off, so the search has gone astray.
const STEEPEST: f64 = 8f64.to_radians();
/// The most of the pictures that a true axis leaves unexplained.
const MOST_MISMATCH: f64 = 0.05;

/// What the survey knows of the scan by now.
pub(crate) struct Evidence<'a> {
    /// The first has the most in it.
    pub samples: &'a [Sample],
    /// The flats and the darks that went wrong, and the views that did.
    pub left_out: &'a [Vec<usize>; 2],
    pub lost: &'a [usize],
    pub gains: Option<&'a Gains>,
    pub are_intensities: bool,
}

fn center_of(samples: &[Sample], lost: &[usize], layout: &Layout) -> Found {
    let lit = Vec::from_iter((0..layout.geometry.views()).filter(|view| !lost.contains(view)));
    let shown: Vec<Cow<Sinogram>> = samples.iter().map(|sample| sample.sinogram.with_views(&lit)).collect();
    let (geometry, sinograms) =
        (layout.geometry.with_views(lit), Vec::from_iter(shown.iter().map(|sinogram| &**sinogram)));
    let contained =
        sinograms.iter().all(|sinogram: &&Sinogram| Padding::needed(sinogram, geometry.trajectory.center).is_none());
    let fan = geometry.trajectory.beam.map(|beam| beam.source_to_detector / geometry.trajectory.pitch);
    let found = find_center(&sinograms, &geometry.trajectory.angles, fan, contained);
    Found { bin: layout.unbinned(found.bin), ..found }
}

/// In the detector's own pixels. `None` if the pictures fit no axis.
fn mirror_axis(
    Pictures { mirrored, merged, motion }: &Pictures,
    [row, bin]: [f64; 2],
    angle: Option<f64>,
) -> Option<Axis> {
    let (scale, rows) = (*merged as f64, mirrored[0].values.len() / mirrored[0].bins);
    let [row, bin] = [row, bin].map(|place| (place - middle(*merged)) / scale);
    let (doubt, finest) = (2.0 + 0.02 * rows as f64, (0.5 * motion).min(rows as f64 / 12.0).max(1.4));
    let axis = find_axis(mirrored.each_ref(), row, [bin, doubt], finest, angle)?;
    let errors = [axis.errors[0] * scale, axis.errors[1]];
    (axis.mismatch < MOST_MISMATCH && axis.angle.abs() < STEEPEST).then_some(Axis {
        bin: axis.bin * scale + middle(*merged),
        errors,
        ..axis
    })
}

pub(super) fn in_degrees(angle: f64) -> f64 {
    (1e3 * angle.to_degrees()).round() / 1e3
}

/// The tilt in degrees, if the mirror's `axis` shows one that matters.
fn judge_tilt(axis: Axis, known: &Known, log: &Log) -> Option<f64> {
    let (angle, error, degrees) = (axis.angle.abs(), axis.errors[1], in_degrees(axis.angle));
    let moved = angle * known.scan.height.max(known.scan.bins) as f64 / (2 * known.options.bin) as f64;
    if angle < 4.0 * error || (angle < SLIGHT[0] && moved < SLIGHT[1]) {
        if angle > 2.0 * error && moved > HARMFUL {
            log.tell(Finding::TiltUnsure { degrees });
        } else if angle + 2.0 * error < 2.0 * SLIGHT[0] {
            log.tell(Finding::Upright);
        }
        return None;
    }
    log.tell(Finding::TiltFound { degrees });
    Some(degrees)
}

/// The bin of the axis after binning, and its tilt in degrees. What is given stays, but a bin is compared with the data.
pub(crate) fn choose_axis(
    known: &Known,
    reader: &mut Reader,
    evidence: Evidence,
    layout: &Layout,
    log: &Log,
) -> Result<(f64, Option<f64>)> {
    let Evidence { samples, left_out, lost, gains, are_intensities } = evidence;
    let facing = known.facing_row();
    let (geometry, is_given, pivot) = (&layout.geometry, known.center != Center::Auto, known.pivot_row());
    let mut tilt = known.tilt.degrees();
    if known.is_aligned() || (is_given && known.takes_scan_as_it_comes()) || samples[0].sinogram.signal() == 0.0 {
        return Ok((geometry.trajectory.center, tilt));
    }
    // Of a cone's rows only one is a fan, and the rows of a tilted axis have different centres.
    let alike = if facing.is_some() || tilt.is_some() { &samples[..1] } else { samples };
    let mut found = center_of(alike, lost, layout);
    found.bin += tilt.map_or(0.0, |degrees| {
        (pivot - samples[0].row as f64 - middle(known.scan.rows_per_slice)) * degrees.to_radians().tan()
    });

    let (is_open, is_off_plane) = (known.tilt == Tilt::Auto, facing.is_some_and(|row| row != samples[0].row));
    if known.scan.height >= FEWEST_ROWS && (is_open || tilt.is_some() || is_off_plane) {
        let mut frames = Frames::open(known, reader, left_out, lost, gains, are_intensities)?;
        let pictures =
            frames.as_mut().map(|frames| frames.mirrored(geometry.trajectory.beam.is_none())).transpose()?.flatten();
        let first = known.scan.columns.start as f64;
        let fit = |angle: Option<f64>| mirror_axis(pictures.as_ref()?, [pivot, found.bin - first], angle);
        let free = is_open.then(|| fit(None)).flatten();
        tilt = free.map_or(tilt, |axis| judge_tilt(axis, known, log));
        let axis = match tilt {
            Some(degrees) => free.or_else(|| fit(Some(degrees.to_radians()))),
            None => is_off_plane.then(|| fit(Some(0.0))).flatten(),
        };
        if let Some(axis) = axis.filter(|axis| axis.errors[0] < 0.4 * known.options.bin as f64) {
            found = Found { bin: (100.0 * (first + axis.bin)).round() / 100.0, sure: true };
        }
    }
    let Found { bin, sure } = found;
    if !is_given {
        log.tell(if sure { Finding::CenterFound { bin } } else { Finding::CenterUnsure { bin } });
        return Ok((layout.binned(bin), tilt));
    }
    // Wrong angles would mislead the search.
    if sure
        && (layout.binned(bin) - geometry.trajectory.center).abs() > FAR_OFF
        && known.views.verdict != Verdict::Contradicted
    {
        log.tell(Finding::CenterContradicted { given: layout.unbinned(geometry.trajectory.center), found: bin });
    }
    Ok((geometry.trajectory.center, tilt))
}
