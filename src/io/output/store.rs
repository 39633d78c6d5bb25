//! What the two kinds of output have in common.

use std::io::{self, Read};
use std::path::PathBuf;

use crc32fast::Hasher;

use super::target::Target;
use crate::base::error::Result;
use crate::io::Origin;
use crate::io::encoding::Encoding;
use crate::io::histogram::Window;

/// What is left of a run once its result is in place.
pub(super) struct Finished {
    pub keeps_journal: bool,
    /// That of its integers. What a range that was given has clipped is not counted.
    pub window: Option<Window>,
}

/// Holds the slices of one job, numbered from zero.
pub(super) trait Store {
    fn journal_path(&self) -> PathBuf;
    /// Fails if writing would overwrite results without `force`. Changes nothing.
    fn check_conflicts(&self, target: &Target, resumed: bool) -> Result<()>;
    fn require_space(&self) -> Result<()>;
    /// Comes before any slice is hashed or written.
    fn set_origin(&mut self, origin: Option<Origin>);
    /// How the slices are held until all are there.
    fn encoding(&self) -> &Encoding;
    /// Feeds the bytes of a stored slice to `hasher`. Fails if the slice is not all there.
    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()>;
    /// Removes what an earlier run left, if this one may.
    fn clear(&mut self) -> Result<()>;
    /// Adds whole slices, from number `first` on.
    fn write(&mut self, first: usize, values: &[f32]) -> Result<()>;
    /// Puts the result in place.
    fn finish(&mut self) -> Result<Finished>;
}

pub(super) fn expect_bytes(file: &mut impl Read, expected: &[u8]) -> io::Result<()> {
    let mut found = vec![0; expected.len()];
    file.read_exact(&mut found)?;
    if found == expected { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}

pub(super) fn hash_bytes(file: &mut impl Read, count: u64, hasher: &mut Hasher) -> io::Result<()> {
    const BLOCK_BYTES: u64 = 1 << 20;
    let mut block = vec![0; count.min(BLOCK_BYTES) as usize];
    for start in (0..count).step_by(BLOCK_BYTES as usize) {
        let part = &mut block[..(count - start).min(BLOCK_BYTES) as usize];
        file.read_exact(part)?;
        hasher.update(part);
    }
    Ok(())
}
