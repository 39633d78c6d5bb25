//! Reading scans and writing results. `docs/files.md` describes the formats.

mod contents;
mod encoding;
mod fingerprint;
mod formats;
mod histogram;
mod input;
mod locks;
mod metadata;
mod open;
pub(crate) mod output;
mod partial;
mod sample;
pub(crate) mod scan;
mod scan_file;
mod stacks;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod volume;

pub(crate) use fingerprint::{fingerprint, hash_files, last_change};
pub(crate) use formats::folder::is_pattern;
pub(crate) use formats::png::{grey_window, write_png};
pub(crate) use histogram::{Histogram, Window};
pub(crate) use metadata::{Metadata, Origin, Product, Strength, VoxelSize};
pub(crate) use open::{Wishes, is_url, open, open_with, read_array};
pub use output::Gate;
pub(crate) use output::{
    Destination, Kind, Resumed, Target, earlier_identities, earlier_origins, names_format, names_slices,
    origin_of_slices, other_name, results_in, set_aside,
};
pub(crate) use partial::free_space;
pub(crate) use scan_file::{Beamline, ScanFile, StoredAngles};
pub(crate) use stacks::composite::{Cropped, Joined, Picked, Uniform};
pub(crate) use stacks::oriented::Orientation;
pub(crate) use stacks::unpacked::{Extent, Unpacked};
pub(crate) use stacks::{Stack, frames_at_once};
pub(crate) use text::angles::read_angles;
pub(crate) use text::read_text;
pub(crate) use text::shifts::Shifts;
pub(crate) use text::vectors::read_vectors;

use std::path::Path;

use formats::png;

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

    /// The values to show as black and white in its middle slice. Outliers are ignored, and the two always differ.
    pub fn grey_window(&self) -> (f32, f32) {
        grey_window(self.middle_slice())
    }

    /// A picture of its middle slice, with the ends of `window` as black and white.
    pub fn to_png_within(&self, window: (f32, f32)) -> Result<Vec<u8>> {
        png::encode(Path::new("the array"), self.shape3()[2], self.middle_slice(), window)
    }

    /// A picture to look at: of an image, or of the three middle cuts of a volume.
    pub fn to_png(&self) -> Result<Vec<u8>> {
        let (width, values) = png::three_cuts(&mut &*self)?;
        png::encode(Path::new("the array"), width, &values, grey_window(&values))
    }
}
