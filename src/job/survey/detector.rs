//! What the detector's values are, and which of its rows to look at.

use crate::base::choices::Switch;
use crate::base::choices::{BeamShape, InputKind};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::job::source::Source;
use crate::prepare::{Band, Correction, air_level, looks_like_intensity};
use crate::settings::options::Options;

const SAMPLES: usize = 5;

pub(super) struct Detector {
    pub kind: InputKind,
    /// Rows spread over the detector, each enough for one slice.
    pub bands: Vec<Band>,
    /// Some of their views, after any flats and darks.
    pub intensities: Vec<f32>,
}

/// The first row of the slice that faces a cone's source. Only that one is a true fan.
pub(in crate::job) fn facing_row(source: &Source, options: &Options) -> Option<usize> {
    let (row, step) = (options.center_row.unwrap_or(source.height as f64 / 2.0) as usize, source.rows_per_slice);
    (options.geometry == BeamShape::Cone).then(|| (row / step).min(source.height / step - 1) * step)
}

impl Detector {
    pub fn survey(source: &mut Source, options: &Options, log: &Log) -> Result<Self> {
        let (step, bins) = (source.rows_per_slice, source.bins);
        let mut rows: Vec<usize> =
            (0..SAMPLES).map(|index| source.height / step * (2 * index + 1) / (2 * SAMPLES) * step).collect();
        rows.dedup();
        rows.extend(facing_row(source, options).filter(|row| !rows.contains(row)));
        let bands = rows.iter().map(|&row| source.read(row..row + step)).collect::<Result<Vec<_>>>()?;

        let normalised = bands.iter().flat_map(|band| band.own()[0].normalised(bins)).collect::<Vec<_>>();
        let views = normalised.chunks(bins).step_by(normalised.len().div_ceil(1 << 19));
        let intensities: Vec<f32> = views.flatten().copied().collect();
        let (has_fields, mut kind) = (source.has_flats() || source.has_darks(), options.input_kind);
        if kind == InputKind::Auto {
            kind = match (has_fields, looks_like_intensity(&intensities, bins)) {
                (false, false) => InputKind::Attenuation,
                (false, true) if air_level(&intensities, bins) < 2.0 => InputKind::Transmission,
                _ => InputKind::Counts,
            };
            log.tell(Finding::InputKindGuessed { kind });
        }
        if kind == InputKind::Attenuation && has_fields {
            log.tell(Finding::FieldsUnused);
        } else if source.has_flats() && !source.has_darks() {
            log.tell(Finding::NoDarks);
        }
        Ok(Self { kind, bands, intensities })
    }

    /// `air` is the intensity in air, unless the values are line integrals.
    pub fn correction(&self, source: &Source, options: &Options, air: Option<f32>) -> Correction {
        Correction { bins: source.bins, binning: options.bin, air, mask_defects: options.rings == Switch::Auto }
    }
}
