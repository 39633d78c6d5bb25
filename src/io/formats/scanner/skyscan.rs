//! Bruker's SkyScan `.log`.

use std::path::Path;

use super::frames::{Description, beside, projections};
use super::settings::{Settings, unsupported};
use super::thermal;
use crate::base::error::Result;
use crate::io::formats::folder::{GAP, Listing, stem};
use crate::io::input::bad_file;
use crate::io::scan_file::{ScanFile, StoredAngles};
use crate::io::text::{number, read_text};

const MAIN: &str = "Acquisition";
const CONNECTED: &str = "Number of connected scans";
/// Their names have two digits, so the frames of any more are found missing.
const MOST_PARTS: usize = 101;
const LINES: &str = "Number of lines to be reconstructed";

/// Any program may leave a log. One in an unknown encoding is still recognised, so that it gets an error. So is one that
/// was cut short, by its first section and the frames that carry its name and eight digits.
pub(super) fn is_log(path: &Path) -> bool {
    let text = read_text(path).unwrap_or_default().replace('\0', "").to_lowercase();
    let has_keys =
        ["object to source", "rotation step", "filename prefix", "camera pixel size"].map(|key| text.contains(key));
    let starts_alike = text.trim().starts_with("[system]") || "[system]".starts_with(text.trim());
    let has_frame = |number: usize| path.with_file_name(format!("{}{number:08}.tif", stem(path))).is_file();
    ((text.contains("[acquisition]") || starts_alike) && has_keys.contains(&true))
        || (starts_alike && (0..2).any(has_frame))
}

pub(super) fn open(path: &Path) -> Result<ScanFile> {
    let (settings, own) = (Settings::read(path)?, stem(path));
    if own.to_lowercase().ends_with("_rec") {
        return Err(bad_file(path, "this is the log of a reconstruction; give the scan's, whose name lacks _rec"));
    }
    let trajectory = settings.text(MAIN, "Scanning Trajectory").filter(|kind| !kind.eq_ignore_ascii_case("round"));
    let course_fault = settings.course_fault();
    if let Some(kind) = trajectory.filter(|_| course_fault.is_none()) {
        return unsupported(&settings.path, "not circular", format!("Scanning Trajectory is {kind:.40}"));
    }
    let (to_axis, to_detector) =
        (settings.length(MAIN, "Object to Source (mm)")?, settings.length(MAIN, "Camera to Source (mm)")?);
    let is_clockwise = settings.text(MAIN, "Rotation Direction").is_some_and(|sense| sense.eq_ignore_ascii_case("cw"));
    let description = Description {
        format: "Bruker SkyScan",
        to_axis,
        to_detector,
        pitch: 1e-3 * settings.length(MAIN, "Image Pixel Size (um)")? * to_detector / to_axis,
        angles: [0.0, settings.number(MAIN, "Rotation Step (deg)")? * if is_clockwise { -1.0 } else { 1.0 }],
        tables: Vec::new(),
        white: settings.optional(MAIN, "Reference Intensity")?,
        row: settings.optional(MAIN, "Optical Axis (line)")?,
        width: settings.optional(MAIN, "Number Of Columns")?,
    };
    let (prefix, count) =
        (settings.text(MAIN, "Filename Prefix").unwrap_or(&own), settings.count(MAIN, "Number Of Files")?);
    let frames = |prefixes: &[&str]| {
        let mut listing = projections(path, &beside(path), prefixes, count, description.angles[1])?;
        // Later numbers are frames that check for drift.
        listing.projections.truncate(count);
        Result::Ok(listing)
    };
    let connected = settings
        .optional(MAIN, CONNECTED)?
        .filter(|&parts| parts > 1.0)
        .map(|_| settings.count(MAIN, CONNECTED))
        .transpose()?;
    let (Some(parts), Some((name, first))) = (connected.filter(|_| !is_part(&own)), prefix.rsplit_once('~')) else {
        let listing = frames(&[prefix, &own])?;
        let mut scan = upright(description.open(path, listing)?);
        add_drift(&settings, &[prefix.into()], &mut scan)?;
        let whole = own.rsplit_once('~').map_or("NAME", |name| name.0);
        scan.warnings.extend(connected.map(|parts| {
            format!(
                "{}: this is one of {parts} connected scans; {whole}.log gives them all as one volume",
                path.display()
            )
        }));
        return Ok(ScanFile { course_fault, ..scan });
    };

    let (mut listing, mut heights, mut logs) = (Listing::default(), Vec::new(), Vec::new());
    let step = 1e-6 * settings.length(MAIN, "Image Pixel Size (um)")? * settings.optional(MAIN, LINES)?.unwrap_or(0.0);
    let end = first.trim_start_matches(|c: char| c.is_ascii_digit());
    let prefixes = Vec::from_iter((0..parts.min(MOST_PARTS)).map(|part| format!("{name}~{part:02}{end}")));
    for prefix in &prefixes {
        let own = frames(&[prefix])?;
        if own.projections.len() != count {
            return Err(bad_file(path, format!("the connected scan {prefix} lacks a projection; copy the rest")));
        }
        listing = Listing { projections: [listing.projections, own.projections].concat(), ..own };
        let log = Some(path.with_file_name(format!("{prefix}.log"))).filter(|log| log.is_file());
        heights.push(log.as_deref().map(position).transpose()?.flatten());
        logs.extend(log);
    }
    let positions =
        heights.into_iter().collect::<Option<Vec<f64>>>().filter(|all| all.windows(2).all(|pair| pair[0] != pair[1]));
    let Some(heights) = positions.or((step > 0.0).then(|| (0..parts).map(|part| part as f64 * step).collect())) else {
        let problem = format!(
            "it has {parts} connected scans, but neither their logs nor its {LINES} say where; copy their logs beside it"
        );
        return Err(bad_file(path, problem));
    };
    let angles = Vec::from_iter((0..parts * count).map(|view| (view % count) as f64 * description.angles[1]));
    let mut scan = upright(description.open(path, listing)?);
    add_drift(&settings, &prefixes, &mut scan)?;
    // Each part's frames are counted above, and the jump from one part's numbers to the next is no gap.
    scan.warnings.retain(|warning| !warning.contains(GAP));
    scan.notes.push(format!("joining {parts} connected scans"));
    scan.files.append(&mut logs);
    scan.heights = heights.into_iter().flat_map(|height| std::iter::repeat_n(height, count)).collect();
    Ok(ScanFile { angles: Some(StoredAngles::degrees(angles)), course_fault, ..scan })
}

