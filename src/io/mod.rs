//! Reading scans and writing results. `docs/files.md` describes the formats.

mod angle_table;
mod angles;
mod composite;
mod contents;
mod encoding;
mod fingerprint;
mod folder;
#[cfg(feature = "hdf5")]
mod hdf5;
mod input;
mod matlab;
mod metadata;
mod mrc;
mod npy;
mod nrrd;
mod open;
mod oriented;
pub(crate) mod output;
mod partial;
mod png;
mod raw;
mod sample;
pub(crate) mod scan;
mod scan_file;
mod scanner;
mod shifts;
mod stack;
#[cfg(test)]
mod tests;
mod text;
mod tiff;
mod tilts;
mod unpacked;
#[cfg(feature = "cli")]
pub(crate) mod volume;
mod zarr;

pub(crate) use angles::read_angles;
pub(crate) use composite::{Joined, Uniform};
pub(crate) use fingerprint::fingerprint;
#[cfg(feature = "cli")]
pub(crate) use folder::is_pattern;
pub(crate) use metadata::{Metadata, Origin, VoxelSize};
pub(crate) use open::{Wishes, open, open_with, read_array};
pub(crate) use oriented::Orientation;
pub(crate) use output::{
    Destination, Target, check_distinct, earlier_identities, names_slices, origin_of_slices, results_in, write_array,
};
pub(crate) use partial::{check_writable, free_space, write_whole, write_whole_with};
pub(crate) use png::{grey_window, write_png};
pub(crate) use scan_file::{Beamline, ScanFile, StoredAngles};
pub(crate) use shifts::Shifts;
pub(crate) use stack::{Stack, frames_at_once};
pub(crate) use text::read_text;
pub(crate) use unpacked::{Extent, Unpacked};

use std::path::Path;

use crate::base::array::Array;
use crate::base::error::Result;

impl Array {
    /// Reads the whole of a file that holds an image, a volume or projections.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        read_array(path.as_ref())
    }

    /// Writes the array in the format that the extension names. The file appears whole or not at all.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        write_array(path.as_ref(), self, None)
    }

    /// A picture to look at: of an image, or of the three middle cuts of a volume.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let (width, values) = png::three_cuts(&mut &*self)?;
        png::encode(Path::new("the array"), width, &values, grey_window(&values))
    }
}
