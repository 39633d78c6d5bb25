//! Reads a scan's frames by detector row. All that it remembers is what it has unpacked.

use std::ops::Range;
use std::sync::Arc;

use super::series::Series;
use super::unpacking::Unpacking;
use crate::base::error::Result;
use crate::base::observer::Log;
use crate::correct::{Band, RawRow, remove_lone_spots};

/// Which frames are read.
#[derive(Clone, Default)]
pub(crate) struct Selection {
    /// The views, in the order in which they are wanted.
    pub frames: Vec<usize>,
    /// The flats and the darks that went wrong.
    pub left_out: [Vec<usize>; 2],
}

impl Selection {
    /// Only these of its views.
    pub fn of_views(&self, views: &[usize]) -> Self {
        Self { frames: views.iter().map(|&view| self.frames[view]).collect(), left_out: self.left_out.clone() }
    }
}

pub(crate) struct Reader {
    pub data: Series,
    /// The flats and the darks.
    pub fields: [Option<Series>; 2],
    pub unpacking: Unpacking,
}

impl Reader {
    pub fn new(data: Series, fields: [Option<Series>; 2]) -> Self {
        Self { data, fields, unpacking: Unpacking::default() }
    }

    /// Keeps what it holds for its own convenience well within `spare` bytes.
    pub fn within(mut self, spare: u64, unpacking: Unpacking) -> Self {
        let most = usize::try_from(spare / 32).unwrap_or(usize::MAX);
        self.fields.iter_mut().flatten().chain([&mut self.data]).for_each(|series| series.most_held = most);
        Self { unpacking, ..self }
    }

    /// What unpacked rows hold.
    pub fn bytes_in_memory(&self) -> u64 {
        self.fields.iter().flatten().chain([&self.data]).map(Series::bytes_in_memory).sum()
    }

    /// Unpacks these frames of a compressed scan around some slices' rows. The tiles' rows come along, in the same pass,
    /// if they are sure to be needed or cost nothing to keep.
    pub fn unpack(&mut self, frames: &[usize], slices: &[Range<usize>], log: &Log) -> Result<()> {
        let around = |reach: usize| slices.iter().map(move |rows| rows.start.saturating_sub(reach)..rows.end + reach);
        let mut rows: Vec<Range<usize>> = around(self.unpacking.reach).chain([self.unpacking.solved.clone()]).collect();
        let bytes = self.data.extent(Some(frames), &rows).map_or(0, |extent| extent.bytes());
        self.unpacking.scratch_bytes = if bytes > self.unpacking.memory { bytes } else { 0 };
        if !self.unpacking.is_eager && bytes > self.unpacking.memory {
            rows = around(Band::HALO).collect();
        }
        // The calibration may take the last view back in.
        let count = self.data.shape()[0];
        let frames = Vec::from_iter(frames.iter().copied().chain((frames.len() + 1 == count).then_some(count - 1)));
        let mut held = self.bytes_in_memory();
        let fields = self.fields.iter_mut().flatten().map(|series| (series, None));
        for (series, frames) in fields.chain([(&mut self.data, Some(&frames[..]))]) {
            if let Some(extent) = series.missing(frames, &rows) {
                let before = series.bytes_in_memory();
                self.unpacking.unpack(series, extent, held, log.at_once())?;
                held += series.bytes_in_memory() - before;
            }
        }
        Ok(())
    }

    /// Keeps unpacked rows within `spare` bytes of memory from now on.
    pub fn keep_within(&mut self, spare: u64, log: &Log) -> Result<()> {
        self.unpacking.memory = self.unpacking.memory.min(spare);
        if self.bytes_in_memory() > spare {
            for series in [&mut self.data].into_iter().chain(self.fields.iter_mut().flatten()) {
                self.unpacking.spill(series, log)?;
            }
        }
        Ok(())
    }

    /// Some detector rows with their neighbours.
    pub fn read(&mut self, selection: &Selection, rows: Range<usize>) -> Result<Band> {
        let wider = rows.start.saturating_sub(Band::HALO)..self.data.shape()[1].min(rows.end + Band::HALO);
        let mut averages = [Vec::new(), Vec::new()];
        for (kind, series) in
            self.fields.iter_mut().enumerate().filter_map(|(kind, series)| Some((kind, series.as_mut()?)))
        {
            averages[kind] = series.average(wider.clone(), &selection.left_out[kind])?;
        }
        let views = self.data.read(&selection.frames, wider.clone())?;
        for (kind, series) in self.fields.iter().enumerate() {
            // So few frames cannot outvote a spot.
            if series.as_ref().is_some_and(|series| series.shape()[0] - selection.left_out[kind].len() < 3) {
                averages[kind]
                    .iter_mut()
                    .zip(&views)
                    .for_each(|(field, views)| remove_lone_spots(field, views, kind == 0));
            }
        }
        let [mut flats, mut darks] = averages.map(Vec::into_iter);
        let raw = |(row, values)| Arc::new(RawRow { row, values, flat: flats.next(), dark: darks.next() });
        Ok(Band::within(&Vec::from_iter(wider.zip(views).map(raw)), rows))
    }
}

impl Selection {
    /// Its views in the order of their frames. The solver has them in the order of their directions.
    pub fn recorded(&self) -> Vec<usize> {
        let mut views = Vec::from_iter(0..self.frames.len());
        views.sort_by_key(|&view| self.frames[view]);
        views
    }
}
