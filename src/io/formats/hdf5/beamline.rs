//! The photons' energy and the distance from the sample to the detector, where a file records them.

use std::path::Path;

use super::dataset::Dataset;
use crate::base::units::length_unit;
use crate::io::scan_file::Beamline;

pub(super) fn from_exchange(path: &Path) -> Beamline {
    let full = |name: &str| format!("/measurement/instrument/{name}");
    let distances = [
        "sample/detector_distance",
        "detector/distance",
        "camera_motor_stack/setup/camera_distance",
        "detector_motor_stack/setup/z",
    ];
    read(path, &[full("monochromator/energy")], &distances.map(full))
}

pub(super) fn from_nexus(path: &Path, detector: &str) -> Beamline {
    let groups = std::iter::successors(Some(detector), |group| Some(group.rsplit_once('/')?.0));
    let places = ["beam/incident_energy", "monochromator/energy"];
    // In a magnifying beam the detector's own distance is many times longer.
    let distances = groups.clone().map(|group| format!("{group}/sample/propagation_distance"));
    let energies: Vec<String> = groups.flat_map(|group| places.map(|place| format!("{group}/{place}"))).collect();
    read(path, &energies, &Vec::from_iter(distances.chain([format!("{detector}/distance")])))
}

fn read(path: &Path, energies: &[String], distances: &[String]) -> Beamline {
    // Of a value for each frame, the first may be from before the motors moved.
    let value = |name: &String| {
        let dataset = Dataset::open(path, name).ok()??;
        Some((dataset.read_list().ok()?.pop().filter(|value| *value > 0.0 && value.is_finite())?, dataset.unit()))
    };
    let kev = |(energy, unit): (f64, String)| match unit.as_str() {
        "kev" => Some(energy),
        "ev" => Some(energy / 1e3),
        // No beamline images below 1 keV or above 1 MeV this way.
        "" => Some(if energy > 1e3 { energy / 1e3 } else { energy }),
        _ => None,
    };
    Beamline {
        kev: energies.iter().filter_map(value).find_map(kev),
        metres_to_detector: distances
            .iter()
            .filter_map(value)
            .find_map(|(distance, unit)| Some(distance * length_unit(&unit)?.1)),
    }
}
