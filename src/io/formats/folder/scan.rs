//! Decides which files of a folder make up the scan.

use std::path::{Path, PathBuf};

use super::listing::Listing;
use super::names::{abridged, name, stem};
use super::numbering::{before_missing, irregularities, pattern_of, series};
use super::role::Role;
use super::stack::FolderStack;
use crate::base::error::Result;
use crate::io::formats::dicom::instance_number;
use crate::io::formats::frames::FrameFormat;
use crate::io::input::bad_file;
use crate::io::{ScanFile, Stack, StoredAngles, is_url};

/// The views outnumber another series at least this many times, or the choice is left to the user.
const CLEAR_LEAD: usize = 2;

/// Fewer of a detector's files than this may be previews themselves.
const SERIES: usize = 3;

/// Whether a path stands for some files of a folder, as `scan/p_*.tif` does.
pub(crate) fn is_pattern(path: &Path) -> bool {
    !path.exists() && !is_url(path) && name(path).contains(['*', '?', '['])
}

pub(in crate::io) fn open(path: &Path) -> Result<ScanFile> {
    let mut notes = Vec::new();
    let (folder, mut listing) = if is_pattern(path) {
        let folder = path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
        (folder, matching(folder, path)?)
    } else {
        (path, gather(path, &mut notes)?)
    };
    let (before_gap, is_by_name) = match by_instance(&listing) {
        Some(numbered) => {
            let step = numbered.windows(2).map(|pair| pair[1].0 - pair[0].0).min();
            let gap =
                numbered.windows(2).find(|pair| Some(pair[1].0 - pair[0].0) != step).map(|pair| pair[0].1.clone());
            listing.projections = numbered.into_iter().map(|file| file.1).collect();
            (gap, false)
        }
        None => {
            (!is_pattern(path)).then(|| keep_longest_series(path, &mut listing, &mut notes)).transpose()?;
            (before_missing(&listing.projections, &[&listing.flats[..], &listing.darks].concat()).cloned(), true)
        }
    };
    let missing = |file: PathBuf| {
        let file = name(&file);
        bad_file(
            folder,
            format!("the frame after {file} is missing, so the views are not equally spaced; copy it there"),
        )
    };
    let mut scan = from_listing(folder, listing, notes)?;
    scan.warnings.retain(|_| is_by_name);
    Ok(ScanFile { angle_fault: before_gap.filter(|_| scan.angles.is_none()).map(missing), ..scan })
}

/// DICOM files in the order that they state, if each has a number of its own. Their names often say nothing.
fn by_instance(listing: &Listing) -> Option<Vec<(i64, PathBuf)>> {
    let files = (listing.format == FrameFormat::Dicom).then_some(&listing.projections)?;
    let mut numbered: Vec<_> =
        files.iter().map(|file| Some((instance_number(file)?, file.clone()))).collect::<Option<_>>()?;
    numbered.sort();
    numbered.windows(2).all(|pair| pair[0].0 < pair[1].0).then_some(numbered)
}

/// The format of which `count` finds most frames. Pictures count only where there is no series of a detector's own files.
fn commonest(count: impl Fn(FrameFormat) -> Result<usize>) -> Result<FrameFormat> {
    let most = |are_pictures: bool| {
        let mut formats = FrameFormat::ALL.into_iter().filter(|format| format.is_picture() == are_pictures);
        formats.try_fold((0, FrameFormat::Tiff), |most, format| {
            count(format).map(|count| if count > most.0 { (count, format) } else { most })
        })
    };
    let own = most(false)?;
    let pictures = (own.0 < SERIES).then(|| most(true)).transpose()?;
    Ok(pictures.filter(|pictures| pictures.0 > SERIES * own.0).unwrap_or(own).1)
}

fn matching(folder: &Path, path: &Path) -> Result<Listing> {
    let pattern =
        glob::Pattern::new(&name(path)).map_err(|error| bad_file(path, format!("this is no pattern ({error})")))?;
    let matches = |file: &PathBuf| pattern.matches(&name(file));
    let format =
        commonest(|format| Ok(Listing::of(folder, format)?.take_frames().into_iter().filter(matches).count()))?;
    let mut listing = Listing::of(folder, format)?;
    listing.projections.retain(matches);
    if listing.projections.is_empty() {
        let projections: Vec<PathBuf> = listing.take_frames().into_iter().filter(matches).collect();
        let none = bad_file(path, "no frame has such a name; check the pattern");
        return if projections.is_empty() {
            Err(none)
        } else {
            Ok(Listing { projections, format, ..Listing::default() })
        };
    }
    listing.take_field_folders()?;
    Ok(Listing { strays: Vec::new(), folders: Vec::new(), ..listing })
}

/// Flats or darks alone may well form several series.
fn keep_longest_series(folder: &Path, listing: &mut Listing, notes: &mut Vec<String>) -> Result<()> {
    let all = series(&listing.projections);
    let are_fields = |role| listing.projections.iter().all(|file| Role::of(&stem(file), &[]) == role);
    if all.len() < 2 || ((are_fields(Role::Flat) || are_fields(Role::Dark)) && listing.flats.is_empty()) {
        return Ok(());
    }
    let counted =
        |some: &[Vec<PathBuf>]| abridged(some.iter().map(|files| format!("{} ({})", pattern_of(files), files.len())));
    if all[0].len() < CLEAR_LEAD * all[1].len() {
        let example = all[0][0].with_file_name(pattern_of(&all[0]));
        let (count, series, example) = (all.len(), counted(&all), example.display());
        return Err(bad_file(
            folder,
            format!("its frames form {count} series, {series}; pick one with a pattern in quotes, as in \"{example}\""),
        ));
    }
    notes.push(format!("of {} series, reading {} and skipping {}", all.len(), counted(&all[..1]), counted(&all[1..])));
    listing.projections = all.into_iter().next().unwrap_or_default();
    Ok(())
}

