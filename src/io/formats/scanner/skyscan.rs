//! Bruker's SkyScan `.log`.

use std::path::Path;

use super::frames::{Description, beside, projections};
use super::settings::{Settings, unsupported};
use crate::base::error::Result;
use crate::io::formats::folder::stem;
use crate::io::input::bad_file;
use crate::io::scan_file::ScanFile;
use crate::io::text::read_text;

const MAIN: &str = "Acquisition";

/// Any program may leave a log. One in an unknown encoding is still recognised, so that it gets an error. So is one that
/// was cut short, by its first section and the frames that carry its name and eight digits.
pub(super) fn is_log(path: &Path) -> bool {
    let text = read_text(path).unwrap_or_default().replace('\0', "").to_lowercase();
    let has_keys =
        ["object to source", "rotation step", "filename prefix", "camera pixel size"].map(|key| text.contains(key));
    let starts_alike = text.trim().starts_with("[system]") || "[system]".starts_with(text.trim());
    let has_frame = |number: usize| path.with_file_name(format!("{}{number:08}.tif", stem(path))).is_file();
    ((text.contains("[acquisition]") || starts_alike) && has_keys.contains(&true))
        || (starts_alike && (0..2).any(has_frame))
}

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let (settings, own) = (Settings::read(path)?, stem(path));
    if own.to_lowercase().ends_with("_rec") {
        return Err(bad_file(path, "this is the log of a reconstruction; give the scan's, whose name lacks _rec"));
    }
    if let Some(path) = settings.text(MAIN, "Scanning Trajectory").filter(|path| !path.eq_ignore_ascii_case("round")) {
        return unsupported(&settings.path, "not circular", format!("Scanning Trajectory is {path:.40}"));
    }
    let (to_axis, to_detector) =
        (settings.length(MAIN, "Object to Source (mm)")?, settings.length(MAIN, "Camera to Source (mm)")?);
    let is_clockwise = settings.text(MAIN, "Rotation Direction").is_some_and(|sense| sense.eq_ignore_ascii_case("cw"));
    let description = Description {
        format: "Bruker SkyScan",
        to_axis,
        to_detector,
        pitch: 1e-3 * settings.length(MAIN, "Image Pixel Size (um)")? * to_detector / to_axis,
        angles: [0.0, settings.number(MAIN, "Rotation Step (deg)")? * if is_clockwise { -1.0 } else { 1.0 }],
        tables: Vec::new(),
        white: settings.optional(MAIN, "Reference Intensity")?,
        row: settings.optional(MAIN, "Optical Axis (line)")?,
        width: settings.optional(MAIN, "Number Of Columns")?,
    };
    let (prefixes, count) =
        ([settings.text(MAIN, "Filename Prefix").unwrap_or(&own), &own], settings.count(MAIN, "Number Of Files")?);
    let mut listing = projections(path, &beside(path), &prefixes, count, description.angles[1])?;
    // Later numbers are frames that check for drift.
    listing.projections.truncate(count);
    description.open(path, listing)
}
