//! The survey of release 0.1.0, for a job that it left unfinished. Its journal holds what it guessed.

use super::detector::facing_row;
use super::samples::{Sample, richest, sinograms};
use super::{Survey, end_rows};
use crate::base::choices::{DataTerm, InputKind, Switch};
use crate::base::error::Result;
use crate::job::series::Series;
use crate::job::source::Source;
use crate::prepare::{Overhang, Recipe, Released, Steps};
use crate::settings::layout::Layout;
use crate::settings::options::{BeamHardening, Center, Options};
use crate::settings::resolved::Facts;

const SAMPLES: usize = 5;

/// `options` and `layout` must have the journal's guesses filled in.
pub(in crate::job) fn survey_as_released(source: &mut Source, layout: &Layout, options: &Options) -> Result<Survey> {
    let (step, facing, geometry) = (source.rows_per_slice, facing_row(source, options), layout.geometry.clone());
    let air = options.air.filter(|_| options.input_kind != InputKind::Attenuation).map(|air| air as f32);
    let released = Released {
        bins: source.bins,
        binning: options.bin,
        air,
        mask_defects: options.rings == Switch::Auto,
        weighted: air.is_some() && options.weights == Switch::Auto && options.data_term == DataTerm::L2,
    };
    let mut rows: Vec<usize> =
        (0..SAMPLES).map(|index| source.height / step * (2 * index + 1) / (2 * SAMPLES) * step).collect();
    rows.dedup();
    rows.extend(facing.filter(|row| !rows.contains(row)));
    let ends = end_rows(source, source.rows.clone(), options);
    source.checksum = 0;
    let mut read = |row: usize| Ok(released.apply(&source.read_rows(row..row + step, Series::mean)?));
    let samples = rows.into_iter().map(|row| Ok(Sample { row, sinogram: read(row)? })).collect::<Result<_>>()?;
    let ((richest_row, samples), mut overhang) = (sinograms(richest(samples, facing)), Overhang::default());
    if options.padding == Switch::Auto {
        overhang = Overhang::find(&geometry, &samples, &ends.into_iter().map(read).collect::<Result<Vec<_>>>()?);
    }
    let center = if let Center::Bin(bin) = options.center { bin } else { layout.unbinned(geometry.trajectory.center) };
    Ok(Survey {
        facts: Facts {
            pitch: source.pitch,
            unit: source.unit.clone(),
            input_kind: options.input_kind,
            air: options.air,
            center,
            // If they are given, the job is not the one that was begun.
            tilt: options.tilt.degrees(),
            hardening: (options.beam_hardening != BeamHardening::Off).then_some(0.0),
        },
        recipe: Recipe {
            steps: Steps::Released(released),
            rows_per_slice: step,
            center: geometry.trajectory.center,
            hardening: None,
            lean: None,
            padding: overhang.padding,
            margins: [None, None],
        },
        geometry,
        overhang,
        goes_on: false,
        richest_row,
        typical_datum: samples[0].typical(),
        checksum: source.checksum,
    })
}
