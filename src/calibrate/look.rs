//! Looks at a few rows, and settles the values, the angles and the axis. The rows do not depend on `--rows`, so jobs that
//! each take some of the slices agree.

use std::sync::Arc;

use rayon::prelude::*;

use super::axis::{self, Evidence};
use super::known::Known;
use super::samples::{Sample, richest};
use super::values::Detector;
use super::{air, angles, gains, spots};
use crate::base::choices::{InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::correct::gains::Gains;
use crate::correct::spots::Spots;
use crate::correct::{Air, Band, Correction, Padding, Pattern, mask_bad_columns};
use crate::geometry::Turn;
use crate::scan::thumbnails::Thumbnails;
use crate::scan::{Reader, Selection};
use crate::settings::layout::Layout;

pub(super) struct Look<'a> {
    pub known: Known<'a>,
    pub kind: InputKind,
    /// The intensity in air, unless the values are line integrals, and the level that is to be recorded.
    pub level: Option<f32>,
    pub recorded_air: Option<f64>,
    pub correction: Correction,
    pub air: Air,
    pub selection: Selection,
    /// The first has the most in it.
    pub samples: Vec<Sample>,
    pub layout: Layout,
    /// The bin of the axis after binning, and its tilt in degrees.
    pub center: f64,
    pub tilt: Option<f64>,
    pub spots: Option<Spots>,
}

/// What the values are, how they become line integrals, and the rows that stand for the scan.
struct Values {
    kind: InputKind,
    level: Option<f32>,
    correction: Correction,
    selection: Selection,
    samples: Vec<Sample>,
    /// For each sample.
    pattern_terms: Vec<[Vec<f32>; 3]>,
    /// Whether any shows gains that flats would have removed.
    is_uneven: bool,
}

fn sample(correction: &Correction, band: &Band) -> Sample {
    Sample { row: band.first_row(), sinogram: correction.apply(band) }
}

fn values(known: &Known, reader: &mut Reader, log: &Log) -> Result<Values> {
    let detector = Detector::survey(known, reader, log)?;
    let level = air::usual_level(known, &detector, log)?;
    let correction = detector.correction(known, level);
    let Detector { kind, selection, bands, .. } = detector;
    let step = known.scan.rows_per_slice;
    let is_whole =
        |band: &Band| (band.own.len() == step && band.rows.len() > step) || known.scan.height == band.rows.len();
    let may_be_uneven = level.is_some() && !known.scan.has_flats();
    let both = |band: Band| {
        let is_uneven = may_be_uneven && Gains::may_be_in(&band, correction.bins);
        (sample(&correction, &band), Pattern::terms_of(&band, correction.binning), is_uneven)
    };
    let (whole, cut): (Vec<Band>, Vec<Band>) = bands.into_iter().partition(is_whole);
    let mut rows: Vec<_> = whole.into_par_iter().map(both).collect();
    for row in cut.into_iter().map(|band| band.first_row()) {
        rows.push(both(reader.read(&selection, row..row + step)?));
    }
    let is_uneven = rows.iter().any(|row| row.2);
    let (samples, pattern_terms) = rows.into_iter().map(|row| (row.0, row.1)).unzip();
    Ok(Values { kind, level, correction, selection, samples, pattern_terms, is_uneven })
}

/// Settles the angles. The search for zingers depends on them, so the rows are corrected again if they change.
fn with_angles<'a>(known: Known<'a>, reader: &mut Reader, log: &Log) -> Result<(Known<'a>, Values)> {
    let layout = known.layout()?;
    let first = values(&known, reader, log)?;
    // Only a circle measures each line from both ends.
    if !known.options.is_circle() {
        known.views.tell(log);
        return Ok((known, first));
    }
    let views = angles::settle(&known, &first.samples, &layout.geometry, log)?;
    let first = Some(first).filter(|_| views.frames == known.views.frames && views.angles == known.views.angles);
    let known = Known { views, ..known };
    let values = first.map_or_else(|| values(&known, reader, &log.held()), Ok)?;
    Ok((known, values))
}

/// Finds what the detector or the beam leaves in every view.
fn find_gains(known: &Known, values: &Values, reader: &mut Reader, log: &Log) -> Result<Option<Gains>> {
    let Values { level, selection, samples, pattern_terms, .. } = values;
    match level {
        Some(_) if known.rings != Switch::Auto => Ok(None),
        Some(_) if known.scan.has_flats() => {
            let pattern = Pattern::find(samples.iter().map(|sample| &sample.sinogram).zip(pattern_terms));
            pattern.map(|pattern| gains::of_pattern(pattern, reader, &selection.left_out, log)).transpose()
        }
        Some(_) if values.is_uneven => gains::without_flats(known, reader, &selection.left_out, log),
        _ => Ok(None),
    }
}

/// The flats and the darks that went wrong, and the gains. Both stay with the detector when the frames are moved.
pub(super) fn of_detector(known: &Known, reader: &mut Reader, log: &Log) -> Result<([Vec<usize>; 2], Option<Gains>)> {
    // The angles may be settled or not, which must make no difference.
    let (known, quiet) = (&Known { views: known.views.in_file_order(), ..known.clone() }, Log::new(&()));
    let values = values(known, reader, &quiet)?;
    quiet
        .findings()
        .into_iter()
        .filter(|finding| matches!(finding, Finding::BadFlats { .. } | Finding::BadDarks { .. }))
        .for_each(|finding| log.tell(finding));
    let gains = find_gains(known, &values, reader, log)?;
    Ok((values.selection.left_out, gains))
}

