//! A result that grows in a hidden file. That is then renamed, or copied into a format that cannot grow so.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use super::gate::{Gate, remove};
use super::growing::Growing;
use super::names::{journal_beside, result_path};
use super::ownership::Kind;
use super::store::{Finished, Store};
use super::target::Target;
use crate::base::choices::Dtype;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::contents::Contents;
use crate::io::encoding::{Encoding, Format, Wrapper};
use crate::io::formats::png::three_cuts;
use crate::io::formats::zarr;
use crate::io::histogram::Window;
use crate::io::input::bad_file;
use crate::io::metadata::Product;
use crate::io::partial::{hidden_beside, require_space, write_failed};
use crate::io::{Origin, Stack, grey_window, write_png};

pub(super) struct SingleFile<'a> {
    gate: &'a Gate<'a>,
    product: Product,
    path: PathBuf,
    format: Format,
    contents: Contents,
    growing: Growing,
    resumable: bool,
}

impl<'a> SingleFile<'a> {
    pub fn new(target: &Target<'a>) -> Result<Self> {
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
        let mut file = Self {
            gate: target.gate,
            product: target.product,
            path,
            format,
            contents,
            growing,
            resumable: target.resumable,
        };
        file.set_origin(None);
        Ok(file)
    }

    /// The file in which a run with this origin has left its slices.
    pub fn hidden_file(target: &Target<'a>, origin: Option<Origin>) -> Result<Growing> {
        let mut file = Self::new(target)?;
        file.set_origin(origin);
        Ok(file.growing)
    }

    /// After a failure, removes what no later run could use.
    fn tidy_up(&self) {
        if !self.resumable {
            let _ = fs::remove_file(&self.growing.path);
        }
    }

    fn kind(&self) -> Kind<'_> {
        Kind::Array(self.product, &self.contents.shape)
    }

    /// Makes the result out of the hidden floats, by way of `copy`.
    fn export(&self, copy: &Path) -> Result<()> {
        let mut values = self.growing.stack()?;
        match self.format {
            Format::Wrapped(wrapper) => {
                let file = Growing { path: copy.into(), encoding: Encoding::new(wrapper, self.contents.clone()) };
                let [slices, height, _] = values.shape();
                (0..slices).try_for_each(|slice| file.write(slice, &values.read(&[slice], 0..height)?, &self.path))?;
                file.complete(&self.path)?;
            }
            #[cfg(feature = "hdf5")]
            Format::Hdf5 => crate::io::formats::hdf5::write(copy, &self.contents, &mut values)?,
            Format::Zarr => zarr::write(copy, &self.contents, &mut values)?,
            Format::Png => {
                let (width, picture) = three_cuts(&mut values)?;
                let given = self.contents.metadata.range.map(|[low, high]| (low as f32, high as f32));
                return write_png(
                    self.gate,
                    &self.path,
                    width,
                    &picture,
                    given.unwrap_or_else(|| grey_window(&picture)),
                );
            }
        }
        self.gate.put_in_place(copy, &self.path, self.kind())
    }

    /// Returns how many values the range that it chose has clipped.
    fn put_in_place(&mut self) -> Result<u64> {
        if self.growing.encoding.wrapper != Wrapper::None {
            self.growing.complete(&self.path)?;
            return self.gate.put_in_place(&self.growing.path, &self.path, self.kind()).map(|()| 0);
        }
        let window = self.contents.needs_range().then(|| self.growing.window(self.contents.dtype)).transpose()?;
        self.contents.metadata.range = window.map(|window| window.range).or(self.contents.metadata.range);
        let copy = hidden_beside(&self.path, if self.resumable { ".exporting" } else { ".copying" });
        // A run that was killed may have left one.
        let _ = remove(&copy);
        let exported = self.export(&copy).inspect_err(|_| drop(remove(&copy)));
        if exported.as_ref().err().is_none_or(Error::is_written_elsewhere) {
            fs::remove_file(&self.growing.path).map_err(|error| write_failed(&self.path, error))?;
        }
        exported.map(|()| window.map_or(0, |window| window.clipped))
    }
}

impl Store for SingleFile<'_> {
    fn journal_path(&self) -> PathBuf {
        if self.resumable { journal_beside(&self.path) } else { hidden_beside(&self.path, ".lock") }
    }

    fn check_conflicts(&self, target: &Target, _resumed: bool) -> Result<()> {
        if self.resumable && !target.resume && !self.gate.is_forced() && self.growing.path.exists() {
            return Fault::Unfinished { path: target.path.into() }.raise();
        }
        let is_free = !self.path.exists() || self.path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        match self.format {
            Format::Zarr if !is_free && !zarr::is_zarr(&self.path) => {
                Err(bad_file(target.path, "it exists, and is no Zarr; choose another name"))
            }
            // Other programs add their labels to it.
            Format::Zarr if !is_free && !self.gate.is_forced() && !target.renew && !self.growing.path.exists() => {
                Fault::HoldsZarr { path: target.path.into() }.raise()
            }
            _ => self.gate.admit(&self.path, self.kind()),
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
        let clipped = self.put_in_place().inspect_err(|_| self.tidy_up())?;
        Ok(Finished {
            keeps_journal: false,
            window: self.contents.metadata.range.map(|range| Window { range, clipped }),
        })
    }
}
