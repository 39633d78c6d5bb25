//! RX Solutions' `unireconstruction.xml`, and `geom.csv`, which has the places of the source and the detector in each view.

mod orbit;

use std::path::{Path, PathBuf};

use orbit::{Orbit, View};

use super::frames::{Description, beside};
use super::settings::unsupported;
use crate::base::error::Result;
use crate::io::formats::folder::{Listing, name};
use crate::io::input::{bad_file, damaged};
use crate::io::scan_file::{ScanFile, StoredAngles};
use crate::io::text::cells::cells;
use crate::io::text::{number, read_plain_text};

const FORMAT: &str = "RX Solutions";

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let mut listing = Listing::read(&beside(path))?;
    let named = |paths: &[PathBuf], names: &[&str]| {
        paths.iter().find(|path| names.contains(&name(path).to_lowercase().as_str())).cloned()
    };
    if let Some(inner) = named(&listing.folders, &["proj"]) {
        listing.projections = Listing::read(&inner)?.projections;
    }
    let table = named(&listing.strays, &["geom.csv", "geometry.csv"]);
    let listing = Listing { folders: Vec::new(), strays: Vec::new(), ..listing };
    match table {
        Some(table) => from_table(&table, listing),
        None => from_summary(path, listing),
    }
}

fn description([to_axis, to_detector]: [f64; 2], pitch: f64, step: f64) -> Description {
    Description {
        format: FORMAT,
        to_axis,
        to_detector,
        pitch,
        angles: [0.0, step],
        tables: Vec::new(),
        white: None,
        row: None,
        width: None,
    }
}

fn from_summary(path: &Path, listing: Listing) -> Result<ScanFile> {
    let text = read_plain_text(path)?;
    let document = roxmltree::Document::parse(text.trim_start()).map_err(|error| damaged(path, error))?;
    let attribute = |element: &str, key: &str| {
        let node = document.descendants().find(|node| node.tag_name().name().eq_ignore_ascii_case(element))?;
        node.attributes()
            .find(|attribute| attribute.name().eq_ignore_ascii_case(key))
            .map(|attribute| attribute.value())
    };
    let value = |element: &str, key: &str| {
        let missing = || {
            bad_file(
                path,
                format!("it has no <{element}> whose {key} is a number above 0; copy it again, or with geom.csv"),
            )
        };
        attribute(element, key).and_then(number).filter(|&value| value > 0.0).ok_or_else(missing)
    };
    if let Some(kind) = attribute("profile", "acquisition")
        .filter(|kind| ["heli", "stack", "lamino"].iter().any(|word| kind.to_lowercase().contains(word)))
    {
        let named = if kind.to_lowercase().contains("heli") { "helical" } else { "not one circle" };
        return Err(bad_file(
            path,
            format!("the scan is {named} ({kind:.40}), and only geom.csv says how it moved; copy that beside it"),
        ));
    }
    let (distances, count) = ([value("geometry", "sod")?, value("geometry", "sdd")?], value("profile", "images")?);
    if listing.projections.len() as f64 != count {
        return Err(bad_file(
            path,
            format!(
                "it counts {count} projections, but the folder Proj has {}; copy them there",
                listing.projections.len()
            ),
        ));
    }
    let step = 360.0 * value("profile", "turns").unwrap_or(1.0) / count;
    description(distances, value("voxelSize", "X")? * distances[1] / distances[0], step).open(path, listing)
}

/// The name of each projection's file, with its places.
fn read_table(path: &Path) -> Result<Vec<(String, View)>> {
    let text = read_plain_text(path)?;
    let separator = b";\t".iter().copied().find(|&mark| text.contains(char::from(mark))).unwrap_or(b',');
    let mut views = Vec::new();
    for (line, at) in text.lines().zip(1..) {
        let cells = cells(line, separator);
        let Some((file, rest)) = cells.split_first() else { continue };
        let numbers: Vec<f64> = rest.iter().map_while(|cell| number(cell)).collect();
        match (numbers.as_chunks().0.first_chunk::<4>(), file.to_lowercase()) {
            (Some(&places), file) => views.push((file.replace('\\', "/"), places)),
            (None, file) if file.contains(".tif") => {
                return Err(bad_file(path, format!("line {at} lacks some of its 12 numbers; copy it again")));
            }
            _ => {}
        }
    }
    // Frames that check for drift are listed too.
    let is_projection = |file: &str| file.rsplit('/').nth(1) == Some("proj");
    let has_folder = views.iter().any(|view| is_projection(&view.0));
    views.retain(|view| is_projection(&view.0) || !has_folder);
    Ok(views.into_iter().map(|(file, places)| (file.rsplit('/').next().unwrap_or_default().into(), places)).collect())
}

fn from_table(path: &Path, mut listing: Listing) -> Result<ScanFile> {
    let (names, views): (Vec<String>, Vec<View>) = read_table(path)?.into_iter().unzip();
    let orbit = Orbit::fit(&views)
        .ok_or_else(|| bad_file(path, "its views lie on no circle about an upright axis; copy it again"))?;
    let files: std::collections::HashMap<String, &PathBuf> =
        listing.projections.iter().map(|file| (name(file).to_lowercase(), file)).collect();
    let missing = |wanted: &String| {
        bad_file(path, format!("its projection {wanted:.80} is not in the folder Proj; copy it there"))
    };
    // A last frame may repeat the first.
    if files.len() > names.len() + 1 {
        let problem = format!("it lists {} projections, but there are {}; copy it again", names.len(), files.len());
        return Err(bad_file(path, problem));
    }
    listing.projections = names
        .iter()
        .map(|wanted| files.get(wanted).copied().cloned().ok_or_else(|| missing(wanted)))
        .collect::<Result<_>>()?;

    let mut scan = description(orbit.distances, 1.0, 1.0).open(path, listing)?;
    let [_, height, width] = scan.data.shape().map(|length| length as f64);
    let pitch = orbit.size[1] / width;
    if (orbit.size[0] / height / pitch - 1.0).abs() > 0.005 {
        let evidence =
            format!("a detector of {:.2} × {:.2} mm has {height} × {width} of them", orbit.size[0], orbit.size[1]);
        return unsupported(path, "made of oblong pixels", evidence);
    }
    let voxels = orbit.wobble / (pitch * orbit.distances[0] / orbit.distances[1]);
    if voxels > 0.5 || orbit.slant > 1f64.to_radians() {
        scan.vectors = views
            .iter()
            .map(|view| orbit.vectors(view, [height, width]).map(|millimetres| 1e-3 * millimetres))
            .collect();
    }
    // Against rings, the detector may move from view to view.
    let shifts: Vec<[f64; 2]> = orbit.strays.iter().map(|stray| stray.map(|length| -length / pitch)).collect();
    scan.shifts = if shifts.as_flattened().iter().any(|shift| shift.abs() > 0.2) { shifts } else { Vec::new() };
    scan.source.iter_mut().for_each(|source| source.row = Some((height - 1.0) / 2.0 + orbit.below / pitch));
    Ok(ScanFile { pitch: Some((pitch, "mm".into())), angles: Some(StoredAngles::degrees(orbit.degrees)), ..scan })
}