/// The log counts lines from the bottom of a frame.
fn upright(mut scan: ScanFile) -> ScanFile {
    let last = scan.data.shape()[1] as f64 - 1.0;
    scan.source.iter_mut().for_each(|source| source.row = source.row.map(|line| last - line));
    scan
}

/// The thermal shifts of each part, which has one of these `prefixes`.
fn add_drift(settings: &Settings, prefixes: &[String], scan: &mut ScanFile) -> Result<()> {
    let views = scan.data.shape()[0] / prefixes.len();
    let tables = Vec::from_iter(prefixes.iter().map(|prefix| {
        let names =
            [prefix, prefix.trim_end_matches('_')].map(|name| settings.path.with_file_name(format!("{name}_TS.csv")));
        names.into_iter().find(|table| table.is_file())
    }));
    let Some(first) = tables.iter().flatten().next() else {
        let is_named = settings.text("", "TS modified according to").is_some();
        let path = settings.path.display();
        scan.notes.extend(is_named.then(|| format!("{path} names thermal shifts, but their _TS.csv is not beside it")));
        return Ok(());
    };
    scan.notes.push(format!("taking the thermal shifts from {}", first.display()));
    for table in &tables {
        scan.shifts.extend(table.as_ref().map_or(Ok(vec![[0.0; 2]; views]), |table| thermal::read(table, views))?);
    }
    scan.files.extend(tables.into_iter().flatten());
    Ok(())
}

/// Whether a log's name is that of one connected scan, such as `fish~01`.
pub(super) fn is_part(stem: &str) -> bool {
    stem.rsplit_once('~').is_some_and(|(_, number)| number.trim_end_matches('_').parse::<u16>().is_ok())
}

/// Of the stage in one scan, in metres.
fn position(log: &Path) -> Result<Option<f64>> {
    let settings = Settings::read(log)?;
    let text = settings.text(MAIN, "Scanning position").map(str::to_lowercase);
    Ok(text.and_then(|text| number(text.trim_end_matches("mm"))).map(|millimetres| 1e-3 * millimetres))
}
