//! Refuses settings that can mean nothing, whatever the scan.

use super::{Angles, BeamHardening, Center, Helix, Options};
use crate::base::choices::{Backend, BeamShape, InputKind, ProjectorModel};
use crate::base::error::Result;
use crate::base::messages::Fault;

fn within(option: &'static str, value: Option<f64>, range: std::ops::RangeInclusive<f64>) -> Result<()> {
    match value {
        Some(value) if !range.contains(&value) => {
            Fault::OutOfRange { option, value, range: [*range.start(), *range.end()] }.raise()
        }
        _ => Ok(()),
    }
}

impl Options {
    /// Checks each setting on its own. The scan's file may still fill in what they lack together.
    pub fn check_each(&self) -> Result<()> {
        let whole = |count: Option<usize>| count.map(|count| count as f64);
        within("pitch", self.pitch, 1e-15..=1e15)?;
        within("voxel-size", self.voxel_size, 1e-15..=1e15)?;
        within("source-to-axis", self.source_to_axis, 1e-15..=1e15)?;
        within("source-to-detector", self.source_to_detector, 1e-15..=1e15)?;
        within("center-row", self.center_row, -1e5..=1e5)?;
        within("laminography", self.laminography, -89.0..=89.0)?;
        within("split", whole(self.split), 2.0..=1e9)?;
        let rises = match &self.helix {
            Some(Helix::Pitch(pitch)) => std::slice::from_ref(pitch),
            Some(Helix::Heights(heights)) => heights,
            None => &[],
        };
        rises.iter().try_for_each(|&rise| within("helix", Some(rise), -1e15..=1e15))?;
        within("slices", whole(self.slices), 1.0..=32768.0)?;
        within("view-step", whole(Some(self.view_step)), 1.0..=1e6)?;
        within("bin", whole(Some(self.bin)), 1.0..=1024.0)?;
        within("air", self.air, if self.input_kind == InputKind::Linear { -1e30 } else { 1e-30 }..=1e30)?;
        within("thickness", whole(self.thickness), 1.0..=32768.0)?;
        within("phase", self.phase, 0.0..=1e9)?;
        within("energy", self.energy, 1e-3..=1e5)?;
        within("distance", self.distance, 0.0..=1e15)?;
        within("size", whole(self.size), 1.0..=32768.0)?;
        within("lambda", self.lambda, 0.0..=1e38)?;
        within("sharpness", Some(self.sharpness), -20.0..=20.0)?;
        within("rho", self.rho, 1e-44..=1e38)?;
        within("min", self.min.value(), -1e30..=1e30)?;
        within("max", self.max, -1e30..=1e30)?;
        within("tolerance", Some(self.tolerance), 0.0..=1.0)?;
        within("time-limit", self.time_limit, 0.0..=1e9)?;
        within("levels", whole(self.levels), 1.0..=15.0)?;
        within("kappa", self.kappa, 0.0..=1.0)?;
        within("epsilon", Some(self.epsilon), 0.0..=1e30)?;
        within("threads", whole(self.threads), 1.0..=4096.0)?;
        within("tilt", self.tilt.degrees(), -20.0..=20.0)?;
        self.slant.degrees().into_iter().flatten().try_for_each(|angle| within("slant", Some(angle), -20.0..=20.0))?;
        if let BeamHardening::Strength(strength) = self.beam_hardening {
            within("beam-hardening", Some(strength), 0.0..=1e6)?;
        }
        if let BeamHardening::Curve([top, amounts @ ..]) = self.beam_hardening {
            within("beam-hardening", Some(top), 1e-30..=1e30)?;
            amounts.into_iter().try_for_each(|amount| within("beam-hardening", Some(amount), -1e3..=1e3))?;
        }
        if let Center::Bin(bin) = self.center {
            within("center", Some(bin), -1e6..=1e6)?;
        }
        if let Some([low, high]) = self.range {
            [low, high].into_iter().try_for_each(|end| within("range", Some(end), -1e38..=1e38))?;
            if low >= high {
                return Fault::RangeEmpty { low, high }.raise();
            }
        }
        if let Some(Angles::Range(start, end)) = self.angles {
            [start, end].into_iter().try_for_each(|angle| within("angles", Some(angle), -1e9..=1e9))?;
        }
        Ok(())
    }

    /// The shape of the beam must be known.
    pub(crate) fn check(&self) -> Result<()> {
        self.check_each()?;
        let (parallel, cone) = (self.geometry == BeamShape::Parallel, self.geometry == BeamShape::Cone);
        let conflict = match *self {
            Self { geometry: BeamShape::Fan, .. } if !self.is_circle() => Fault::FanOffCircle,
            Self { thickness: Some(_), .. } if !self.is_circle() => Fault::OnlyCircle { option: "thickness" },
            Self { source_to_axis: Some(_), .. } | Self { source_to_detector: Some(_), .. } if parallel => {
                Fault::DistancesWithoutSource
            }
            Self { source_to_axis: None, geometry: beam, .. } if !parallel => {
                Fault::DistanceMissing { beam, option: "source-to-axis" }
            }
            Self { source_to_detector: None, geometry: beam, .. } if !parallel => {
                Fault::DistanceMissing { beam, option: "source-to-detector" }
            }
            Self { source_to_axis: Some(axis), source_to_detector: Some(detector), vectors: None, .. }
                if detector < axis =>
            {
                Fault::DetectorBeforeAxis { axis, detector }
            }
            Self { slices: Some(_), .. } | Self { center_row: Some(_), .. } if !self.is_volume() => {
                Fault::ConeOptionsWithoutCone
            }
            Self { max: Some(max), .. } if let Some(min) = self.min.value().filter(|&min| min > max) => {
                Fault::BoundsCrossed { min, max }
            }
            Self { rows: Some(ref rows), .. } if rows.is_empty() => Fault::NoRows { rows: rows.clone() },
            Self { endpoint: true, angles: Some(Angles::File(_) | Angles::List(_)), .. } => Fault::EndpointOfList,
            Self { backend: Backend::Cpu, device: Some(_), .. } => Fault::DeviceWithCpu,
            Self { projector: ProjectorModel::Fourier, .. } if self.is_volume() => Fault::FourierCone,
            Self { thickness: Some(_), .. } if !parallel => Fault::OnlyParallel { option: "thickness" },
            Self { slant, .. } if !cone && slant.degrees().is_some() => Fault::SlantWithoutCone,
            Self { phase: None, energy, distance, .. } if energy.or(distance).is_some() => Fault::WithoutPhase,
            _ => return Ok(()),
        };
        conflict.raise()
    }
}
