//! Whether NXtomo's detector saw the scan mirrored.

use std::path::Path;

use super::dataset::Dataset;
use super::links::follow;
use super::search::list_datasets;

/// True and false are stored as an enumeration or as a number.
fn is_set(path: &Path, name: &str) -> bool {
    let bytes = || {
        let target = follow(path, name).ok()??;
        let dataset = target.file.dataset(&target.name).ok()?;
        dataset.shape().ok().filter(|axes| axes.iter().all(|&axis| axis == 1))?;
        dataset.read_raw_bytes().ok().filter(|bytes| bytes.len() == 1)
    };
    Dataset::number(path, name).map_or_else(|| bytes().is_some_and(|bytes| bytes[0] != 0), |value| value != 0.0)
}

/// Of the rows, and of the columns. Older files have flags for them, and newer ones half turns about an axis.
pub(super) fn of_detector(path: &Path, detector: &str) -> [bool; 2] {
    let group = format!("/{}/transformations/", detector.trim_start_matches('/'));
    let half_turn = |name: &str| {
        let dataset = Dataset::open(path, name).ok()??;
        let angle = *dataset.read_list().ok()?.first()?;
        let degrees = if dataset.in_degrees() == Some(false) { angle.to_degrees() } else { angle };
        let is_rotation = dataset.text_attribute("transformation_type")? == "rotation";
        let vector = dataset.attribute("vector").filter(|_| is_rotation && (degrees.abs() - 180.0).abs() < 1e-3)?;
        // x runs along the rows, y along the columns and z along the beam.
        [[true, false], [false, true], [true, true]]
            .into_iter()
            .zip(vector)
            .find(|axis| axis.1.abs() > 0.99)
            .map(|axis| axis.0)
    };
    let entries = list_datasets(path).unwrap_or_default();
    let turns =
        entries.iter().filter(|entry| entry.name.starts_with(&group)).filter_map(|entry| half_turn(&entry.name));
    let flags = || ["y_flipped", "x_flipped"].map(|flag| is_set(path, &format!("{detector}/{flag}")));
    turns.reduce(|a, b| [a[0] ^ b[0], a[1] ^ b[1]]).unwrap_or_else(flags)
}
