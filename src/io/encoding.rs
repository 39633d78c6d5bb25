//! How each output format wraps the values.

use std::path::Path;

use super::input::bad_file;
use super::stack::checked_shape;
use super::{VoxelSize, npy, tiff};
use crate::base::error::Result;

/// Values are turned into bytes this many at a time, so that a large slab is never held twice.
const VALUES_PER_WRITE: usize = 1 << 18;

/// The bytes around one run of little-endian `f32`.
#[derive(Default)]
pub(super) struct Encoding {
    pub preamble: Vec<u8>,
    pub trailer: Vec<u8>,
    /// Set if the values are to become a picture instead.
    pub png_width: Option<usize>,
}

impl Encoding {
    pub fn by_extension(path: &Path, shape: &[usize], voxel: Option<&VoxelSize>) -> Result<Self> {
        let [slices, _, width] = output_shape(path, shape)?;
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "npy" => Ok(Self { preamble: npy::preamble(shape), ..Self::default() }),
            "tif" | "tiff" => Ok(Self::tiff(shape, voxel)),
            "png" if slices == 1 => Ok(Self { png_width: Some(width), ..Self::default() }),
            "png" => Err(bad_file(path, format!("a PNG holds one slice, not {slices}; use .tif or .npy"))),
            _ => Err(bad_file(
                path,
                "its extension names no output format; use .tif, .npy or .png, or end it in / for a folder",
            )),
        }
    }

    pub fn tiff(shape: &[usize], voxel: Option<&VoxelSize>) -> Self {
        let layout = tiff::Layout::new(shape, voxel);
        Self { preamble: layout.preamble(), trailer: layout.trailer(), png_width: None }
    }

    /// For a PNG, an upper bound.
    pub fn file_length(&self, values: usize) -> u64 {
        4 * values as u64 + (self.preamble.len() + self.trailer.len()) as u64
    }
}

/// Checks the shape of a result, and pads it to three axes.
pub(super) fn output_shape(path: &Path, shape: &[usize]) -> Result<[usize; 3]> {
    let axes: Vec<u64> = shape.iter().map(|&axis| axis as u64).collect();
    checked_shape(path, &axes)
        .map_err(|_| bad_file(path, format!("cannot write the shape {shape:?}; it is empty or too large")))
}

/// Hands `values` to `take` as little-endian bytes, in parts.
pub(super) fn in_bytes(values: &[f32], mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    values.chunks(VALUES_PER_WRITE).try_for_each(|part| {
        let bytes: Vec<[u8; 4]> = part.iter().map(|value| value.to_le_bytes()).collect();
        take(bytes.as_flattened())
    })
}
