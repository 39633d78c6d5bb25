//! Waygate's `.pca`, also sold as GE and phoenix.

use std::path::Path;

use super::frames::{Description, beside, projections};
use super::settings::Settings;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::formats::folder::stem;
use crate::io::scan_file::ScanFile;

const GEOMETRY: &str = "Geometry";

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let settings = Settings::read(path)?;
    let (to_axis, to_detector) = (settings.length(GEOMETRY, "FOD")?, settings.length(GEOMETRY, "FDD")?);
    let count = settings.count("CT", "NumberImages")?;
    let description = Description {
        format: "Waygate",
        to_axis,
        to_detector,
        pitch: settings.square(GEOMETRY, ["VoxelSizeX", "VoxelSizeY"])? * to_detector / to_axis,
        angles: [0.0, settings.number("CT", "RotationSector")? / count as f64],
        tables: vec![path.with_extension("pcp")],
        white: settings.optional("Image", "FreeRay")?,
        row: settings.optional(GEOMETRY, "cy")?,
        width: settings.optional("Image", "DimX")?,
    };
    let listing = projections(path, &beside(path), &[&stem(path)], count, description.angles[1])?;
    let mut scan = description.open(path, listing)?;
    // No reader shows which way it tips.
    let tipped = settings.tipped(GEOMETRY, "Tilt", &mut scan)?.map(|degrees| {
        let evidence = format!("Tilt is {degrees}");
        Error::new(Fault::CourseUnstated { path: path.into(), kind: "laminographic", evidence, option: "laminography" })
    });
    Ok(ScanFile { course_fault: settings.course_fault().or(tipped), ..scan })
}
