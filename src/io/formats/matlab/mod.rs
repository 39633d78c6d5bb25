//! MATLAB files that hold one plain array, or a scan as the Helsinki data sets do: a struct of a `sinogram` and its `parameters`.

mod level5;
pub(in crate::io) mod plain;

use std::collections::HashMap;
use std::path::Path;

use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::base::units::length_unit;
use crate::io::input::{Input, bad_file};
use crate::io::scan_file::{PointSource, ScanFile, StoredAngles};
use crate::io::stacks::oriented::Orientation;
use crate::io::text::angles::all_finite;

const PARAMETERS: [&str; 7] = [
    "angles",
    "distanceUnit",
    "pixelSize",
    "binningPost",
    "pixelSizePost",
    "distanceSourceOrigin",
    "distanceSourceDetector",
];

pub(in crate::io) fn is_matlab(input: &mut Input) -> bool {
    input.holds(0, b"MATLAB ")
}

pub(in crate::io) fn open(input: Input, scratch: &Path) -> Result<ScanFile> {
    let path = input.path.clone();
    let is_sinogram = |array: &level5::Stored| array.name.ends_with(".sinogram");
    let mut variables = level5::variables(input, scratch, |array| is_sinogram(array) || array.plain_rank().is_some())?;
    let places = |is_wanted: &dyn Fn(&level5::Stored) -> bool| {
        let all = variables
            .iter()
            .enumerate()
            .flat_map(|(at, variable)| variable.arrays.iter().enumerate().map(move |own| (at, own)));
        Vec::from_iter(all.filter(|(_, (_, array))| is_wanted(array)).map(|(at, (index, _))| (at, index)))
    };
    let kinds = [
        places(&is_sinogram),
        places(&|array| array.plain_rank() >= Some(3)),
        places(&|array| array.plain_rank().is_some()),
    ];
    let [(at, index)] = kinds.into_iter().find(|found| !found.is_empty()).unwrap_or_default()[..] else {
        return Err(bad_file(
            &path,
            "it must hold just one array of frames, or one struct with a `sinogram`; save that alone",
        ));
    };
    let mut variable = variables.swap_remove(at);
    if !is_sinogram(&variable.arrays[index]) {
        return plain::arranged(ScanFile::bare("MATLAB", variable.into_stack(index)?, vec![path]));
    }
    let prefix = format!("{}parameters.", variable.arrays[index].name.trim_end_matches("sinogram"));
    let parameters: HashMap<&str, Vec<f64>> = PARAMETERS
        .into_iter()
        .filter_map(|field| Some((field, variable.values(&format!("{prefix}{field}"))?)))
        .collect();
    let scan = ScanFile::bare("MATLAB", variable.into_stack(index)?, vec![path]);
    Ok(with_parameters(scan, |field| parameters.get(field).cloned()))
}

/// The data have MATLAB's axes in reverse, as they are stored. `parameter` gives a text as its characters' codes.
pub(in crate::io) fn with_parameters(mut scan: ScanFile, parameter: impl Fn(&str) -> Option<Vec<f64>>) -> ScanFile {
    let is_cone = scan.data.rank() == 3;
    scan.data = Orientation::of(if is_cone { [1, 0, 2] } else { [0, 2, 1] }).apply(scan.data);
    let length = |field: &str| parameter(field)?.pop().filter(|value| value.is_finite() && *value > 0.0);
    let text =
        |field: &str| parameter(field).map(|codes| String::from_iter(codes.iter().map(|&code| char::from(code as u8))));
    let unit = text("distanceUnit").and_then(|unit| length_unit(&unit)).map_or("mm", |unit| unit.0);
    let binned = || Some(length("pixelSize")? * length("binningPost").unwrap_or(1.0));
    scan.pitch = length("pixelSizePost").or_else(binned).map(|pitch| (pitch, unit.into()));
    let path = scan.files[0].clone();
    scan.set_angles(parameter("angles").map(|angles| all_finite(&path, angles).map(StoredAngles::degrees)).transpose());
    let shape = if is_cone { BeamShape::Cone } else { BeamShape::Fan };
    let distances =
        length("distanceSourceOrigin").zip(length("distanceSourceDetector")).filter(|_| scan.pitch.is_some());
    scan.source = distances.map(|(to_axis, to_detector)| PointSource { shape, to_axis, to_detector, row: None });
    if scan.source.is_none() {
        scan.beam_fault = Some(bad_file(&path, "its `parameters` lack the distances or the pixel size; add them"));
    }
    scan
}
