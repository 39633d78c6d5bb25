//! The size of a detector pixel, where a file records one that can be trusted.

use std::ops::RangeInclusive;
use std::path::Path;

use super::dataset::Dataset;
use super::links::follow;
use crate::base::units::length_unit;
use crate::io::ScanFile;

const SANE_METRES: RangeInclusive<f64> = 1e-11..=1e-2;

pub(super) fn from_exchange(path: &Path, scan: &mut ScanFile) {
    let full = |name: &str| format!("/measurement/instrument/{name}");
    let mut names =
        vec!["detector/actual_pixel_size_x", "detector/x_actual_pixel_size", "detection_system/objective/resolution"];
    // Behind a lens, the size of the camera's own pixels says nothing about the sample.
    let exists = |name| matches!(follow(path, &full(name)), Ok(Some(_)));
    if !["objective", "detector/objective", "detection_system/objective"].into_iter().any(exists) {
        names.extend(["detector/pixel_size_x", "detector/x_pixel_size", "detector/pixel_size"]);
    }
    scan.pitch = names.into_iter().find_map(|name| read(path, &full(name), scan));
}

pub(super) fn from_nexus(path: &Path, detector: &str, scan: &mut ScanFile) {
    scan.pitch = read(path, &format!("{detector}/x_pixel_size"), scan);
    // Behind a lens or in a cone, the camera's pixels are larger than what they see.
    let at_sample = detector.split_once("/instrument/").map(|(entry, _)| format!("{entry}/sample/x_pixel_size"));
    let at_sample = at_sample.and_then(|name| read(path, &name, scan));
    if let (Some((x, x_unit)), Some((y, y_unit))) =
        (scan.pitch.clone(), read(path, &format!("{detector}/y_pixel_size"), scan))
        && x_unit == y_unit
        && (x - y).abs() > 1e-3 * x
    {
        scan.warnings.push(format!("the pixels are {x} {x_unit} wide and {y} high, but are taken to be square"));
    }
    scan.pitch = at_sample.or(scan.pitch.take());
}

fn read(path: &Path, name: &str, scan: &mut ScanFile) -> Option<(f64, String)> {
    let dataset = Dataset::open(path, name).ok()??;
    let (size, stated) = (*dataset.read_list().ok()?.first()?, dataset.unit());
    scan.files.extend(dataset.files);
    match length_unit(&stated) {
        Some((unit, metres)) if SANE_METRES.contains(&(size * metres)) => return Some((size, unit.into())),
        Some((unit, _)) => scan.notes.push(format!("ignoring {name}: {size} {unit} is no likely size for a pixel")),
        None => scan.notes.push(format!("ignoring {name}: {size} has no known unit of length")),
    }
    None
}
