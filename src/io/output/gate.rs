//! The one way by which a file takes its place. It never costs the user a file.

use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::names::is_result;
use super::ownership::{Kind, Owner};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Observer;
use crate::io::formats::zarr::is_zarr;
use crate::io::partial::{PartialFile, hidden_beside, write_failed};

/// Decides which files may be replaced, and puts new ones in their place.
///
/// It never replaces what the job reads. Without `force`, it replaces only a file of the same kind that tomogrid wrote.
/// Where that cannot be told, the old file is kept as `NAME.bak`, with a warning.
#[derive(Clone)]
pub struct Gate<'a> {
    reads: HashSet<PathBuf>,
    force: bool,
    observer: &'a dyn Observer,
}

/// The same for every spelling of one file, whether or not it and its folders exist yet.
fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.components().next_back()) {
        (Some(folder), Some(name)) if folder.as_os_str().is_empty() && path != Path::new(".") => {
            real_path(Path::new(".")).join(name)
        }
        (Some(folder), Some(name)) if !folder.as_os_str().is_empty() => real_path(folder).join(name),
        _ => path.into(),
    })
}

/// `path` with `word` and a number worked into its name by `name`, such that nothing lies there.
pub(super) fn unused(word: &str, name: impl Fn(&str) -> PathBuf) -> PathBuf {
    let mut candidates = std::iter::once(name(word)).chain((2..).map(|number| name(&format!("{word}{number}"))));
    candidates.find(|path| path.symlink_metadata().is_err()).expect("a folder holds finitely many names")
}

/// A free name for a file that cannot have its own. It keeps the extension, so that the file still opens.
pub(crate) fn other_name(path: &Path) -> PathBuf {
    unused("new", |word| path.with_extension(word).with_added_extension(path.extension().unwrap_or_default()))
}

pub(super) fn remove(path: &Path) -> io::Result<()> {
    if path.symlink_metadata()?.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }
}

impl<'a> Gate<'a> {
    /// For a job that reads these files and folders.
    pub fn new(reads: impl IntoIterator<Item = impl AsRef<Path>>, force: bool, observer: &'a dyn Observer) -> Self {
        Self { reads: reads.into_iter().map(|path| real_path(path.as_ref())).collect(), force, observer }
    }

    /// For files whose names the user did not give, and so did not mean by `force`.
    pub(crate) fn unforced(&self) -> Self {
        Self { force: false, ..self.clone() }
    }

    pub(crate) fn is_forced(&self) -> bool {
        self.force
    }

    /// The input that writing at `path` would harm.
    pub(crate) fn input_at(&self, path: &Path) -> Option<PathBuf> {
        let own = real_path(path);
        if self.reads.contains(&own) || own.ancestors().any(|folder| self.reads.contains(folder) && is_zarr(folder)) {
            return Some(path.into());
        }
        let is_store = is_zarr(&own);
        let is_harmed = |input: &&PathBuf| match is_store {
            true => input.starts_with(&own),
            false => is_result(input) && input.parent() == Some(&own),
        };
        own.is_dir().then(|| self.reads.iter().filter(is_harmed).min().cloned()).flatten()
    }

    /// Refuses outputs that would replace an input, or each other.
    pub fn check_names(&self, outputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
        let mut taken: Vec<PathBuf> = Vec::new();
        for output in outputs {
            let path = output.as_ref();
            if let Some(path) = self.input_at(path) {
                return Fault::IsInput { path }.raise();
            }
            let own = real_path(path);
            let is_part = |part: &Path, whole: &Path| {
                (is_result(part) && part.parent() == Some(whole))
                    || (part.starts_with(whole) && whole.extension().is_some_and(|end| end == "zarr"))
            };
            if taken.iter().any(|other| *other == own || is_part(other, &own) || is_part(&own, other)) {
                return Fault::NamedTwice { path: path.into() }.raise();
            }
            taken.push(own);
        }
        Ok(())
    }

    /// Fails if a file could not be written at `path`. It leaves nothing behind.
    pub fn check_writable(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check_names([path.as_ref()])?;
        // As long as the suffix of the file that will be written.
        PartialFile::with_suffix(path.as_ref(), ".probing")?.write(&[0])
    }

    /// Whose the file at `path` is, for the purpose of writing one of this kind there.
    fn owner(&self, path: &Path, kind: Kind) -> Result<Owner> {
        if let Some(path) = self.input_at(path) {
            return Fault::IsInput { path }.raise();
        }
        match if self.force { Owner::Us } else { kind.owner_of(path) } {
            Owner::User => Fault::NotOurs { path: path.into() }.raise(),
            owner => Ok(owner),
        }
    }

    /// Fails if what lies at `path` is in the way of a file of this kind.
    pub(crate) fn admit(&self, path: &Path, kind: Kind) -> Result<()> {
        self.owner(path, kind).map(drop)
    }

    fn keep_copy(&self, path: &Path) -> Result<()> {
        let copy = unused("bak", |word| path.with_added_extension(word));
        fs::rename(path, &copy).map_err(|error| write_failed(&copy, error))?;
        self.observer.warning(&Finding::OldFileKept { path: path.into(), copy }.spelled(self.observer.spelling()));
        Ok(())
    }

    /// Clears a file that an earlier run left out of the way.
    pub(crate) fn discard(&self, path: &Path, kind: Kind) -> Result<()> {
        match self.owner(path, kind)? {
            Owner::Unknown => self.keep_copy(path),
            _ => remove(path).or_else(|error| match error.kind() {
                io::ErrorKind::NotFound => Ok(()),
                _ => Err(write_failed(path, error)),
            }),
        }
    }

    /// Renames the finished file or folder `hidden` to `path`. If something has got in the way since it was admitted, or
    /// Windows keeps an open file from being replaced, both stay, and the error names the new one's place.
    pub(super) fn put_in_place(&self, hidden: &Path, path: &Path, kind: Kind) -> Result<()> {
        let failed = |error| write_failed(path, error);
        let is_clear = match self.owner(path, kind) {
            Ok(Owner::Unknown) => self.keep_copy(path).is_ok(),
            Ok(_) if hidden.is_dir() && path.symlink_metadata().is_ok() => {
                // A folder cannot be replaced in one step, and half of one must never pass for a result.
                let old = hidden_beside(path, ".replaced");
                let _ = remove(&old);
                let is_moved = fs::rename(path, &old).is_ok();
                if is_moved {
                    remove(&old).map_err(failed)?;
                }
                is_moved
            }
            owner => owner.is_ok() && !path.is_dir(),
        };
        match is_clear.then(|| fs::rename(hidden, path)) {
            Some(outcome) if outcome.is_ok() || !path.exists() => outcome.map_err(failed),
            _ => {
                let elsewhere = other_name(path);
                fs::rename(hidden, &elsewhere).map_err(failed)?;
                Fault::WrittenElsewhere { path: path.into(), elsewhere }.raise()
            }
        }
    }

    /// Writes a file that appears whole or not at all.
    pub(crate) fn write_with(
        &self,
        path: &Path,
        kind: Kind,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let file = PartialFile::create(path)?;
        file.fill(write)?;
        self.put_in_place(&file.hidden, &file.target, kind)
    }

    /// Writes bytes that carry no mark of tomogrid's, so only `force` replaces a file with them.
    pub fn write(&self, path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
        self.write_with(path.as_ref(), Kind::Unmarked, |out| out.write_all(bytes))
    }
}
