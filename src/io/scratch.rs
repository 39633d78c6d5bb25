//! Large temporary files. They have no name, so the system removes them even if the process is killed.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::partial::free_space;
use crate::base::error::{Error, Result};
use crate::base::messages::{Bytes, Fault, ScratchTrouble};

pub(crate) struct Scratch {
    file: File,
    folder: PathBuf,
}

impl Scratch {
    /// Fails unless the folder has room for `bytes`.
    pub fn create(folder: &Path, bytes: u64) -> std::result::Result<Self, ScratchTrouble> {
        let file = tempfile::tempfile_in(folder)
            .map_err(|error| ScratchTrouble::Unwritable { folder: folder.into(), cause: error.kind().to_string() })?;
        match free_space(folder) {
            Some(free) if free < bytes => {
                Err(ScratchTrouble::Full { folder: folder.into(), needed: Bytes(bytes), free: Bytes(free) })
            }
            _ => Ok(Self { file, folder: folder.into() }),
        }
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
