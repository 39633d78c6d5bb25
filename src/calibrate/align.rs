//! Moves each view into place, by shifts that are given or that match the views to each other.

use std::ops::Range;

use super::backdrop::{Backdrop, ViewSummary};
use super::known::Known;
use super::look::of_detector;
use super::values::Detector;
use super::{signs, tilt_series};
use crate::base::choices::{BeamShape, InputKind};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::correct::Shift;
use crate::correct::gains::Gains;
use crate::geometry::{goes_round, middle};
use crate::io::Shifts;
use crate::scan::Reader;
use crate::scan::filtered::{Fields, Filter, Read, filtered};
use crate::scan::thumbnails::{Picture, Thumbnails, are_cheap};
use crate::settings::options::{Align, Center, Options, Tilt};
use crate::solver::alignment::{self, Sample, Views};

/// The fewest views, rows and bins that can be matched.
const FEWEST: usize = 8;
/// Views that jump by more pixels than this, after any binning, blur the image.
const JUMPY: f64 = 1.0;
/// The same for what an alignment has left to do.
const UNSETTLED: f64 = 0.5;

/// A tilt that moves the detector's edge by fewer pixels is left.
const STILL: f64 = 0.15;
/// The views on which the signs of stored shifts are checked, and the most pixels along their sides.
const SIGN_VIEWS: usize = 64;
const SIGN_SIDE: usize = 128;

struct Moving {
    shifts: Vec<[f64; 2]>,
    size: [usize; 2],
    /// These stay with the detector.
    fields: Option<Fields>,
    gains: Option<Gains>,
}

impl Filter for Moving {
    const NEEDS_WHOLE_FRAMES: bool = false;

    fn rows(&self, frame: usize, rows: Range<usize>, read: Read) -> Result<Vec<f32>> {
        let (shift, bins) = (Shift { size: self.size, by: self.shifts[frame] }, self.size[1]);
        let sources = shift.sources(&rows);
        let mut values = read(sources.clone())?;
        if let Some(fields) = &self.fields {
            let pixels = values.iter_mut().zip(fields.from(sources.start * bins));
            pixels.for_each(|(value, (dark, beam))| *value = (*value - dark) / beam);
        }
        let offsets = self.gains.iter().flat_map(|gains| sources.clone().flat_map(|row| gains.merged(row..row + 1, 1)));
        values.iter_mut().zip(offsets).for_each(|(value, offset)| *value *= offset.exp());
        let Some(fields) = &self.fields else { return Ok(shift.apply(&mut values, rows)) };
        let moved = shift.apply(&mut values, rows.clone()).into_iter().zip(fields.from(rows.start * bins));
        // An unlit pixel reads as its dark, by which it is masked later.
        Ok(moved.map(|(value, (dark, beam))| if beam.is_nan() { dark } else { dark + value * beam }).collect())
    }
}

/// What the reader's values are, and which of its flats and darks went wrong.
struct Values {
    kind: InputKind,
    left_out: [Vec<usize>; 2],
}

impl Values {
    fn of(known: &Known, reader: &mut Reader) -> Result<Self> {
        if known.kind() != InputKind::Auto {
            return Ok(Self { kind: known.kind(), left_out: Default::default() });
        }
        let Detector { kind, selection, .. } = Detector::survey(known, reader, &Log::new(&()))?;
        Ok(Self { kind, left_out: selection.left_out })
    }
}

/// Pictures of line integrals, in the order of their angles, and the frame of each. Every `stride`-th is taken.
fn pictures(
    known: &Known,
    reader: &mut Reader,
    values: &Values,
    (merged, stride): ([usize; 2], usize),
    log: &Log,
) -> Result<(Vec<Picture>, Vec<usize>, Vec<f64>)> {
    let thumbnails = match values.kind {
        InputKind::Attenuation => Thumbnails::plain(merged),
        _ => Thumbnails::of_intensities(&mut reader.fields, &values.left_out, &reader.data, merged)?,
    };
    let all = known.views.plausible(known.options)?.all;
    let mut frames: Vec<usize> = (0..all.len()).step_by(stride).collect();
    frames.sort_by(|&a, &b| all[a].total_cmp(&all[b]));
    let picture = |&frame: &usize| match log.observer.should_stop() {
        true => Fault::Interrupted.raise(),
        false => thumbnails.picture(&mut reader.data, frame),
    };
    Ok((
        frames.iter().map(picture).collect::<Result<_>>()?,
        frames.clone(),
        frames.iter().map(|&frame| all[frame]).collect(),
    ))
}

