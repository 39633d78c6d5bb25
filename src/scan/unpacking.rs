//! Decides which rows of a compressed scan are unpacked ahead, and where they are kept.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::series::Series;
use crate::base::choices::{Coupling, Solver};
use crate::base::error::{Error, Result};
use crate::base::messages::{Bytes, Fault, Finding, ScratchTrouble};
use crate::base::observer::Log;
use crate::base::scratch::Scratch;
use crate::correct::Band;
use crate::io::{Extent, Unpacked, free_space};
use crate::settings::options::Options;

/// The slices on either side of a sample that the choices look at, if slices may be coupled or the beam is a cone.
const LOOKED_AT: usize = 8;

#[derive(Default)]
pub(crate) struct Unpacking {
    /// The detector rows that the solves read, and how far from a sample's own the choices do.
    pub solved: Range<usize>,
    pub reach: usize,
    /// Whether the solves are sure to follow, so that their rows are worth a scratch file from the start.
    pub is_eager: bool,
    /// The bytes that may be kept in memory. As many may be used while unpacking.
    pub memory: u64,
    /// What the whole job needs on disk, as of the last look.
    pub scratch_bytes: u64,
    threads: usize,
    pub folder: PathBuf,
    is_folder_given: bool,
    /// What the result will take on the same disk.
    reserved: u64,
    /// Whether the folder has failed.
    is_given_up: bool,
}

impl Unpacking {
    /// For these detector `rows`, in slices of `step`. A coupled solve takes up to `thickest` slices. `result` is where the
    /// job writes, and how many bytes.
    pub fn new(
        options: &Options,
        (rows, step): (Range<usize>, usize),
        thickest: usize,
        result: Option<(&Path, u64)>,
        (threads, spare): (usize, u64),
    ) -> Result<Self> {
        let is_alone = options.solver == Solver::Fbp || options.couple_slices == Coupling::Off;
        let [reach, beyond] = match () {
            _ if options.is_volume() => [LOOKED_AT, 0],
            _ if is_alone => [0, 0],
            _ => [LOOKED_AT, thickest],
        }
        .map(|slices| slices * step + Band::HALO);
        let beside = |(path, bytes): (&Path, u64)| (path.components().collect::<PathBuf>().with_file_name("."), bytes);
        let given = options.scratch.clone().map(|folder| (folder, 0));
        let (folder, reserved) = given.or(result.map(beside)).unwrap_or_else(|| (std::env::temp_dir(), 0));
        if options.scratch.is_some() {
            Scratch::create(&folder).map_err(|trouble| Error::new(Fault::NoScratch { trouble }))?;
        }
        Ok(Self {
            solved: rows.start.saturating_sub(beyond)..rows.end + beyond,
            reach,
            is_eager: false,
            memory: spare / 4,
            scratch_bytes: 0,
            threads,
            folder,
            is_folder_given: options.scratch.is_some(),
            reserved,
            is_given_up: false,
        })
    }

    /// For a reader whose frames are yet to be filtered.
    pub fn for_samples_alone(self) -> Self {
        Self { solved: 0..0, ..self }
    }

    /// For a job that reads these `rows` too, and this many `beyond` all of its rows.
    pub fn widen(&mut self, rows: Option<Range<usize>>, beyond: usize) {
        let rows =
            rows.map_or(self.solved.clone(), |rows| rows.start.saturating_sub(Band::HALO)..rows.end + Band::HALO);
        self.solved = self.solved.start.min(rows.start).saturating_sub(beyond)..self.solved.end.max(rows.end) + beyond;
        self.reach += beyond;
    }

    /// For a job that has the rows before this one done, and most of its result's space with them.
    pub fn resume_at(&mut self, row: usize) {
        (self.solved.start, self.reserved) = (row.saturating_sub(Band::HALO), 0);
    }

    fn with_room(&self, bytes: u64) -> std::result::Result<Scratch, ScratchTrouble> {
        let (file, needed) = (Scratch::create(&self.folder)?, bytes.saturating_add(self.reserved));
        match free_space(&self.folder).filter(|&free| free < needed) {
            Some(free) => {
                Err(ScratchTrouble::Full { folder: self.folder.clone(), needed: Bytes(needed), free: Bytes(free) })
            }
            None => Ok(file),
        }
    }

    /// Fails unless the folder can take this many bytes of other scratch files.
    pub fn require(&self, bytes: u64) -> Result<()> {
        self.with_room(bytes).map(drop).or_else(|trouble| Fault::NoScratch { trouble }.raise())
    }

    /// `None` if there is no room, and the job is to go on without.
    fn file(&mut self, bytes: u64, log: &Log) -> Result<Option<Scratch>> {
        let trouble: ScratchTrouble = match self.with_room(bytes) {
            Ok(file) => {
                log.tell(Finding::Unpacking { bytes: Bytes(bytes), folder: self.folder.clone() });
                return Ok(Some(file));
            }
            Err(trouble) if self.is_folder_given => return Fault::NoScratch { trouble }.raise(),
            Err(trouble) => trouble,
        };
        if !std::mem::replace(&mut self.is_given_up, true) {
            log.tell(Finding::UnpackingAgain { trouble });
        }
        Ok(None)
    }

    /// Unpacks an extent of a series, of which others keep `held` bytes in memory.
    pub fn unpack(&mut self, series: &mut Series, extent: Extent, held: u64, log: &Log) -> Result<()> {
        let fits = held.saturating_add(extent.bytes()) <= self.memory;
        let file = if fits { None } else { self.file(extent.bytes(), log)? };
        if fits || file.is_some() {
            let unpacked = Unpacked::new(&mut *series.stack, extent, file, (self.threads, self.memory), log.observer)?;
            series.unpacked.push(unpacked);
        }
        Ok(())
    }

    /// Frees the memory that a series keeps.
    pub fn spill(&mut self, series: &mut Series, log: &Log) -> Result<()> {
        for unpacked in series.unpacked.iter_mut().filter(|unpacked| unpacked.bytes_in_memory() > 0) {
            self.file(unpacked.bytes_in_memory(), log)?.map(|file| unpacked.move_to(file)).transpose()?;
        }
        series.unpacked.retain(|unpacked| unpacked.bytes_in_memory() == 0);
        Ok(())
    }
}
