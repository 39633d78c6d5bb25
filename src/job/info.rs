//! How a scan would be read.

use std::fmt;

use super::Job;
use crate::base::choices::{Coupling, Dtype, InputKind};
use crate::base::messages::Bytes;
use crate::base::observer::lock;
use crate::settings::resolved::Choices;

/// What a scan holds, how it would be read, and the memory, time and disk space that its job needs.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Info {
    /// The kind of file.
    pub file_format: String,
    /// The stored type, such as `u16`.
    pub sample_type: String,
    /// The stored projections: views, detector rows and bins.
    pub shape: [usize; 3],
    /// The number of flat fields.
    pub flats: usize,
    /// The number of dark fields.
    pub darks: usize,
    /// The number of views that would be used.
    pub views: usize,
    /// Their least and greatest angle, in degrees.
    pub angle_range: [f64; 2],
    /// What the values are taken to be.
    pub input_kind: InputKind,
    /// The bin of the rotation axis.
    pub center: f64,
    /// Its lean in degrees, or 0 if none would be corrected.
    pub tilt: f64,
    /// The distance between detector pixels, if known.
    pub pitch: Option<f64>,
    /// Its unit, if known.
    pub unit: Option<String>,
    /// The shape of the result.
    pub output_shape: Vec<usize>,
    /// The least `--memory-limit`, in bytes, under which the job runs.
    pub memory_needed: u64,
    /// The limit from which its slices can be coupled, if that is left to the job.
    pub memory_to_couple: Option<u64>,
    /// The limit in force.
    pub memory_limit: u64,
    /// About how long the job takes on this machine's CPU.
    pub seconds: f64,
    /// The bytes of the result.
    pub output_bytes: u64,
    /// The bytes of the scratch files, which are gone when the job ends.
    pub scratch_bytes: u64,
}

impl Job<'_> {
    /// Describes the scan and the job, without solving the scan.
    pub fn info(&self) -> Info {
        let seconds = self.estimated_seconds();
        let (source, facts) = (lock(&self.source), &self.plan.settings.facts);
        let [flats, darks] = source.field_counts();
        let angles = || source.views.angles.iter().map(|angle| angle.to_degrees());
        let least = |coupled: bool| self.plan.least(&self.budget, coupled);
        let (spare, volume) = (self.budget.limit.saturating_sub(self.budget.base), self.plan.volume.as_ref());
        let paged = volume.map_or(0, |volume| self.plan.demand(volume, Choices::default()).scratch(spare));
        let may_couple = self.plan.settings.coupling == Coupling::Auto && self.plan.slices.on_detector() > 1;
        let each = match self.options.dtype {
            Dtype::F32 => 4,
            Dtype::U16 => 2,
            Dtype::U8 => 1,
        };
        Info {
            file_format: source.format.into(),
            sample_type: source.sample_type().into(),
            shape: source.stored_shape(),
            flats,
            darks,
            views: source.views.angles.len(),
            angle_range: [angles().fold(f64::MAX, f64::min), angles().fold(f64::MIN, f64::max)],
            input_kind: facts.input_kind,
            center: self.center(),
            tilt: facts.tilt.unwrap_or(0.0),
            pitch: facts.pitch,
            unit: facts.unit.clone(),
            output_shape: self.shape.clone(),
            memory_needed: least(self.plan.settings.given_choices().is_coupled()),
            memory_to_couple: may_couple.then(|| least(true)),
            memory_limit: self.budget.limit,
            seconds,
            output_bytes: self.shape.iter().fold(each, |bytes: u64, &axis| bytes.saturating_mul(axis as u64)),
            scratch_bytes: source.unpacking.scratch_bytes + paged,
        }
    }
}

impl fmt::Display for Info {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([views, rows, bins], [first, last]) = (self.shape, self.angle_range);
        let pitch = self
            .pitch
            .map_or("unknown".into(), |pitch| format!("{} {}", pitch as f32, self.unit.as_deref().unwrap_or("")));
        let result: Vec<String> = self.output_shape.iter().map(usize::to_string).collect();
        writeln!(out, "file         {}, {}", self.file_format, self.sample_type)?;
        writeln!(out, "projections  {views} views × {rows} rows × {bins} bins of {}", self.input_kind)?;
        writeln!(out, "fields       {} flats, {} darks", self.flats, self.darks)?;
        writeln!(out, "angles       {} in use, from {first:.2}° to {last:.2}°", self.views)?;
        let lean = if self.tilt == 0.0 { String::new() } else { format!(", leaning by {}°", self.tilt) };
        writeln!(out, "center       bin {:.2}{lean}", self.center)?;
        writeln!(out, "pitch        {}", pitch.trim_end())?;
        writeln!(out, "result       {}, {}", result.join(" × "), Bytes(self.output_bytes))?;
        let scratch = Some(self.scratch_bytes)
            .filter(|&bytes| bytes > 0)
            .map(|bytes| format!(", {} of it scratch", Bytes(bytes)));
        writeln!(
            out,
            "disk         {}{}",
            Bytes(self.output_bytes.saturating_add(self.scratch_bytes)),
            scratch.unwrap_or_default()
        )?;
        let (unit, length) =
            [("h", 3600.0), ("min", 60.0)].into_iter().find(|unit| self.seconds >= 2.0 * unit.1).unwrap_or(("s", 1.0));
        writeln!(out, "time         about {} {unit} on the CPU", (self.seconds / length).round().max(1.0))?;
        let verdict = if self.memory_needed <= self.memory_limit { "within" } else { "ABOVE" };
        write!(
            out,
            "memory       at least {}, {verdict} the limit of {}",
            Bytes(self.memory_needed),
            Bytes(self.memory_limit)
        )?;
        self.memory_to_couple.map_or(Ok(()), |needed| write!(out, "; {} to couple the slices", Bytes(needed)))
    }
}
