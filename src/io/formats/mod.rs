//! The reader, and for some the writer, of each format of images.

pub(super) mod dicom;
mod edf;
mod fits;
pub(super) mod folder;
pub(super) mod frames;
#[cfg(feature = "hdf5")]
pub(super) mod hdf5;
pub(super) mod matlab;
pub(super) mod mrc;
pub(super) mod npy;
pub(super) mod nrrd;
pub(super) mod picture;
pub(super) mod png;
pub(super) mod scanner;
pub(super) mod tiff;
mod tilts;
pub(super) mod zarr;
