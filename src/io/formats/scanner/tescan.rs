//! TESCAN's `Acquisition settings XRE.txt`.

use std::path::Path;

use super::frames::{Description, beside, numbered, projections};
use super::settings::Settings;
use crate::base::error::Result;
use crate::io::formats::folder::Listing;
use crate::io::scan_file::ScanFile;

const GEOMETRY: &str = "CT-parameters IN";

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let settings = Settings::read(path)?;
    // Keys move between sections from one version to the next.
    let length = |key: &str| settings.length(GEOMETRY, key).or_else(|_| settings.length("", key));
    let (count, start) = (settings.count("", "total projections")?, settings.number("", "CT start angle")?);
    let description = Description {
        format: "TESCAN",
        to_axis: length("SOD")?,
        to_detector: length("SDD")?,
        pitch: length("Binned pixelsize (mm)")
            .or_else(|error| settings.length(GEOMETRY, "Pixel size").map_err(|_| error))?,
        angles: [start, (settings.number("", "CT stop angle")? - start) / (count - 1).max(1) as f64],
        tables: Vec::new(),
        white: None,
        row: settings.optional(GEOMETRY, "VC")?,
        width: None,
    };
    let (folder, all) = (beside(path), Listing::read(&beside(path))?.take_frames());
    let [flats, darks] = ["io", "di"].map(|prefix| numbered(&all, prefix));
    // The projections are usually named `scan`.
    let named = all.iter().filter(|file| !flats.contains(file) && !darks.contains(file)).nth(count / 2);
    let other = named.map(|file| crate::io::formats::folder::stem(file)).unwrap_or_default();
    let mut listing = projections(
        path,
        &folder,
        &["scan", other.trim_end_matches(|c: char| c.is_ascii_digit())],
        count,
        description.angles[1],
    )?;
    listing.projections.truncate(count);
    Ok(ScanFile {
        course_fault: settings.course_fault(),
        ..description.open(path, Listing { flats, darks, ..listing })?
    })
}
