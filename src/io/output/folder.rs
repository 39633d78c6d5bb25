//! A result as one TIFF file per slice, in a folder that other jobs may share.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::PathBuf;

use crc32fast::Hasher;

use super::gate::Gate;
use super::growing::Growing;
use super::names::{WAITING, journal_name, journal_range, slice_name, slice_number, torn_slice_number};
use super::ownership::{Kind, Owner};
use super::store::{Finished, Store, expect_bytes, hash_bytes};
use super::target::Target;
use crate::base::choices::Dtype;
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::io::contents::Contents;
use crate::io::encoding::{Encoding, Wrapper};
use crate::io::histogram::Window;
use crate::io::input::bad_file;
use crate::io::locks::is_held;
use crate::io::partial::{PartialFile, create_failed, in_use, require_space, write_failed};
use crate::io::{Origin, Stack};

pub(super) struct SliceFolder<'a> {
    gate: &'a Gate<'a>,
    path: PathBuf,
    /// The numbers in the names of this job's files.
    range: Range<usize>,
    whole_scan: bool,
    /// Of one file.
    encoding: Encoding,
    /// Where the values wait until their range is known.
    waiting: Option<Growing>,
    slice_length: usize,
    created: bool,
}

impl<'a> SliceFolder<'a> {
    pub fn create(target: &Target<'a>) -> Result<Self> {
        let (&Target { path, first_slice, whole_scan, .. }, mut contents) = (target, target.contents());
        let [slices, height, width] = contents.shape3();
        contents.metadata.range.take_if(|_| contents.dtype == Dtype::F32);
        if contents.needs_range() && !whole_scan {
            return Fault::RangeOfSharedFolder { path: path.into() }.raise();
        }
        let created = match fs::create_dir(path) {
            Ok(()) => true,
            Err(_) if path.is_dir() => false,
            Err(error) => return Err(create_failed(path, error)),
        };
        Ok(Self {
            gate: target.gate,
            path: path.into(),
            range: first_slice..first_slice + slices,
            whole_scan,
            waiting: contents.needs_range().then(|| Growing::of_floats(path.join(WAITING), target.shape)),
            encoding: Encoding::new(Wrapper::Tiff, Contents { shape: vec![height, width], ..contents }),
            slice_length: height * width,
            created,
        })
    }

    fn write_slice(&self, slice: usize, values: &[f32]) -> Result<()> {
        let mut file = PartialFile::create(&self.slice_path(slice))?;
        file.write(&self.encoding.preamble)?;
        self.encoding.in_bytes(values, |bytes| file.write(bytes))?;
        // Slices come by the thousand, so waiting for the disk each time would cost too much.
        self.gate.put_in_place(&file.hidden, &file.target, Kind::Slice(&self.encoding.preamble))
    }

    fn slice_path(&self, slice: usize) -> PathBuf {
        self.path.join(slice_name(self.range.start + slice))
    }

    /// The files whose names `parse` accepts.
    fn list<T>(&self, parse: fn(&str) -> Option<T>) -> Result<Vec<(PathBuf, T)>> {
        let entries = fs::read_dir(&self.path).map_err(|error| create_failed(&self.path, error))?;
        Ok(entries.flatten().filter_map(|entry| Some((entry.path(), parse(entry.file_name().to_str()?)?))).collect())
    }

    /// The journals of other jobs whose slices this one would replace.
    fn rival_journals(&self) -> Result<Vec<(PathBuf, Range<usize>)>> {
        let overlaps = |other: &Range<usize>| other.start < self.range.end && self.range.start < other.end;
        let mut journals = self.list(journal_range)?;
        journals.retain(|(_, range)| *range != self.range && (self.whole_scan || overlaps(range)));
        Ok(journals)
    }
}