/// The views with nothing at 0, the frame of each, and what lies behind them.
fn views(
    known: &Known,
    reader: &mut Reader,
    values: &Values,
    (merged, stride): ([usize; 2], usize),
    log: &Log,
) -> Result<(Views, Vec<usize>, Backdrop)> {
    let (pictures, frames, angles) = pictures(known, reader, values, (merged, stride), log)?;
    let summaries: Vec<ViewSummary> =
        pictures.iter().zip(&angles).map(|(picture, &angle)| ViewSummary::at(picture, angle)).collect();
    let backdrop = Backdrop::judge(&summaries, tilt_series::is_tilted(known));
    let levelled = pictures.into_iter().zip(&summaries).map(|(mut picture, summary)| {
        let level = backdrop.level(summary);
        picture.values.iter_mut().for_each(|value| *value = if value.is_finite() { *value - level } else { 0.0 });
        picture.values
    });
    Ok((
        Views { pictures: levelled.collect(), angles, detector: [known.scan.height, known.scan.bins], merged },
        frames,
        backdrop,
    ))
}

pub(super) fn rounded(value: f64) -> f64 {
    (1e3 * value).round() / 1e3 + 0.0
}

fn most(shifts: &[[f64; 2]]) -> f64 {
    shifts.iter().map(|shift| shift[0].hypot(shift[1])).fold(0.0, f64::max)
}

fn find(known: &Known, reader: &mut Reader, values: &Values, spare: u64, log: &Log) -> Result<Shifts> {
    let shape = known.scan.shape();
    let voxel = known
        .options
        .voxel_size
        .zip(known.options.pitch)
        .map_or(known.options.bin as f64, |(voxel, pitch)| voxel / pitch);
    let thickness = known.options.thickness.map(|voxels| voxels as f64 * voxel);
    let (views, frames, backdrop) = views(known, reader, values, (alignment::finest(shape, thickness, spare), 1), log)?;
    let tilt = (known.tilt != Tilt::Auto).then(|| known.tilt.degrees().unwrap_or(0.0).to_radians());
    let sample = Sample {
        thickness,
        fills_field: backdrop.vacuum.is_none() && tilt_series::is_tilted(known),
        is_contained: backdrop.vacuum.is_some(),
        tilt,
    };
    let found = alignment::align(views, sample, log.observer)?;

    // The views were matched about the detector's middle. The axis goes where they need to move least.
    let usual = found.shifts.iter().map(|shift| shift[0]).sum::<f64>() / frames.len() as f64;
    let half = known.scan.columns.start as f64 + middle(known.scan.bins);
    let center = match known.center {
        Center::Bin(bin) => bin,
        Center::Middle => middle(known.scan.width),
        Center::Auto => rounded(half - usual.clamp(-middle(known.scan.bins), middle(known.scan.bins))),
    };
    let mut views = vec![[0.0; 2]; frames.len()];
    for (frame, [columns, rows]) in frames.into_iter().zip(found.shifts) {
        views[frame] = [columns + center - half, rows].map(rounded);
    }
    let moved = found.tilt.abs() * known.scan.height.max(known.scan.bins) as f64 / (2 * known.options.bin) as f64;
    let degrees = if moved < STILL && tilt.is_none() { 0.0 } else { rounded(found.tilt.to_degrees()) };
    let typical = (views.as_flattened().iter().map(|shift| shift * shift).sum::<f64>() / views.len() as f64).sqrt();
    log.tell(Finding::Aligned { most: most(&views), typical, center, degrees });
    if found.unsettled > UNSETTLED * known.options.bin as f64 {
        log.tell(Finding::AlignmentUnsettled { pixels: found.unsettled });
    }
    Ok(Shifts { views, center: Some(center), tilt: Some(degrees) })
}

/// In degrees, if it moves the detector's edge at all.
fn stated_tilt(known: &Known) -> Option<f64> {
    let moved = |degrees: f64| degrees.abs().to_radians() * known.scan.height.max(known.scan.bins) as f64 / 2.0;
    known.scan.header.stated_tilt(known.scan.axis).filter(|&degrees| moved(degrees) > STILL)
}

/// Whether it is a tilt series that nobody has aligned.
fn jumps(known: &Known, reader: &mut Reader, log: &Log) -> Result<bool> {
    let is_series = tilt_series::is_meant(known.scan.header.format, known.options)
        && tilt_series::is_tilted(known)
        && !known.scan.has_flats();
    let is_frame = known.scan.shape().iter().all(|&length| length >= 2 * FEWEST) && are_cheap(&reader.data);
    if is_series && is_frame && known.options.geometry == BeamShape::Parallel && known.options.is_circle() {
        // Its rows show no centre before they are upright. An alignment finds both, and so checks the file's tilt.
        if known.tilt == Tilt::Auto && stated_tilt(known).is_some() {
            return Ok(true);
        }
        let values = &Values::of(known, reader)?;
        let merged = alignment::roughest(known.scan.shape());
        let pixels = alignment::jitter(&views(known, reader, values, (merged, 1), log)?.0);
        return Ok(pixels > JUMPY * (known.options.bin as f64).max(0.25 * merged[1] as f64));
    }
    Ok(false)
}

