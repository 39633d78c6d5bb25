//! Looks at a few rows, and decides how the whole scan is to be read. The rows do not depend on `--rows`, so jobs that
//! each take some of the slices agree.

use std::ops::Range;

use rayon::prelude::*;

use super::axis::{self, Evidence};
use super::known::Known;
use super::samples::{Sample, richest, sinograms};
use super::truncation::Truncation;
use super::values::Detector;
use super::{air, angles, hardening};
use crate::base::choices::{BeamShape, DataTerm, InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::Log;
use crate::correct::{AxisTilt, Band, Correction, Margins, Recipe, Sinogram, Weighting, mask_bad_columns};
use crate::geometry::{Geometry, Shape, middle};
use crate::scan::{Reader, Selection, Views};
use crate::settings::resolved::Facts;

/// All that is known of a scan. It does not change once it is made.
pub(crate) struct Calibration {
    pub facts: Facts,
    pub views: Views,
    pub selection: Selection,
    pub recipe: Recipe,
    /// Of one slice or cone, with any padding of the detector and of the grid.
    pub geometry: Geometry,
    /// The grid that was asked for.
    pub kept: Shape,
    /// Values on unit voxels are the user's values times this.
    pub voxel_length: f64,
    /// Whether the object may reach beyond the slices that a cone's whole detector gives.
    pub goes_on: bool,
    /// Whether the tilt was given or came with the shifts, so that it must be corrected whatever that costs.
    pub is_tilt_fixed: bool,
    /// The detector row on which the centre is stated.
    pub pivot_row: f64,
    /// The first detector row of the sample with the most in it, and the root mean square of its line integrals.
    pub richest_row: usize,
    pub typical_datum: f64,
    /// See [`Sinogram::hidden_noise`].
    pub hidden_noise: f64,
    /// What the reader's filters hold.
    pub filter_bytes: u64,
}

/// What the values are, how they become line integrals, and the rows that stand for the scan.
struct FirstLook {
    kind: InputKind,
    /// The intensity in air, unless the values are line integrals.
    level: Option<f32>,
    correction: Correction,
    selection: Selection,
    samples: Vec<Sample>,
}

fn sample(correction: &Correction, band: &Band) -> Sample {
    Sample { row: band.first_row(), sinogram: correction.apply(band) }
}

fn first_look(known: &Known, reader: &mut Reader, log: &Log) -> Result<FirstLook> {
    let detector = Detector::survey(known, reader, log)?;
    let level = air::usual_level(known, &detector, log)?;
    let correction = detector.correction(known, level);
    let Detector { kind, selection, bands, .. } = detector;
    let step = known.scan.rows_per_slice;
    let is_whole =
        |band: &Band| (band.own.len() == step && band.rows.len() > step) || known.scan.height == band.rows.len();
    let (whole, cut): (Vec<Band>, Vec<Band>) = bands.into_iter().partition(is_whole);
    let mut samples: Vec<Sample> = whole.into_par_iter().map(|band| sample(&correction, &band)).collect();
    for row in cut.into_iter().map(|band| band.first_row()) {
        samples.push(sample(&correction, &reader.read(&selection, row..row + step)?));
    }
    Ok(FirstLook { kind, level, correction, selection, samples })
}

/// Settles the angles. The search for zingers depends on them, so the rows are corrected again if they change.
fn with_angles<'a>(known: Known<'a>, reader: &mut Reader, log: &Log) -> Result<(Known<'a>, FirstLook)> {
    let layout = known.scan.layout(&known.views, known.center)?;
    let look = first_look(&known, reader, log)?;
    let views = angles::settle(&known, &look.samples, &layout.geometry, log)?;
    let look = Some(look).filter(|_| views.frames == known.views.frames && views.angles == known.views.angles);
    let known = Known { views, ..known };
    let look = look.map_or_else(|| first_look(&known, reader, &Log::new(&())), Ok)?;
    Ok((known, look))
}

