//! Keeps a result and its journal in step.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use crc32fast::Hasher;
use serde_json::Value;

use super::folder::SliceFolder;
use super::gate::Gate;
use super::journal::{Contents, Entry, FORMAT, Header, Journal, peek};
use super::names::{journal_beside, journals_in, names_slices, result_path};
use super::single_file::SingleFile;
use super::store::Store;
use super::target::Target;
use crate::base::array::Array;
use crate::base::choices::Dtype;
use crate::base::error::{Error, Result};
use crate::base::messages::Fault;
use crate::io::Origin;
use crate::io::Product;
use crate::io::contents::output_shape;
use crate::io::histogram::Window;

/// What an earlier run got done.
pub(crate) struct Resumed {
    pub choices: Value,
    /// One per append that survived.
    pub records: Vec<Value>,
    pub slices: usize,
}

enum State {
    Opened(Header),
    /// Nothing on disk changes until there are slices to write, so a run that fails early harms no earlier result.
    Begun(Header),
    Writing,
    /// A write failed part of the way, and only resuming can tell how far it got.
    Broken,
}

/// A result that is written in parts. Dropping it unfinished keeps those parts for a later run.
pub(crate) struct Destination<'a> {
    // Dropped before the store, which can then remove a folder that it made in vain.
    journal: Journal,
    store: Box<dyn Store + 'a>,
    path: PathBuf,
    state: State,
    slice_length: usize,
    slices: usize,
    done: usize,
}

impl<'a> Destination<'a> {
    /// Makes every check that can be made before solving.
    pub(crate) fn open(target: Target<'a>) -> Result<(Self, Option<Resumed>)> {
        let ([slices, height, width], voxel) = (output_shape(target.path, target.shape)?, target.voxel.as_ref());
        let store: Box<dyn Store> = match names_slices(target.path) {
            true => Box::new(SliceFolder::create(&target)?),
            false => Box::new(SingleFile::new(&target)?),
        };
        let mut journal = Journal::lock(store.journal_path(), target.path)?;
        let header = Header {
            format: FORMAT,
            shape: target.shape.into(),
            voxel_size: voxel.map(|voxel| voxel.length),
            unit: voxel.and_then(|voxel| voxel.unit.clone()),
            identity: target.identity.clone(),
            choices: Value::Null,
            origin: None,
        };
        let earlier = if target.resume { journal.read()? } else { None };
        let changes = earlier.as_ref().map(|earlier| earlier.header.0.changes(&header)).unwrap_or_default();
        let is_stale = |earlier: &Contents| earlier.header.0.identity.get("input") != header.identity.get("input");
        let renews = target.renew && earlier.as_ref().is_some_and(is_stale);
        if !changes.is_empty() && !renews {
            return Fault::JobChanged { path: target.path.into(), changes }.raise();
        }
        store.check_conflicts(&target, earlier.is_some())?;
        store.require_space()?;
        let (path, state) = (target.path.into(), State::Opened(header));
        let mut destination = Self { journal, store, path, state, slice_length: height * width, slices, done: 0 };
        let resumed = earlier.filter(|_| !renews).map(|earlier| destination.carry_on(earlier)).transpose()?;
        Ok((destination, resumed))
    }

    /// Keeps the appends up to the first whose slices are missing or changed.
    fn carry_on(&mut self, Contents { header: (header, mut length), entries }: Contents) -> Result<Resumed> {
        let mut records = Vec::new();
        self.store.set_origin(header.origin);
        for (entry, end) in entries {
            let mut hasher = Hasher::new();
            let is_there = entry.slices <= self.slices - self.done
                && (self.done..self.done + entry.slices).all(|slice| self.store.hash(slice, &mut hasher).is_ok());
            if !is_there || hasher.finalize() != entry.crc32 {
                break;
            }
            self.done += entry.slices;
            records.push(entry.record);
            length = end;
        }
        self.journal.cut(length)?;
        self.state = State::Writing;
        Ok(Resumed { choices: header.choices, records, slices: self.done })
    }

