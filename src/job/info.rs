//! How a scan would be read.

use std::fmt;

use super::Job;
use crate::base::choices::{Coupling, Dtype, InputKind};
use crate::base::messages::Bytes;
use crate::base::observer::lock;
use crate::plan::Resources;
use crate::settings::resolved::{Choices, Settings};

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
    /// Its tilt in degrees, or 0 if none would be corrected.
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
        let Self { scan, plan, resources, .. } = self;
        let Resources { budget, reader, .. } = resources;
        // The calibration has unpacked a compressed scan once, as the job will.
        let seconds =
            self.started.elapsed().as_secs_f64() + self.series.len().max(1) as f64 * plan.estimated_seconds(resources);
        let Settings { facts, given, .. } = &plan.settings;
        let [flats, darks] = scan.field_counts;
        let angles = || self.calibration.views.angles.iter().map(|angle| angle.to_degrees());
        let least = |coupled: bool| plan.least(budget, coupled);
        let paged = plan.demand(Choices::default()).map_or(0, |demand| demand.scratch(budget.spare()));
        let may_couple = plan.settings.coupling == Coupling::Auto && plan.slices.on_detector() > 1;
        let each = match given.dtype {
            Dtype::F32 => 4,
            Dtype::U16 => 2,
            Dtype::U8 => 1,
        };
        Info {
            file_format: scan.header.format.into(),
            sample_type: scan.sample_type.into(),
            shape: scan.shape(),
            flats,
            darks,
            views: angles().len(),
            angle_range: [angles().fold(f64::MAX, f64::min), angles().fold(f64::MIN, f64::max)],
            input_kind: facts.input_kind,
            center: self.center(),
            tilt: facts.tilt.unwrap_or(0.0),
            pitch: given.pitch,
            unit: given.unit.clone(),
            output_shape: self.shape.clone(),
            memory_needed: least(self.plan.settings.given_choices().is_coupled()),
            memory_to_couple: may_couple.then(|| least(true)),
            memory_limit: budget.limit,
            seconds,
            output_bytes: self.shape.iter().fold(each, |bytes: u64, &axis| bytes.saturating_mul(axis as u64)),
            scratch_bytes: lock(reader).unpacking.scratch_bytes + paged,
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
        let tilt = if self.tilt == 0.0 { String::new() } else { format!(", tilted by {}°", self.tilt) };
        writeln!(out, "center       bin {:.2}{tilt}", self.center)?;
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
