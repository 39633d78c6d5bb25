//! Nikon's `.xtekct`.

use std::path::Path;

use super::frames::{Description, beside, projections};
use super::settings::{Settings, helical};
use crate::base::error::Result;
use crate::base::units::length_unit;
use crate::io::formats::folder::stem;
use crate::io::scan_file::ScanFile;

const MAIN: &str = "XTekCT";

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let settings = Settings::read(path)?;
    let is_helix = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xtekhelixct"));
    let course_fault = is_helix.then(|| helical(path, "its extension says so".into())).or(settings.course_fault());
    let (own, count) = (stem(path), settings.count(MAIN, "Projections")?);
    let name = settings.text(MAIN, "Name").unwrap_or(&own);
    let unit = settings.unit(MAIN, "Units")?.and_then(|name| length_unit(&name)).map_or(1.0, |unit| 1e3 * unit.1);
    let pitch = settings.square(MAIN, ["DetectorPixelSizeX", "DetectorPixelSizeY"])?;
    let offset = settings.optional(MAIN, "DetectorOffsetY")?.filter(|&offset| offset != 0.0);
    let description = Description {
        format: "Nikon",
        to_axis: unit * settings.length(MAIN, "SrcToObject")?,
        to_detector: unit * settings.length(MAIN, "SrcToDetector")?,
        pitch: unit * pitch,
        angles: [settings.optional(MAIN, "InitialAngle")?.unwrap_or(0.0), settings.number(MAIN, "AngularStep")?],
        tables: [format!("{own}.ang"), format!("{own}_ctdata.txt"), "_ctdata.txt".into()]
            .into_iter()
            .filter(|_| {
                !settings
                    .text("", "AngleFile_Use")
                    .is_some_and(|used| used == "0" || used.eq_ignore_ascii_case("false"))
            })
            .map(|table| path.with_file_name(table))
            .collect(),
        white: settings.optional(MAIN, "WhiteLevel")?,
        row: offset
            .zip(settings.optional(MAIN, "DetectorPixelsY")?)
            .map(|(offset, rows)| (rows - 1.0) / 2.0 + offset / pitch),
        width: settings.optional(MAIN, "DetectorPixelsX")?,
    };
    let inner =
        settings.text(MAIN, "InputFolderName").map(|inner| beside(path).join(inner)).filter(|inner| inner.is_dir());
    let within = |folder: &Path| projections(path, folder, &[name, &own], count, description.angles[1]);
    let listing = within(&beside(path)).or_else(|error| inner.map_or(Err(error), |inner| within(&inner)))?;
    let mut scan = description.open(path, listing)?;
    Ok(ScanFile { course_fault, depression: settings.tipped(MAIN, "ObjectTilt", &mut scan)?, ..scan })
}
