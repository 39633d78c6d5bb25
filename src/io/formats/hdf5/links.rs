//! Follows soft and external links, to learn which files a dataset depends on.

use std::path::{Path, PathBuf};

use rust_hdf5::{H5File, Hdf5Error, LinkClass};

use crate::base::error::Result;
use crate::io::input::{Input, bad_file, damaged};

/// A longer chain is taken for a loop.
const MAX_LINKS: usize = 16;

/// The end of a chain of links.
pub(super) struct Target {
    pub file: H5File,
    pub path: PathBuf,
    /// The name within `file`, free of links.
    pub name: String,
    /// Every file on the way, the first and last included.
    pub files: Vec<PathBuf>,
}

pub(super) fn open_file(path: &Path) -> Result<H5File> {
    Input::open(path)?;
    // A lock would fail on many network file systems, and would hold up the program that records the scan.
    H5File::options().no_locking().open(path).map_err(|error| damaged(path, error))
}

/// Finds what `name` leads to. `None` means that the file has no such name; a broken link is an error.
pub(super) fn follow(path: &Path, name: &str) -> Result<Option<Target>> {
    let mut at = Target { file: open_file(path)?, path: path.into(), name: String::new(), files: vec![path.into()] };
    let steps = |name: &str| -> Vec<String> {
        name.rsplit('/').filter(|step| !["", "."].contains(step)).map(String::from).collect()
    };
    let mut ahead = steps(name);
    // The steps of `name` itself lie at the bottom of `ahead`, below those that links add.
    let mut own_steps = ahead.len();
    let mut links = 0;
    while let Some(step) = ahead.pop() {
        let is_own = ahead.len() < own_steps;
        own_steps = own_steps.min(ahead.len());
        let next = format!("{}/{step}", at.name);
        let destination = match at.file.root_group().link_class(&next) {
            Ok(LinkClass::Soft { path }) => path,
            Ok(LinkClass::External { file, path: destination }) => {
                at.path = linked_file(&at.path, name, &file)?;
                at.file = open_file(&at.path)?;
                at.files.push(at.path.clone());
                format!("/{destination}")
            }
            Ok(_) => {
                at.name = next;
                continue;
            }
            Err(Hdf5Error::NotFound(_)) if is_own => return Ok(None),
            Err(Hdf5Error::NotFound(_)) => {
                let file = at.path.display();
                return Err(bad_file(path, format!("{name} links to {next}, which {file} lacks; repair the link")));
            }
            Err(error) => return Err(damaged(&at.path, error)),
        };
        links += 1;
        if links > MAX_LINKS {
            return Err(bad_file(path, format!("the links from {name} run in a loop; repair them")));
        }
        if destination.starts_with('/') {
            at.name.clear();
        }
        ahead.extend(steps(&destination));
    }
    Ok(Some(at))
}

/// Finds the file that `name` in `from` refers to. Scans get copied, so a stale folder falls back to that of `from`.
pub(super) fn linked_file(from: &Path, name: &str, stored: &str) -> Result<PathBuf> {
    let real = std::fs::canonicalize(from).unwrap_or_else(|_| from.into());
    let bare = stored.rsplit(['/', '\\']).next().unwrap_or(stored);
    let candidates = [from.with_file_name(stored), real.with_file_name(stored), from.with_file_name(bare)];
    candidates.into_iter().find(|candidate| candidate.is_file()).ok_or_else(|| {
        bad_file(from, format!("{name} is stored in {stored}, which is missing; copy that file along with this one"))
    })
}

/// The same for a source of a virtual dataset. The library looks for those itself, and in fewer places.
pub(super) fn virtual_source(from: &Path, name: &str, stored: &str) -> Result<PathBuf> {
    let found = linked_file(from, name, stored)?;
    let real = std::fs::canonicalize(from).unwrap_or_else(|_| from.into());
    if Path::new(stored).is_absolute() || [from, &real].iter().any(|from| from.with_file_name(stored).is_file()) {
        return Ok(found);
    }
    let problem = format!(
        "{name} is stored in {stored}, which is missing; move {} there, or link to it from there",
        found.display()
    );
    Err(bad_file(from, problem))
}
