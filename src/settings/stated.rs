//! The options of a job, with what its scan's file states filled in.

use std::ops::Deref;

use super::course::{nearest_orbit, read_vectors};
use super::options::{Center, Options, Slant, Tilt, Vectors};
use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::base::messages::Fault;

/// What vectors say, so that no flag may.
const OF_VECTORS: [&str; 11] = [
    "angles",
    "endpoint",
    "center",
    "center-row",
    "source-to-axis",
    "source-to-detector",
    "pitch",
    "helix",
    "laminography",
    "tilt",
    "slant",
];

/// The shape of the beam is known, and the settings agree with each other. Vectors are read, and the angles and the lengths are
/// then those of the orbit that is nearest to them.
#[derive(Clone)]
pub(crate) struct Stated {
    options: Options,
    /// As they were given.
    vectors: Option<Vectors>,
}

impl Stated {
    /// `given` are the same options before the file filled any in.
    pub fn new(options: &Options, given: &Options) -> Result<Self> {
        if options.vectors.is_some() && options.geometry == BeamShape::Auto {
            return Fault::VectorsWithoutBeam.raise();
        }
        let mut options = options.with_known_beam();
        let vectors = options.vectors.clone();
        if let Some(vectors) = &vectors {
            if let Some(option) = flag_of_orbit(given) {
                return Fault::BesideVectors { option }.raise();
            }
            options = nearest_orbit(read_vectors(vectors)?, without_orbit(options))?;
        }
        options.check().map(|()| Self { options, vectors })
    }

    /// Options that were made from these, as they are to be stored.
    pub fn recorded(&self, options: Options) -> Options {
        if self.vectors.is_some() {
            Options { vectors: self.vectors.clone(), ..without_orbit(options) }
        } else {
            options
        }
    }
}

/// One that was given, and that vectors would overrule.
pub(crate) fn flag_of_orbit(given: &Options) -> Option<&'static str> {
    let flags = Options { vectors: None, ..given.clone() }.given_flags();
    OF_VECTORS.into_iter().find(|name| flags.get(*name).is_some_and(|value| value != "off" && value != "middle"))
}

fn without_orbit(options: Options) -> Options {
    Options {
        angles: None,
        endpoint: false,
        angle_unit: None,
        center: Center::Auto,
        center_row: None,
        source_to_axis: None,
        source_to_detector: None,
        pitch: None,
        helix: None,
        laminography: None,
        tilt: Tilt::Off,
        slant: Slant::Off,
        ..options
    }
}

impl Deref for Stated {
    type Target = Options;

    fn deref(&self) -> &Options {
        &self.options
    }
}
