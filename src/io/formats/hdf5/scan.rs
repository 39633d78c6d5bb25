//! Decides which datasets make up the scan.

use std::path::Path;

use super::dataset::Dataset;
use super::search::{candidates, list_datasets, missing};
use super::{beamline, nexus, pitch};
use crate::base::error::Result;
use crate::io::formats::matlab;
use crate::io::input::bad_file;
use crate::io::metadata::{KEY, Metadata};
use crate::io::text::angles::all_finite;
use crate::io::{Orientation, ScanFile, Stack, StoredAngles};

const EXCHANGE_DATA: &str = "/exchange/data";
const DARK_VALUE: &str = "/process/acquisition/dark_fields/dark_field_value";

pub(in crate::io) fn open(path: &Path, dataset: Option<&str>, is_matlab: bool) -> Result<ScanFile> {
    if is_matlab
        && dataset.is_none()
        && let Some(scan) = from_matlab(path)?
    {
        return Ok(scan);
    }
    let name = dataset.unwrap_or(EXCHANGE_DATA);
    if let Some(data) = Dataset::open(path, name)? {
        return assemble(path, name, data);
    }
    let entries = list_datasets(path)?;
    if dataset.is_none()
        && let Some((name, data)) = nexus::find_data(path, &entries)?
    {
        return assemble(path, &name, data);
    }
    if let (None, [only]) = (dataset, candidates(&entries).as_slice())
        && let Some(data) = Dataset::open(path, &only.name)?
    {
        let mut scan = assemble(path, &only.name, data)?;
        scan.notes.push(format!("reading {}, the only dataset of {} axes", only.name, only.axes.len()));
        return if is_matlab && only.axes.len() == 3 { matlab::plain::arranged(scan) } else { Ok(scan) };
    }
    Err(missing(path, name, &entries))
}

/// `None` unless the file has one struct with a sinogram and its parameters.
fn from_matlab(path: &Path) -> Result<Option<ScanFile>> {
    let entries = list_datasets(path)?;
    let names = entries.iter().filter_map(|entry| entry.name.strip_suffix("/parameters/angles"));
    let [name] = Vec::from_iter(names)[..] else { return Ok(None) };
    let Some(data) = Dataset::open(path, &format!("{name}/sinogram"))? else { return Ok(None) };
    let parameter = |field: &str| Dataset::open(path, &format!("{name}/parameters/{field}")).ok()??.read_list().ok();
    Ok(Some(matlab::with_parameters(ScanFile::bare("MATLAB", data.into_stack()?, vec![path.into()]), parameter)))
}

fn assemble(path: &Path, name: &str, data: Dataset) -> Result<ScanFile> {
    let mut scan = match nexus::find_key(path, name, &data)? {
        Some(key) => nexus::split(path, name, data, key)?,
        None => with_companions(path, name, data)?,
    };
    let mut seen = std::collections::HashSet::new();
    scan.files.retain(|file| seen.insert(file.clone()));
    Ok(scan)
}

fn with_companions(path: &Path, name: &str, data: Dataset) -> Result<ScanFile> {
    let (files, orientation) = (data.files.clone(), stated_axes(&data));
    let record = data.text_attribute(KEY).and_then(|text| serde_json::from_str(&text).ok());
    let edges = data.attribute("element_size_um").unwrap_or_default();
    let mut scan = ScanFile::bare("HDF5", data.into_stack()?, files);
    scan.metadata = Metadata::from_record(&record.unwrap_or_default());
    scan.metadata.take_edges([2, 1, 0].map(|place| edges.iter().nth_back(place).copied()), Some("µm".into()));
    scan.orientations[0] = orientation.unwrap_or_default();
    if let (group, "data") = name.rsplit_once('/').unwrap_or(("", name)) {
        scan.flats = open_reference(path, &format!("{group}/data_white"), 1, &mut scan)?;
        scan.darks = open_reference(path, &format!("{group}/data_dark"), 2, &mut scan)?;
        let angles = read_theta(path, &format!("{group}/theta"), &mut scan);
        scan.set_angles(angles);
    }
    if name.trim_start_matches('/') == &EXCHANGE_DATA[1..] || scan.flats.is_some() {
        scan.format = "HDF5 (Data Exchange)";
        pitch::from_exchange(path, &mut scan);
        scan.beamline = beamline::from_exchange(path);
        if let Some(level) = Dataset::number(path, DARK_VALUE).filter(|&level| level != 0.0 && scan.darks.is_none()) {
            scan.notes.push(format!("there are no darks: taking {level}, from {DARK_VALUE}"));
            scan.dark_level = Some(level);
        }
    } else if let Some(key) = list_datasets(path)?.iter().find(|entry| entry.name.ends_with("/image_key")) {
        let key = &key.name;
        scan.warnings.push(format!("{key} is not applied, so any flats and darks in {name} count as projections"));
    }
    Ok(scan)
}

/// Opens a dataset beside the data. Acquisition programs leave an empty one for what they did not record.
fn open_companion(path: &Path, name: &str, scan: &mut ScanFile) -> Result<Option<Dataset>> {
    let dataset = Dataset::open(path, name)?.filter(|dataset| !dataset.axes.contains(&0));
    scan.files.extend(dataset.iter().flat_map(|dataset| dataset.files.clone()));
    Ok(dataset)
}

/// From Data Exchange's attribute, such as `theta:y:x`.
fn stated_axes(dataset: &Dataset) -> Option<Orientation> {
    let names = dataset.text_attribute("axes").filter(|_| dataset.axes.len() == 3)?.to_lowercase();
    let names =
        names.split([':', ',']).map(str::trim).map(|name| if name.starts_with("theta") { "theta" } else { name });
    Orientation::by_names(&Vec::from_iter(names), ["theta", "y", "x"])
}

/// Opens the flats or the darks, whose orientation has this `index`.
fn open_reference(path: &Path, name: &str, index: usize, scan: &mut ScanFile) -> Result<Option<Box<dyn Stack>>> {
    let Some(dataset) = open_companion(path, name, scan)? else { return Ok(None) };
    let (stated, stack) = (stated_axes(&dataset), dataset.into_stack()?);
    let (found, data, usual) = (stack.shape(), scan.data.shape(), scan.orientations[0]);
    let size = |shape: [usize; 3], orientation: Orientation| [1, 2].map(|axis| shape[orientation.axes[axis]]);
    let own = stated.or(Some(usual).filter(|&usual| size(found, usual) == size(data, usual))).unwrap_or_default();
    // The rows are the first axis of data in sinogram order, so only the caller can check those.
    if size(found, own)[1] != size(data, usual)[1] {
        let problem = format!("{name} has the shape {found:?}, but the data has {data:?}; give them the same width");
        return Err(bad_file(path, problem));
    }
    scan.orientations[index] = own;
    Ok(Some(Box::new(stack)))
}

fn read_theta(path: &Path, name: &str, scan: &mut ScanFile) -> Result<Option<StoredAngles>> {
    let Some(theta) = open_companion(path, name, scan)? else { return Ok(None) };
    Ok(Some(StoredAngles { values: all_finite(path, theta.read_list()?)?, in_degrees: theta.in_degrees() }))
}
