//! What one folder holds, by kind.

use std::fs;
use std::path::{Path, PathBuf};

use super::names::{name, stem};
use super::numbering::{natural_key, numbers};
use super::role::{Role, words};
use crate::base::error::Result;
use crate::io::formats::frames::FrameFormat;
use crate::io::input::bad_file;

/// Each list is in natural order.
#[derive(Default)]
pub(in crate::io) struct Listing {
    pub projections: Vec<PathBuf>,
    pub flats: Vec<PathBuf>,
    pub darks: Vec<PathBuf>,
    pub folders: Vec<PathBuf>,
    pub strays: Vec<PathBuf>,
    pub format: FrameFormat,
}

impl Listing {
    /// With TIFF files for its frames.
    pub fn read(folder: &Path) -> Result<Self> {
        Self::of(folder, FrameFormat::Tiff)
    }

    pub(super) fn of(folder: &Path, format: FrameFormat) -> Result<Self> {
        let paths = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> =
            paths.map_err(|error| bad_file(folder, format!("cannot list it ({error}); check its permissions")))?;
        paths.sort_by_cached_key(|path| (natural_key(path), path.clone()));
        let mut listing = Self { format, ..Self::default() };
        for path in paths {
            let name = name(&path).to_lowercase();
            if name.starts_with('.') {
                // The journal of a folder of results belongs there.
                listing.strays.extend((!name.ends_with(".journal")).then_some(path));
            } else if path.is_dir() {
                listing.folders.push(path);
            } else if format.claims(&path) {
                listing.files_for(Role::of(&stem(&path), &[])).push(path);
            } else {
                listing.strays.push(path);
            }
        }
        Ok(listing)
    }

    fn files_for(&mut self, role: Role) -> &mut Vec<PathBuf> {
        match role {
            Role::Projection => &mut self.projections,
            Role::Flat => &mut self.flats,
            Role::Dark => &mut self.darks,
        }
    }

    /// Adds the flats and the darks in subfolders, unless there are some among the files.
    pub fn take_field_folders(&mut self) -> Result<()> {
        let missing = [(Role::Flat, self.flats.is_empty()), (Role::Dark, self.darks.is_empty())];
        for subfolder in std::mem::take(&mut self.folders) {
            let role = Role::of_folder(&name(&subfolder));
            if missing.contains(&(role, true)) {
                let mut inner = Self::of(&subfolder, self.format)?;
                self.files_for(role).extend(inner.take_frames());
                self.strays.extend(inner.strays);
            } else {
                self.folders.push(subfolder);
            }
        }
        Ok(())
    }

    /// Empties the three lists of frames.
    pub fn take_frames(&mut self) -> Vec<PathBuf> {
        let mut all = [&mut self.projections, &mut self.flats, &mut self.darks].map(std::mem::take).concat();
        all.sort_by_cached_key(|path| natural_key(path));
        all
    }

    /// Sorts the files again, without the words that all their names share.
    pub fn ignore_shared_words(&mut self) {
        let all = self.take_frames();
        let mut shared = all.first().map(|first| words(&stem(first))).unwrap_or_default();
        shared.retain(|word| all.iter().all(|path| words(&stem(path)).contains(word)));
        for path in all {
            self.files_for(Role::of(&stem(&path), &shared)).push(path);
        }
    }

    /// A picture such as `overview.tif` among numbered frames is no projection.
    pub fn skip_unnumbered(&mut self) {
        let (unnumbered, numbered): (Vec<_>, Vec<_>) =
            self.projections.iter().cloned().partition(|path| numbers(path).is_empty());
        if numbered.len() > unnumbered.len() {
            self.projections = numbered;
            self.strays.extend(unnumbered);
        }
    }
}
