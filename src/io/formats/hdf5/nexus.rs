//! NeXus scans, which keep every frame in one dataset and tell them apart by `image_key`.

use std::iter::successors;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::dataset::Dataset;
use super::search::{Entry, list_datasets};
use super::selection::Selection;
use super::{beamline, flips, pitch};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::units::length_unit;
use crate::io::input::bad_file;
use crate::io::text::angles::all_finite;
use crate::io::{Orientation, ScanFile, Stack, StoredAngles};

const PROJECTION: f64 = 0.0;
const FLAT: f64 = 1.0;
const DARK: f64 = 2.0;
const INVALID: f64 = 3.0;
/// In `image_key_control`, a frame taken to check for drift. Its `image_key` is that of a projection.
const ALIGNMENT: f64 = -1.0;

pub(super) struct Key {
    detector: String,
    dataset: Dataset,
}

/// Finds the frames that lie beside an `image_key`.
pub(super) fn find_data(path: &Path, entries: &[Entry]) -> Result<Option<(String, Dataset)>> {
    let (mut found, mut first_error) = (Vec::new(), None);
    for group in entries.iter().filter_map(|entry| entry.name.strip_suffix("/image_key")) {
        let name = format!("{group}/data");
        match Dataset::open(path, &name) {
            Ok(data) => found.extend(data.filter(|data| data.axes.len() == 3).map(|data| (name, data))),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    // A file links to its frames from several groups, so the most standard place wins.
    for place in ["/instrument/detector/", "/instrument/"] {
        if found.iter().any(|(name, _)| name.contains(place)) {
            found.retain(|(name, _)| name.contains(place));
        }
    }
    if found.len() > 1 {
        let names = Vec::from_iter(found.iter().map(|(name, _)| name.as_str())).join(", ");
        return Fault::SeveralScans { path: path.into(), names }.raise();
    }
    match first_error {
        Some(error) if found.is_empty() => Err(error),
        _ => Ok(found.pop()),
    }
}

/// Finds the key of the frames in `name`: beside them, or with the detector that their group stands for.
pub(super) fn find_key(path: &Path, name: &str, data: &Dataset) -> Result<Option<Key>> {
    if data.axes.len() != 3 {
        return Ok(None);
    }
    let group = parent(name).unwrap_or_default();
    let mut detectors = vec![group.to_owned()];
    if let Some((entry, label)) = group.rsplit_once('/') {
        detectors.insert(0, format!("{entry}/instrument/{}", if label == "data" { "detector" } else { label }));
    }
    for detector in detectors {
        if let Some(dataset) = Dataset::open(path, &format!("{detector}/image_key"))? {
            return Ok(Some(Key { detector, dataset }));
        }
    }
    Ok(None)
}

pub(super) fn split(path: &Path, name: &str, data: Dataset, key: Key) -> Result<ScanFile> {
    let files = [&data.files[..], &key.dataset.files].concat();
    let whole = data.into_stack()?;
    let keys = read_keys(path, &key, whole.shape()[0])?;
    let frames_of = |kind| Vec::from_iter((0..keys.len()).filter(|&frame| keys[frame] == kind));
    let [views, flats, darks, dropped] = [PROJECTION, FLAT, DARK, INVALID].map(frames_of);
    let [view_count, flat_count, dark_count, dropped] = [&views, &flats, &darks, &dropped].map(Vec::len);
    let counts =
        format!("{view_count} projections, {flat_count} flats, {dark_count} darks and {dropped} frames to drop");

    let whole = Arc::new(Mutex::new(whole));
    let select = |frames| Selection { path: path.into(), whole: Arc::clone(&whole), frames };
    let mut scan = match (view_count, flat_count, dark_count) {
        (1.., _, _) => ScanFile::bare("NeXus", select(views.clone()), files),
        // Flats and darks are often recorded as scans of their own.
        (0, 1.., 0) => ScanFile::bare("NeXus", select(flats.clone()), files),
        (0, 0, 1..) => ScanFile::bare("NeXus", select(darks.clone()), files),
        _ => return Err(bad_file(path, format!("its image_key marks {counts}; give a scan with projections"))),
    };
    scan.notes.push(format!("reading {name}, whose image_key marks {counts}"));
    scan.orientations = [Orientation { flips: flips::of_detector(path, &key.detector), ..Orientation::default() }; 3];
    if view_count > 0 {
        let reference = |frames: Vec<usize>| (!frames.is_empty()).then(|| Box::new(select(frames)) as Box<dyn Stack>);
        (scan.flats, scan.darks) = (reference(flats), reference(darks));
        let angles = read_angles(path, &key.detector, keys.len(), &views, &mut scan);
        scan.set_angles(angles);
        scan.heights = read_heights(path, &key.detector, keys.len(), &views).unwrap_or_default();
        pitch::from_nexus(path, &key.detector, &mut scan);
        scan.beamline = beamline::from_nexus(path, &key.detector);
    }
    Ok(scan)
}

fn read_keys(path: &Path, Key { detector, dataset }: &Key, frames: usize) -> Result<Vec<f64>> {
    let refuse = |problem: String| Err(bad_file(path, format!("{detector}/image_key {problem}; repair it")));
    let mut keys = dataset.read_list()?;
    if keys.len() != frames {
        return refuse(format!("has {} values for {frames} frames", keys.len()));
    }
    if let Some(frame) = keys.iter().position(|key| ![PROJECTION, FLAT, DARK, INVALID].contains(key)) {
        return refuse(format!("is {} for frame {frame}, not 0, 1, 2 or 3", keys[frame]));
    }
    if let Some(control) = Dataset::open(path, &format!("{detector}/image_key_control"))? {
        let pairs = keys.iter_mut().zip(control.read_list()?);
        pairs.filter(|(_, control)| *control == ALIGNMENT).for_each(|(key, _)| *key = INVALID);
    }
    Ok(keys)
}

fn read_angles(
    path: &Path,
    detector: &str,
    frames: usize,
    views: &[usize],
    scan: &mut ScanFile,
) -> Result<Option<StoredAngles>> {
    let Some(dataset) = find_angles(path, detector, frames, scan)? else { return Ok(None) };
    scan.files.extend(dataset.files.clone());
    let mut values = dataset.read_list()?;
    if values.len() == frames {
        values = views.iter().map(|&frame| values[frame]).collect();
    } else if values.len() != views.len() {
        return Err(bad_file(path, format!("there are {} angles for {frames} frames", values.len())));
    }
    Ok(Some(StoredAngles { values: all_finite(path, values)?, in_degrees: dataset.in_degrees() }))
}

/// In metres. The standard has y upright, and older files have z, so it is the one that travels further.
fn read_heights(path: &Path, detector: &str, frames: usize, views: &[usize]) -> Option<Vec<f64>> {
    let entry = detector.split_once("/instrument/")?.0;
    let along = |axis: &str| {
        let dataset = Dataset::open(path, &format!("{entry}/sample/{axis}_translation")).ok()??;
        let (all, metres) = (dataset.read_list().ok()?, length_unit(&dataset.unit()).map_or(1.0, |unit| unit.1));
        let own = if all.len() == frames { views.iter().map(|&frame| all[frame]).collect() } else { all };
        Some(Vec::from_iter(own.iter().map(|height| height * metres)))
            .filter(|own| own.len() == views.len() && own.iter().all(|height| height.is_finite()))
    };
    let travel = |heights: &Vec<f64>| heights.iter().map(|height| (height - heights[0]).abs()).fold(0.0, f64::max);
    ["z", "y"].into_iter().filter_map(along).max_by(|a, b| travel(a).total_cmp(&travel(b)))
}

fn find_angles(path: &Path, detector: &str, frames: usize, scan: &mut ScanFile) -> Result<Option<Dataset>> {
    for group in successors(Some(detector), |group| parent(group)) {
        for place in ["sample/rotation_angle", "data/rotation_angle", "rotation_angle"] {
            if let Some(dataset) = Dataset::open(path, &format!("{group}/{place}"))? {
                return Ok(Some(dataset));
            }
        }
    }
    // Some beamlines name the angles after the motor, in a group named after the detector.
    let group = format!("/{}/", detector.trim_start_matches('/')).replace("/instrument/", "/");
    let is_motor = |entry: &Entry| {
        let label = entry.name.strip_prefix(&group).unwrap_or_default().to_lowercase();
        entry.axes == [frames as u64] && ["theta", "angle", "rot"].iter().any(|word| label.contains(word))
    };
    let mut motors: Vec<Entry> = list_datasets(path)?.into_iter().filter(is_motor).collect();
    // Measured positions are better than those that were asked for.
    if motors.len() > 1 {
        motors.retain(|motor| !motor.name.ends_with("_set"));
    }
    let [motor] = motors.as_slice() else { return Ok(None) };
    scan.notes.push(format!("there is no rotation_angle; taking the angles from {}", motor.name));
    Dataset::open(path, &motor.name)
}

fn parent(name: &str) -> Option<&str> {
    Some(name.rsplit_once('/')?.0)
}
