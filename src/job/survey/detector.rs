//! What the detector's values are, and which of them can be used.

use std::ops::Range;

use super::fields::leave_out_bad_frames;
use super::rows::sample_bands;
use crate::base::choices::{BeamShape, InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::job::source::Source;
use crate::prepare::{Adjacent, Band, Correction, Guess, RawRow, Saturation, lit_columns};
use crate::settings::options::Options;

pub(in crate::job) struct Detector {
    pub kind: InputKind,
    /// Rows spread over the object, each enough for one slice.
    pub bands: Vec<Band>,
    /// Some of their views, after any flats and darks. NaN in border columns without signal.
    pub intensities: Vec<f32>,
    columns: Range<usize>,
    light: f32,
    /// Where the odd pixel saturates.
    pub ceiling: Option<f32>,
}

/// The first row of the slice that faces a cone's source. Only that one is a true fan.
pub(in crate::job) fn facing_row(source: &Source, options: &Options) -> Option<usize> {
    let (row, step) = (options.center_row.unwrap_or(source.height as f64 / 2.0) as usize, source.rows_per_slice);
    (options.geometry == BeamShape::Cone).then(|| (row / step).min(source.height / step - 1) * step)
}

fn first_rows(bands: &[Band]) -> Vec<&RawRow> {
    bands.iter().map(|band| &*band.own()[0]).collect()
}

fn brightest(bands: &[Band], bins: usize) -> f32 {
    first_rows(bands).iter().map(|row| row.light(bins)).fold(0.0, f32::max)
}

impl Detector {
    pub fn survey(source: &mut Source, options: &Options, log: &Log) -> Result<Self> {
        let (bins, facing) = (source.bins, facing_row(source, options));
        let (has_fields, mut kind) =
            (source.has_flats() || source.has_darks(), source.kind.unwrap_or(options.input_kind));
        source.mends_fields = true;
        source.flats.iter_mut().chain(&mut source.darks).for_each(|series| series.left_out.clear());
        let mut bands = sample_bands(source, facing, log)?;
        if has_fields && kind != InputKind::Attenuation {
            let rows: Vec<usize> = bands.iter().map(Band::first_row).collect();
            if leave_out_bad_frames(source, &rows, brightest(&bands, bins), log)? {
                bands.clear();
                bands = sample_bands(source, facing, log)?;
            }
        }

        let rows = first_rows(&bands);
        let step = rows.iter().map(|row| row.values.len()).sum::<usize>().div_ceil(1 << 19);
        let (mut intensities, mut views) = (Vec::new(), 0..);
        for row in &rows {
            let normalised = row.normalised(bins);
            let sampled = normalised.chunks(bins).zip(&mut views).filter(|(_, view)| view % step == 0);
            intensities.extend(sampled.flat_map(|(values, _)| values));
        }
        let beams: Vec<f32> = rows.iter().filter_map(|row| row.beam(bins)).flatten().collect();
        let mut columns = lit_columns(if beams.is_empty() { &intensities } else { &beams }, bins);
        if kind == InputKind::Auto {
            let guess = if has_fields {
                Guess { is_intensity: true, is_sure: true }
            } else {
                Guess::new(&intensities, bins, columns.clone(), !source.sample_type().starts_with('f'))
            };
            kind = match guess.is_intensity {
                false => InputKind::Attenuation,
                true if !has_fields && quantile(intensities.iter().copied(), 0.9) < 2.0 => InputKind::Transmission,
                true => InputKind::Counts,
            };
            log.tell(if guess.is_sure {
                Finding::InputKindGuessed { kind }
            } else {
                Finding::InputKindUnsure { kind }
            });
        }
        if kind == InputKind::Attenuation && has_fields {
            log.tell(Finding::FieldsUnused);
        } else if source.has_flats() && !source.has_darks() {
            log.tell(Finding::NoDarks);
        }
        if kind == InputKind::Attenuation {
            columns = 0..bins;
        }
        for view in intensities.chunks_mut(bins) {
            view[..columns.start].fill(f32::NAN);
            view[columns.end..].fill(f32::NAN);
        }

        let saturation = (kind != InputKind::Attenuation).then(|| Saturation::find(&rows, bins)).flatten();
        if let Some(Saturation { ceiling, shares, is_broad: true, is_deep }) = saturation {
            log.tell(if is_deep {
                Finding::Overexposed { ceiling, shares }
            } else {
                Finding::Saturated { ceiling, shares }
            });
        }
        // Saturated air is kept: it says that next to nothing is there, and masked it would say nothing.
        let ceiling = saturation.filter(|found| !found.is_broad).map(|found| found.ceiling);
        Ok(Self { kind, light: brightest(&bands, bins), bands, intensities, columns, ceiling })
    }

    /// `air` is the intensity in air, unless the values are line integrals.
    pub fn correction(&self, source: &Source, options: &Options, air: Option<f32>) -> Correction {
        let Self { light, ceiling, ref columns, .. } = *self;
        let angles = if options.rings == Switch::Auto { &source.views.angles[..] } else { &[] };
        let adjacent = Adjacent::list(angles, source.bins);
        Correction { bins: source.bins, binning: options.bin, air, light, columns: columns.clone(), ceiling, adjacent }
    }
}
