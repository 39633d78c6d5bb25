//! Picks the reader by a file's content, since extensions vary from one instrument to the next.

use std::iter::successors;
use std::path::Path;

use super::input::{Input, bad_file};
use super::{ScanFile, folder, mrc, npy, tiff};
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::messages::Fault;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Opens a scan and checks its headers. `dataset` names an array within an HDF5 file.
pub(crate) fn open(path: &Path, dataset: Option<&str>) -> Result<ScanFile> {
    if path.is_dir() {
        refuse_dataset(path, dataset)?;
        return folder::open(path);
    }
    let mut input = Input::open(path)?;
    let reader = if input.holds(0, npy::SIGNATURE) {
        npy::open
    } else if tiff::SIGNATURES.iter().any(|signature| input.holds(0, signature)) {
        tiff::open
    } else if is_hdf5(&mut input) {
        #[cfg(feature = "hdf5")]
        return super::hdf5::open(path, dataset);
        #[cfg(not(feature = "hdf5"))]
        return Err(bad_file(path, "this is HDF5, which this build cannot read; build with the feature `hdf5`"));
    } else if mrc::is_mrc(&mut input) {
        mrc::open
    } else {
        let start = input.read(0, input.length.min(8) as usize)?;
        let start = start.escape_ascii();
        return Err(bad_file(path, format!("it starts with \"{start}\"; give an NPY, TIFF, HDF5 or MRC file")));
    };
    refuse_dataset(path, dataset)?;
    reader(input)
}

fn refuse_dataset(path: &Path, dataset: Option<&str>) -> Result<()> {
    match dataset {
        Some(name) => Fault::DatasetWithoutHdf5 { path: path.into(), name: name.into() }.raise(),
        None => Ok(()),
    }
}

/// Reads the whole of a file's data.
pub(crate) fn read_array(path: &Path) -> Result<Array> {
    let mut data = open(path, None)?.data;
    let shape = data.shape();
    let values = data.read(&Vec::from_iter(0..shape[0]), 0..shape[1])?;
    Array::new(&shape[3 - data.rank()..], values)
}

/// The signature may follow a user block of 512 bytes, or of twice that, and so on.
fn is_hdf5(input: &mut Input) -> bool {
    let offsets = successors(Some(512u64), |offset| offset.checked_mul(2));
    [0].into_iter().chain(offsets).any(|offset| input.holds(offset, HDF5_SIGNATURE))
}
