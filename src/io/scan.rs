//! A scan, on disk or in memory.

use std::path::{Path, PathBuf};

use crate::base::array::Array;
use crate::base::error::Result;
use crate::io::{self, ScanFile, Wishes};

/// Projection data: `[view, bin]` or `[view, detector row, bin]`. A file is opened when a job starts, and only the rows
/// that the job needs are read.
pub struct Scan {
    origin: Origin,
    flats: Option<Array>,
    darks: Option<Array>,
}

enum Origin {
    File(PathBuf),
    Memory(Array),
}

impl Scan {
    /// The scan in a file or a folder, or in the files of a folder that fit a pattern such as `scan/p_*.tif`.
    pub fn from_path(path: impl AsRef<Path>) -> Self {
        Self { origin: Origin::File(path.as_ref().into()), flats: None, darks: None }
    }

    /// A scan in memory.
    pub fn from_array(data: Array) -> Self {
        Self { origin: Origin::Memory(data), flats: None, darks: None }
    }

    /// Gives it flat fields.
    #[must_use]
    pub fn with_flats(self, flats: Array) -> Self {
        Self { flats: Some(flats), ..self }
    }

    /// Gives it dark fields.
    #[must_use]
    pub fn with_darks(self, darks: Array) -> Self {
        Self { darks: Some(darks), ..self }
    }

    /// Whether a path stands for some files of a folder.
    pub fn is_pattern(path: impl AsRef<Path>) -> bool {
        super::is_pattern(path.as_ref())
    }

    /// Whether a path is the address of a Zarr on a server, by HTTP, HTTPS or S3.
    pub fn is_url(path: impl AsRef<Path>) -> bool {
        super::is_url(path.as_ref())
    }

    /// The same scan, if all of it is on disk.
    pub(crate) fn twin(&self) -> Option<Self> {
        match (&self.origin, &self.flats, &self.darks) {
            (Origin::File(path), None, None) => Some(Self::from_path(path)),
            _ => None,
        }
    }

    /// `None` if it is in memory.
    pub(crate) fn path(&self) -> Option<String> {
        matches!(self.origin, Origin::File(_)).then(|| self.name())
    }

    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        match &self.origin {
            Origin::File(path) => path.display().to_string(),
            Origin::Memory(_) => "the data".into(),
        }
    }

    /// Adds whatever of it is in memory.
    pub(crate) fn hash_arrays(&self, hasher: &mut crc32fast::Hasher) {
        let data = if let Origin::Memory(data) = &self.origin { Some(data) } else { None };
        for array in data.into_iter().chain(&self.flats).chain(&self.darks) {
            hasher.update(bytemuck::cast_slice(array.values()));
        }
    }

    pub(crate) fn open(self, wishes: Wishes) -> Result<ScanFile> {
        let mut file = match self.origin {
            Origin::File(path) => io::open_with(&path, wishes)?,
            Origin::Memory(data) => ScanFile::bare("array", data, Vec::new()),
        };
        file.require_three_axes(Path::new("the data"))?;
        for (field, given) in [(&mut file.flats, self.flats), (&mut file.darks, self.darks)] {
            if let Some(given) = given {
                *field = Some(Box::new(given));
            }
        }
        Ok(file)
    }
}
