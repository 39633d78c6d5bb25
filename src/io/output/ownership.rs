//! Tells tomogrid's own files from the user's, by the mark that each kind carries.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::io::encoding::{Format, Wrapper};
use crate::io::formats::{png, zarr};
use crate::io::metadata::Product;
use crate::io::open;
use crate::io::text::shifts;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum Owner {
    /// Or nobody, as there is nothing to lose.
    Us,
    /// Earlier releases left such files unmarked.
    Unknown,
    User,
}

/// What is about to be written.
#[derive(Clone, Copy)]
pub(crate) enum Kind<'a> {
    /// An array of this shape, in the format that its extension names.
    Array(Product, &'a [usize]),
    /// One slice in a folder, which starts with these bytes.
    Slice(&'a [u8]),
    Picture,
    Report,
    Plan,
    Shifts,
    Unmarked,
}

/// Up to `count` bytes. A file that cannot be read has none.
fn start_of(path: &Path, count: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(count as u64).read_to_end(&mut bytes));
    bytes
}

/// Whether it starts as tomogrid's JSON does, and has this key soon after its version and its scan.
fn is_json_with(path: &Path, key: &str) -> bool {
    let start = String::from_utf8_lossy(&start_of(path, 1 << 14)).into_owned();
    let first = [r#","backend":"#, r#","given":"#].into_iter().filter_map(|key| Some((start.find(key)?, key))).min();
    start.starts_with(r#"{"format":"#)
        && start.contains(r#","version":""#)
        && first.is_some_and(|first| first.1.contains(key))
}

fn owner_of_array(path: &Path, product: Product, shape: &[usize]) -> Owner {
    let format = Format::by_extension(path).ok();
    if format == Some(Format::Png) {
        return Kind::Picture.owner_of(path);
    }
    let Ok(file) = open(path, None) else { return Owner::User };
    // Other programs add their labels to these.
    let has_more = match format {
        Some(Format::Zarr) => zarr::has_additions(path),
        #[cfg(feature = "hdf5")]
        Some(Format::Hdf5) => crate::io::formats::hdf5::has_additions(path),
        _ => false,
    };
    let is_same_shape = file.shape() == shape && file.data.sample_type() == "f32";
    match file.metadata.product {
        Some(found) if found == product && !has_more => Owner::Us,
        None if format == Some(Format::Wrapped(Wrapper::Npy)) && is_same_shape => Owner::Unknown,
        _ => Owner::User,
    }
}

impl Kind<'_> {
    pub(super) fn owner_of(self, path: &Path) -> Owner {
        let is_empty = match path.metadata() {
            Ok(found) if found.is_dir() => path.read_dir().is_ok_and(|mut entries| entries.next().is_none()),
            Ok(found) => found.len() == 0,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound || path.symlink_metadata().is_err(),
        };
        let ours_or_unknown = |is_ours: bool| if is_ours { Owner::Us } else { Owner::Unknown };
        match self {
            _ if is_empty => Owner::Us,
            Self::Array(product, shape) => owner_of_array(path, product, shape),
            _ if !path.is_file() => Owner::User,
            // A power cut can leave a slice short.
            Self::Slice(header) => {
                let start = start_of(path, header.len());
                ours_or_unknown(!start.is_empty() && header.starts_with(&start))
            }
            Self::Picture => ours_or_unknown(png::is_sealed(path)),
            Self::Shifts => ours_or_unknown(shifts::is_sealed(path)),
            Self::Report if is_json_with(path, "backend") => Owner::Us,
            Self::Plan if is_json_with(path, "given") => Owner::Us,
            Self::Report | Self::Plan | Self::Unmarked => Owner::User,
        }
    }
}
