//! Whether the beam hardens, and what is done about it.

use super::known::Known;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::Sinogram;
use crate::geometry::{Geometry, SliceAxis};
use crate::settings::options::BeamHardening;
use crate::solver::hardening::{Hardening, find_hardening};

/// From this cupping on, a correction is suggested.
const NOTABLE: f64 = 0.05;
/// A cupping that is known this well needs no more evidence, and a smaller one no correction.
const WELL_KNOWN: f64 = 0.01;

/// The X of the correction. An object that `is_truncated` by the detector cups for that reason too, which cannot be told apart.
pub(crate) fn choose_hardening(
    samples: &[&Sinogram],
    geometry: &Geometry,
    is_truncated: bool,
    known: &Known,
    log: &Log,
) -> Result<Option<f64>> {
    let is_asked = match known.options.beam_hardening {
        BeamHardening::Strength(strength) => return Ok(Some(strength).filter(|&strength| strength > 0.0)),
        BeamHardening::Off if known.takes_scan_as_it_comes() || known.options.phase.is_some() => return Ok(None),
        asked => asked == BeamHardening::Auto,
    };
    // Of a cone's rows, only the first sample is near enough to a fan.
    let rows = if is_asked && geometry.model.slice_axis != SliceAxis::Volume { samples } else { &samples[..1] };
    let slices: Vec<&[f32]> = rows.iter().map(|sample| &sample.values[..]).collect();
    let found = if is_truncated { None } else { find_hardening(&geometry.stacked(1, SliceAxis::Separate), &slices)? };
    log::debug!("{found:?}");
    match found {
        Some(Hardening { strength, error, cupping }) if strength > 3.0 * error && cupping > WELL_KNOWN => {
            let strength = format!("{strength:.2e}").parse().unwrap_or(strength);
            if is_asked {
                log.tell(Finding::HardeningFound { strength, cupping });
                return Ok(Some(strength));
            } else if cupping > NOTABLE {
                log.tell(Finding::HardeningLeft { cupping });
            }
        }
        _ if !is_asked => {}
        Some(Hardening { strength, error, cupping })
            if cupping + 2.0 * (cupping / strength).abs() * error < 2.0 * WELL_KNOWN =>
        {
            log.tell(Finding::NoHardening);
        }
        _ => log.tell(Finding::HardeningUnsure),
    }
    Ok(None)
}