fn levelled(known: &Known, air: &Air, mut sample: Sample) -> Sample {
    air.level(&mut sample.sinogram, sample.row);
    sample.sinogram.hidden_noise = known.hidden_noise;
    if known.rings == Switch::Auto {
        mask_bad_columns(&mut sample.sinogram);
    }
    sample
}

impl<'a> Look<'a> {
    pub fn at(known: Known<'a>, reader: &mut Reader, log: &Log) -> Result<Self> {
        let (known, mut values) = with_angles(known, reader, log)?;
        let is_unusable = |sample: &Sample| sample.sinogram.masked.total() == sample.sinogram.values.len();
        if values.samples.iter().all(is_unusable)
            && values.samples.len() == known.scan.height / known.scan.rows_per_slice
        {
            return Fault::NoUsableRay.raise();
        }
        if let Some(gains) = find_gains(&known, &values, reader, log)? {
            values.correction.gains = Some(Arc::new(gains));
            for each in &mut values.samples {
                let band = reader.read(&values.selection, each.row..each.row + known.scan.rows_per_slice)?;
                *each = sample(&values.correction, &band);
            }
        }
        let Values { kind, level, correction, selection, samples, .. } = values;
        let (air, recorded_air) = air::variation(&known, &samples, (kind, level), log);
        let samples =
            richest(samples.into_par_iter().map(|each| levelled(&known, &air, each)).collect(), known.facing_row());
        let layout = known.layout()?;
        let (center, tilt, spots) = (layout.geometry.trajectory.center, None, None);
        let mut look =
            Self { known, kind, level, recorded_air, correction, air, selection, samples, layout, center, tilt, spots };
        if !look.known.options.is_circle() {
            return Ok(Self { tilt: look.known.tilt.degrees(), ..look });
        }
        // Spots are judged about an axis, and mislead the search for it.
        let first = log.held();
        look.find_axis(reader, &first)?;
        let search = |look: &Self| {
            spots::search(&look.samples[0].sinogram, &look.known, (look.center, look.turn()), look.is_contained())
        };
        let mask = |samples: &mut [Sample], spots: &Spots| {
            samples.par_iter_mut().for_each(|sample| spots.mask(&mut sample.sinogram))
        };
        let Some(spots) = search(&look) else {
            first.findings().into_iter().for_each(|finding| log.tell(finding));
            return Ok(look);
        };
        let unmasked = look.samples.clone();
        mask(&mut look.samples, &spots);
        look.find_axis(reader, log)?;
        look.samples = unmasked;
        look.spots =
            search(&look).inspect(|spots| mask(&mut look.samples, spots)).inspect(|_| log.tell(Finding::SpotsFound));
        Ok(look)
    }

    fn find_axis(&mut self, reader: &mut Reader, log: &Log) -> Result<()> {
        let evidence = Evidence {
            samples: &self.samples,
            left_out: &self.selection.left_out,
            gains: self.correction.gains.as_deref(),
            lost: &self.air.lost,
            are_intensities: self.level.is_some(),
        };
        (self.center, self.tilt) = axis::choose_axis(&self.known, reader, evidence, &self.layout, log)?;
        Ok(())
    }

    /// Whether the object stays in sight.
    pub fn is_contained(&self) -> bool {
        self.samples.iter().all(|sample| Padding::needed(&sample.sinogram, self.center).is_none())
    }

    /// The slice that starts at a detector row, corrected as the samples are.
    pub fn slice(&self, reader: &mut Reader, row: usize) -> Result<Sample> {
        let band = reader.read(&self.selection, row..row + self.known.scan.rows_per_slice)?;
        Ok(levelled(&self.known, &self.air, sample(&self.correction, &band)))
    }

    /// Of line integrals. They are off by the level in air.
    pub fn thumbnails(&self, reader: &mut Reader, merged: [usize; 2]) -> Result<Thumbnails> {
        if self.level.is_none() {
            return Ok(Thumbnails::plain(merged));
        }
        let thumbnails =
            Thumbnails::of_intensities(&mut reader.fields, &self.selection.left_out, &reader.data, merged)?;
        Ok(thumbnails.less(self.correction.gains.as_deref()))
    }

    /// The row and the bin, among the reader's, where the ray from the source meets the axis at right angles.
    pub fn pivot(&self) -> [f64; 2] {
        [self.known.pivot_row(), self.layout.unbinned(self.center) - self.known.scan.columns.start as f64]
    }

    /// From a point source to the detector, in binned pixels.
    pub fn distance(&self) -> Option<f64> {
        let trajectory = &self.layout.geometry.trajectory;
        trajectory.beam.map(|beam| beam.source_to_detector / trajectory.pitch)
    }

    pub fn turn(&self) -> Turn {
        let slant = self.known.slant.degrees().unwrap_or_default().map(f64::to_radians);
        Turn { tilt: self.tilt.unwrap_or(0.0).to_radians(), slant, distance: self.distance().unwrap_or(0.0) }
    }
}