impl Store for SliceFolder<'_> {
    fn journal_path(&self) -> PathBuf {
        self.path.join(journal_name(&self.range))
    }

    fn check_conflicts(&self, target: &Target, resumed: bool) -> Result<()> {
        let (path, own) = (self.path.clone(), self.range.clone());
        let rivals = self.rival_journals()?;
        if rivals.iter().any(|(path, _)| is_held(path)) {
            return Err(in_use(&self.path));
        }
        if resumed || self.gate.is_forced() {
            return Ok(());
        }
        let slices = self.list(slice_number)?;
        if !target.resumable && !slices.is_empty() {
            return Err(bad_file(&path, "it already holds slices; remove them or choose another folder"));
        }
        if !target.resume && !slices.is_empty() {
            return Fault::HoldsSlices { path }.raise();
        }
        if let Some((_, other)) =
            rivals.iter().find(|(_, other)| slices.iter().any(|(_, number)| other.contains(number)))
        {
            return Fault::HoldsOtherJob { path, other: other.clone(), own }.raise();
        }
        // No journal vouches for these.
        let is_foreign = |path: &PathBuf| Kind::Slice(&self.encoding.preamble).owner_of(path) != Owner::Us;
        let in_the_way = |(path, number): &(PathBuf, usize)| match self.range.contains(number) {
            true => is_foreign(path),
            false => self.whole_scan,
        };
        match slices.into_iter().filter(in_the_way).min() {
            Some((_, slice)) if !self.range.contains(&slice) => Fault::HoldsOtherSlice { path, slice, own }.raise(),
            Some((path, _)) => Fault::NotOurs { path }.raise(),
            None => Ok(()),
        }
    }

    fn require_space(&self) -> Result<()> {
        let held = self.list(slice_number)?.into_iter().filter(|(_, number)| self.range.contains(number));
        let held: u64 = held.filter_map(|(path, _)| Some(fs::metadata(path).ok()?.len())).sum();
        let needed = self.range.len() as u64 * self.encoding.file_length();
        require_space(&self.path, needed.saturating_sub(held) + self.waiting.as_ref().map_or(0, Growing::missing_bytes))
    }

    /// The journal keeps it, so that a slice's file does not depend on the job that made it.
    fn set_origin(&mut self, _: Option<Origin>) {}

    fn encoding(&self) -> &Encoding {
        self.waiting.as_ref().map_or(&self.encoding, |waiting| &waiting.encoding)
    }

    fn hash(&self, slice: usize, hasher: &mut Hasher) -> io::Result<()> {
        if let Some(waiting) = &self.waiting {
            return waiting.hash(slice, hasher);
        }
        let mut file = File::open(self.slice_path(slice))?;
        expect_bytes(&mut file, &self.encoding.preamble)?;
        hash_bytes(&mut file, self.encoding.slice_bytes(), hasher)
    }

    fn clear(&mut self) -> Result<()> {
        let is_own = |number: &usize| self.whole_scan || self.range.contains(number);
        for (path, _) in self.list(slice_number)?.into_iter().filter(|(_, number)| is_own(number)) {
            self.gate.discard(&path, Kind::Slice(&self.encoding.preamble))?;
        }
        let torn = self.list(torn_slice_number)?.into_iter().filter(|(_, number)| is_own(number));
        let journals = self.rival_journals()?.into_iter().map(|(path, _)| path);
        let mut hidden = journals.chain(torn.map(|(path, _)| path)).chain([self.path.join(WAITING)]);
        hidden.try_for_each(|path| match fs::remove_file(&path) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(write_failed(&path, error)),
            _ => Ok(()),
        })
    }

    fn write(&mut self, first: usize, values: &[f32]) -> Result<()> {
        match &self.waiting {
            Some(waiting) => waiting.write(first, values, &self.path),
            None => (first..)
                .zip(values.chunks(self.slice_length))
                .try_for_each(|(at, values)| self.write_slice(at, values)),
        }
    }

    fn finish(&mut self) -> Result<Finished> {
        let mut clipped = 0;
        if let Some(waiting) = self.waiting.take() {
            let (mut contents, mut values) = (self.encoding.contents.clone(), waiting.stack()?);
            let window = waiting.window(contents.dtype)?;
            contents.metadata.range = Some(window.range);
            clipped = window.clipped;
            let (rows, encoding) = (0..contents.shape[0], Encoding::new(Wrapper::Tiff, contents));
            self.encoding = encoding;
            (0..self.range.len())
                .try_for_each(|slice| self.write_slice(slice, &values.read(&[slice], rows.clone())?))?;
            drop(values);
            fs::remove_file(&waiting.path).map_err(|error| write_failed(&self.path, error))?;
        }
        Ok(Finished {
            keeps_journal: true,
            window: self.encoding.contents.metadata.range.map(|range| Window { range, clipped }),
        })
    }
}

impl Drop for SliceFolder<'_> {
    fn drop(&mut self) {
        if self.created {
            // Fails, as it should, unless the folder is still empty.
            let _ = fs::remove_dir(&self.path);
        }
    }
}
