//! What a job did.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::choices::{Backend, Solver};
use crate::base::error::{Error, Result};
use crate::base::history::{Noise, Run};
use crate::base::masked::Masked;
use crate::io::Strength;
use crate::settings::options::{Options, Stored};

const FORMAT: u32 = 1;

/// What a job did, with every setting that it used.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of the JSON layout.
    pub format: u32,
    /// The version of tomogrid.
    pub version: String,
    /// The scan, as it was named. `None` if it was in memory.
    #[serde(default)]
    pub input: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) scan: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) strength: Option<Strength>,
    /// Where it ran.
    pub backend: Backend,
    /// The name of the GPU, or the CPU's instruction set.
    pub device: String,
    /// The method.
    pub solver: Solver,
    /// The weight of the penalty; 0 if there was none. For the steps from FBP, it is that of an objective that suits the noise.
    pub lambda: f64,
    /// The smoothing of the penalty; 0 if there was none.
    pub rho: f64,
    /// How noisy the result is, and what it is certain to keep. `None` if it was not guarded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub noise: Option<Noise>,
    /// The bin of the rotation axis, before any binning.
    pub center: f64,
    /// The wall time of the whole job.
    pub seconds: f64,
    /// Every correction, guess and choice, as `--verbose` prints them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// Everything that may have harmed the result.
    pub warnings: Vec<String>,
    /// The warnings that are reasons not to trust the result.
    #[serde(default)]
    pub doubts: Vec<String>,
    #[serde(default)]
    masked: Masked,
    #[serde(default)]
    pub(crate) given: BTreeMap<String, serde_json::Value>,
    settings: BTreeMap<String, serde_json::Value>,
    /// One for each slice, or for each slab of a cone-beam volume.
    pub runs: Vec<Run>,
}

fn add_new(lines: &mut Vec<String>, more: &[String]) {
    for line in more {
        if !lines.contains(line) {
            lines.push(line.clone());
        }
    }
}

impl Report {
    /// `options` must have the automatic choices filled in.
    pub(crate) fn new(options: &Options, center: f64, (backend, device): (Backend, String), masked: Masked) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            input: None,
            scan: None,
            strength: None,
            backend,
            device,
            solver: options.solver,
            lambda: options.lambda.unwrap_or(0.0),
            rho: options.rho.unwrap_or(0.0),
            noise: None,
            center,
            seconds: 0.0,
            notes: Vec::new(),
            warnings: Vec::new(),
            doubts: Vec::new(),
            masked,
            given: BTreeMap::new(),
            settings: Options { backend, ..options.clone() }.by_flag(),
            runs: Vec::new(),
        }
    }

    /// Fills in the range that the values turned out to have.
    pub(crate) fn set_range(&mut self, range: Option<[f64; 2]>) {
        self.settings.extend(Options { range, ..Options::default() }.by_flag().remove_entry("range"));
    }

    /// One report from those of jobs on consecutive rows.
    pub(crate) fn joined(reports: Vec<Self>) -> Option<Self> {
        let noise = Noise::of_all(reports.iter().filter_map(|report| report.noise));
        reports.into_iter().reduce(|mut whole, next| {
            whole.noise = noise;
            add_new(&mut whole.notes, &next.notes);
            add_new(&mut whole.warnings, &next.warnings);
            add_new(&mut whole.doubts, &next.doubts);
            whole.masked.merge(&next.masked);
            whole.seconds += next.seconds;
            whole.runs.extend(next.runs);
            whole
        })
    }

    /// Makes it that of a job on these `rows`, which was `given` these flags and whose planning had these `warnings`.
    pub(crate) fn cover(
        &mut self,
        rows: std::ops::Range<usize>,
        given: &BTreeMap<String, serde_json::Value>,
        warnings: &[String],
    ) {
        self.settings.extend(Options { rows: Some(rows), ..Options::default() }.by_flag().remove_entry("rows"));
        self.settings.remove("slices");
        self.given.clone_from(given);
        let of_tiles = std::mem::replace(&mut self.warnings, warnings.into());
        add_new(&mut self.warnings, &of_tiles);
    }

    /// The report as `--report` writes it.
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("a report has only string keys") + "\n"
    }

    /// The same without holding the text.
    pub(crate) fn write_json(&self, out: &mut dyn std::io::Write) -> std::io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    /// Reads a report of this or any earlier release.
    pub fn from_json(text: &str) -> Result<Self> {
        match serde_json::from_str::<Self>(text) {
            Ok(report) if report.format <= FORMAT => Ok(report),
            Ok(report) => {
                Err(Error::input(format!("the report has format {}; upgrade tomogrid to read it", report.format)))
            }
            Err(error) => Err(Error::input(format!("this is not a tomogrid report: {error}"))),
        }
    }

    /// The options that repeat the job, with nothing left automatic. Another scan takes them as it takes those of
    /// [`Options::from_file`].
    pub fn options(&self) -> Result<Options> {
        let stored = Stored {
            format: self.format.into(),
            version: Some(self.version.clone()),
            settings: self.settings.clone(),
            given: Some(self.given.clone())
                .filter(|given| !given.is_empty() || self.input.is_some() || self.scan.is_some()),
            scan: self.scan.clone(),
            strength: self.strength,
        };
        stored.options(&[], |error| error)
    }
}
