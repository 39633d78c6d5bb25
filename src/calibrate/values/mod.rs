//! What the detector's values are, and which of them can be used.

mod fields;
pub(super) mod kind;
pub(super) mod levels;
mod rows;
mod saturation;

use fields::bad_frames;
use kind::Guess;
use rows::sample_bands;
use saturation::Saturation;

use super::known::Known;
use crate::base::choices::{InputKind, Switch};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::correct::{Adjacent, Band, Correction, RawRow};
use crate::scan::{Reader, Selection};

pub(crate) struct Detector {
    pub kind: InputKind,
    pub selection: Selection,
    /// Rows spread over the object, each enough for one slice.
    pub bands: Vec<Band>,
    /// Some of their views, after any flats and darks.
    pub intensities: Vec<f32>,
    light: f32,
    /// Where the odd pixel saturates.
    pub ceiling: Option<f32>,
}

fn first_rows(bands: &[Band]) -> Vec<&RawRow> {
    bands.iter().map(|band| &*band.own()[0]).collect()
}

fn brightest(bands: &[Band], bins: usize) -> f32 {
    first_rows(bands).iter().map(|row| row.light(bins)).fold(0.0, f32::max)
}

impl Detector {
    pub fn survey(known: &Known, reader: &mut Reader, log: &Log) -> Result<Self> {
        let bins = known.scan.bins;
        let has_fields = known.scan.has_fields();
        let mut kind = known.kind();
        let mut selection = Selection { frames: known.views.frames.clone(), ..Selection::default() };
        let mut bands = sample_bands(known, reader, &selection, log)?;
        if has_fields && kind != InputKind::Attenuation {
            let rows: Vec<usize> = bands.iter().map(Band::first_row).collect();
            selection.left_out = bad_frames(&mut reader.fields, &rows, brightest(&bands, bins), log)?;
            if selection.left_out.iter().any(|frames| !frames.is_empty()) {
                bands.clear();
                bands = sample_bands(known, reader, &selection, log)?;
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
        if kind == InputKind::Auto {
            let guess = if has_fields || known.scan.header.is_from_scanner {
                Guess { is_intensity: true, is_sure: true }
            } else {
                Guess::new(&intensities, bins, !reader.data.stack.sample_type().starts_with('f'))
            };
            kind = match guess.is_intensity {
                false => InputKind::Attenuation,
                true if !has_fields && quantile(intensities.iter().copied(), 0.9) < 2.0 => InputKind::Transmission,
                true => InputKind::Counts,
            };
            log.tell(match kind {
                _ if !guess.is_sure => Finding::InputKindUnsure { kind },
                InputKind::Counts => Finding::CountsEvident,
                _ => Finding::InputKindGuessed { kind },
            });
        }
        if kind == InputKind::Attenuation && has_fields {
            log.tell(Finding::FieldsUnused);
        } else if known.scan.has_flats() && known.scan.field_counts[1] == 0 {
            log.tell(Finding::NoDarks);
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
        Ok(Self { kind, selection, light: brightest(&bands, bins), bands, intensities, ceiling })
    }

    /// `air` is the intensity in air, unless the values are line integrals.
    pub fn correction(&self, known: &Known, air: Option<f32>) -> Correction {
        let Self { light, ceiling, .. } = *self;
        let angles = if known.rings == Switch::Auto { &known.views.angles[..] } else { &[] };
        let adjacent = Adjacent::list(angles, known.scan.bins);
        Correction { bins: known.scan.bins, binning: known.options.bin, air, light, gains: None, ceiling, adjacent }
    }
}
