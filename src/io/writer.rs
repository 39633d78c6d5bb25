//! Results, written slice by slice.

use std::path::Path;

use super::encoding::{Encoding, in_bytes, output_shape};
use super::output::write_folder;
use super::partial::{PartialFile, names_folder, require_space};
use super::png;
use crate::base::array::Array;
use crate::base::error::{Error, Result};

/// The edge of a voxel.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct VoxelSize {
    pub length: f64,
    pub unit: Option<String>,
}

/// Streams slices to a hidden file beside its path. Dropping it unfinished removes that file.
pub(crate) struct Writer {
    file: PartialFile,
    encoding: Encoding,
    /// The values of a PNG, whose window depends on them all.
    held_back: Vec<f32>,
    slice_length: usize,
    slices_left: usize,
}

impl Writer {
    /// Starts a file of two or three axes, in the format that its extension names.
    pub(crate) fn create(path: &Path, shape: &[usize], voxel: Option<VoxelSize>) -> Result<Self> {
        let [slices, height, width] = output_shape(path, shape)?;
        let encoding = Encoding::by_extension(path, shape, voxel.as_ref())?;
        let mut file = PartialFile::create(path)?;
        require_space(&file.target, encoding.file_length(slices * height * width))?;
        file.write(&encoding.preamble)?;
        Ok(Self { file, encoding, held_back: Vec::new(), slice_length: height * width, slices_left: slices })
    }

    /// Adds one or more whole slices.
    pub(crate) fn append(&mut self, slices: &[f32]) -> Result<()> {
        let count = slices.len() / self.slice_length;
        if count * self.slice_length != slices.len() || count > self.slices_left {
            return Err(self.miscount(slices.len()));
        }
        match self.encoding.png_width {
            Some(_) => self.held_back.extend_from_slice(slices),
            None => in_bytes(slices, |bytes| self.file.write(bytes))?,
        }
        self.slices_left -= count;
        Ok(())
    }

    /// Puts the file in place. Fails if slices are missing.
    pub(crate) fn finish(mut self) -> Result<()> {
        if self.slices_left > 0 {
            return Err(self.miscount(0));
        }
        let rest = match self.encoding.png_width {
            Some(width) => png::encode(&self.file.target, width, &self.held_back, png::grey_window(&self.held_back))?,
            None => self.encoding.trailer,
        };
        self.file.write(&rest)?;
        self.file.commit()
    }

    fn miscount(&self, given: usize) -> Error {
        let (path, left, length) = (self.file.target.display(), self.slices_left, self.slice_length);
        Error::failure(format!("{path}: got {given} values with {left} slices of {length} left to write"))
    }
}

/// Writes a whole array, in the format that the extension of `path` names, or as a folder of TIFF slices.
pub(crate) fn write_array(path: &Path, array: &Array, voxel: Option<VoxelSize>) -> Result<()> {
    if names_folder(path) {
        return write_folder(path, array, voxel.as_ref());
    }
    let mut writer = Writer::create(path, array.shape(), voxel)?;
    writer.append(array.values())?;
    writer.finish()
}
