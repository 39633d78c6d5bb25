//! A result as one TIFF file per slice, in a folder that other jobs may share.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use super::names::{journal_name, journal_range, slice_name, slice_number, torn_slice_number};
use super::store::{Store, expect_bytes, hash_values};
use super::target::Target;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::io::VoxelSize;
use crate::io::encoding::{Encoding, in_bytes};
use crate::io::input::bad_file;
use crate::io::partial::{PartialFile, create_failed, in_use, require_space, write_failed};

pub(super) struct SliceFolder {
    path: PathBuf,
    /// The numbers in the names of this job's files.
    range: Range<usize>,
    whole_scan: bool,
    encoding: Encoding,
    slice_length: usize,
    created: bool,
}

impl SliceFolder {
    pub fn create(
        path: &Path,
        [slices, height, width]: [usize; 3],
        voxel: Option<&VoxelSize>,
        first_slice: usize,
        whole_scan: bool,
    ) -> Result<Self> {
        let created = match fs::create_dir(path) {
            Ok(()) => true,
            Err(_) if path.is_dir() => false,
            Err(error) => return Err(create_failed(path, error)),
        };
        let (range, encoding) = (first_slice..first_slice + slices, Encoding::tiff(&[height, width], voxel));
        Ok(Self { path: path.into(), range, whole_scan, encoding, slice_length: height * width, created })
    }

    fn slice_path(&self, slice: usize) -> PathBuf {
        self.path.join(slice_name(self.range.start + slice))
    }

    /// The files whose names `parse` accepts.
    fn list<T>(&self, parse: fn(&str) -> Option<T>) -> Result<Vec<(PathBuf, T)>> {
        let entries = fs::read_dir(&self.path).map_err(|error| create_failed(&self.path, error))?;
        Ok(entries.flatten().filter_map(|entry| Some((entry.path(), parse(entry.file_name().to_str()?)?))).collect())
    }

    /// The journals of other jobs whose slices this one would replace.
    fn rival_journals(&self) -> Result<Vec<(PathBuf, Range<usize>)>> {
        let overlaps = |other: &Range<usize>| other.start < self.range.end && self.range.start < other.end;
        let mut journals = self.list(journal_range)?;
        journals.retain(|(_, range)| *range != self.range && (self.whole_scan || overlaps(range)));
        Ok(journals)
    }
}

impl Store for SliceFolder {
    fn journal_path(&self) -> PathBuf {
        self.path.join(journal_name(&self.range))
    }

    fn check_conflicts(&self, target: &Target, resumed: bool) -> Result<()> {
        let (path, own) = (self.path.clone(), self.range.clone());
        let rivals = self.rival_journals()?;
        let is_locked =
            |path| File::open(path).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)));
        if rivals.iter().any(|(path, _)| is_locked(path)) {
            return Err(in_use(&self.path));
        }
        if resumed || target.force {
            return Ok(());
        }
        let slices = self.list(slice_number)?;
        if !target.resumable && !slices.is_empty() {
            return Err(bad_file(&path, "it already holds slices; remove them or choose another folder"));
        }
        if !target.resume && !slices.is_empty() {
            return Fault::HoldsSlices { path }.raise();
        }
        if let Some((_, other)) =
            rivals.iter().find(|(_, other)| slices.iter().any(|(_, number)| other.contains(number)))
        {
            return Fault::HoldsOtherJob { path, other: other.clone(), own }.raise();
        }
        match slices.iter().find(|(_, number)| self.whole_scan && !self.range.contains(number)) {
            Some((_, number)) => Fault::HoldsOtherSlice { path, slice: *number, own }.raise(),
            None => Ok(()),
        }
    }

    fn require_space(&self) -> Result<()> {
        let held = self.list(slice_number)?.into_iter().filter(|(_, number)| self.range.contains(number));
        let held: u64 = held.filter_map(|(path, _)| Some(fs::metadata(path).ok()?.len())).sum();
        let needed = self.range.len() as u64 * self.encoding.file_length(self.slice_length);
        require_space(&self.path, needed.saturating_sub(held))
    }

    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        let mut file = File::open(self.slice_path(slice))?;
        expect_bytes(&mut file, &self.encoding.preamble)?;
        hash_values(&mut file, self.slice_length, hasher)
    }

    fn clear(&mut self) -> Result<()> {
        let mut slices = [self.list(slice_number)?, self.list(torn_slice_number)?].concat();
        slices.retain(|(_, number)| self.whole_scan || self.range.contains(number));
        let journals = self.rival_journals()?.into_iter().map(|(path, _)| path);
        journals.chain(slices.into_iter().map(|(path, _)| path)).try_for_each(|path| match fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(write_failed(&path, error)),
            _ => Ok(()),
        })
    }

    fn write(&mut self, first: usize, values: &[f32]) -> Result<()> {
        (first..).zip(values.chunks(self.slice_length)).try_for_each(|(slice, values)| {
            let mut file = PartialFile::create(&self.slice_path(slice))?;
            file.write(&self.encoding.preamble)?;
            in_bytes(values, |bytes| file.write(bytes))?;
            file.commit_unsynced()
        })
    }

    fn finish(&mut self) -> Result<bool> {
        Ok(true)
    }
}

impl Drop for SliceFolder {
    fn drop(&mut self) {
        if self.created {
            // Fails, as it should, unless the folder is still empty.
            let _ = fs::remove_dir(&self.path);
        }
    }
}
