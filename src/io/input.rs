//! An open input file whose errors carry its name.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use flate2::read::{MultiGzDecoder, ZlibDecoder};

use crate::base::error::{Error, Result};
use crate::base::messages::Fault;

/// Unpacked bytes beyond this many go to a scratch file.
const MOST_UNPACKED_IN_MEMORY: usize = 4 << 20;

trait Bytes: Read + Seek + Send {}

impl<T: Read + Seek + Send> Bytes for T {}

pub(super) fn bad_file(path: &Path, problem: impl Display) -> Error {
    Error::input(format!("{}: {problem}", path.display()))
}

/// For the complaints of a decoder, which name no remedy.
pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    bad_file(path, format!("the file is damaged or cut short ({cause}); copy or export it again"))
}

pub(super) struct Input {
    pub path: PathBuf,
    pub length: u64,
    file: Box<dyn Bytes>,
}

impl Input {
    /// Fails unless `path` is a readable file with something in it.
    pub fn open(path: &Path) -> Result<Self> {
        let unreadable = |error: std::io::Error| match error.kind() {
            ErrorKind::NotFound => bad_file(path, "there is no such file; check the path"),
            _ => bad_file(path, format!("cannot open it ({error}); check the path and its permissions")),
        };
        // Asked first, because opening a pipe would wait for its writer.
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            let found = if metadata.is_dir() { "a folder" } else { "a pipe or a device" };
            return Err(bad_file(path, format!("this is {found}; give a file")));
        }
        if metadata.len() == 0 {
            return Err(bad_file(path, "the file is empty; copy or export it again"));
        }
        Ok(Self {
            path: path.to_owned(),
            length: metadata.len(),
            file: Box::new(File::open(path).map_err(unreadable)?),
        })
    }

    /// The first `most` bytes of what a part that zlib or gzip has compressed holds. Errors still name this file.
    pub fn inflated(&mut self, part: Range<u64>, is_gzip: bool, most: u64, scratch: &Path) -> Result<Self> {
        let unreadable = |error| damaged(&self.path, error);
        let unwritable = |error: std::io::Error| {
            Error::new(Fault::ScratchFailed { folder: scratch.into(), cause: error.to_string() })
        };
        self.file.seek(SeekFrom::Start(part.start)).map_err(unreadable)?;
        let packed = (&mut self.file).take(part.end - part.start);
        let decoder: Box<dyn Read> =
            if is_gzip { Box::new(MultiGzDecoder::new(packed)) } else { Box::new(ZlibDecoder::new(packed)) };
        let mut decoder = decoder.take(most);
        let mut file = tempfile::spooled_tempfile_in(MOST_UNPACKED_IN_MEMORY, scratch);
        let mut block = vec![0; 1 << 16];
        while let length @ 1.. = decoder.read(&mut block).map_err(unreadable)? {
            file.write_all(&block[..length]).map_err(unwritable)?;
        }
        Ok(Self { path: self.path.clone(), length: most - decoder.limit(), file: Box::new(file) })
    }

    /// Fails unless the file has `count` bytes from `offset` on.
    pub fn require(&self, offset: u64, count: u64) -> Result<()> {
        let end = offset.saturating_add(count);
        if end > self.length {
            return Err(damaged(&self.path, format!("it has {} bytes and needs {end}", self.length)));
        }
        Ok(())
    }

    pub fn read(&mut self, offset: u64, count: usize) -> Result<Vec<u8>> {
        self.require(offset, count as u64)?;
        let mut bytes = vec![0; count];
        self.file
            .seek(SeekFrom::Start(offset))
            .and_then(|_| self.file.read_exact(&mut bytes))
            .map_err(|error| damaged(&self.path, error))?;
        Ok(bytes)
    }

    pub fn holds(&mut self, offset: u64, signature: &[u8]) -> bool {
        self.read(offset, signature.len()).is_ok_and(|bytes| bytes == signature)
    }
}
