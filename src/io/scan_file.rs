//! What an opened input holds, whatever its format.

use std::path::PathBuf;

use super::Stack;

/// The view angles that a file records.
#[derive(Clone)]
pub(crate) struct StoredAngles {
    pub values: Vec<f64>,
    /// `None` if the file does not say.
    pub in_degrees: Option<bool>,
}

/// What phase retrieval needs to know.
#[derive(Clone, Copy, Default)]
pub(crate) struct Beamline {
    pub kev: Option<f64>,
    pub metres_to_detector: Option<f64>,
}

/// The data of a scan and whatever else its file records.
pub(crate) struct ScanFile {
    pub format: &'static str,
    pub data: Box<dyn Stack>,
    pub flats: Option<Box<dyn Stack>>,
    pub darks: Option<Box<dyn Stack>>,
    pub angles: Option<StoredAngles>,
    /// The size of a detector pixel, and its unit.
    pub pitch: Option<(f64, String)>,
    pub beamline: Beamline,
    /// Every file that is read, so that none gets overwritten.
    pub files: Vec<PathBuf>,
    /// Guesses, one line each.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl ScanFile {
    /// A scan of which only the data is known.
    pub(crate) fn bare(format: &'static str, data: impl Stack + 'static, files: Vec<PathBuf>) -> Self {
        Self {
            format,
            data: Box::new(data),
            flats: None,
            darks: None,
            angles: None,
            pitch: None,
            beamline: Beamline::default(),
            files,
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }
}
