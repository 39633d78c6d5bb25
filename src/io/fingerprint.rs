//! Knows a scan's files by their content, without reading them whole.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use crc32fast::Hasher;

use super::input::Input;
use crate::base::error::Result;

const BLOCK_BYTES: u64 = 4096;
/// Shared among the files, so that a folder of thousands stays cheap.
const BLOCKS: u64 = 64;
/// The start, the middle and the end.
const MIN_BLOCKS_PER_FILE: u64 = 3;
/// Settings and lists of angles are no longer than this, and any byte of them may matter.
const READ_WHOLE: u64 = 1 << 16;

/// With each folder replaced by the files within it.
fn files_within(paths: &[PathBuf]) -> Vec<PathBuf> {
    let within = |path: &PathBuf| {
        let Ok(entries) = path.read_dir() else { return vec![path.clone()] };
        let mut inner: Vec<PathBuf> = entries.flatten().map(|entry| entry.path()).collect();
        inner.retain(|path| path.is_file() || !path.is_symlink());
        inner.sort();
        files_within(&inner)
    };
    paths.iter().flat_map(within).collect()
}

/// Adds the sizes and sampled blocks of the files. Their names and times play no part, so a scan may be moved or copied.
pub(crate) fn hash_files(paths: &[PathBuf], hasher: &mut Hasher) -> Result<()> {
    let files = files_within(paths);
    let blocks = (BLOCKS / files.len().max(1) as u64).max(MIN_BLOCKS_PER_FILE);
    for path in files.iter().filter(|path| fs::metadata(path).map_or(true, |file| file.len() > 0)) {
        let mut input = Input::open(path)?;
        hasher.update(&input.length.to_le_bytes());
        if input.length <= READ_WHOLE {
            hasher.update(&input.read(0, input.length as usize)?);
            continue;
        }
        for block in 0..blocks {
            let offset = u128::from(input.length - BLOCK_BYTES) * u128::from(block) / u128::from(blocks - 1);
            hasher.update(&input.read(offset as u64, BLOCK_BYTES as usize)?);
        }
    }
    Ok(())
}

fn modified(path: &Path) -> SystemTime {
    fs::metadata(path).and_then(|file| file.modified()).unwrap_or(UNIX_EPOCH)
}

/// Sums up the content and the modification times of files, which also show a change between the sampled blocks.
pub(crate) fn fingerprint(paths: &[PathBuf]) -> Result<String> {
    let mut hasher = Hasher::new();
    hash_files(paths, &mut hasher)?;
    let mut total = 0u64;
    for path in files_within(paths) {
        hasher.update(&modified(&path).duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().to_le_bytes());
        total = total.saturating_add(fs::metadata(&path).map_or(0, |file| file.len()));
    }
    Ok(format!("{total} bytes, checksum {:08x}", hasher.finalize()))
}

/// When any of these files was last written.
pub(crate) fn last_change(paths: &[PathBuf]) -> SystemTime {
    files_within(paths).iter().map(|path| modified(path)).max().unwrap_or(UNIX_EPOCH)
}
