//! A hidden file that grows slice by slice.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use super::store::{expect_bytes, hash_bytes};
use crate::base::choices::Dtype;
use crate::base::error::Result;
use crate::io::Stack;
use crate::io::contents::{Contents, Statistics};
use crate::io::encoding::{Encoding, Wrapper};
use crate::io::formats::mrc;
use crate::io::histogram::{Histogram, Window};
use crate::io::input::Input;
use crate::io::partial::write_failed;
use crate::io::stacks::raw::{Header, RawStack};

pub(super) struct Growing {
    pub path: PathBuf,
    pub encoding: Encoding,
}

impl Growing {
    /// For a result that can only be written once all its values are known.
    pub fn of_floats(path: PathBuf, shape: &[usize]) -> Self {
        Self { path, encoding: Encoding::new(Wrapper::None, Contents::floats(shape)) }
    }

    /// The bytes that it has yet to take.
    pub fn missing_bytes(&self) -> u64 {
        self.encoding.file_length().saturating_sub(fs::metadata(&self.path).map_or(0, |metadata| metadata.len()))
    }

    /// Opens it for writing at `slice`, and drops whatever follows.
    fn cut_at(&self, slice: usize) -> io::Result<File> {
        let mut file = File::options().write(true).create(slice == 0).truncate(false).open(&self.path)?;
        if slice == 0 {
            file.write_all(&self.encoding.preamble)?;
        }
        file.set_len(self.encoding.offset(slice))?;
        file.seek(SeekFrom::End(0))?;
        Ok(file)
    }

    pub fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        let mut file = File::open(&self.path)?;
        // An MRC header gains its statistics at the very end, and may have them already.
        if self.encoding.wrapper != Wrapper::Mrc {
            expect_bytes(&mut file, &self.encoding.preamble)?;
        }
        self.hash_values(slice, hasher)
    }

    /// The same, whatever precedes the values.
    pub fn hash_values(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(self.encoding.offset(slice)))?;
        hash_bytes(&mut file, self.encoding.slice_bytes(), hasher)
    }

    /// Errors name `output`, which the user knows.
    pub fn write(&self, first: usize, values: &[f32], output: &Path) -> Result<()> {
        let failed = |error| write_failed(output, error);
        let mut file = self.cut_at(first).map_err(failed)?;
        self.encoding.in_bytes(values, |bytes| file.write_all(bytes).map_err(failed))
    }

    /// Its numbers, once all are there.
    pub fn stack(&self) -> Result<RawStack> {
        self.first_slices(self.encoding.contents.shape3()[0])
    }

    pub fn first_slices(&self, count: usize) -> Result<RawStack> {
        let [_, rows, columns] = self.encoding.contents.shape3();
        let axes = [count, rows, columns].map(|axis| axis as u64).into();
        let data_offset = self.encoding.offset(0);
        let header =
            Header { axes, sample: self.encoding.sample, big_endian: false, fortran_order: false, data_offset };
        RawStack::new(Input::open(&self.path)?, header)
    }

    pub fn statistics(&self) -> Result<Statistics> {
        let (mut stack, mut statistics) = (self.stack()?, Statistics::EMPTY);
        let [slices, height, _] = stack.shape();
        for slice in 0..slices {
            statistics.add(stack.read(&[slice], 0..height)?.into_iter());
        }
        Ok(statistics)
    }

    /// The range for its values as integers.
    pub fn window(&self, dtype: Dtype) -> Result<Window> {
        let mut stack = self.stack()?;
        let mut histogram = Histogram::default();
        let [slices, height, _] = stack.shape();
        for slice in 0..slices {
            histogram.add(&stack.read(&[slice], 0..height)?);
        }
        Ok(histogram.window(dtype))
    }

    /// Adds what follows the values, and waits for the disk.
    pub fn complete(&self, output: &Path) -> Result<()> {
        let Encoding { wrapper, contents, .. } = &self.encoding;
        let header = if *wrapper == Wrapper::Mrc { mrc::preamble(contents, &self.statistics()?) } else { Vec::new() };
        let completed = self.cut_at(contents.shape3()[0]).and_then(|mut file| {
            file.write_all(&self.encoding.trailer())?;
            file.rewind()?;
            file.write_all(&header)?;
            file.sync_data()
        });
        completed.map_err(|error| write_failed(output, error))
    }
}
