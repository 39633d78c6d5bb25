//! Moves each view into place, by shifts that are given or that match the views to each other.

use std::ops::Range;

use super::filtered::{Fields, Filter, Read, filtered};
use super::source::Source;
use super::survey::Detector;
use super::thumbnails::{Thumbnails, are_cheap};
use super::tilt_series;
use crate::base::choices::{BeamShape, InputKind};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::geometry::middle;
use crate::io::Shifts;
use crate::prepare::{Backdrop, Glance, Picture, Shift};
use crate::settings::options::{Align, Center, Options, Tilt};
use crate::solver::alignment::{self, Sample, Views};

/// The fewest views, rows and bins that can be matched.
const FEWEST: usize = 8;
/// Views that jump by more pixels than this, after any binning, blur the image.
const JUMPY: f64 = 1.0;
/// The same for what an alignment has left to do.
const UNSETTLED: f64 = 0.5;

struct Moving {
    shifts: Vec<[f64; 2]>,
    size: [usize; 2],
    /// These stay with the detector.
    fields: Option<Fields>,
}

impl Filter for Moving {
    const NEEDS_WHOLE_FRAMES: bool = false;

    fn rows(&self, frame: usize, rows: Range<usize>, read: Read) -> Result<Vec<f32>> {
        let (shift, bins) = (Shift { size: self.size, by: self.shifts[frame] }, self.size[1]);
        let sources = shift.sources(&rows);
        let mut values = read(sources.clone())?;
        let Some(fields) = &self.fields else { return Ok(shift.apply(&mut values, rows)) };
        values
            .iter_mut()
            .zip(fields.from(sources.start * bins))
            .for_each(|(value, (dark, beam))| *value = (*value - dark) / beam);
        let moved = shift.apply(&mut values, rows.clone()).into_iter().zip(fields.from(rows.start * bins));
        // An unlit pixel reads as its dark, by which it is masked later.
        Ok(moved.map(|(value, (dark, beam))| if beam.is_nan() { dark } else { dark + value * beam }).collect())
    }
}

/// Pictures of line integrals, in the order of their angles, and the frame of each.
fn pictures(
    source: &mut Source,
    options: &Options,
    merged: [usize; 2],
    log: &Log,
) -> Result<(Vec<Picture>, Vec<usize>, Vec<f64>)> {
    let kind = match (source.kind, options.input_kind) {
        (None, InputKind::Auto) => Detector::survey(source, options, &Log::new(&()))?.kind,
        (settled, given) => settled.unwrap_or(given),
    };
    let thumbnails = match kind {
        InputKind::Attenuation => Thumbnails::plain(merged),
        _ => Thumbnails::of_intensities([&mut source.flats, &mut source.darks], &source.data, merged)?,
    };
    let all = source.views.plausible(options)?.all;
    let mut frames: Vec<usize> = (0..all.len()).collect();
    frames.sort_by(|&a, &b| all[a].total_cmp(&all[b]));
    let picture = |&frame: &usize| match log.observer.should_stop() {
        true => Fault::Interrupted.raise(),
        false => thumbnails.picture(&mut source.data, frame),
    };
    Ok((
        frames.iter().map(picture).collect::<Result<_>>()?,
        frames.clone(),
        frames.iter().map(|&frame| all[frame]).collect(),
    ))
}

/// The views with nothing at 0, the frame of each, and what lies behind them.
fn views(
    source: &mut Source,
    options: &Options,
    merged: [usize; 2],
    log: &Log,
) -> Result<(Views, Vec<usize>, Backdrop)> {
    let (pictures, frames, angles) = pictures(source, options, merged, log)?;
    let glances: Vec<Glance> =
        pictures.iter().zip(&angles).map(|(picture, &angle)| Glance::at(picture, angle)).collect();
    let backdrop = Backdrop::judge(&glances, tilt_series::is_tilted(source));
    let levelled = pictures.into_iter().zip(&glances).map(|(mut picture, glance)| {
        let level = backdrop.level(glance);
        picture.values.iter_mut().for_each(|value| *value = if value.is_finite() { *value - level } else { 0.0 });
        picture.values
    });
    Ok((
        Views { pictures: levelled.collect(), angles, detector: [source.height, source.bins], merged },
        frames,
        backdrop,
    ))
}

fn rounded(value: f64) -> f64 {
    (1e3 * value).round() / 1e3 + 0.0
}

fn most(shifts: &[[f64; 2]]) -> f64 {
    shifts.iter().map(|shift| shift[0].hypot(shift[1])).fold(0.0, f64::max)
}

