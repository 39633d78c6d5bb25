//! The flats and the darks: those that are given, or else the file's own.

use std::path::{Path, PathBuf};

use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::io::{self, Joined, Stack, Uniform, Wishes};
use crate::scan::series::Series;
use crate::settings::options::Options;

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
pub(crate) fn paths(list: &Path) -> Vec<PathBuf> {
    // A name may hold the mark that joins them.
    let is_one = list.exists()
        || io::is_url(list)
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

pub(crate) fn gather(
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
