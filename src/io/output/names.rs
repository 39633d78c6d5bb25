//! The names of the files that make up a result.

use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::base::error::Result;
use crate::io::encoding::Format;
use crate::io::partial::{file_to_replace, hidden_beside, names_folder};

/// Where a folder's values wait until the range of their integers is known.
pub(super) const WAITING: &str = ".slices.unfinished";

pub(super) fn slice_name(number: usize) -> String {
    format!("slice_{number:05}.tif")
}

pub(super) fn slice_number(name: &str) -> Option<usize> {
    let number = name.strip_prefix("slice_")?.strip_suffix(".tif")?.parse().ok()?;
    (name == slice_name(number)).then_some(number)
}

pub(super) fn torn_slice_number(name: &str) -> Option<usize> {
    slice_number(name.strip_prefix('.')?.strip_suffix(".partial")?)
}

pub(super) fn journal_name(slices: &Range<usize>) -> String {
    format!(".slices_{:05}-{:05}.journal", slices.start, slices.end)
}

pub(super) fn journal_range(name: &str) -> Option<Range<usize>> {
    let (start, end) = name.strip_prefix(".slices_")?.strip_suffix(".journal")?.split_once('-')?;
    Some(start.parse().ok()?..end.parse().ok()?)
}

/// Whether a job that writes to the file's folder may replace it.
pub(super) fn is_result(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    slice_number(&name).is_some() || journal_range(&name).is_some()
}

/// The slices and journals in a folder, which need not exist.
pub(crate) fn results_in(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| is_result(path)).collect()
}

pub(super) fn journals_in(folder: &Path) -> Vec<PathBuf> {
    let mut journals = results_in(folder);
    journals.retain(|path| path.extension().is_some_and(|extension| extension == "journal"));
    journals.sort();
    journals
}

pub(super) fn journal_beside(file: &Path) -> PathBuf {
    hidden_beside(file, ".journal")
}

/// A folder of slices may have such a name too.
fn names_zarr(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("zarr")) && results_in(path).is_empty()
}

/// Whether an output is a folder of TIFF slices.
pub(crate) fn names_slices(path: &Path) -> bool {
    names_folder(path) && !names_zarr(path)
}

/// The file, or the Zarr's folder, that any other output replaces.
pub(super) fn result_path(path: &Path) -> Result<PathBuf> {
    match names_zarr(path) {
        true => Ok(path.canonicalize().unwrap_or_else(|_| path.components().collect())),
        false => file_to_replace(path),
    }
}

pub(crate) fn names_format(path: &Path) -> bool {
    Format::by_extension(path).is_ok()
}
