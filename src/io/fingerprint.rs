//! Tells whether the inputs are still those of an earlier run, without reading them whole.

use std::fs;
use std::path::PathBuf;
use std::time::UNIX_EPOCH;

use super::input::Input;
use crate::base::error::Result;

const BLOCK_BYTES: u64 = 4096;
/// Shared among the files, so that a folder of thousands stays cheap.
const BLOCKS: u64 = 64;
/// The start, the middle and the end.
const MIN_BLOCKS_PER_FILE: u64 = 3;

/// Sums up the sizes, modification times and sampled blocks of `files`. Names play no part, so a scan may be moved.
pub(crate) fn fingerprint(files: &[PathBuf]) -> Result<String> {
    let blocks = (BLOCKS / files.len().max(1) as u64).max(MIN_BLOCKS_PER_FILE);
    let (mut hasher, mut total) = (crc32fast::Hasher::new(), 0u64);
    for path in files {
        let mut input = Input::open(path)?;
        let modified = fs::metadata(path).and_then(|metadata| metadata.modified()).unwrap_or(UNIX_EPOCH);
        hasher.update(&modified.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos().to_le_bytes());
        hasher.update(&input.length.to_le_bytes());
        let size = BLOCK_BYTES.min(input.length);
        for block in 0..blocks {
            let offset = u128::from(input.length - size) * u128::from(block) / u128::from(blocks - 1);
            hasher.update(&input.read(offset as u64, size as usize)?);
        }
        total = total.saturating_add(input.length);
    }
    Ok(format!("{total} bytes, checksum {:08x}", hasher.finalize()))
}
