//! Keeps a second run off a file that one is writing, and lets anyone read it meanwhile.

use std::fs::{File, OpenOptions};
use std::io;
use std::path::Path;

/// Windows enforces a lock on readers too, so there the file is opened without sharing the right to write.
#[cfg(windows)]
fn open_alone(options: &mut OpenOptions, path: &Path, _writes: bool) -> io::Result<Option<File>> {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    const FILE_SHARE_DELETE: u32 = 4;
    const ERROR_SHARING_VIOLATION: i32 = 32;
    match options.share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE).open(path) {
        Err(error) if error.raw_os_error() == Some(ERROR_SHARING_VIOLATION) => Ok(None),
        file => file.map(Some),
    }
}

/// Some network file systems have no locks, which is no reason to stop.
#[cfg(not(windows))]
fn open_alone(options: &mut OpenOptions, path: &Path, writes: bool) -> io::Result<Option<File>> {
    let file = options.open(path)?;
    let locked = if writes { file.try_lock() } else { file.try_lock_shared() };
    Ok((!matches!(locked, Err(std::fs::TryLockError::WouldBlock))).then_some(file))
}

/// Opens or creates a file, and keeps its contents. `None` if another run holds it.
pub(super) fn hold(path: &Path) -> io::Result<Option<File>> {
    open_alone(File::options().read(true).write(true).create(true).truncate(false), path, true)
}

pub(super) fn is_held(path: &Path) -> bool {
    open_alone(File::options().read(true), path, false).is_ok_and(|file| file.is_none())
}