/// The file's own shifts. Makers disagree on their signs, so each axis gets the other if the views' centres of mass move with them.
fn with_proven_signs(known: &Known, reader: &mut Reader, log: &Log) -> Result<Vec<[f64; 2]>> {
    let (mut shifts, shape) = (known.scan.shifts.clone(), known.scan.shape());
    if shape[0] != shifts.len() || shape.iter().any(|&length| length < FEWEST) || !are_cheap(&reader.data) {
        return Ok(shifts);
    }
    let (values, merged) = (&Values::of(known, reader)?, [shape[1], shape[2]].map(|length| length.div_ceil(SIGN_SIDE)));
    let (views, frames, _) = views(known, reader, values, (merged, shape[0].div_ceil(SIGN_VIEWS)), log)?;
    for (axis, along) in ["rows", "columns"].into_iter().enumerate() {
        if signs::moves_with(&views, axis, frames.iter().map(|&frame| shifts[frame][axis]).collect()) {
            log.tell(Finding::ShiftsReversed { along });
            shifts.iter_mut().for_each(|shift| shift[axis] = -shift[axis]);
        }
    }
    Ok(shifts)
}

/// The tilt that the file states, unless it is given or an alignment has found it.
pub(super) fn with_stated_tilt<'a>(known: Known<'a>, log: &Log) -> Known<'a> {
    match stated_tilt(&known).filter(|_| known.tilt == Tilt::Auto) {
        Some(degrees) if degrees.abs() > 20.0 => log.tell(Finding::TiltTooSteep { degrees }),
        Some(degrees) => {
            log.tell(Finding::TiltFromFile { degrees });
            return Known { tilt: Tilt::of(rounded(degrees)), ..known };
        }
        None => {}
    }
    known
}

/// Settles the shifts that are given, and those of a tilt series with its axis. It may use `spare` bytes.
pub(super) fn align<'a>(known: Known<'a>, mut reader: Reader, spare: u64, log: &Log) -> Result<(Known<'a>, Reader)> {
    let [views, height, bins] = known.scan.shape();
    let stored = &known.scan.shifts;
    let is_series = known.options.geometry == BeamShape::Parallel
        && known.options.is_circle()
        && (known.options.thickness.is_some()
            || tilt_series::is_tilted(&known)
            || !goes_round(&known.views.plausible(known.options)?.angles));
    let shifts = match &known.options.align {
        Align::Stored if most(stored) > 0.0 && known.options.vectors.is_none() => {
            log.tell(Finding::ShiftsFromFile { most: most(stored) });
            Shifts { views: with_proven_signs(&known, &mut reader, log)?, ..Shifts::default() }
        }
        Align::Auto if is_series && views.min(height).min(bins) < FEWEST => {
            return Fault::NeedsFrames { option: "align auto", least: FEWEST }.raise();
        }
        Align::Stored if !jumps(&known, &mut reader, log)? => return Ok((known, reader)),
        Align::Auto if !is_series => return Ok((known, reader)),
        Align::Off => return Ok((known, reader)),
        Align::Auto | Align::Stored => {
            let values = Values::of(&known, &mut reader)?;
            find(&known, &mut reader, &values, spare, log)?
        }
        Align::File(path) => Shifts::read(path)?.upside_down_if(known.scan.header.is_upside_down),
        Align::List(list) => Shifts { views: list.clone(), ..Shifts::default() },
    };
    moved(known, reader, shifts, log)
}

/// Returns a reader that moves each frame.
pub(super) fn moved<'a>(
    known: Known<'a>,
    mut reader: Reader,
    shifts: Shifts,
    log: &Log,
) -> Result<(Known<'a>, Reader)> {
    let ([views, height, bins], Shifts { views: shifts, center, tilt }) = (known.scan.shape(), shifts);
    if shifts.len() != views {
        return Fault::ShiftCount { scan: known.scan.header.name.clone(), views, shifts: shifts.len() }.raise();
    }
    let fits = |[columns, rows]: &[f64; 2]| columns.abs() < bins as f64 && (rows.abs() < height as f64 || height == 1);
    if let Some(view) = shifts.iter().position(|shift| !fits(shift)) {
        return Fault::ShiftTooLarge { view, shift: shifts[view] }.raise();
    }
    let center = center.filter(|_| known.center == Center::Auto).map_or(known.center, Center::Bin);
    let tilt = tilt.filter(|_| known.tilt == Tilt::Auto).map_or(known.tilt, Tilt::of);
    Options { center, tilt, ..Options::default() }.check_each()?;
    let (left_out, gains) = of_detector(&known, &mut reader, log)?;
    let (fields, reader) = match known.scan.has_fields() && known.kind() != InputKind::Attenuation {
        true => Fields::of(reader, &left_out).map(|(fields, reader)| (Some(fields), reader))?,
        false => (None, reader),
    };
    let known = Known { center, tilt, shifts: Some(shifts.clone()), ..known };
    Ok((known, filtered(reader, Moving { shifts, size: [height, bins], fields, gains })))
}
