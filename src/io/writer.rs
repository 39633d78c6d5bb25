//! Results, written slice by slice.

use std::path::Path;

use super::input::bad_file;
use super::partial::PartialFile;
use super::stack::checked_shape;
use super::{npy, png, tiff};
use crate::array::Array;
use crate::error::{Error, Result};

/// Values are turned into bytes this many at a time, so that a large slab is never held twice.
const VALUES_PER_WRITE: usize = 1 << 18;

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
    slice_length: usize,
    slices_left: usize,
}

enum Encoding {
    /// Little-endian `f32` in one run, and then these bytes.
    Floats { trailer: Vec<u8> },
    /// Held back until the end, since the window depends on every value.
    Png { width: usize, values: Vec<f32> },
}

impl Writer {
    /// Starts a file of two or three axes, in the format that its extension names.
    pub(crate) fn create(path: &Path, shape: &[usize], voxel: Option<VoxelSize>) -> Result<Self> {
        let axes: Vec<u64> = shape.iter().map(|&axis| axis as u64).collect();
        let [slices, height, width] = checked_shape(path, &axes)
            .map_err(|_| bad_file(path, format!("cannot write the shape {shape:?}; it is empty or too large")))?;
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let (preamble, encoding) = match extension.as_str() {
            "npy" => (npy::preamble(shape), Encoding::Floats { trailer: Vec::new() }),
            "tif" | "tiff" => {
                let layout = tiff::Layout::new(shape, voxel.as_ref());
                (layout.preamble(), Encoding::Floats { trailer: layout.trailer() })
            }
            "png" if slices == 1 => (Vec::new(), Encoding::Png { width, values: Vec::new() }),
            "png" => return Err(bad_file(path, format!("a PNG holds one slice, not {slices}; use .tif or .npy"))),
            _ => return Err(bad_file(path, "its extension names no output format; use .tif, .npy or .png")),
        };
        let count: u64 = axes.iter().product();
        let mut file = PartialFile::create(path)?;
        file.require_space(match &encoding {
            Encoding::Floats { trailer } => 4 * count + (preamble.len() + trailer.len()) as u64,
            Encoding::Png { .. } => count,
        })?;
        file.write(&preamble)?;
        Ok(Self { file, encoding, slice_length: height * width, slices_left: slices })
    }

    /// Adds one or more whole slices.
    pub(crate) fn append(&mut self, slices: &[f32]) -> Result<()> {
        let count = slices.len() / self.slice_length;
        if count * self.slice_length != slices.len() || count > self.slices_left {
            return Err(self.miscount(slices.len()));
        }
        match &mut self.encoding {
            Encoding::Floats { .. } => {
                for part in slices.chunks(VALUES_PER_WRITE) {
                    let bytes: Vec<[u8; 4]> = part.iter().map(|value| value.to_le_bytes()).collect();
                    self.file.write(bytes.as_flattened())?;
                }
            }
            Encoding::Png { values, .. } => values.extend_from_slice(slices),
        }
        self.slices_left -= count;
        Ok(())
    }

    /// Puts the file in place. Fails if slices are missing.
    pub(crate) fn finish(mut self) -> Result<()> {
        if self.slices_left > 0 {
            return Err(self.miscount(0));
        }
        let rest = match self.encoding {
            Encoding::Floats { trailer } => trailer,
            Encoding::Png { width, values } => {
                png::encode(&self.file.target, width, &values, png::grey_window(&values))?
            }
        };
        self.file.write(&rest)?;
        self.file.commit()
    }

    fn miscount(&self, given: usize) -> Error {
        let (path, left, length) = (self.file.target.display(), self.slices_left, self.slice_length);
        Error::failure(format!("{path}: got {given} values with {left} slices of {length} left to write"))
    }
}

/// Writes a whole array, in the format that the extension of `path` names.
pub(crate) fn write_array(path: &Path, array: &Array, voxel: Option<VoxelSize>) -> Result<()> {
    let mut writer = Writer::create(path, array.shape(), voxel)?;
    writer.append(array.values())?;
    writer.finish()
}
