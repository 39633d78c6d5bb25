//! Values that several messages word alike.

use std::fmt::{self, Display, Formatter};
use std::path::PathBuf;

use crate::base::choices::AngleUnit;
use crate::base::masked::{Masked, Reason};

/// An amount of memory, rounded up, as the option takes it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bytes(pub u64);

impl Display for Bytes {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let power = (self.0.max(1).ilog2() / 10).clamp(2, 4);
        let number = self.0 as f64 / 1024f64.powi(power as i32);
        let rounded = if power == 2 { number.ceil() } else { (10.0 * number).ceil() / 10.0 };
        write!(out, "{rounded}{}", ["M", "G", "T"][power as usize - 2])
    }
}

/// Why a folder cannot hold a scratch file.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ScratchTrouble {
    Unwritable { folder: PathBuf, cause: String },
    Full { folder: PathBuf, needed: Bytes, free: Bytes },
}

impl Display for ScratchTrouble {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unwritable { folder, cause } => {
                write!(out, "no scratch file can be made in {} ({cause})", folder.display())
            }
            Self::Full { folder, needed, free } => {
                write!(out, "the job needs {needed} in {}, which has {free} free", folder.display())
            }
        }
    }
}

/// Some of a job's solves.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share {
    pub count: usize,
    pub of: usize,
}

impl Display for Share {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.of > 1 { write!(out, "{} of {} slices", self.count, self.of) } else { out.write_str("the solve") }
    }
}

/// Where a flaw was found, and the first detector row of the worst solve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    pub solves: Share,
    pub row: usize,
}

impl Display for Place {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.solves.of > 1 { write!(out, " in {}, worst at row {}", self.solves, self.row) } else { Ok(()) }
    }
}

/// The likeliest cause of a flaw.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cause {
    LowerBound,
    UpperBound,
    Lambda,
    Sharpness,
    Beam,
    /// The frame that fits worst.
    FewViews(usize),
    /// The data have not confirmed the angles.
    Angles,
    Course,
    /// They have.
    Unknown,
    /// An earlier doubt has named it.
    Named,
}

impl Cause {
    pub(super) fn advice(self) -> String {
        match self {
            Self::LowerBound => "the data ask for values below the lower bound, so try ‹--min none›".into(),
            Self::UpperBound => "the data ask for values above the upper bound, so raise ‹--max›".into(),
            Self::Lambda => "λ is too large, so lower ‹--lambda›".into(),
            Self::Sharpness => "the smoothing is too strong there, so raise ‹--sharpness›".into(),
            Self::Beam => "whole views are too bright or too dark, so check the beam and the flats (‹--flat›)".into(),
            Self::FewViews(frame) => {
                format!("a few views contradict the rest, above all frame {frame}; set what is spoilt in them to NaN")
            }
            Self::Course => "the views contradict each other; check the trajectory, and that ‹--slices› holds all of a flat sample".into(),
            Self::Angles => "the views contradict each other, and the data do not confirm ‹--angles›".into(),
            Self::Unknown => {
                "the angles are confirmed, and no other axis or motion fits better; the sample may have changed, or the beam is not as modelled".into()
            }
            Self::Named => "the warning above is the likeliest cause".into(),
        }
    }
}

/// A way to make a job fit in memory.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Economy {
    Bin(usize),
    FewerRows,
    WriteToFile,
    Uncouple,
}

pub(super) fn alternatives(economies: &[Economy]) -> String {
    let phrase = |economy: &Economy| match economy {
        Economy::Bin(factor) => format!(", or use ‹--bin {factor}›"),
        Economy::FewerRows => ", or take fewer ‹--rows› at a time".into(),
        Economy::WriteToFile => ", or write to a file".into(),
        Economy::Uncouple => ", or use ‹--couple-slices off›".into(),
    };
    economies.iter().map(phrase).collect()
}

/// Why a GPU cannot do a job.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) enum GpuTrouble {
    #[cfg(not(feature = "gpu"))]
    NotBuilt,
    NoAdapter,
    TooSmall {
        shape: [usize; 3],
        binding_bytes: u64,
    },
    OutOfMemory {
        wanted: Bytes,
    },
    WrongAnswer {
        name: String,
    },
    Failed {
        cause: String,
    },
}

