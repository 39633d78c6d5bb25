//! Joins what a scanner's settings say to the TIFF files beside them.

use std::path::{Path, PathBuf};

use crate::base::choices::BeamShape;
use crate::base::error::Result;
use crate::io::formats::folder::{Listing, from_listing, name, stem};
use crate::io::input::bad_file;
use crate::io::scan_file::{PointSource, ScanFile, StoredAngles};
use crate::io::text::angles::read_angles;

/// The folder of a file.
pub(super) fn beside(path: &Path) -> PathBuf {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new(".")).into()
}

/// The files that are named `prefix` and a number, from the first to any gap.
pub(super) fn numbered(files: &[PathBuf], prefix: &str) -> Vec<PathBuf> {
    let number = |file: &PathBuf| {
        let stem = stem(file).to_lowercase();
        let digits = stem.strip_prefix(&prefix.to_lowercase())?.trim_start_matches(['_', '-', ' ']);
        Some((digits.parse::<u64>().ok()?, file.clone()))
    };
    let mut found: Vec<(u64, PathBuf)> = files.iter().filter_map(number).collect();
    found.sort();
    let run = found.chunk_by(|a, b| a.0.checked_add(1) == Some(b.0)).next().unwrap_or_default();
    run.iter().map(|file| file.1.clone()).collect()
}

/// The projections in a folder, under the first of these `prefixes` that has any. They are `step` degrees apart.
/// Scanners may count, or write, a last one that repeats the first.
pub(super) fn projections(
    settings: &Path,
    folder: &Path,
    prefixes: &[&str],
    count: usize,
    step: f64,
) -> Result<Listing> {
    let counts_repeat = ((count - 1) as f64 * step.abs() - 360.0).abs() < 0.1 * step.abs();
    let mut listing = Listing::read(folder)?;
    let all = [&listing.projections[..], &listing.flats, &listing.darks].concat();
    let mut files =
        prefixes.iter().map(|prefix| numbered(&all, prefix)).find(|files| !files.is_empty()).unwrap_or_default();
    let prefix = prefixes[0];
    match files.last() {
        None => {
            let problem = format!(
                "its projections, TIFF files named {prefix} and a number, are not in {}; copy them there",
                folder.display()
            );
            return Err(bad_file(settings, problem));
        }
        Some(last) if files.len() + usize::from(counts_repeat) < count => {
            let problem = format!(
                "it counts {count} projections, and there are {}: one before {} or after {} is missing; copy the rest",
                files.len(),
                name(&files[0]),
                name(last)
            );
            return Err(bad_file(settings, problem));
        }
        _ => files.truncate(count + 1),
    }
    listing.take_field_folders()?;
    // The sample's name may sound like that of a flat.
    let is_field = |file: &PathBuf| !files.contains(file);
    let [flats, darks] = [listing.flats, listing.darks].map(|some| some.into_iter().filter(is_field).collect());
    Ok(Listing { projections: files, flats, darks, ..Listing::default() })
}

/// Lengths are in millimetres, and angles in degrees.
pub(super) struct Description {
    pub format: &'static str,
    pub to_axis: f64,
    pub to_detector: f64,
    pub pitch: f64,
    /// The first angle, and the step.
    pub angles: [f64; 2],
    /// Files that may list the angles as they were measured.
    pub tables: Vec<PathBuf>,
    /// The level in air, if the scanner has divided by the flats.
    pub white: Option<f64>,
    /// The row that faces the source.
    pub row: Option<f64>,
    /// The columns that a frame should have.
    pub width: Option<f64>,
}

impl Description {
    pub fn open(self, settings: &Path, mut listing: Listing) -> Result<ScanFile> {
        let (count, white) = (listing.projections.len(), self.white.filter(|&white| white > 0.0));
        if white.is_some() {
            (listing.flats, listing.darks) = Default::default();
        }
        let mut scan = from_listing(&beside(settings), listing, Vec::new())?;
        let [_, height, width] = scan.data.shape().map(|length| length as f64);
        if let Some(stated) = self.width.filter(|&stated| stated != width) {
            let path = settings.display();
            scan.warnings.push(format!(
                "{path}: its frames should be {stated} wide, but are {width}; if they were binned, the pitch is wrong"
            ));
        }
        let mut angles: Vec<f64> = (0..count).map(|view| self.angles[0] + view as f64 * self.angles[1]).collect();
        if let Some(table) = self.tables.into_iter().find(|table| table.is_file()) {
            match read_angles(&table) {
                Ok(mut listed) if listed.len().abs_diff(count) <= 1 && listed.len() > 1 => {
                    listed.push(2.0 * listed[listed.len() - 1] - listed[listed.len() - 2]);
                    angles = listed[..count].into();
                    scan.notes.push(format!("taking the angles from {}", table.display()));
                }
                Ok(listed) => {
                    let problem = format!("it has {} angles for {count} views; correct it", listed.len());
                    scan.angle_fault = Some(bad_file(&table, problem));
                }
                Err(error) => scan.angle_fault = Some(error),
            }
            scan.files.push(table);
        }
        let Self { format, to_axis, to_detector, pitch, .. } = self;
        let row = self.row.filter(|row| (1.0..height - 1.0).contains(row));
        scan.source = Some(point_source(settings, [to_axis, to_detector], row)?);
        scan.flats = white.and_then(|white| scan.uniform(white)).or(scan.flats);
        scan.files.push(settings.into());
        let (angles, pitch) = (Some(StoredAngles::degrees(angles)), Some((pitch, "mm".into())));
        Ok(ScanFile { format, angles, pitch, is_direction_open: true, ..scan })
    }
}

pub(super) fn point_source(path: &Path, [to_axis, to_detector]: [f64; 2], row: Option<f64>) -> Result<PointSource> {
    if to_axis > 0.0 && to_axis <= to_detector && to_detector < 1e9 {
        return Ok(PointSource { shape: BeamShape::Cone, to_axis, to_detector, row });
    }
    Err(bad_file(
        path,
        format!("it puts the axis {to_axis} mm from the source, and the detector {to_detector} mm; correct that"),
    ))
}
