//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::input::bad_file;
use super::locks::hold;
use crate::base::error::{Error, Result};

/// In bytes, on the usual file systems.
const LONGEST_NAME: usize = 255;

/// A hidden file that is to take the place of its target. It is removed on drop, unless it has.
pub(super) struct PartialFile {
    file: File,
    pub hidden: PathBuf,
    pub target: PathBuf,
}

impl PartialFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::with_suffix(path, ".partial")
    }

    pub fn with_suffix(path: &Path, suffix: &str) -> Result<Self> {
        let target = file_to_replace(path)?;
        let hidden = hidden_beside(&target, suffix);
        // Emptied only once locked, because it may belong to a run that is still going.
        let file = hold(&hidden).map_err(|error| create_failed(path, error))?.ok_or_else(|| in_use(path))?;
        let partial = Self { file, hidden, target };
        partial.file.set_len(0).map_err(|error| write_failed(path, error))?;
        Ok(partial)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| write_failed(&self.target, error))
    }

    /// Writes all of it, and waits for the disk: some file systems report that they are full only then.
    pub fn fill(&self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut out = io::BufWriter::new(&self.file);
        let written = write(&mut out).and_then(|()| out.flush()).and_then(|()| self.file.sync_data());
        written.map_err(|error| write_failed(&self.target, error))
    }
}

impl Drop for PartialFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.hidden);
    }
}

/// Renaming onto a link or a device would replace that, instead of writing through it.
pub(super) fn file_to_replace(path: &Path) -> Result<PathBuf> {
    let target = fs::read_link(path).and_then(|_| fs::canonicalize(path)).unwrap_or_else(|_| path.to_owned());
    if names_folder(path)
        || fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
        || target.file_name().is_none()
    {
        return Err(bad_file(path, "this is a folder or a device; give the name of a file to write"));
    }
    Ok(target)
}

pub(super) fn names_folder(path: &Path) -> bool {
    path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator)
}

/// A name that would be too long for a file system gives way to its checksum.
pub(super) fn hidden_beside(file: &Path, suffix: &str) -> PathBuf {
    let name = file.file_name().unwrap_or_default();
    if name.len() <= LONGEST_NAME && 1 + name.len() + suffix.len() > LONGEST_NAME {
        return file.with_file_name(format!(".{:08x}{suffix}", crc32fast::hash(name.as_encoded_bytes())));
    }
    file.with_file_name(OsString::from_iter([".".as_ref(), name, suffix.as_ref()]))
}

/// `None` if it is not known.
pub(crate) fn free_space(folder: &Path) -> Option<u64> {
    // File systems that keep no count report a size of zero.
    fs4::statvfs(folder).ok().filter(|disk| disk.total_space() > 0).map(|disk| disk.free_space())
}

/// Fails if the disk is known to lack room for `bytes` at `path`, a folder or a file that need not exist yet.
pub(super) fn require_space(path: &Path, bytes: u64) -> Result<()> {
    let folder = if path.is_dir() { path.to_owned() } else { path.with_file_name(".") };
    match free_space(&folder) {
        Some(free) if free < bytes => Err(Error::failure(format!(
            "{}: it needs {} MB, but the disk has {} MB free; make room or choose another folder",
            path.display(),
            bytes.div_ceil(1_000_000),
            free / 1_000_000
        ))),
        _ => Ok(()),
    }
}

pub(super) fn in_use(path: &Path) -> Error {
    bad_file(path, "another run is writing it; wait for that or choose another name")
}

pub(super) fn create_failed(path: &Path, error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::NotFound => bad_file(path, "its folder does not exist; create it or choose another"),
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => write_failed(path, error),
        _ => bad_file(path, format!("cannot write there ({error}); choose another folder or name")),
    }
}

pub(super) fn write_failed(path: &Path, error: io::Error) -> Error {
    Error::failure(format!("{}: writing failed ({error}); make room or choose another folder", path.display()))
}
