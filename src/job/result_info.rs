//! What a result says of itself.

use std::fmt;
use std::path::Path;

use crate::io::{self, Metadata, Origin};
use crate::settings::options::{Flags, words};

/// What a result holds, and how it was made.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct ResultInfo {
    /// The kind of file.
    pub file_format: String,
    /// The stored type, such as `u16`.
    pub sample_type: String,
    /// `[row, column]` or `[slice, row, column]`. A time series has one more axis in front.
    pub shape: Vec<usize>,
    /// The edge of a voxel, if known.
    pub voxel_size: Option<f64>,
    /// Its unit, if known.
    pub unit: Option<String>,
    /// The values that 0 and the largest integer stand for.
    pub range: Option<[f64; 2]>,
    /// The version of tomogrid that made it.
    pub version: String,
    /// The scan, as it was named. `None` if it was in memory.
    pub input: Option<String>,
    pub(crate) given: Flags,
    settings: Flags,
}

impl ResultInfo {
    /// `None` unless this is a result that records its settings. [`Options::from_file`](crate::Options::from_file) reads those.
    pub fn read(path: impl AsRef<Path>) -> Option<Self> {
        let path = path.as_ref();
        // A scan's thousands of frames need not be opened to tell.
        if !path.is_file() && io::names_slices(path) {
            io::origin_of_slices(path)?;
        }
        let file = io::open(path, None).ok()?;
        let shape = file.shape();
        let Metadata { voxel, range, origin, .. } = file.metadata;
        let Origin { version, input, given, settings, .. } = origin?;
        Some(Self {
            file_format: file.format.into(),
            sample_type: file.data.sample_type().into(),
            shape,
            voxel_size: voxel.as_ref().map(|voxel| voxel.length),
            unit: voxel.and_then(|voxel| voxel.unit),
            range,
            version,
            input,
            given,
            settings,
        })
    }
}

impl fmt::Display for ResultInfo {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape: Vec<String> = self.shape.iter().map(usize::to_string).collect();
        writeln!(out, "file         {}, {}", self.file_format, self.sample_type)?;
        writeln!(out, "result       {}, by tomogrid {}", shape.join(" × "), self.version)?;
        let voxel = self.voxel_size.map(|length| format!("{} {}", length as f32, self.unit.as_deref().unwrap_or("")));
        writeln!(out, "voxel        {}", voxel.as_deref().map_or("unknown", str::trim_end))?;
        if let Some([low, high]) = self.range {
            writeln!(out, "range        from {} at 0 to {} at the largest integer", low as f32, high as f32)?;
        }
        writeln!(out, "scan         {}", self.input.as_deref().unwrap_or("in memory"))?;
        let is_chosen = |name: &str| {
            let is_turned = name == "axis" && self.settings[name] == "horizontal";
            (is_turned || ["center", "tilt", "regularizer", "lambda", "rho"].contains(&name))
                && !self.given.contains_key(name)
        };
        let chosen: Flags = self.settings.clone().into_iter().filter(|(name, _)| is_chosen(name)).collect();
        let [given, chosen] = [&self.given, &chosen].map(|flags| {
            let short = words(flags).into_iter().map(|word| if word.len() > 200 { "[…]".into() } else { word });
            if flags.is_empty() { "nothing".into() } else { Vec::from_iter(short).join(" ") }
        });
        write!(out, "given        {given}\nchosen       {chosen}")
    }
}