pub(in crate::io) fn from_listing(folder: &Path, listing: Listing, mut notes: Vec<String>) -> Result<ScanFile> {
    let Listing { projections, flats, darks, folders, strays, format } = listing;
    let warnings = irregularities(&projections);
    let files = [&projections[..], &flats, &darks].concat();
    let (data, first, angles) = FolderStack::open(projections)?;
    let mut orientations = [data.orientation; 3];
    let mut open_reference = |files: Vec<PathBuf>, index: usize, kind: &str| -> Result<Option<Box<dyn Stack>>> {
        if files.is_empty() {
            return Ok(None);
        }
        notes.push(format!("taking as {kind}, by name: {}", abridged(files.iter().map(|file| name(file)))));
        let (stack, ..) = FolderStack::open(files)?;
        stack.require_size_of(&data)?;
        orientations[index] = stack.orientation;
        Ok(Some(Box::new(stack)))
    };
    let (flats, darks) = (open_reference(flats, 1, "flats")?, open_reference(darks, 2, "darks")?);
    if !strays.is_empty() || !folders.is_empty() {
        notes.push(format!("skipping {}", abridged(folders.iter().chain(&strays).map(|path| name(path)))));
    }
    let [notes, warnings] =
        [notes, warnings].map(|lines| lines.iter().map(|line| format!("{}: {line}", folder.display())).collect());
    // A motor that was not read out has one angle throughout.
    let angles = angles.filter(|angles| angles.iter().any(|&angle| angle != angles[0])).map(StoredAngles::degrees);
    let ScanFile { metadata, pitch, source, beam_fault, is_direction_open, .. } = first;
    let scan = ScanFile { metadata, pitch, source, beam_fault, ..ScanFile::bare(format.folder_name(), data, files) };
    let is_direction_open = is_direction_open && angles.is_some();
    Ok(ScanFile { flats, darks, angles, is_direction_open, notes, warnings, orientations, ..scan })
}

/// A listing that has projections, and among its folders only those that go unused.
fn gather(folder: &Path, notes: &mut Vec<String>) -> Result<Listing> {
    let count = |listing: &Listing| listing.projections.len() + listing.flats.len() + listing.darks.len();
    let format = commonest(|format| {
        let own = Listing::of(folder, format)?;
        let inner = own.folders.iter().filter_map(|inner| Listing::of(inner, format).ok());
        Ok(inner.map(|inner| count(&inner)).fold(count(&own), usize::max))
    })?;
    let mut listing = Listing::of(folder, format)?;
    if listing.projections.is_empty() {
        match take_subfolder(folder, &mut listing)? {
            Some(subfolder) => notes.push(format!("reading the projections in its subfolder {subfolder}")),
            None => listing.ignore_shared_words(),
        }
    }
    if listing.projections.is_empty() {
        return match (listing.flats.is_empty(), listing.darks.is_empty()) {
            (true, true) => Err(bad_file(
                folder,
                "this is a folder with no TIFF, FITS, EDF, DICOM or picture files; give a folder of frames, or a file",
            )),
            (false, false) => Err(bad_file(
                folder,
                "by their names it holds flats and darks, but no projections; put each kind in a folder of its own",
            )),
            _ => Ok(Listing { projections: listing.take_frames(), ..listing }),
        };
    }
    if format != FrameFormat::Dicom {
        listing.skip_unnumbered();
    }
    listing.take_field_folders()?;
    Ok(listing)
}

/// Adds the files of the one subfolder that holds projections, if there is one, and returns its name.
fn take_subfolder(folder: &Path, listing: &mut Listing) -> Result<Option<String>> {
    let with_projections = |(index, path): (usize, &PathBuf)| {
        let inner = Listing::of(path, listing.format).ok().filter(|inner| !inner.projections.is_empty())?;
        (Role::of_folder(&name(path)) == Role::Projection).then_some((index, inner))
    };
    let mut found: Vec<_> = listing.folders.iter().enumerate().filter_map(with_projections).collect();
    // Beside the views may lie a single frame for finding the axis.
    let most = found.iter().map(|(_, inner)| inner.projections.len()).max().unwrap_or(0);
    found.retain(|(_, inner)| 10 * inner.projections.len() > most);
    if found.len() > 1 {
        let names = abridged(found.iter().map(|(index, _)| name(&listing.folders[*index])));
        return Err(bad_file(folder, format!("several of its subfolders hold frames; give one of {names}")));
    }
    let Some((index, inner)) = found.pop() else { return Ok(None) };
    let subfolder = listing.folders.remove(index);
    listing.projections = inner.projections;
    listing.flats.extend(inner.flats);
    listing.darks.extend(inner.darks);
    listing.folders.extend(inner.folders);
    listing.strays.extend(inner.strays);
    Ok(Some(name(&subfolder)))
}