fn find(source: &mut Source, options: &Options, spare: u64, log: &Log) -> Result<Shifts> {
    let shape = source.stored_shape();
    if shape.iter().any(|&length| length < FEWEST) {
        return Fault::NeedsFrames { option: "align auto", least: FEWEST }.raise();
    }
    let voxel = options.voxel_size.zip(options.pitch).map_or(options.bin as f64, |(voxel, pitch)| voxel / pitch);
    let thickness = options.thickness.map(|voxels| voxels as f64 * voxel);
    let (views, frames, backdrop) = views(source, options, alignment::finest(shape, thickness, spare), log)?;
    let lean = (options.tilt != Tilt::Auto).then(|| options.tilt.degrees().unwrap_or(0.0).to_radians());
    let sample = Sample {
        thickness,
        fills_field: backdrop.vacuum.is_none() && tilt_series::is_tilted(source),
        is_contained: backdrop.vacuum.is_some(),
        lean,
    };
    let found = alignment::align(views, sample, log.observer)?;

    // The views were matched about the detector's middle. The axis goes where they need to move least.
    let usual = found.shifts.iter().map(|shift| shift[0]).sum::<f64>() / frames.len() as f64;
    let center = match options.center {
        Center::Bin(bin) => bin,
        Center::Middle => middle(source.bins),
        Center::Auto => rounded((middle(source.bins) - usual).clamp(0.0, source.bins as f64 - 1.0)),
    };
    let mut views = vec![[0.0; 2]; frames.len()];
    for (frame, [columns, rows]) in frames.into_iter().zip(found.shifts) {
        views[frame] = [columns + center - middle(source.bins), rows].map(rounded);
    }
    let moved = found.lean.abs() * source.height.max(source.bins) as f64 / (2 * options.bin) as f64;
    let degrees = if moved < 0.15 && lean.is_none() { 0.0 } else { rounded(found.lean.to_degrees()) };
    let typical = (views.as_flattened().iter().map(|shift| shift * shift).sum::<f64>() / views.len() as f64).sqrt();
    log.tell(Finding::Aligned { most: most(&views), typical, center, degrees });
    if found.unsettled > UNSETTLED * options.bin as f64 {
        log.tell(Finding::AlignmentUnsettled { pixels: found.unsettled });
    }
    Ok(Shifts { views, center: Some(center), tilt: Some(degrees) })
}

/// Warns of a tilt series that nobody has aligned.
fn check_steady(source: &mut Source, options: &Options, log: &Log) -> Result<()> {
    let is_series =
        tilt_series::is_meant(source.format, options) && tilt_series::is_tilted(source) && !source.has_flats();
    let is_frame = source.stored_shape().iter().all(|&length| length >= 2 * FEWEST) && are_cheap(&source.data);
    if is_series && is_frame && options.geometry == BeamShape::Parallel {
        let merged = alignment::roughest(source.stored_shape());
        let pixels = alignment::jitter(&views(source, options, merged, log)?.0);
        (pixels > JUMPY * (options.bin as f64).max(0.25 * merged[1] as f64))
            .then(|| log.tell(Finding::Unaligned { pixels }));
    }
    Ok(())
}

/// Settles the shifts in `options`, and the axis if they place it. It may use `spare` bytes.
pub(super) fn align(mut source: Source, options: &mut Options, spare: u64, log: &Log) -> Result<Source> {
    let stored = std::mem::take(&mut source.shifts);
    let Shifts { views: shifts, center, tilt } = match &options.align {
        Align::Stored if most(&stored) > 0.0 => {
            log.tell(Finding::ShiftsFromFile { most: most(&stored) });
            Shifts { views: stored, ..Shifts::default() }
        }
        Align::Stored | Align::Off => {
            (options.align == Align::Stored).then(|| check_steady(&mut source, options, log)).transpose()?;
            options.align = Align::Off;
            return Ok(source);
        }
        Align::Auto => find(&mut source, options, spare, log)?,
        Align::File(path) => Shifts::read(path)?,
        Align::List(list) => Shifts { views: list.clone(), ..Shifts::default() },
    };
    let [views, height, bins] = source.stored_shape();
    if shifts.len() != views {
        return Fault::ShiftCount { scan: source.name, views, shifts: shifts.len() }.raise();
    }
    let fits = |[columns, rows]: &[f64; 2]| columns.abs() < bins as f64 && (rows.abs() < height as f64 || height == 1);
    if let Some(view) = shifts.iter().position(|shift| !fits(shift)) {
        return Fault::ShiftTooLarge { view, shift: shifts[view] }.raise();
    }
    if let Some(bin) = center.filter(|_| options.center == Center::Auto) {
        options.center = Center::Bin(bin);
    }
    if let Some(degrees) = tilt.filter(|_| options.tilt == Tilt::Auto) {
        options.tilt = Tilt::of(degrees);
    }
    options.check()?;
    source.is_aligned = options.center != Center::Auto && options.tilt != Tilt::Auto;
    (options.align, source.shifts) = (Align::List(shifts.clone()), shifts.clone());
    let fields = (source.has_flats() || source.has_darks()).then(|| Fields::of(&mut source)).transpose()?;
    Ok(filtered(source, Moving { shifts, size: [height, bins], fields }))
}
