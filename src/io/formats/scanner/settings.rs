//! A scanner's settings in the INI format. Sections and keys match in any case.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use configparser::ini::Ini;

use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::ScanFile;
use crate::io::input::{bad_file, damaged};
use crate::io::text::{number, read_plain_text, unit_name};

/// The axis may point this many degrees towards the source. More is laminography.
const STEEPEST: f64 = 2.0;

pub(super) struct Settings {
    pub path: PathBuf,
    /// By section and key.
    values: BTreeMap<(String, String), String>,
}

pub(super) fn unsupported<T>(path: &Path, kind: &str, evidence: String) -> Result<T> {
    Fault::UnsupportedScan { path: path.into(), kind: kind.into(), evidence }.raise()
}

pub(super) fn helical(path: &Path, evidence: String) -> Error {
    Error::new(Fault::CourseUnstated { path: path.into(), kind: "helical", evidence, option: "helix" })
}

impl Settings {
    pub fn read(path: &Path) -> Result<Self> {
        let mut parser = Ini::new();
        // Names of scans may hold either mark.
        parser.set_inline_comment_symbols(Some(&[]));
        let sections = parser.read(read_plain_text(path)?).map_err(|error| damaged(path, error))?;
        let mut values = BTreeMap::new();
        for (section, keys) in sections {
            let unquoted = |value: Option<String>| value.unwrap_or_default().trim_matches('"').trim().to_owned();
            values.extend(keys.into_iter().map(|(key, value)| ((section.clone(), key), unquoted(value))));
        }
        Ok(Self { path: path.into(), values })
    }

    /// Set if the scan is helical. No maker documents the keys of its pitch.
    pub fn course_fault(&self) -> Option<Error> {
        self.helix().map(|evidence| helical(&self.path, evidence))
    }

    /// The setting that makes the scan helical.
    fn helix(&self) -> Option<String> {
        let is_helix =
            |text: &str| ["helix", "helical", "spiral"].iter().any(|word| text.to_lowercase().contains(word));
        let is_on = |value: &str| {
            ["true", "on", "yes"].contains(&value.to_lowercase().as_str())
                || number(value).is_some_and(|value| value != 0.0)
        };
        let is_round = self.text("", "Scanning Trajectory").is_some_and(|value| value.eq_ignore_ascii_case("round"));
        let has_switch = |section: &str| self.text(section, "Active").or(self.text(section, "Enabled")).is_some();
        let found = self.values.iter().find(|((section, key), value)| match key.as_str() {
            _ if ["traject", "type", "mode"].iter().any(|word| key.contains(word)) && is_helix(value) => true,
            _ if is_round || !is_on(value) => false,
            "active" | "enabled" => is_helix(section),
            _ => (is_helix(key) || is_helix(section)) && !(is_helix(section) && has_switch(section)),
        });
        found.map(|((section, key), value)| format!("[{section}] {key} is {value:.40}"))
    }

    /// An empty `section` stands for any.
    pub fn text(&self, section: &str, key: &str) -> Option<&str> {
        let fits = |(own_section, own): &(String, String)| {
            own.eq_ignore_ascii_case(key) && (section.is_empty() || own_section.eq_ignore_ascii_case(section))
        };
        self.values.iter().find(|(name, value)| fits(name) && !value.is_empty()).map(|found| found.1.as_str())
    }

    fn wrong(&self, key: &str, value: impl std::fmt::Display, expected: &str) -> Error {
        bad_file(&self.path, format!("{key} is `{:.40}`, not {expected}; correct it", value.to_string()))
    }

    pub fn optional(&self, section: &str, key: &str) -> Result<Option<f64>> {
        self.text(section, key).map(|text| number(text).ok_or_else(|| self.wrong(key, text, "a number"))).transpose()
    }

    pub fn unit(&self, section: &str, key: &str) -> Result<Option<String>> {
        let readable = |text| unit_name(text).ok_or_else(|| self.wrong(key, text, "a unit in UTF-8"));
        self.text(section, key).map(readable).transpose()
    }

    pub fn number(&self, section: &str, key: &str) -> Result<f64> {
        let place = if section.is_empty() { String::new() } else { format!(" under [{section}]") };
        let missing = || bad_file(&self.path, format!("it has no {key}{place}; add it, or copy the file again"));
        self.optional(section, key)?.ok_or_else(missing)
    }

    pub fn length(&self, section: &str, key: &str) -> Result<f64> {
        let value = self.number(section, key)?;
        if value > 0.0 { Ok(value) } else { Err(self.wrong(key, value, "a length")) }
    }

    pub fn count(&self, section: &str, key: &str) -> Result<usize> {
        let value = self.number(section, key)?;
        if value.fract() == 0.0 && (1.0..1e7).contains(&value) {
            Ok(value as usize)
        } else {
            Err(self.wrong(key, value, "a count"))
        }
    }

    /// The degrees by which this key tips the axis towards the source, if that is laminography. Less is a circle whose
    /// source faces another row, which the calibration fits with its sign.
    pub fn tipped(&self, section: &str, key: &str, scan: &mut ScanFile) -> Result<Option<f64>> {
        match self.optional(section, key)? {
            Some(degrees) if degrees.abs() > 89.0 => Err(self.wrong(key, degrees, "below 90 degrees")),
            Some(degrees) if degrees != 0.0 && degrees.abs() <= STEEPEST => {
                let far =
                    scan.source.zip(scan.pitch.as_ref()).map_or(0.0, |(source, pitch)| source.to_detector / pitch.0);
                let rows = far * degrees.abs().to_radians().tan();
                scan.notes.push(format!(
                    "{key} tips the axis by {degrees} degrees towards the source, which then faces a row {rows:.1} higher or lower: \
                     the data decide"
                ));
                Ok(None)
            }
            degrees => Ok(degrees.filter(|&degrees| degrees != 0.0)),
        }
    }

    /// The size in the first key, unless the second differs.
    pub fn square(&self, section: &str, [width, height]: [&str; 2]) -> Result<f64> {
        let size = self.length(section, width)?;
        match self.optional(section, height)?.filter(|other| (other / size - 1.0).abs() > 0.005) {
            Some(other) => {
                unsupported(&self.path, "made of oblong pixels", format!("{width} is {size} and {height} is {other}"))
            }
            None => Ok(size),
        }
    }
}
