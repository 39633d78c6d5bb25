//! Decides which files of a folder make up the scan.

use std::mem::take;
use std::path::{Path, PathBuf};

use super::listing::Listing;
use super::names::{abridged, name};
use super::numbering::irregularities;
use super::role::Role;
use super::stack::FolderStack;
use crate::base::error::Result;
use crate::io::input::bad_file;
use crate::io::{ScanFile, Stack};

pub(in crate::io) fn open(folder: &Path) -> Result<ScanFile> {
    let mut notes = Vec::new();
    let Listing { projections, flats, darks, folders, strays } = gather(folder, &mut notes)?;
    let warnings = irregularities(&projections);
    let files = [&projections[..], &flats, &darks].concat();
    let data = FolderStack::open(projections)?;
    let mut open_reference = |files: Vec<PathBuf>, kind: &str| -> Result<Option<Box<dyn Stack>>> {
        if files.is_empty() {
            return Ok(None);
        }
        notes.push(format!("taking as {kind}, by name: {}", abridged(files.iter().map(|file| name(file)))));
        let stack = FolderStack::open(files)?;
        stack.require_size_of(&data)?;
        Ok(Some(Box::new(stack)))
    };
    let (flats, darks) = (open_reference(flats, "flats")?, open_reference(darks, "darks")?);
    if !strays.is_empty() || !folders.is_empty() {
        notes.push(format!("skipping {}", abridged(folders.iter().chain(&strays).map(|path| name(path)))));
    }
    let [notes, warnings] =
        [notes, warnings].map(|lines| lines.iter().map(|line| format!("{}: {line}", folder.display())).collect());
    Ok(ScanFile { flats, darks, notes, warnings, ..ScanFile::bare("TIFF folder", data, files) })
}

/// A listing that has projections, and among its folders only those that go unused.
fn gather(folder: &Path, notes: &mut Vec<String>) -> Result<Listing> {
    let mut listing = Listing::read(folder)?;
    if listing.projections.is_empty() {
        match take_subfolder(folder, &mut listing)? {
            Some(subfolder) => notes.push(format!("reading the projections in its subfolder {subfolder}")),
            None => listing.ignore_shared_words(),
        }
    }
    if listing.projections.is_empty() {
        return match (listing.flats.is_empty(), listing.darks.is_empty()) {
            (true, true) => {
                Err(bad_file(folder, "this is a folder with no TIFF files; give a folder of .tif frames, or a file"))
            }
            (false, false) => Err(bad_file(
                folder,
                "by their names it holds flats and darks, but no projections; put each kind in a folder of its own",
            )),
            _ => Ok(Listing { projections: listing.take_tiffs(), ..listing }),
        };
    }
    listing.skip_unnumbered();
    let missing = [(Role::Flat, listing.flats.is_empty()), (Role::Dark, listing.darks.is_empty())];
    for subfolder in take(&mut listing.folders) {
        let role = Role::of_folder(&name(&subfolder));
        if missing.contains(&(role, true)) {
            let mut inner = Listing::read(&subfolder)?;
            listing.files_for(role).extend(inner.take_tiffs());
            listing.strays.extend(inner.strays);
        } else {
            listing.folders.push(subfolder);
        }
    }
    Ok(listing)
}

/// Adds the files of the one subfolder that holds projections, if there is one, and returns its name.
fn take_subfolder(folder: &Path, listing: &mut Listing) -> Result<Option<String>> {
    let with_projections = |(index, path): (usize, &PathBuf)| {
        let inner = Listing::read(path).ok().filter(|inner| !inner.projections.is_empty())?;
        (Role::of_folder(&name(path)) == Role::Projection).then_some((index, inner))
    };
    let mut found: Vec<_> = listing.folders.iter().enumerate().filter_map(with_projections).collect();
    if found.len() > 1 {
        let names = abridged(found.iter().map(|(index, _)| name(&listing.folders[*index])));
        return Err(bad_file(folder, format!("several of its subfolders hold TIFF files; give one of {names}")));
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
