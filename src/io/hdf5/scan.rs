//! Decides which datasets make up the scan.

use std::path::Path;

use super::dataset::Dataset;
use super::search::{candidates, list_datasets, missing};
use super::{beamline, nexus, pitch};
use crate::base::error::Result;
use crate::io::angles::all_finite;
use crate::io::input::bad_file;
use crate::io::{ScanFile, Stack, StoredAngles};

const EXCHANGE_DATA: &str = "/exchange/data";

pub(in crate::io) fn open(path: &Path, dataset: Option<&str>) -> Result<ScanFile> {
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
        return Ok(scan);
    }
    Err(missing(path, name, &entries))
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
    let files = data.files.clone();
    let mut scan = ScanFile::bare("HDF5", data.into_stack()?, files);
    if let (group, "data") = name.rsplit_once('/').unwrap_or(("", name)) {
        scan.flats = open_reference(path, &format!("{group}/data_white"), &mut scan)?;
        scan.darks = open_reference(path, &format!("{group}/data_dark"), &mut scan)?;
        // `--angles` can stand in for these, so a fault in them must not make the file unusable.
        match read_theta(path, &format!("{group}/theta"), &mut scan) {
            Ok(angles) => scan.angles = angles,
            Err(error) => scan.warnings.push(format!("ignoring the stored angles: {error}")),
        }
    }
    if name.trim_start_matches('/') == &EXCHANGE_DATA[1..] || scan.flats.is_some() {
        scan.format = "HDF5 (Data Exchange)";
        pitch::from_exchange(path, &mut scan);
        scan.beamline = beamline::from_exchange(path);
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

/// Opens the flats or the darks.
fn open_reference(path: &Path, name: &str, scan: &mut ScanFile) -> Result<Option<Box<dyn Stack>>> {
    let Some(dataset) = open_companion(path, name, scan)? else { return Ok(None) };
    let stack = dataset.into_stack()?;
    let (found, data) = (stack.shape(), scan.data.shape());
    // The rows are the first axis of data in sinogram order, so only the caller can check those.
    if found[2] != data[2] {
        let problem = format!("{name} has the shape {found:?}, but the data has {data:?}; give them the same width");
        return Err(bad_file(path, problem));
    }
    Ok(Some(Box::new(stack)))
}

fn read_theta(path: &Path, name: &str, scan: &mut ScanFile) -> Result<Option<StoredAngles>> {
    let Some(theta) = open_companion(path, name, scan)? else { return Ok(None) };
    Ok(Some(StoredAngles { values: all_finite(path, theta.read_list()?)?, in_degrees: theta.in_degrees() }))
}
