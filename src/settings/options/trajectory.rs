//! The settings of trajectories other than the circle.

use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use super::Options;
use super::values::Value;
use crate::base::choices::BeamShape;

/// How the source and the detector rise together, in the unit of the pitch.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Helix {
    /// By this length as the angle grows by a whole turn.
    Pitch(f64),
    /// To one height for each view. Circles above one another are given so.
    Heights(Vec<f64>),
}

/// For each view: the source or the direction of parallel rays, the detector's middle, the step from bin to bin, and the step from
/// row to row. Each is x, y and z.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Vectors {
    /// In a text or NPY file.
    File(PathBuf),
    /// In memory.
    List(Vec<[f64; 12]>),
}

impl Value for Helix {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        let heights = |_| serde_json::from_str(text).map(Self::Heights);
        text.parse().map(Self::Pitch).or_else(heights).map_err(|_| "expected the rise in one turn, such as 2.5".into())
    }

    fn json(&self) -> Json {
        match self {
            Self::Pitch(pitch) => json!(pitch),
            Self::Heights(heights) => json!(heights),
        }
    }
}

impl Value for Vectors {
    fn parse(text: &str, _: &str) -> Result<Self, String> {
        match Path::new(text).exists() {
            true => Ok(Self::File(text.into())),
            false => serde_json::from_str(text).map(Self::List).map_err(|_| "expected a file that exists".into()),
        }
    }

    fn json(&self) -> Json {
        match self {
            Self::File(path) => path.json(),
            Self::List(views) => json!(views),
        }
    }
}

impl Options {
    pub(crate) fn climbs(&self) -> bool {
        self.helix.as_ref().is_some_and(|helix| *helix != Helix::Pitch(0.0))
    }

    pub(crate) fn is_circle(&self) -> bool {
        !self.climbs() && self.laminography.is_none_or(|degrees| degrees == 0.0) && self.vectors.is_none()
    }

    /// Whether all the views are of one circle and show one state of the sample, as most fits assume.
    pub(crate) fn is_still_circle(&self) -> bool {
        self.is_circle() && self.split.is_none()
    }

    /// Whether the rays cross slices, which are then no problems of their own.
    pub(crate) fn is_volume(&self) -> bool {
        self.geometry == BeamShape::Cone || !self.is_circle()
    }
}
