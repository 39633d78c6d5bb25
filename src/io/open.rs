//! Picks the reader by a file's content, since extensions vary from one instrument to the next.

use std::iter::successors;
use std::path::Path;

use super::ScanFile;
use super::formats::frames::FrameFormat;
use super::formats::{folder, matlab, mrc, npy, nrrd, scanner, zarr};
use super::input::{Input, bad_file};
use super::output::origin_of_slices;
use crate::base::array::Array;
use crate::base::error::Result;
use crate::base::messages::Fault;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// What the caller knows better than the file.
#[derive(Clone, Copy, Default)]
pub(crate) struct Wishes<'a> {
    /// An array within an HDF5 file.
    pub dataset: Option<&'a str>,
    /// For what has to be unpacked before it can be read.
    pub scratch: Option<&'a Path>,
    pub knows_order: bool,
    /// If so, a folder whose scanner's file is of no use is read as any other.
    pub knows_geometry: bool,
}

/// Whether it names a Zarr on a server.
pub(crate) fn is_url(path: &Path) -> bool {
    let scheme = path.to_str().and_then(|text| text.split_once("://")).map(|parts| parts.0.to_lowercase());
    scheme.is_some_and(|scheme| ["http", "https", "s3"].contains(&scheme.as_str()))
}

/// Opens a scan and checks its headers.
pub(crate) fn open(path: &Path, dataset: Option<&str>) -> Result<ScanFile> {
    open_with(path, Wishes { dataset, ..Wishes::default() })
}

pub(crate) fn open_with(path: &Path, wishes: Wishes) -> Result<ScanFile> {
    let scan = if is_url(path) {
        refuse_dataset(path, wishes.dataset)?;
        zarr::open_url(&path.to_string_lossy())?
    } else if path.is_dir() || folder::is_pattern(path) {
        refuse_dataset(path, wishes.dataset)?;
        open_folder(path, wishes)?
    } else {
        open_file(path, wishes)?
    };
    scan.require_three_axes(path)?;
    Ok(scan.oriented(wishes.knows_order))
}

fn open_folder(path: &Path, wishes: Wishes) -> Result<ScanFile> {
    if zarr::is_zarr(path) {
        return zarr::open(path);
    }
    match scanner::open_folder(path) {
        Some(Err(error)) if wishes.knows_geometry && !error.is_unsupported_scan() => {
            let Ok(mut scan) = folder::open(path) else { return Err(error) };
            scan.warnings.push(format!("ignoring the scanner's settings: {error}"));
            Ok(scan)
        }
        Some(scan) => scan,
        None => folder::open(path).map(|mut scan| {
            scan.metadata.origin = origin_of_slices(path);
            scan
        }),
    }
}

fn open_file(path: &Path, wishes: Wishes) -> Result<ScanFile> {
    let (mut input, dataset) = (Input::open(path)?, wishes.dataset);
    let scratch = wishes.scratch.map_or_else(std::env::temp_dir, Path::to_owned);
    // The first values of an MRC file, its columns, may spell a picture's signature.
    let frame = FrameFormat::of(&mut input).filter(|format| !(format.is_picture() && mrc::is_mrc(&mut input)));
    let scan = if input.holds(0, npy::SIGNATURE) {
        npy::open(input)
    } else if input.holds(0, nrrd::SIGNATURE) {
        nrrd::open(input, &scratch)
    } else if let Some(format) = frame {
        format.open(input)
    } else if is_hdf5(&mut input) {
        #[cfg(feature = "hdf5")]
        return super::formats::hdf5::open(path, dataset, matlab::is_matlab(&mut input));
        #[cfg(not(feature = "hdf5"))]
        return Err(bad_file(path, "this is HDF5, which this build cannot read; build with the feature `hdf5`"));
    } else if matlab::is_matlab(&mut input) {
        matlab::open(input, &scratch)
    } else if mrc::is_mrc(&mut input) {
        mrc::open(input)
    } else if let Some(scan) = scanner::open_file(&mut input) {
        scan
    } else {
        return Err(bad_file(
            path,
            "it is of no format that tomogrid reads; give an NPY, TIFF, HDF5, MRC, NRRD, MATLAB, FITS, EDF, DICOM or PNG file, or a scanner's settings",
        ));
    };
    refuse_dataset(path, dataset).and(scan)
}

fn refuse_dataset(path: &Path, dataset: Option<&str>) -> Result<()> {
    match dataset {
        Some(name) => Fault::DatasetWithoutHdf5 { path: path.into(), name: name.into() }.raise(),
        None => Ok(()),
    }
}

/// Reads the whole of a file's data.
pub(crate) fn read_array(path: &Path) -> Result<Array> {
    let mut file = open(path, None)?;
    let [frames, rows, _] = file.data.shape();
    let values = file.data.read(&Vec::from_iter(0..frames), 0..rows)?;
    Array::new(&file.shape(), values)
}

/// The signature may follow a user block of 512 bytes, or of twice that, and so on.
fn is_hdf5(input: &mut Input) -> bool {
    let offsets = successors(Some(512u64), |offset| offset.checked_mul(2));
    [0].into_iter().chain(offsets).any(|offset| input.holds(offset, HDF5_SIGNATURE))
}
