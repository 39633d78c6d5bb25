//! A result that grows in a hidden file. That is then renamed, or copied into a format that cannot grow so.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use super::growing::Growing;
use super::names::{journal_beside, result_path};
use super::store::{Finished, Store};
use super::target::Target;
use crate::base::choices::Dtype;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::io::contents::Contents;
use crate::io::encoding::{Encoding, Format, Wrapper};
use crate::io::input::bad_file;
use crate::io::partial::{hidden_beside, require_space, write_failed};
use crate::io::png::three_cuts;
use crate::io::{Origin, Stack, grey_window, write_png, zarr};

pub(super) struct SingleFile {
    path: PathBuf,
    format: Format,
    contents: Contents,
    growing: Growing,
    resumable: bool,
}

fn remove(path: &Path) -> io::Result<()> {
    if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }
}

impl SingleFile {
    pub fn new(target: &Target) -> Result<Self> {
        let (format, path, mut contents) =
            (Format::by_extension(target.path)?, result_path(target.path)?, target.contents());
        if format == Format::Png {
            contents.dtype = Dtype::F32;
        } else if contents.dtype == Dtype::F32 {
            contents.metadata.range = None;
        }
        // Each kind has its own names, so that writing an array leaves an unfinished job alone.
        let hidden = hidden_beside(&path, if target.resumable { ".unfinished" } else { ".values" });
        let growing = Growing::of_floats(hidden, target.shape);
        let mut file = Self { path, format, contents, growing, resumable: target.resumable };
        file.set_origin(None);
        Ok(file)
    }

    /// After a failure, removes what no later run could use.
    fn tidy_up(&self) {
        if !self.resumable {
            let _ = fs::remove_file(&self.growing.path);
        }
    }

    /// Makes the result out of the hidden floats, by way of `copy`.
    fn export(&self, copy: &Path) -> Result<()> {
        let (mut values, failed) = (self.growing.stack()?, |error| write_failed(&self.path, error));
        match self.format {
            Format::Wrapped(wrapper) => {
                let file = Growing { path: copy.into(), encoding: Encoding::new(wrapper, self.contents.clone()) };
                let [slices, height, _] = values.shape();
                (0..slices).try_for_each(|slice| file.write(slice, &values.read(&[slice], 0..height)?, &self.path))?;
                file.put_in_place(&self.path)
            }
            #[cfg(feature = "hdf5")]
            Format::Hdf5 => {
                crate::io::hdf5::write(copy, &self.contents, &mut values)?;
                fs::rename(copy, &self.path).map_err(failed)
            }
            Format::Zarr => {
                zarr::write(copy, &self.contents, &mut values)?;
                if zarr::is_zarr(&self.path) {
                    // A folder cannot be replaced in one step, and half of one must never pass for a result.
                    let old = hidden_beside(&self.path, ".replaced");
                    let _ = remove(&old);
                    fs::rename(&self.path, &old).and_then(|()| remove(&old)).map_err(failed)?;
                }
                let _ = fs::remove_dir(&self.path);
                fs::rename(copy, &self.path).map_err(failed)
            }
            Format::Png => {
                let ((width, picture), range) = (three_cuts(&mut values)?, self.contents.metadata.range);
                let window = range.map_or_else(|| grey_window(&picture), |[low, high]| (low as f32, high as f32));
                write_png(&self.path, width, &picture, window)
            }
        }
    }

    fn put_in_place(&mut self) -> Result<()> {
        if self.growing.encoding.wrapper != Wrapper::None {
            return self.growing.put_in_place(&self.path);
        }
        if self.contents.needs_range() {
            self.contents.metadata.range = Some(self.growing.statistics()?.range());
        }
        let copy = hidden_beside(&self.path, if self.resumable { ".exporting" } else { ".copying" });
        // A run that was killed may have left one.
        let _ = remove(&copy);
        self.export(&copy).inspect_err(|_| drop(remove(&copy)))?;
        fs::remove_file(&self.growing.path).map_err(|error| write_failed(&self.path, error))
    }
}

impl Store for SingleFile {
    fn journal_path(&self) -> PathBuf {
        if self.resumable { journal_beside(&self.path) } else { hidden_beside(&self.path, ".lock") }
    }

    fn check_conflicts(&self, target: &Target, _resumed: bool) -> Result<()> {
        if self.resumable && !target.resume && !target.force && self.growing.path.exists() {
            return Fault::Unfinished { path: target.path.into() }.raise();
        }
        let is_free = !self.path.exists() || self.path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        match self.format {
            Format::Zarr if !is_free && !zarr::is_zarr(&self.path) => {
                Err(bad_file(target.path, "it exists, and is no Zarr; choose another name"))
            }
            // Other programs add their labels to it.
            Format::Zarr if !is_free && !target.force && !self.growing.path.exists() => {
                Fault::HoldsZarr { path: target.path.into() }.raise()
            }
            _ => Ok(()),
        }
    }

    fn require_space(&self) -> Result<()> {
        let values: u64 = self.contents.shape.iter().map(|&axis| axis as u64).product();
        let copy = match self.format {
            _ if self.growing.encoding.wrapper != Wrapper::None => 0,
            Format::Png => 0,
            Format::Wrapped(wrapper) => Encoding::new(wrapper, self.contents.clone()).file_length(),
            _ => values * self.contents.sample().size() as u64 * 4 / 3,
        };
        require_space(&self.path, self.growing.missing_bytes() + copy)
    }

    fn set_origin(&mut self, origin: Option<Origin>) {
        self.contents.metadata.origin = origin;
        if let (Format::Wrapped(wrapper), false) = (self.format, self.contents.needs_range()) {
            self.growing.encoding = Encoding::new(wrapper, self.contents.clone());
        }
    }

    fn encoding(&self) -> &Encoding {
        &self.growing.encoding
    }

    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        self.growing.hash(slice, hasher)
    }

    /// The first write empties the hidden file, and a finished file stays until it is replaced.
    fn clear(&mut self) -> Result<()> {
        Ok(())
    }

    fn write(&mut self, first: usize, values: &[f32]) -> Result<()> {
        self.growing.write(first, values, &self.path).inspect_err(|_| self.tidy_up())
    }

    fn finish(&mut self) -> Result<Finished> {
        self.put_in_place().inspect_err(|_| self.tidy_up())?;
        Ok(Finished { keeps_journal: false, range: self.contents.metadata.range })
    }
}
