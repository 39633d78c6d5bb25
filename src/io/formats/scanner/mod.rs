//! What laboratory scanners leave on disk. Their files give the distances, the pitch and the angles. Makers and readers
//! disagree on signs, so the centre, the tilt and the direction of rotation are left to the data.

mod frames;
mod nikon;
mod rx;
mod settings;
mod skyscan;
mod tescan;
mod thermal;
mod waygate;
mod zeiss;

use std::path::{Path, PathBuf};

use crate::base::error::Result;
use crate::io::formats::folder::{Listing, abridged, name, stem};
use crate::io::input::{Input, bad_file};
use crate::io::scan_file::ScanFile;

type Reader = fn(&Path) -> Result<ScanFile>;

fn reader(path: &Path) -> Option<Reader> {
    let name = name(path).to_lowercase();
    Some(match name.rsplit_once('.')? {
        (_, "xtekct" | "xtekhelixct") => nikon::open,
        (_, "log") if skyscan::is_log(path) => skyscan::open,
        (_, "pca") => waygate::open,
        (_, "txrm") => zeiss::open,
        ("unireconstruction", "xml") | ("geom" | "geometry", "csv") => rx::open,
        (stem, "txt") if stem.starts_with("acquisition settings") => tescan::open,
        _ => return None,
    })
}

fn open(reader: Reader, path: &Path) -> Result<ScanFile> {
    reader(path).map(|scan| ScanFile { is_from_scanner: true, ..scan })
}

/// `None` unless it is a scanner's file.
pub(in crate::io) fn open_file(input: &mut Input) -> Option<Result<ScanFile>> {
    let is_compound = input.holds(0, zeiss::SIGNATURE);
    reader(&input.path).or(is_compound.then_some(zeiss::open as Reader)).map(|reader| open(reader, &input.path))
}

/// `None` unless it holds a scanner's file.
pub(in crate::io) fn open_folder(folder: &Path) -> Option<Result<ScanFile>> {
    let is_of_scan = |path: &PathBuf| {
        let stem = stem(path).to_lowercase();
        !stem.starts_with('.') && !["_rec", "_drift"].iter().any(|end| stem.ends_with(end)) && reader(path).is_some()
    };
    let mut files: Vec<PathBuf> = Listing::read(folder).ok()?.strays.into_iter().filter(is_of_scan).collect();
    // Nikon's program leaves a copy for each reconstruction, under a longer name. RX's two files belong together, as
    // do SkyScan's connected scans.
    let all = files.clone();
    let is_copy = |file: &PathBuf, of: &PathBuf| match name(of).to_lowercase() {
        other if other.ends_with(".xtekct") => {
            file != of && file.extension() == of.extension() && stem(file).starts_with(&stem(of))
        }
        other if other.ends_with(".log") => {
            let own = stem(file);
            skyscan::is_part(&own)
                && own
                    .rsplit_once('~')
                    .is_some_and(|whole| whole.0.trim_end_matches('_') == stem(of).trim_end_matches('_'))
        }
        other => other.ends_with(".xml") && name(file).to_lowercase().ends_with(".csv"),
    };
    files.retain(|file| !all.iter().any(|other| is_copy(file, other)));
    match &files[..] {
        [] => None,
        [file] => reader(file).map(|reader| open(reader, file)),
        _ => {
            let names = abridged(files.iter().map(|file| name(file)));
            Some(Err(bad_file(folder, format!("it holds the settings of several scans; give one of {names}"))))
        }
    }
}
