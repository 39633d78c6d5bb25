//! Zarr, a folder of JSON files and chunks. Versions 2 and 3 are read. Results are OME-Zarr 0.4, which is Zarr 2, with
//! halved copies of the volume.

#[cfg(feature = "hdf5")]
mod codecs;
mod read;
#[cfg(feature = "remote")]
mod remote;
mod source;
mod store;
mod write;

use std::io;
use std::path::Path;

pub(in crate::io) use read::{open, open_url};
pub(in crate::io) use write::write;
use zarrs::storage::byte_range::ByteRange;

const GROUP: &str = ".zgroup";
const ARRAY: &str = ".zarray";
const ATTRIBUTES: &str = ".zattrs";
const VERSION_3: &str = "zarr.json";
/// A compressed chunk is unpacked whole, whatever size its header claims.
const MAX_PACKED_BYTES: u64 = 1 << 30;

pub(in crate::io) fn is_zarr(folder: &Path) -> bool {
    [GROUP, ARRAY, VERSION_3].iter().any(|name| folder.join(name).is_file())
}

/// Whether it holds anything but the arrays of a result, which have numbers for names.
pub(in crate::io) fn has_additions(folder: &Path) -> bool {
    let is_own = |name: &str| [GROUP, ATTRIBUTES].contains(&name) || name.parse::<u8>().is_ok();
    folder.read_dir().into_iter().flatten().flatten().any(|entry| !entry.file_name().to_str().is_some_and(is_own))
}

/// The start and the end of a range, if it lies within a file of this size.
fn bounds(range: ByteRange, size: u64) -> io::Result<[u64; 2]> {
    let ends = match range {
        ByteRange::FromStart(start, None) => Some([start, size]),
        ByteRange::FromStart(start, Some(length)) => start.checked_add(length).map(|end| [start, end]),
        ByteRange::Suffix(length) => size.checked_sub(length).map(|start| [start, size]),
    };
    ends.filter(|&[start, end]| start <= end && end <= size)
        .ok_or_else(|| io::Error::other(format!("it has only {size} bytes")))
}
