//! Whether a file's own flats belong to its values.

use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::scan::{Header, Opened, Series};

/// Normalised values and line integrals stay below this, and counts that are stored as floats are a share of the flats'.
const NORMALISED: [f32; 2] = [20.0, 0.02];

/// A high value, from a few rows of a few frames.
fn brightness(series: &mut Series) -> Result<f32> {
    let [frames, rows, _] = series.shape();
    let (mut some, mut values) = (vec![0, frames / 2, frames - 1], Vec::new());
    some.dedup();
    for row in [1, 3, 5, 7].map(|eighths| eighths * rows / 8) {
        values.extend(series.read(&some, row..row + 1)?.concat());
    }
    Ok(quantile(values.into_iter().map(f32::abs), 0.98))
}

/// Programs that normalise a scan in place leave its flats behind, or zero them.
pub(crate) fn without_unusable_fields(mut scan: Opened, log: &Log) -> Result<Opened> {
    let Opened { header: Header { options, .. }, data, fields, .. } = &mut scan;
    let is_float = data.stack.sample_type().starts_with('f');
    let is_open =
        options.input_kind != InputKind::Attenuation && (is_float || options.input_kind == InputKind::Transmission);
    let Some(flats) =
        fields[0].as_mut().filter(|flats| options.flat.is_none() && (is_open || flats.stack.packing()[0] == 1))
    else {
        return Ok(scan);
    };
    let flat = brightness(flats)?;
    let finding = if flat == 0.0 && brightness(data)? > 0.0 {
        Finding::FlatsEmpty
    } else if is_open
        && options.input_kind != InputKind::Counts
        && flat > NORMALISED[0]
        && brightness(data)? < NORMALISED[0].min(NORMALISED[1] * flat)
    {
        Finding::AlreadyNormalised
    } else {
        return Ok(scan);
    };
    if options.input_kind == InputKind::Auto || options.input_kind == InputKind::Counts {
        log.tell(finding);
    }
    fields[0] = None;
    fields[1].take_if(|_| options.dark.is_none());
    Ok(scan)
}
