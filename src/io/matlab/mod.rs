//! MATLAB files that hold a scan as the Helsinki data sets do: a struct of a `sinogram` and its `parameters`.

mod level5;

use super::input::{Input, bad_file};
use super::oriented::Orientation;
use super::scan_file::{PointSource, ScanFile, StoredAngles};
use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::base::units::length_unit;

pub(super) fn is_matlab(input: &mut Input) -> bool {
    input.holds(0, b"MATLAB ")
}

pub(super) fn open(mut input: Input) -> Result<ScanFile> {
    let (bytes, path) = (input.read(0, input.length as usize)?, &input.path);
    let arrays = level5::arrays(&bytes).map_err(|cause| super::input::damaged(path, cause))?;
    let names = || arrays.iter().filter_map(|array| array.name.strip_suffix(".sinogram"));
    let [name] = Vec::from_iter(names())[..] else {
        let found = names().count();
        return Err(bad_file(
            path,
            format!("it has {found} structs with a `sinogram`; save just one, or save the array as TIFF"),
        ));
    };
    let find = |field: &str| arrays.iter().find(|array| array.name == format!("{name}.{field}"));
    let data = find("sinogram").expect("its name was found above").to_array(path)?;
    let scan = ScanFile::bare("MATLAB", data, vec![path.clone()]);
    Ok(with_parameters(scan, |field| Some(find(&format!("parameters.{field}"))?.values())))
}

/// The data have MATLAB's axes in reverse, as they are stored. `parameter` gives a text as its characters' codes.
pub(super) fn with_parameters(mut scan: ScanFile, parameter: impl Fn(&str) -> Option<Vec<f64>>) -> ScanFile {
    let is_cone = scan.data.rank() == 3;
    scan.data = Orientation::of(if is_cone { [1, 0, 2] } else { [0, 2, 1] }).apply(scan.data);
    let length = |field: &str| parameter(field)?.pop().filter(|value| value.is_finite() && *value > 0.0);
    let text =
        |field: &str| parameter(field).map(|codes| String::from_iter(codes.iter().map(|&code| char::from(code as u8))));
    let unit = text("distanceUnit").and_then(|unit| length_unit(&unit)).map_or("mm", |unit| unit.0);
    let binned = || Some(length("pixelSize")? * length("binningPost").unwrap_or(1.0));
    scan.pitch = length("pixelSizePost").or_else(binned).map(|pitch| (pitch, unit.into()));
    scan.angles =
        parameter("angles").filter(|all| all.iter().all(|angle| angle.is_finite())).map(StoredAngles::degrees);
    let shape = if is_cone { BeamShape::Cone } else { BeamShape::Fan };
    let distances =
        length("distanceSourceOrigin").zip(length("distanceSourceDetector")).filter(|_| scan.pitch.is_some());
    scan.source = distances.map(|(to_axis, to_detector)| PointSource { shape, to_axis, to_detector, row: None });
    if scan.source.is_none() {
        scan.warnings
            .push("its `parameters` lack the distances or the pixel size, so the beam's shape is not known".into());
    }
    scan
}
