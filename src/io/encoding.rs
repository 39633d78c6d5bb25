//! The output formats, and how each wraps the values.

use std::path::Path;

use super::contents::{Contents, Statistics};
use super::formats::{mrc, npy, nrrd, tiff};
use super::input::bad_file;
use super::sample::Sample;
use crate::base::error::Result;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Format {
    /// One run of values, between a preamble and a trailer.
    Wrapped(Wrapper),
    #[cfg(feature = "hdf5")]
    Hdf5,
    Zarr,
    Png,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wrapper {
    None,
    Npy,
    Tiff,
    Mrc,
    Nrrd,
}

impl Format {
    pub fn by_extension(path: &Path) -> Result<Self> {
        Ok(match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "npy" => Self::Wrapped(Wrapper::Npy),
            "tif" | "tiff" => Self::Wrapped(Wrapper::Tiff),
            "mrc" => Self::Wrapped(Wrapper::Mrc),
            "nrrd" => Self::Wrapped(Wrapper::Nrrd),
            #[cfg(feature = "hdf5")]
            "h5" | "hdf5" => Self::Hdf5,
            #[cfg(not(feature = "hdf5"))]
            "h5" | "hdf5" => return Err(bad_file(path, "this build cannot write HDF5; build with the feature `hdf5`")),
            "zarr" => Self::Zarr,
            "png" => Self::Png,
            _ => {
                let known = ".h5, .mrc, .nrrd, .ome.zarr, .tif, .npy or .png";
                let problem = format!("its extension names no output format; use {known}, or end it in / for a folder");
                return Err(bad_file(path, problem));
            }
        })
    }
}

#[derive(Clone)]
pub(super) struct Encoding {
    pub wrapper: Wrapper,
    pub contents: Contents,
    pub sample: Sample,
    /// It says that the statistics of the values are not known.
    pub preamble: Vec<u8>,
}

impl Encoding {
    pub fn new(wrapper: Wrapper, contents: Contents) -> Self {
        let preamble = match wrapper {
            Wrapper::None => Vec::new(),
            Wrapper::Npy => npy::preamble(&contents),
            Wrapper::Tiff => tiff::Layout::new(&contents).preamble(),
            Wrapper::Mrc => mrc::preamble(&contents, &Statistics::EMPTY),
            Wrapper::Nrrd => nrrd::preamble(&contents),
        };
        let sample = if wrapper == Wrapper::Mrc { mrc::sample(&contents) } else { contents.sample() };
        Self { wrapper, contents, sample, preamble }
    }

    pub fn trailer(&self) -> Vec<u8> {
        if self.wrapper == Wrapper::Tiff { tiff::Layout::new(&self.contents).trailer() } else { Vec::new() }
    }

    pub fn slice_bytes(&self) -> u64 {
        let [_, height, width] = self.contents.shape3();
        (height * self.sample.size()) as u64 * width as u64
    }

    /// Of a slice in the file.
    pub fn offset(&self, slice: usize) -> u64 {
        self.preamble.len() as u64 + slice as u64 * self.slice_bytes()
    }

    pub fn file_length(&self) -> u64 {
        self.offset(self.contents.shape3()[0]) + self.trailer().len() as u64
    }

    /// Hands the bytes of `values` to `take`, in parts.
    pub fn in_bytes(&self, values: &[f32], take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.contents.in_bytes(self.sample, values, take)
    }
}