impl Display for GpuTrouble {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            #[cfg(not(feature = "gpu"))]
            Self::NotBuilt => out.write_str("this build has no GPU backend"),
            Self::NoAdapter => out.write_str("no GPU adapter was found"),
            Self::TooSmall { shape, binding_bytes } => {
                write!(
                    out,
                    "an array of shape {shape:?} is too large for this GPU's {} MiB bindings",
                    binding_bytes >> 20
                )
            }
            Self::OutOfMemory { wanted } => write!(out, "the GPU has no room for another {wanted}"),
            Self::WrongAnswer { name } => write!(out, "{name} got a test wrong"),
            Self::Failed { cause } => write!(out, "the GPU failed ({cause})"),
        }
    }
}

impl GpuTrouble {
    pub(super) fn remedy(&self) -> &'static str {
        match self {
            #[cfg(not(feature = "gpu"))]
            Self::NotBuilt => "build with the `gpu` feature",
            Self::NoAdapter => "install a Vulkan, Metal or DX12 driver",
            Self::TooSmall { .. } => "raise ‹--bin›",
            Self::OutOfMemory { .. } => "raise ‹--bin›, or any ‹--device-memory›",
            Self::WrongAnswer { .. } => "update its driver",
            Self::Failed { .. } => "check it with `tomogrid selftest`",
        }
    }
}

pub(super) fn unit_name(unit: &AngleUnit) -> &'static str {
    if *unit == AngleUnit::Degrees { "degrees" } else { "radians" }
}

pub(super) fn turn_name(degrees: f64) -> String {
    match degrees.abs().round() {
        180.0 => "half a turn".into(),
        360.0 => "a whole turn".into(),
        degrees => format!("a turn of {degrees} degrees"),
    }
}

/// The options for equal steps from `start` to `end`.
pub(super) fn range_flags(start: f64, end: f64, endpoint: bool) -> String {
    let [start, end] = [start, end].map(|angle| (1e3 * angle).round() / 1e3);
    format!("‹--angles {start}:{end}›{}", if endpoint { " ‹--endpoint›" } else { "" })
}

/// The limit of a range, without a long row of zeros.
pub(super) fn short(number: f64) -> String {
    if number.abs() > 1e6 || number.fract() != 0.0 { format!("{number:e}") } else { number.to_string() }
}

/// `levels` is the range over the detector, and `beams` that of the views' factors.
pub(super) fn air_levels(levels: &[f32; 2], beams: &[f32; 2]) -> String {
    let [low, high] = levels.map(|level| format!("{level:.*}", if level < 100.0 { 3 } else { 0 }));
    let across = if low == high { low } else { format!("{low} to {high} across the detector") };
    let [down, up] = beams.map(|beam| 100.0 * (beam - 1.0));
    if down == up { across } else { format!("{across}, and varies by {down:+.1} % to {up:+.1} % from view to view") }
}

/// Rising frame numbers, with those that are `step` apart as ranges.
pub(super) fn frame_runs(frames: &[usize], step: usize) -> String {
    const NAMED: usize = 12;
    let name = |run: &[usize]| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    };
    let runs: Vec<&[usize]> = frames.chunk_by(|a, b| a + step == *b).collect();
    let named: Vec<String> = runs.iter().copied().take(NAMED).map(name).collect();
    let others: usize = runs.iter().skip(NAMED).map(|run| run.len()).sum();
    let rest = if others > 0 { format!(" and {others} more") } else { String::new() };
    format!("frame{} {}{rest}", if frames.len() > 1 { "s" } else { "" }, named.join(", "))
}

/// `shares` are those of the views and of the flats.
pub(super) fn saturated(ceiling: f32, shares: &[f64; 2]) -> String {
    let [views, flats] = shares.map(|share| 100.0 * share);
    let flats = if flats > 0.0 { format!(" and {flats:.1} % in the flats") } else { String::new() };
    format!("{views:.1} % of the pixels in the views{flats} are saturated at {ceiling}")
}

pub(super) fn masked(masked: &Masked) -> String {
    let words = |reason| match reason {
        Reason::NotFinite => "not finite",
        Reason::NoSignal => "no brighter than the dark",
        Reason::Saturated => "saturated",
        Reason::Zinger => "hit by zingers",
        Reason::FaultyPixel => "from faulty pixels",
        Reason::LostView => "in views without beam",
        Reason::Metal => "through metal",
        Reason::Unknown => "for reasons that were not recorded",
    };
    let parts =
        masked.0.iter().map(|(&reason, rays)| format!("{rays} {}", words(reason))).collect::<Vec<_>>().join(", ");
    match masked.total() {
        1 => format!("1 ray was masked: {parts}"),
        total => format!("{total} rays were masked: {parts}"),
    }
}
