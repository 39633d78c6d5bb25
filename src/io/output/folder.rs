//! A result as one TIFF file per slice, in a folder that other jobs may share.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use super::Target;
use super::store::{Store, expect_bytes, hash_values};
use crate::base::array::Array;
use crate::base::error::Result;
use crate::io::VoxelSize;
use crate::io::encoding::{Encoding, in_bytes, output_shape};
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
        self.path.join(format!("slice_{:05}.tif", self.range.start + slice))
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

fn slice_number(name: &str) -> Option<usize> {
    let number = name.strip_prefix("slice_")?.strip_suffix(".tif")?.parse().ok()?;
    (name == format!("slice_{number:05}.tif")).then_some(number)
}

fn torn_slice_number(name: &str) -> Option<usize> {
    slice_number(name.strip_prefix('.')?.strip_suffix(".partial")?)
}

fn journal_range(name: &str) -> Option<Range<usize>> {
    let (start, end) = name.strip_prefix(".slices_")?.strip_suffix(".journal")?.split_once('-')?;
    Some(start.parse().ok()?..end.parse().ok()?)
}

impl Store for SliceFolder {
    fn journal_path(&self) -> PathBuf {
        self.path.join(format!(".slices_{:05}-{:05}.journal", self.range.start, self.range.end))
    }

    fn check_conflicts(&self, target: &Target, resumed: bool) -> Result<()> {
        let refuse = |problem: String| Err(bad_file(&self.path, problem));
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
        if !target.resume && !slices.is_empty() {
            return refuse("it already holds slices; add --resume to keep them, or --force to replace them".into());
        }
        let Range { start, end } = self.range;
        if let Some((_, other)) =
            rivals.iter().find(|(_, other)| slices.iter().any(|(_, number)| other.contains(number)))
        {
            return refuse(format!(
                "it holds a job on the slices {}:{}, and this one is on {start}:{end}; resume with the same rows, or use --force to replace it",
                other.start, other.end
            ));
        }
        match slices.iter().find(|(_, number)| self.whole_scan && !self.range.contains(number)) {
            Some((_, number)) => refuse(format!(
                "it holds slice {number}, which is not among this job's {start}:{end}; use --force to remove it"
            )),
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

/// Writes a whole array, with no journal, to a folder that holds no slices yet.
pub(in crate::io) fn write_folder(path: &Path, array: &Array, voxel: Option<&VoxelSize>) -> Result<()> {
    let mut folder = SliceFolder::create(path, output_shape(path, array.shape())?, voxel, 0, true)?;
    if !folder.list(slice_number)?.is_empty() {
        return Err(bad_file(path, "it already holds slices; remove them or choose another folder"));
    }
    folder.require_space()?;
    folder.write(0, array.values())
}
