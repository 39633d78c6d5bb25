//! Reading scans and writing results. `docs/files.md` describes the formats.

mod angle_table;
mod angles;
mod cells;
mod composite;
mod contents;
mod encoding;
mod fingerprint;
mod folder;
#[cfg(feature = "hdf5")]
mod hdf5;
mod histogram;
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
pub(crate) use fingerprint::{fingerprint, hash_files, last_change};
#[cfg(feature = "cli")]
pub(crate) use folder::is_pattern;
pub(crate) use histogram::Window;
pub(crate) use metadata::{Metadata, Origin, Product, Strength, VoxelSize};
pub(crate) use open::{Wishes, open, open_with, read_array};
pub(crate) use oriented::Orientation;
pub use output::Gate;
pub(crate) use output::{
    Destination, Kind, Target, earlier_identities, names_slices, origin_of_slices, other_name, results_in,
};
pub(crate) use partial::free_space;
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

    /// Writes the array in the format that the extension names. The file appears whole or not at all, and replaces only an
    /// array that tomogrid wrote; see [`Gate`].
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        Gate::new([""; 0], false, &()).write_array(path, self)
    }

    /// A picture to look at: of an image, or of the three middle cuts of a volume.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let (width, values) = png::three_cuts(&mut &*self)?;
        png::encode(Path::new("the array"), width, &values, grey_window(&values))
    }
}
