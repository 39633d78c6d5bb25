//! Stored settings hold what was read from their scan or measured in it. Another scan has values of its own.

use std::path::Path;

use super::Options;
use super::stored::{Borrowed, Flags, text_of};
use crate::base::error::Result;
use crate::io::{self, Wishes};

/// These are found anew in any other scan.
const MEASURED: [&str; 9] =
    ["align", "air", "input-kind", "angles", "endpoint", "angle-unit", "size", "slices", "levels"];
/// These are read from its file, if that has them.
const PITCH: [&str; 2] = ["pitch", "unit"];
const BEAM: [&str; 4] = ["geometry", "source-to-axis", "source-to-detector", "center-row"];
/// These are kept, unless they were found with the shifts.
const AXIS: [&str; 2] = ["center", "tilt"];

impl Options {
    fn is_borrowed(&self, name: &str) -> bool {
        self.borrowed.as_ref().is_some_and(|Borrowed { given, stored, .. }| {
            stored
                .get(name)
                .is_some_and(|value| given.get(name) != Some(value) && self.by_flag().get(name) == Some(value))
        })
    }

    /// With these settings as they were given to the stored job, where that job filled them in.
    fn as_given(&self, names: &[&str]) -> Result<Self> {
        let (mut options, defaults) = (self.clone(), Self::default().by_flag());
        let Some(Borrowed { given, .. }) = &self.borrowed else { return Ok(options) };
        let with_shifts = if self.is_borrowed("align") && given.contains_key("align") { &AXIS[..] } else { &[] };
        for name in names.iter().chain(with_shifts).filter(|name| self.is_borrowed(name)) {
            options.set(name, &given.get(*name).or(defaults.get(*name)).map_or("auto".into(), text_of))?;
        }
        Ok(options)
    }

    /// What a record calls given. It leaves out what an earlier job read from its scan, so that a third job can tell too.
    pub(crate) fn given_flags(&self) -> Flags {
        self.as_given(&[&MEASURED[..], &PITCH, &BEAM].concat()).as_ref().unwrap_or(self).changed_flags()
    }

    /// The options for the scan at `path`, and whether they keep the axis of another.
    pub(crate) fn suited_to(&self, path: Option<&str>) -> Result<(Self, bool)> {
        let whole = |path: &str| Path::new(path).canonicalize().unwrap_or_else(|_| path.into());
        let is_other = |path: &&str| self.borrowed.as_ref().is_some_and(|from| whole(&from.input) != whole(path));
        let Some(path) = path.filter(is_other) else { return Ok((self.clone(), false)) };
        // The job says what is wrong with a file.
        let file = io::open_with(Path::new(path), Wishes { dataset: self.dataset.as_deref(), ..Wishes::default() });
        let mut names = MEASURED.to_vec();
        if let Ok(file) = file {
            names.extend(file.pitch.iter().flat_map(|_| PITCH));
            names.extend(file.source.iter().flat_map(|_| BEAM));
        }
        let options = self.as_given(&names)?;
        let keeps_axis = options.is_borrowed("center");
        Ok((options, keeps_axis))
    }
}
