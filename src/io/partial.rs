//! Files that appear whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::input::bad_file;
use crate::error::{Error, Result};

/// Replaces the file at `path` with `bytes` in one step.
pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = PartialFile::create(path)?;
    file.write(bytes)?;
    file.commit()
}

/// Fails if a file could not be written at `path`. Leaves nothing behind.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    PartialFile::with_suffix(path, ".probe")?.write(&[0])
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
        // Renaming onto a link or a device would replace that, instead of writing through it.
        let target = fs::read_link(path).and_then(|_| fs::canonicalize(path)).unwrap_or_else(|_| path.to_owned());
        let is_other = fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
            || path.to_string_lossy().ends_with(std::path::is_separator);
        let Some(name) = target.file_name().filter(|_| !is_other) else {
            return Err(bad_file(path, "this is a folder or a device; give the name of a file to write"));
        };
        let hidden = target.with_file_name(OsString::from_iter([".".as_ref(), name, suffix.as_ref()]));
        // Emptied only once locked, because it may belong to a run that is still going.
        let file = File::options().write(true).create(true).truncate(false).open(&hidden);
        let file = file.map_err(|error| match error.kind() {
            ErrorKind::NotFound => bad_file(path, "its folder does not exist; create it or choose another"),
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded => write_failed(path, error),
            _ => bad_file(path, format!("cannot write there ({error}); choose another folder or name")),
        })?;
        // Some network file systems have no locks, which is no reason to stop.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(bad_file(path, "another run is writing it; wait for that or choose another name"));
        }
        let partial = Self { file, hidden, target, committed: false };
        partial.file.set_len(0).map_err(|error| write_failed(path, error))?;
        Ok(partial)
    }

    /// Fails if the disk is known to lack room for `bytes`.
    pub fn require_space(&self, bytes: u64) -> Result<()> {
        // File systems that keep no count report a size of zero.
        match fs4::statvfs(&self.hidden) {
            Ok(disk) if disk.total_space() > 0 && disk.free_space() < bytes => Err(Error::failure(format!(
                "{}: it needs {} MB, but the disk has {} MB free; make room or choose another folder",
                self.target.display(),
                bytes.div_ceil(1_000_000),
                disk.free_space() / 1_000_000
            ))),
            _ => Ok(()),
        }
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(|error| write_failed(&self.target, error))
    }

    pub fn commit(mut self) -> Result<()> {
        // Some file systems report a full disk only when asked to sync.
        let renamed = self.file.sync_data().and_then(|()| fs::rename(&self.hidden, &self.target));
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

fn write_failed(path: &Path, error: io::Error) -> Error {
    Error::failure(format!("{}: writing failed ({error}); make room or choose another folder", path.display()))
}
