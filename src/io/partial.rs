//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::input::bad_file;
use crate::base::error::{Error, Result};

/// In bytes, on the usual file systems.
const LONGEST_NAME: usize = 255;

/// Replaces the file at `path` with `bytes` in one step.
pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    write_whole_with(path, |out| out.write_all(bytes))
}

/// The same for bytes that are too many to hold.
pub(crate) fn write_whole_with(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let file = PartialFile::create(path)?;
    let mut out = io::BufWriter::new(&file.file);
    write(&mut out).and_then(|()| out.flush()).map_err(|error| write_failed(path, error))?;
    drop(out);
    file.commit()
}

/// Fails if a file could not be written at `path`. Leaves nothing behind.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    // As long as the suffix of the file that will be written.
    PartialFile::with_suffix(path, ".probing")?.write(&[0])
}

/// A hidden file that takes the place of its target on [`commit`](Self::commit), and is removed otherwise.
pub(super) struct PartialFile {
    file: File,
    hidden: PathBuf,
    pub target: PathBuf,
    committed: bool,
}

impl PartialFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::with_suffix(path, ".partial")
    }

    fn with_suffix(path: &Path, suffix: &str) -> Result<Self> {
        let target = file_to_replace(path)?;
        let hidden = hidden_beside(&target, suffix);
        // Emptied only once locked, because it may belong to a run that is still going.
        let file = File::options().write(true).create(true).truncate(false).open(&hidden);
        let file = file.map_err(|error| create_failed(path, error))?;
        // Some network file systems have no locks, which is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(in_use(path));
        }
        let partial = Self { file, hidden, target, committed: false };
        partial.file.set_len(0).map_err(|error| write_failed(path, error))?;
        Ok(partial)
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| write_failed(&self.target, error))
    }

    pub fn commit(self) -> Result<()> {
        // Some file systems report a full disk only when asked to sync.
        self.file.sync_data().map_err(|error| write_failed(&self.target, error))?;
        self.commit_unsynced()
    }

    /// For files that come by the thousand, where waiting for the disk each time would cost too much.
    pub fn commit_unsynced(mut self) -> Result<()> {
        let renamed = fs::rename(&self.hidden, &self.target);
        self.committed = renamed.is_ok();
        renamed.map_err(|error| write_failed(&self.target, error))
    }
}

impl Drop for PartialFile {
    fn drop(&mut self) {
        if !self.committed {
            let _ = fs::remove_file(&self.hidden);
        }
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
