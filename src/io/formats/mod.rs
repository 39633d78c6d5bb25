//! The reader, and for some the writer, of each format of images.

pub(super) mod folder;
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