/// How the object overhangs the detector, and whether it goes on beyond a cone's whole volume. `slice_at` reads the slice that
/// starts at a detector row.
fn find_truncation(
    known: &Known,
    geometry: &Geometry,
    samples: &[Sinogram],
    mut slice_at: impl FnMut(usize) -> Result<Sinogram>,
) -> Result<(Truncation, bool)> {
    let Known { scan, options, .. } = *known;
    if options.padding != Switch::Auto {
        return Ok((Truncation::default(), false));
    }
    if options.thickness.is_some() {
        return Ok((Truncation::of_slab(geometry, samples), false));
    }
    let mut ends = |rows: Range<usize>| -> Result<Vec<Sinogram>> {
        let last = rows.start + (rows.len() / scan.rows_per_slice - 1) * scan.rows_per_slice;
        [rows.start, last].into_iter().filter(|_| options.geometry == BeamShape::Cone).map(&mut slice_at).collect()
    };
    let truncation = Truncation::find_in_turn(geometry, samples, &ends(scan.rows.clone())?);
    let goes_on = match options.rows {
        Some(_) => Truncation::reaches(&ends(0..scan.height)?, samples) || geometry.ray_spacing() > 1.1,
        None => truncation.tall,
    };
    Ok((truncation, goes_on))
}

pub(super) fn survey(known: Known, reader: &mut Reader, filter_bytes: u64, log: &Log) -> Result<Calibration> {
    let (known, FirstLook { kind, level, correction, selection, samples }) = with_angles(known, reader, log)?;
    let Known { scan, options, hidden_noise, .. } = known;
    let step = scan.rows_per_slice;
    let layout = scan.layout(&known.views, known.center)?;
    let is_unusable = |sample: &Sample| sample.sinogram.masked.total() == sample.sinogram.values.len();
    if samples.iter().all(is_unusable) && samples.len() == scan.height / step {
        return Fault::NoUsableRay.raise();
    }

    let (air, recorded_air) = air::variation(&known, &samples, (kind, level), log);
    let rings = known.rings == Switch::Auto;
    let levelled = |mut sample: Sample| {
        air.level(&mut sample.sinogram, sample.row);
        sample.sinogram.hidden_noise = hidden_noise;
        if rings {
            mask_bad_columns(&mut sample.sinogram);
        }
        sample
    };
    let samples = richest(samples.into_par_iter().map(levelled).collect(), known.facing_row());

    let evidence = Evidence {
        samples: &samples,
        left_out: &selection.left_out,
        lost: &air.lost,
        are_intensities: level.is_some(),
    };
    let (center, tilt) = axis::choose_axis(&known, reader, evidence, &layout, log)?;
    let (richest_row, samples) = sinograms(samples);
    let geometry = layout.geometry.clone().with_center(center);
    let slice_at = |row: usize| Ok(levelled(sample(&correction, &reader.read(&selection, row..row + step)?)).sinogram);
    let (truncation, goes_on) = find_truncation(&known, &geometry, &samples, slice_at)?;
    let square = Geometry { grid: [geometry.grid[0], geometry.grid[2], geometry.grid[2]], ..geometry.clone() };
    let hardening = hardening::choose_hardening(&samples, &square, truncation.padding.is_some(), &known, log)?;
    truncation.finding(&geometry).into_iter().for_each(|finding| log.tell(finding));

    let pivot = [(known.pivot_row() - middle(step)) / step as f64, center];
    let is_weighted = level.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2;
    let moved = known.shifts.as_ref().map(|shifts| {
        Margins::of_shifts(selection.frames.iter().map(|&frame| shifts[frame]), [scan.height, scan.bins], options.bin)
    });
    let recipe = Recipe {
        correction,
        air,
        rings,
        weighting: is_weighted.then(|| Weighting::new(&samples)),
        rows_per_slice: step,
        center,
        hardening: hardening.map(|strength| strength as f32),
        tilt: tilt.map(|degrees| AxisTilt {
            angle: degrees.to_radians(),
            pivot,
            rows: scan.height / step,
            bins: geometry.bins,
        }),
        padding: truncation.padding,
        margins: [moved, truncation.margins(&geometry)],
    };
    let facts = Facts {
        axis: scan.axis,
        // Values that were turned into line integrals are recorded as what they were.
        input_kind: if known.input_kind == InputKind::Auto { kind } else { known.input_kind },
        air: recorded_air,
        rings: known.rings,
        reading: known.views.reading,
        shifts: known.shifts.clone(),
        retrieval: known.retrieval,
        center: layout.unbinned(center),
        tilt,
        hardening,
    };
    Ok(Calibration {
        facts,
        selection,
        recipe,
        kept: geometry.grid,
        geometry: truncation.grown(geometry),
        voxel_length: layout.voxel_length,
        goes_on,
        is_tilt_fixed: known.tilt.degrees().is_some(),
        pivot_row: known.pivot_row(),
        richest_row,
        typical_datum: samples[0].typical(),
        hidden_noise: hidden_noise.map_or(1.0, f64::from),
        filter_bytes,
        views: known.views,
    })
}
