//! The flats and the darks: those that are given, or else the file's own if they are of any use.

use std::path::{Path, PathBuf};

use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::io::{self, Joined, Stack, Uniform, Wishes};
use crate::job::series::Series;
use crate::settings::options::Options;

/// Normalised values and line integrals stay below this, and counts that are stored as floats are a share of the flats'.
const NORMALISED: [f32; 2] = [20.0, 0.02];

/// In whichever axis order fits the data. Beside a single sinogram, each line is a frame.
fn fitted(kind: &'static str, stack: Box<dyn Stack>, data: &Series) -> Result<Series> {
    let ([first, second, width], [_, rows, bins]) = (stack.shape(), data.shape());
    if width != bins || (first != rows && second != rows) || (second != rows && rows > 1 && !data.rows_first) {
        return Fault::FieldShape { kind, field: [second, width], views: [rows, bins] }.raise();
    }
    Ok(Series::new(stack, first == rows && (second != rows || data.rows_first)))
}

fn level(list: &Path) -> Option<f64> {
    list.to_str()?.parse::<f64>().ok().filter(|level| level.is_finite() && !list.exists())
}

/// `list` is a number, or paths that are joined as in PATH.
pub(super) fn paths(list: &Path) -> Vec<PathBuf> {
    // A name may hold the mark that joins them.
    let is_one = list.exists()
        || list
            .parent()
            .is_some_and(|folder| folder.is_dir() && !std::env::split_paths(list).all(|path| path.exists()));
    match level(list) {
        Some(_) => Vec::new(),
        None if is_one => vec![list.into()],
        None => std::env::split_paths(list).collect(),
    }
}

fn given(kind: &'static str, list: &Path, data: &Series, wishes: Wishes) -> Result<Series> {
    let [_, rows, bins] = data.shape();
    if let Some(level) = level(list) {
        return Ok(Series::new(Box::new(Uniform::new(level, [rows, bins])), false));
    }
    let open = |path: PathBuf| fitted(kind, io::open_with(&path, Wishes { dataset: None, ..wishes })?.data, data);
    let mut parts = paths(list).into_iter().map(open).collect::<Result<Vec<Series>>>()?;
    Ok(match parts.len() {
        1 => parts.remove(0),
        _ => Series::new(Box::new(Joined(parts.into_iter().map(Series::into_frames).collect())), false),
    })
}

pub(super) fn gather(
    [flats, darks]: [Option<Box<dyn Stack>>; 2],
    data: &Series,
    options: &Options,
    wishes: Wishes,
) -> Result<[Option<Series>; 2]> {
    let pick = |kind, own: Option<Box<dyn Stack>>, list: &Option<PathBuf>| match list {
        Some(list) => given(kind, list, data, wishes).map(Some),
        None => own.map(|stack| fitted(kind, stack, data)).transpose(),
    };
    Ok([pick("flat", flats, &options.flat)?, pick("dark", darks, &options.dark)?])
}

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
pub(super) fn drop_unusable(
    fields: &mut [Option<Series>; 2],
    data: &mut Series,
    options: &Options,
    log: &Log,
) -> Result<()> {
    let is_float = data.stack.sample_type().starts_with('f');
    let is_open =
        options.input_kind != InputKind::Attenuation && (is_float || options.input_kind == InputKind::Transmission);
    let Some(flats) = fields[0].as_mut().filter(|flats| is_open || flats.stack.packing()[0] == 1) else {
        return Ok(());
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
        return Ok(());
    };
    if options.input_kind == InputKind::Auto || options.input_kind == InputKind::Counts {
        log.tell(finding);
    }
    fields[0] = None;
    fields[1].take_if(|_| options.dark.is_none());
    Ok(())
}
