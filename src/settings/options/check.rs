//! Refuses settings that can mean nothing, whatever the scan.

use super::{Angles, Center, Options};
use crate::base::choices::{Backend, BeamShape};
use crate::base::error::{Error, Result};

fn within(flag: &str, value: Option<f64>, range: std::ops::RangeInclusive<f64>) -> Result<()> {
    match value {
        Some(value) if !range.contains(&value) => {
            let show = |limit: f64| {
                if limit.abs() > 1e6 || limit.fract() != 0.0 { format!("{limit:e}") } else { limit.to_string() }
            };
            Err(Error::input(format!(
                "--{flag} {value}: give a number from {} to {}",
                show(*range.start()),
                show(*range.end())
            )))
        }
        _ => Ok(()),
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        let whole = |count: Option<usize>| count.map(|count| count as f64);
        within("pitch", self.pitch, 1e-15..=1e15)?;
        within("voxel-size", self.voxel_size, 1e-15..=1e15)?;
        within("source-to-axis", self.source_to_axis, 1e-15..=1e15)?;
        within("source-to-detector", self.source_to_detector, 1e-15..=1e15)?;
        within("center-row", self.center_row, -1e5..=1e5)?;
        within("slices", whole(self.slices), 1.0..=32768.0)?;
        within("view-step", whole(Some(self.view_step)), 1.0..=1e6)?;
        within("bin", whole(Some(self.bin)), 1.0..=1024.0)?;
        within("air", self.air, 1e-30..=1e30)?;
        within("size", whole(self.size), 1.0..=32768.0)?;
        within("lambda", self.lambda, 0.0..=1e30)?;
        within("sharpness", Some(self.sharpness), -20.0..=20.0)?;
        within("rho", self.rho, 1e-18..=1e18)?;
        within("min", self.min, -1e30..=1e30)?;
        within("max", self.max, -1e30..=1e30)?;
        within("tolerance", Some(self.tolerance), 0.0..=1.0)?;
        within("time-limit", self.time_limit, 0.0..=1e9)?;
        within("levels", whole(self.levels), 1.0..=15.0)?;
        within("kappa", self.kappa, 0.0..=1.0)?;
        within("epsilon", Some(self.epsilon), 0.0..=1e30)?;
        within("threads", whole(self.threads), 1.0..=4096.0)?;
        if let Center::Bin(bin) = self.center {
            within("center", Some(bin), -1e6..=1e6)?;
        }
        if let Some(Angles::Range(start, end)) = self.angles {
            [start, end].into_iter().try_for_each(|angle| within("angles", Some(angle), -1e9..=1e9))?;
        }
        let (parallel, cone) = (self.geometry == BeamShape::Parallel, self.geometry == BeamShape::Cone);
        let complaint = match self {
            Self { source_to_axis: Some(_), .. } | Self { source_to_detector: Some(_), .. } if parallel => {
                "--source-to-axis and --source-to-detector need --geometry fan or cone".into()
            }
            Self { source_to_axis: None, geometry, .. } if !parallel => format!("--geometry {geometry} needs --source-to-axis"),
            Self { source_to_detector: None, geometry, .. } if !parallel => format!("--geometry {geometry} needs --source-to-detector"),
            Self { source_to_axis: Some(axis), source_to_detector: Some(detector), .. } if detector < axis => {
                format!("--source-to-detector {detector} puts the detector before the axis at {axis}; measure it from the source")
            }
            Self { slices: Some(_), .. } | Self { center_row: Some(_), .. } if !cone => {
                "--slices and --center-row need --geometry cone; otherwise each detector row is a slice, and --rows picks some".into()
            }
            Self { min: Some(min), max: Some(max), .. } if min > max => {
                format!("--min {min} is above --max {max}; lower --min, or give --min none")
            }
            Self { rows: Some(rows), .. } if rows.is_empty() => {
                format!(
                    "--rows {0}:{1} holds no row; the end is left out, so row {0} is {0}:{2}",
                    rows.start,
                    rows.end,
                    rows.start.saturating_add(1)
                )
            }
            Self { endpoint: true, angles: Some(Angles::File(_) | Angles::List(_)), .. } => {
                "--endpoint applies to a range of angles, not to a list; leave it out".into()
            }
            Self { backend: Backend::Cpu, device: Some(_), .. } => {
                "--device picks a GPU; leave out --backend cpu".into()
            }
            _ => return Ok(()),
        };
        Err(Error::input(complaint))
    }
}
