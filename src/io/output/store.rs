//! What the two kinds of output have in common.

use std::io::{self, Read};
use std::path::PathBuf;

use crc32fast::Hasher;

use super::target::Target;
use crate::base::error::Result;

/// Holds the slices of one job, numbered from zero.
pub(super) trait Store: Send {
    fn journal_path(&self) -> PathBuf;
    /// Fails if writing would overwrite results without `force`. Changes nothing.
    fn check_conflicts(&self, target: &Target, resumed: bool) -> Result<()>;
    fn require_space(&self) -> Result<()>;
    /// Feeds the values of a stored slice to `hasher`. Fails if the slice is not all there.
    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()>;
    /// Removes what an earlier run left.
    fn clear(&mut self) -> Result<()>;
    /// Adds whole slices, from number `first` on.
    fn write(&mut self, first: usize, values: &[f32]) -> Result<()>;
    /// Puts the result in place, and tells whether the journal is still of use.
    fn finish(&mut self) -> Result<bool>;
}

pub(super) fn expect_bytes(file: &mut impl Read, expected: &[u8]) -> io::Result<()> {
    let mut found = vec![0; expected.len()];
    file.read_exact(&mut found)?;
    if found == expected { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}

pub(super) fn hash_values(file: &mut impl Read, count: usize, hasher: &mut Hasher) -> io::Result<()> {
    const BLOCK_BYTES: usize = 1 << 20;
    let mut left = 4 * count;
    let mut block = vec![0; left.min(BLOCK_BYTES)];
    while left > 0 {
        let part = &mut block[..left.min(BLOCK_BYTES)];
        file.read_exact(part)?;
        hasher.update(part);
        left -= part.len();
    }
    Ok(())
}
