//! What an opened input holds, whatever its format.

use std::path::{Path, PathBuf};

use super::input::bad_file;
use super::metadata::Metadata;
use super::stacks::Stack;
use super::stacks::composite::Uniform;
use super::stacks::oriented::Orientation;
use crate::base::choices::BeamShape;
use crate::base::error::{Error, Result};

/// The view angles that a file records.
#[derive(Clone)]
pub(crate) struct StoredAngles {
    pub values: Vec<f64>,
    /// `None` if the file does not say.
    pub in_degrees: Option<bool>,
}

impl StoredAngles {
    pub(super) fn degrees(values: Vec<f64>) -> Self {
        Self { values, in_degrees: Some(true) }
    }
}

/// A fan's or a cone's. Lengths are in the unit of the pitch.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PointSource {
    pub shape: BeamShape,
    pub to_axis: f64,
    pub to_detector: f64,
    /// The detector row that faces it.
    pub row: Option<f64>,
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
    /// See [`Stack::volumes`].
    pub volumes: Option<usize>,
    pub flats: Option<Box<dyn Stack>>,
    pub darks: Option<Box<dyn Stack>>,
    /// The level that stands in for darks. `open_with` makes a frame of it, once a frame's shape is known.
    pub(super) dark_level: Option<f64>,
    pub angles: Option<StoredAngles>,
    /// In degrees, in a file of one frame.
    pub(super) angle_of_frame: Option<f64>,
    /// The degrees by which a tilt series' axis lies anticlockwise from upright, as SerialEM states them.
    pub axis_angle: Option<f64>,
    /// Whether a scanner's detector wrote the frames, so that they are intensities.
    pub is_from_scanner: bool,
    /// Why the angles, or the beam, that it states cannot be used. That ends a job, unless the user gives them.
    pub angle_fault: Option<Error>,
    pub beam_fault: Option<Error>,
    /// The same for a trajectory that it names, but does not describe.
    pub course_fault: Option<Error>,
    /// For each view, or empty, in metres: the height of the source, whose sign is open, and the twelve numbers of a view that lies
    /// on no circle.
    pub heights: Vec<f64>,
    pub vectors: Vec<[f64; 12]>,
    /// The degrees by which the axis tips towards the source, or away from it.
    pub depression: Option<f64>,
    /// The size of a detector pixel, and its unit.
    pub pitch: Option<(f64, String)>,
    pub beamline: Beamline,
    pub source: Option<PointSource>,
    /// For each view, or empty: the columns and the rows by which its frame is to be moved.
    pub shifts: Vec<[f64; 2]>,
    /// Whether the format leaves the sense of the turn open.
    pub is_direction_open: bool,
    /// How the data, the flats and the darks are stored. `open_with` applies them.
    pub(super) orientations: [Orientation; 3],
    /// What it says of itself as a result.
    pub metadata: Metadata,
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
            volumes: data.volumes(),
            data: Box::new(data),
            flats: None,
            darks: None,
            dark_level: None,
            angles: None,
            angle_of_frame: None,
            axis_angle: None,
            is_from_scanner: false,
            angle_fault: None,
            beam_fault: None,
            course_fault: None,
            heights: Vec::new(),
            vectors: Vec::new(),
            depression: None,
            pitch: None,
            beamline: Beamline::default(),
            source: None,
            shifts: Vec::new(),
            is_direction_open: false,
            orientations: Default::default(),
            metadata: Metadata::default(),
            files,
            notes: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// With all the axes that it is stored with.
    pub(crate) fn shape(&self) -> Vec<usize> {
        let shape @ [frames, rows, columns] = self.data.shape();
        self.volumes.map_or_else(
            || shape[3 - self.data.rank()..].into(),
            |volumes| vec![volumes, frames / volumes, rows, columns],
        )
    }

    /// Only a result of ours may have four axes.
    pub(super) fn require_three_axes(&self, path: &Path) -> Result<()> {
        if self.volumes.is_some() && self.metadata.product.is_none() {
            return Err(bad_file(
                path,
                format!("found an array of shape {:?}; give two or three axes, none empty", self.shape()),
            ));
        }
        Ok(())
    }

    pub(super) fn set_angles(&mut self, angles: Result<Option<StoredAngles>>) {
        match angles {
            Ok(angles) => self.angles = angles,
            Err(error) => self.angle_fault = Some(error),
        }
    }

    /// A field that has one value everywhere.
    pub(super) fn uniform(&self, value: f64) -> Option<Box<dyn Stack>> {
        let [_, rows, bins] = self.data.shape();
        Some(Box::new(Uniform::new(value, [if self.data.rank() == 3 { rows } else { 1 }, bins])))
    }

    /// Applies its orientations. If the caller `knows_order`, the first two axes stay as they are.
    pub(super) fn oriented(mut self, knows_order: bool) -> Self {
        let stored = std::mem::take(&mut self.orientations);
        let [data, flats, darks] = stored.map(|each| if knows_order { each.keeping_order() } else { each });
        self.notes.extend(data.describe());
        self.data = data.apply(self.data);
        self.flats = self.flats.map(|stack| flats.apply(stack));
        self.darks = self.darks.take().map(|stack| darks.apply(stack)).or_else(|| self.uniform(self.dark_level?));
        self
    }
}
