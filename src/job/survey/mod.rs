//! Looks at a few rows, and decides how the whole scan is to be read. The rows do not depend on `--rows`, so jobs that
//! each take some of the slices agree.

mod air;
mod axis;
mod detector;
mod fields;
mod hardening;
mod pictures;
mod released;
mod rows;
mod samples;
mod turn;

use std::ops::Range;

use axis::Evidence;
pub(super) use axis::pivot_row;
pub(super) use detector::Detector;
use detector::facing_row;
use rayon::prelude::*;
pub(super) use released::survey_as_released;
use samples::{Sample, richest, sinograms};

use super::source::Source;
use crate::base::choices::{BeamShape, DataTerm, InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::Log;
use crate::geometry::{Geometry, middle};
use crate::prepare::{Band, Correction, Lean, Margins, Overhang, Recipe, Sinogram, Steps, Weighting, mask_bad_columns};
use crate::settings::layout::Layout;
use crate::settings::options::Options;
use crate::settings::resolved::Facts;

pub(super) struct Survey {
    pub facts: Facts,
    pub recipe: Recipe,
    /// As laid out, with the axis where it was found.
    pub geometry: Geometry,
    pub overhang: Overhang,
    /// Whether the object may reach beyond the slices that a cone's whole detector gives.
    pub goes_on: bool,
    /// The first detector row of the sample with the most in it.
    pub richest_row: usize,
    /// The root mean square of its line integrals.
    pub typical_datum: f64,
    /// Of the rows that were read. It tells scans apart that have no files.
    pub checksum: u32,
}

/// The first detector rows of a cone's lowest and highest slice within `rows`. Other beams have no such ends.
fn end_rows(source: &Source, rows: Range<usize>, options: &Options) -> Vec<usize> {
    let (first, step) = (rows.start, source.rows_per_slice);
    if options.geometry == BeamShape::Cone { vec![first, first + (rows.len() / step - 1) * step] } else { Vec::new() }
}

/// What the values are, their level in air, how they become line integrals, and the rows that stand for the scan.
fn first_look(
    source: &mut Source,
    options: &Options,
    log: &Log,
) -> Result<(InputKind, Option<f32>, Correction, Vec<Sample>)> {
    let detector = Detector::survey(source, options, log)?;
    let level = air::usual_level(source, &detector, options, log)?;
    let correction = detector.correction(source, options, level);
    let (step, checksum, mut samples) = (source.rows_per_slice, source.checksum, Vec::new());
    let (whole, cut): (Vec<Band>, Vec<Band>) = detector
        .bands
        .into_iter()
        .partition(|band| (band.own.len() == step && band.rows.len() > step) || source.height == band.rows.len());
    let sample = |band: Band| Sample { row: band.first_row(), sinogram: correction.apply(&band) };
    samples.par_extend(whole.into_par_iter().map(sample));
    for row in cut.into_iter().map(|band| band.first_row()) {
        samples.push(sample(source.read(row..row + step)?));
    }
    // It must not depend on what was read again.
    source.checksum = checksum;
    Ok((detector.kind, level, correction, samples))
}

pub(super) fn survey(source: &mut Source, layout: &Layout, options: &Options, log: &Log) -> Result<Survey> {
    let (step, rings, facing) = (source.rows_per_slice, options.rings == Switch::Auto, facing_row(source, options));
    let mut look = first_look(source, options, log)?;
    let views = turn::settle((&source.views, source.is_sense_open), (&look.3, facing), &layout.geometry, options, log)?;
    let assumed = std::mem::replace(&mut source.views, views);
    // The search for zingers depends on the angles too.
    if assumed.frames != source.views.frames || assumed.angles != source.views.angles {
        drop(look);
        look = first_look(source, options, &Log::new(&()))?;
    }
    let mut layout = layout.clone();
    layout.geometry.trajectory.angles = source.views.angles.as_slice().into();
    let (layout, (input_kind, level, correction, samples)) = (&layout, look);
    let sample = |band: &Band| Sample { row: band.first_row(), sinogram: correction.apply(band) };
    let is_unusable = |sample: &Sample| sample.sinogram.masked.total() == sample.sinogram.values.len();
    if samples.iter().all(is_unusable) && samples.len() == source.height / step {
        return Fault::NoUsableRay.raise();
    }

    let (air, recorded_air) = air::variation(source, &samples, (input_kind, level), options, log);
    let hidden_noise = source.hidden_noise;
    let levelled = |mut sample: Sample| {
        air.level(&mut sample.sinogram, sample.row);
        sample.sinogram.hidden_noise = hidden_noise;
        if rings {
            mask_bad_columns(&mut sample.sinogram);
        }
        sample
    };
    let samples = richest(samples.into_par_iter().map(levelled).collect(), facing);

    let evidence = Evidence { samples: &samples, facing, lost: &air.lost, are_intensities: level.is_some() };
    let (center, tilt) = axis::choose_axis(source, evidence, layout, options, log)?;
    let ((richest_row, samples), geometry) = (sinograms(samples), layout.geometry.clone().with_center(center));
    let (mut overhang, mut goes_on) = (Overhang::default(), false);
    if options.padding == Switch::Auto && options.thickness.is_some() {
        overhang = Overhang::of_slab(&geometry, &samples);
    } else if options.padding == Switch::Auto {
        let mut ends = |rows: fn(&Source) -> Range<usize>| -> Result<Vec<Sinogram>> {
            let ends = end_rows(source, rows(source), options).into_iter();
            ends.map(|row| Ok(levelled(sample(&source.read(row..row + step)?)).sinogram)).collect()
        };
        overhang = Overhang::find_in_turn(&geometry, &samples, &ends(|source| source.rows.clone())?);
        goes_on = overhang.tall;
        if options.rows.is_some() {
            goes_on = Overhang::reaches(&ends(|source| 0..source.height)?, &samples) || geometry.ray_spacing() > 1.1;
        }
    }
    let square = Geometry { grid: [geometry.grid[0], geometry.grid[2], geometry.grid[2]], ..geometry.clone() };
    let hardening = hardening::choose_hardening(&samples, &square, overhang.padding.is_some(), options, log)?;
    let pivot = [(pivot_row(source, options) - middle(step)) / step as f64, center];
    let lean = tilt.map(|degrees| Lean {
        angle: degrees.to_radians(),
        pivot,
        rows: source.height / step,
        bins: geometry.bins,
    });
    let weighted = level.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2;
    let steps = Steps::Current { correction, air, rings, weighting: weighted.then(|| Weighting::new(&samples)) };
    let (pitch, unit, padding) = (source.pitch, source.unit.clone(), overhang.padding);
    let shifts = source.views.frames.iter().map(|&frame| source.shifts[frame]);
    let moved =
        (!source.shifts.is_empty()).then(|| Margins::of_shifts(shifts, [source.height, source.bins], options.bin));
    // Values that were turned into line integrals are recorded as what they were.
    let input_kind = if options.input_kind == InputKind::Auto { input_kind } else { options.input_kind };
    Ok(Survey {
        facts: Facts { pitch, unit, input_kind, air: recorded_air, center: layout.unbinned(center), tilt, hardening },
        recipe: Recipe {
            steps,
            rows_per_slice: step,
            center,
            hardening: hardening.map(|strength| strength as f32),
            lean,
            padding,
            margins: [moved, overhang.margins(&geometry)],
        },
        geometry,
        overhang,
        goes_on,
        richest_row,
        typical_datum: samples[0].typical(),
        checksum: source.checksum,
    })
}