    /// Records what the run chose for itself. Call it once, before the first append, unless the run was resumed.
    pub(crate) fn begin(&mut self, choices: Value, origin: Option<Origin>) -> Result<()> {
        let State::Opened(header) = std::mem::replace(&mut self.state, State::Broken) else {
            return Err(self.misuse("the run has already begun".into()));
        };
        self.store.set_origin(origin.clone());
        self.state = State::Begun(Header { choices, origin, ..header });
        Ok(())
    }

    /// Adds one or more whole slices, with a record that a resumed run gets back.
    pub(crate) fn append(&mut self, slices: &[f32], record: Value) -> Result<()> {
        let (count, left) = (slices.len() / self.slice_length, self.slices - self.done);
        if count * self.slice_length != slices.len() || !(1..=left).contains(&count) {
            return Err(self.misuse(format!(
                "got {} values with {left} slices of {} left to write",
                slices.len(),
                self.slice_length
            )));
        }
        match std::mem::replace(&mut self.state, State::Broken) {
            State::Begun(header) => {
                self.journal.cut(0)?;
                self.store.clear()?;
                self.journal.add(&header)?;
            }
            State::Writing => {}
            State::Opened(_) | State::Broken => return Err(self.misuse("the run has not begun, or has failed".into())),
        }
        let mut hasher = Hasher::new();
        self.store.encoding().in_bytes(slices, |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        self.store.write(self.done, slices)?;
        self.journal.add(&Entry { slices: count, crc32: hasher.finalize(), record })?;
        self.done += count;
        self.state = State::Writing;
        Ok(())
    }

    /// Puts the result in place. Fails if slices are missing. Returns the range that its integers span.
    pub(crate) fn finish(mut self) -> Result<Option<Window>> {
        if self.done < self.slices {
            return Err(self.misuse(format!("only {} of {} slices were written", self.done, self.slices)));
        }
        let finished = self.store.finish();
        if finished.as_ref().map_or_else(Error::is_written_elsewhere, |finished| !finished.keeps_journal) {
            self.journal.cut(0)?;
        }
        Ok(finished?.window)
    }

    fn misuse(&self, problem: String) -> Error {
        Error::failure(format!("{}: {problem}", self.path.display()))
    }
}

pub(super) fn journals_at(path: &Path) -> Vec<PathBuf> {
    match names_slices(path) {
        true => journals_in(path),
        false => Vec::from_iter(result_path(path).map(|file| journal_beside(&file))),
    }
}

/// The identity of each run that has a journal at an output. One that cannot be read is left for opening to report.
pub(crate) fn earlier_identities(path: &Path) -> Vec<BTreeMap<String, Value>> {
    journals_at(path).iter().filter_map(|journal| peek(journal)).map(|header| header.identity).collect()
}

/// How the jobs that left a journal there were asked for.
pub(crate) fn earlier_origins(path: &Path) -> Vec<Origin> {
    journals_at(path).iter().filter_map(|journal| peek(journal)?.origin).collect()
}

/// How the slices in a folder were made. If several jobs shared it, the rows of any one would mislead.
pub(crate) fn origin_of_slices(folder: &Path) -> Option<Origin> {
    let journals = journals_in(folder);
    let mut origin = journals.iter().find_map(|journal| peek(journal)?.origin)?;
    if journals.len() > 1 {
        origin.given.remove("rows");
        origin.settings.remove("rows");
    }
    Some(origin)
}

impl Gate<'_> {
    /// Writes a whole array, in the format that the extension of `path` names, or as a folder of TIFF slices.
    pub fn write_array(&self, path: impl AsRef<Path>, array: &Array) -> Result<()> {
        self.check_names([path.as_ref()])?;
        let (mut destination, _) = Destination::open(Target {
            path: path.as_ref(),
            shape: array.shape(),
            voxel: None,
            dtype: Dtype::F32,
            range: None,
            first_slice: 0,
            whole_scan: true,
            resumable: false,
            product: Product::Array,
            resume: false,
            renew: false,
            gate: self,
            identity: BTreeMap::new(),
        })?;
        destination.store.clear()?;
        destination.store.write(0, array.values())?;
        destination.store.finish().map(drop)
    }
}
