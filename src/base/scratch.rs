//! Large temporary files. They have no name, so the system removes them even if the process is killed.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::error::{Error, Result};
use super::messages::{Fault, ScratchTrouble};

pub(crate) struct Scratch {
    file: File,
    folder: PathBuf,
}

impl Scratch {
    pub fn create(folder: &Path) -> std::result::Result<Self, ScratchTrouble> {
        let unwritable = |error: std::io::Error| ScratchTrouble::Unwritable {
            folder: folder.into(),
            cause: error.kind().to_string(),
        };
        Ok(Self { file: tempfile::tempfile_in(folder).map_err(unwritable)?, folder: folder.into() })
    }

    /// Fills it up with zeros, which take no room until they are written.
    pub fn grow(&mut self, bytes: u64) -> Result<()> {
        self.at(0, |file| file.set_len(bytes))
    }

    fn at(&mut self, offset: u64, transfer: impl FnOnce(&mut File) -> std::io::Result<()>) -> Result<()> {
        let done = self.file.seek(SeekFrom::Start(offset)).and_then(|_| transfer(&mut self.file));
        done.map_err(|error| Error::new(Fault::ScratchFailed { folder: self.folder.clone(), cause: error.to_string() }))
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.at(offset, |file| file.write_all(bytes))
    }

    pub fn read(&mut self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        self.at(offset, |file| file.read_exact(bytes))
    }
}
