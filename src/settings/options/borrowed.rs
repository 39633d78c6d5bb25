//! Stored settings hold what a user chose, and what was measured in one scan. Another scan gets only the first.

use std::path::{Path, PathBuf};

use super::values::text_of;
use super::{Flags, Options};
use crate::base::choices::Regularizer;
use crate::base::error::Result;
use crate::io::Strength;

/// The settings that a job fills in if they are not given.
pub(super) const MEASURED: [&str; 38] = [
    "air",
    "align",
    "angle-unit",
    "angles",
    "axis",
    "beam-hardening",
    "center",
    "center-row",
    "columns",
    "couple-slices",
    "distance",
    "endpoint",
    "energy",
    "geometry",
    "guard",
    "helix",
    "input-kind",
    "kappa",
    "lambda",
    "laminography",
    "levels",
    "min",
    "order",
    "pitch",
    "projector",
    "range",
    "regularizer",
    "rho",
    "rings",
    "size",
    "slant",
    "slices",
    "solver",
    "source-to-axis",
    "source-to-detector",
    "tilt",
    "unit",
    "vectors",
];

/// The penalty that was chosen for the stored scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StoredPenalty {
    pub kind: Regularizer,
    /// λ before any sharpness, and ρ.
    pub weights: [f64; 2],
    /// Earlier releases did not record it.
    pub strength: Option<Strength>,
}

/// Which of the settings are not the user's own.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Borrowed {
    /// The file of the settings.
    pub path: Option<PathBuf>,
    /// The checksum of their scan.
    pub scan: Option<String>,
    /// The values that were measured in it, and what was given in their place.
    pub measured: Flags,
    pub given: Flags,
    pub penalty: Option<StoredPenalty>,
    /// Whether their job took the steps from FBP, which the rest of a series then does too.
    pub took_steps: bool,
    /// The flags that hold what a scan in memory says of itself.
    pub stated: Vec<String>,
    /// Set if they run a tile of a plan, which suits no other scan. It holds the doubts that planning raised.
    pub doubts_of_plan: Option<Vec<String>>,
}

impl Options {
    /// Says that these flags hold what the scan itself records, as a file would. They are then not stored as the user's
    /// choice, and so are never carried to another scan.
    pub fn mark_as_stated(&mut self, names: &[&str]) {
        self.borrowed.stated.extend(names.iter().map(|name| name.replace('_', "-")));
    }

    /// The file that [`from_file`](Self::from_file) took them from.
    pub fn file(&self) -> Option<&Path> {
        self.borrowed.path.as_deref()
    }

    /// Whether they hold the strength of another scan's penalty, which no flag can give.
    pub fn carry_a_penalty(&self) -> bool {
        self.lambda.is_none() && self.stored_penalty().is_some()
    }

    /// Without what was measured in the stored scan. A value that the caller has changed since is its own.
    pub(crate) fn for_another_scan(&self) -> Result<Self> {
        let Borrowed { measured, given, stated, .. } = &self.borrowed;
        let current = self.by_flag();
        let defaults = Self::default().by_flag();
        let mut options = self.clone();
        for (name, _) in
            measured.iter().filter(|(name, value)| current.get(*name) == Some(value) && !stated.contains(name))
        {
            options.set(name, &given.get(name).or(defaults.get(name)).map_or("auto".into(), text_of))?;
        }
        options.borrowed.measured.clear();
        Ok(options)
    }

    /// Whether they hold something that was measured in a scan other than the one with this checksum.
    pub(crate) fn are_of_another_scan(&self, checksum: &str) -> bool {
        !self.borrowed.measured.is_empty() && self.borrowed.scan.as_deref() != Some(checksum)
    }

    /// The flags that the user chose, for this job or for the stored one. Those of the machine are left out.
    pub fn given_flags(&self) -> Flags {
        let mut flags = self.for_another_scan().as_ref().unwrap_or(self).changed_flags();
        flags.retain(|name, _| !self.borrowed.stated.contains(name));
        flags
    }

    /// The stored job's penalty, unless the caller has asked for another since.
    pub(crate) fn stored_penalty(&self) -> Option<StoredPenalty> {
        let is_open = self.for_another_scan().is_ok_and(|chosen| chosen.lambda.is_none());
        self.borrowed.penalty.filter(|penalty| is_open && [Regularizer::Auto, penalty.kind].contains(&self.regularizer))
    }
}
