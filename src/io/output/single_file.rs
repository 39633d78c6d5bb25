//! A result that grows in a hidden file and is then renamed.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::PathBuf;

use crc32fast::Hasher;

use super::names::journal_beside;
use super::store::{Store, expect_bytes, hash_values};
use super::target::Target;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::io::encoding::{Encoding, in_bytes};
use crate::io::partial::{file_to_replace, hidden_beside, require_space, write_failed};
use crate::io::sample::Sample;
use crate::io::{grey_window, write_png};

pub(super) struct SingleFile {
    path: PathBuf,
    hidden: PathBuf,
    resumable: bool,
    encoding: Encoding,
    slices: usize,
    slice_length: usize,
}

impl SingleFile {
    pub fn new(target: &Target, [slices, height, width]: [usize; 3]) -> Result<Self> {
        let encoding = Encoding::by_extension(target.path, target.shape, target.voxel.as_ref())?;
        let path = file_to_replace(target.path)?;
        // Each kind has its own names, so that writing an array leaves an unfinished job alone.
        let hidden = hidden_beside(&path, if target.resumable { ".unfinished" } else { ".values" });
        Ok(Self { hidden, resumable: target.resumable, path, encoding, slices, slice_length: height * width })
    }

    fn offset(&self, slice: usize) -> u64 {
        self.encoding.preamble.len() as u64 + 4 * slice as u64 * self.slice_length as u64
    }

    /// Opens the hidden file for writing at `slice`, and drops whatever follows.
    fn cut_at(&self, slice: usize) -> io::Result<File> {
        let mut file = File::options().write(true).create(slice == 0).truncate(false).open(&self.hidden)?;
        if slice == 0 {
            file.write_all(&self.encoding.preamble)?;
        }
        file.set_len(self.offset(slice))?;
        file.seek(SeekFrom::End(0))?;
        Ok(file)
    }

    /// After a failure, removes what no later run could use.
    fn tidy_up(&self) {
        if !self.resumable {
            let _ = fs::remove_file(&self.hidden);
        }
    }

    fn put_in_place(&self) -> io::Result<()> {
        let mut file = self.cut_at(self.slices)?;
        file.write_all(&self.encoding.trailer)?;
        file.sync_data()?;
        fs::rename(&self.hidden, &self.path)
    }
}

impl Store for SingleFile {
    fn journal_path(&self) -> PathBuf {
        if self.resumable { journal_beside(&self.path) } else { hidden_beside(&self.path, ".lock") }
    }

    fn check_conflicts(&self, target: &Target, _resumed: bool) -> Result<()> {
        if self.resumable && !target.resume && !target.force && self.hidden.exists() {
            return Fault::Unfinished { path: target.path.into() }.raise();
        }
        Ok(())
    }

    fn require_space(&self) -> Result<()> {
        let held = fs::metadata(&self.hidden).map_or(0, |metadata| metadata.len());
        require_space(&self.path, self.encoding.file_length(self.slices * self.slice_length).saturating_sub(held))
    }

    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        let mut file = File::open(&self.hidden)?;
        expect_bytes(&mut file, &self.encoding.preamble)?;
        file.seek(SeekFrom::Start(self.offset(slice)))?;
        hash_values(&mut file, self.slice_length, hasher)
    }

    /// The first write empties the hidden file, and a finished file stays until it is replaced.
    fn clear(&mut self) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, first: usize, values: &[f32]) -> Result<()> {
        let failed = |error| write_failed(&self.path, error);
        let mut file = self.cut_at(first).map_err(failed)?;
        in_bytes(values, |bytes| file.write_all(bytes).map_err(failed)).inspect_err(|_| self.tidy_up())
    }

    fn finish(&mut self) -> Result<bool> {
        let failed = |error| write_failed(&self.path, error);
        if let Some(width) = self.encoding.png_width {
            let mut values = Vec::new();
            Sample::F32.decode(&fs::read(&self.hidden).map_err(failed)?, false, &mut values);
            values.truncate(self.slice_length);
            write_png(&self.path, width, &values, grey_window(&values)).inspect_err(|_| self.tidy_up())?;
            fs::remove_file(&self.hidden).map_err(failed)?;
        } else {
            self.put_in_place().map_err(failed).inspect_err(|_| self.tidy_up())?;
        }
        Ok(false)
    }
}
