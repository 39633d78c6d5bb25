//! Reads a scan row by row, with the views, flats and darks that the options pick.

use std::ops::Range;
use std::sync::Arc;

use super::series::Series;
use super::unpacking::Unpacking;
use super::views::Views;
use crate::base::choices::{BeamShape, InputKind};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Fault};
use crate::base::observer::Log;
use crate::io::{Beamline, StoredAngles};
use crate::prepare::{Band, RawRow, remove_lone_spots};
use crate::settings::layout::Panel;
use crate::settings::options::Options;

#[derive(Clone)]
pub(super) struct Identity {
    /// The scan's own, and those that the options name.
    pub files: Vec<std::path::PathBuf>,
    pub checksum: String,
}

/// What a scan's file says beside its frames.
pub(super) struct Stored {
    /// What messages call the scan.
    pub name: String,
    pub format: &'static str,
    pub is_stack: bool,
    pub angles: Option<StoredAngles>,
    pub is_sense_open: bool,
    pub beamline: Beamline,
    pub shifts: Vec<[f64; 2]>,
    pub identity: Identity,
}

pub(super) struct Source {
    pub name: String,
    pub data: Series,
    pub flats: Option<Series>,
    pub darks: Option<Series>,
    pub views: Views,
    /// The views before the survey had its say.
    views_as_opened: Views,
    pub rows: Range<usize>,
    pub height: usize,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    pub bins: usize,
    /// The distance between pixels and its unit, as given or as the file has them.
    pub pitch: Option<f64>,
    pub unit: Option<String>,
    pub beamline: Beamline,
    /// The energy and the distance, once the phase is retrieved.
    pub retrieval: Option<[f64; 2]>,
    /// See [`Sinogram::hidden_noise`](crate::prepare::Sinogram::hidden_noise).
    pub hidden_noise: Option<f32>,
    /// What the values are, if that was settled before they were filtered.
    pub kind: Option<InputKind>,
    /// For each frame, or empty: the columns and the rows by which it is moved.
    pub shifts: Vec<[f64; 2]>,
    /// Whether the alignment has placed the axis, so that the survey need not doubt it.
    pub is_aligned: bool,
    pub unpacking: Unpacking,
    pub format: &'static str,
    /// Of everything read so far. After the survey it tells scans apart that have no files.
    pub checksum: u32,
    /// The survey sets this. A job that the first release began goes on with plain means of its flats and darks.
    pub mends_fields: bool,
    pub is_stack: bool,
    /// Whether the angles may as well have the other sign.
    pub is_sense_open: bool,
    pub identity: Identity,
}

impl Source {
    pub fn new(data: Series, [flats, darks]: [Option<Series>; 2], stored: Stored, options: &Options) -> Result<Self> {
        let name = stored.name;
        let [_, height, bins] = data.shape();
        let rows = options.rows.clone().unwrap_or(0..height);
        if rows.end > height {
            return Fault::RowsOffDetector { scan: name, rows, height }.raise();
        }
        let rows_per_slice = options.bin.min(height);
        if options.bin > bins {
            return Fault::BinTooLarge { bin: options.bin, length: bins, of: "bins" }.raise();
        }
        if rows_per_slice > rows.len() {
            let (bin, first) = (options.bin, rows.start.min(height - rows_per_slice));
            return Fault::BinAboveRows { bin, enough: first..first + rows_per_slice }.raise();
        }
        if options.geometry == BeamShape::Cone && rows_per_slice < options.bin {
            return Fault::BinTooLarge { bin: options.bin, length: height, of: "detector rows" }.raise();
        }
        let views = Views::new(name.clone(), &data, stored.angles, options)?;
        Ok(Self {
            name,
            flats,
            darks,
            data,
            views_as_opened: views.clone(),
            views,
            rows,
            height,
            rows_per_slice,
            bins,
            pitch: options.pitch,
            unit: options.unit.clone(),
            beamline: stored.beamline,
            shifts: stored.shifts,
            is_aligned: false,
            is_sense_open: stored.is_sense_open && options.angles.is_none(),
            retrieval: None,
            hidden_noise: None,
            kind: None,
            unpacking: Unpacking::default(),
            format: stored.format,
            checksum: 0,
            mends_fields: false,
            is_stack: stored.is_stack,
            identity: stored.identity,
        })
    }

    /// Goes back to the views, angles, flats and darks that release 0.1.0 would use.
    pub fn read_as_released(&mut self) {
        (self.views, self.mends_fields) = (self.views_as_opened.clone(), false);
    }

    /// Keeps what reading holds for its own convenience well within `spare` bytes.
    pub fn limit_memory(&mut self, spare: u64) {
        let most = usize::try_from(spare / 32).unwrap_or(usize::MAX);
        [&mut self.data]
            .into_iter()
            .chain(&mut self.flats)
            .chain(&mut self.darks)
            .for_each(|series| series.most_held = most);
    }

    fn all_series(&self) -> impl Iterator<Item = &Series> {
        [&self.data].into_iter().chain(&self.flats).chain(&self.darks)
    }

    /// What unpacked rows hold.
    pub fn bytes_in_memory(&self) -> u64 {
        self.all_series().map(Series::bytes_in_memory).sum()
    }

    /// Unpacks a compressed scan around the slices that start at these rows. The solves' rows come along, in the same pass,
    /// if they are sure to be needed or cost nothing to keep.
    pub fn unpack(&mut self, samples: &[usize], log: &Log) -> Result<()> {
        let reach = self.unpacking.reach;
        let around = |&row: &usize| row.saturating_sub(reach)..row + self.rows_per_slice + reach;
        let mut rows: Vec<Range<usize>> = samples.iter().map(around).collect();
        rows.push(self.unpacking.solved.clone());
        let bytes = self.data.extent(Some(&self.views.frames), &rows).map_or(0, |extent| extent.bytes());
        self.unpacking.scratch_bytes = if bytes > self.unpacking.memory { bytes } else { 0 };
        if !self.unpacking.is_eager && bytes > self.unpacking.memory {
            rows = samples
                .iter()
                .map(|row| row.saturating_sub(Band::HALO)..row + self.rows_per_slice + Band::HALO)
                .collect();
        }
        // The survey may take the last view back in.
        let (count, mut frames) = (self.views.all.len(), self.views.frames.clone());
        frames.extend((self.views.frames.len() + 1 == count).then_some(count - 1));
        let mut held = self.bytes_in_memory();
        for (series, frames) in
            [(self.flats.as_mut(), None), (self.darks.as_mut(), None), (Some(&mut self.data), Some(&frames[..]))]
        {
            if let Some((extent, series)) = series.and_then(|series| Some((series.missing(frames, &rows)?, series))) {
                let before = series.bytes_in_memory();
                self.unpacking.unpack(series, extent, held, log)?;
                held += series.bytes_in_memory() - before;
            }
        }
        Ok(())
    }

    /// Keeps unpacked rows within `spare` bytes of memory from now on.
    pub fn keep_within(&mut self, spare: u64, log: &Log) -> Result<()> {
        self.unpacking.memory = self.unpacking.memory.min(spare);
        if self.bytes_in_memory() > spare {
            for series in [&mut self.data].into_iter().chain(&mut self.flats).chain(&mut self.darks) {
                self.unpacking.spill(series, log)?;
            }
        }
        Ok(())
    }

    /// Whether the rows of this many slices may be held at once.
    pub fn can_hold(&self, slices: usize) -> bool {
        slices * (self.rows_per_slice + 2 * Band::HALO) * self.views.frames.len() * self.bins <= self.data.most_held
    }

    pub fn panel(&self) -> Panel {
        Panel { bins: self.bins, height: self.height, rows: self.rows.clone(), pitch: self.pitch }
    }

    pub fn stored_shape(&self) -> [usize; 3] {
        self.data.shape()
    }

    pub fn sample_type(&self) -> &'static str {
        self.data.stack.sample_type()
    }

    /// The numbers of flats and of darks.
    pub fn field_counts(&self) -> [usize; 2] {
        [&self.flats, &self.darks].map(|frames| frames.as_ref().map_or(0, |frames| frames.shape()[0]))
    }

    /// Refuses a scan so large that not even the survey's few rows could be held.
    pub fn check_rows_fit(&self, limit: u64) -> Result<()> {
        let needed = 80.0 * self.rows_per_slice as f64 * self.views.frames.len() as f64 * self.bins as f64;
        if needed <= limit as f64 {
            return Ok(());
        }
        Fault::RowTooLarge { limit: Bytes(limit), view_step: (needed / limit as f64).ceil() }.raise()
    }

    pub fn has_flats(&self) -> bool {
        self.flats.is_some()
    }

    pub fn has_darks(&self) -> bool {
        self.darks.is_some()
    }

    /// Some detector rows with their neighbours.
    pub fn read(&mut self, rows: Range<usize>) -> Result<Band> {
        let wider = rows.start.saturating_sub(Band::HALO)..self.height.min(rows.end + Band::HALO);
        if !self.mends_fields {
            return Ok(Band::within(&self.read_rows(wider, Series::mean)?, rows));
        }
        let mut read = self.read_rows(wider, Series::average)?;
        let are_few = [&self.flats, &self.darks]
            .map(|series| series.as_ref().is_some_and(|series| series.shape()[0] - series.left_out.len() < 3));
        for RawRow { values, flat, dark, .. } in read.iter_mut().filter_map(Arc::get_mut) {
            flat.iter_mut().filter(|_| are_few[0]).for_each(|flat| remove_lone_spots(flat, values, true));
            dark.iter_mut().filter(|_| are_few[1]).for_each(|dark| remove_lone_spots(dark, values, false));
        }
        Ok(Band::within(&read, rows))
    }

    /// `average` makes one flat or dark row of all its frames.
    pub fn read_rows(&mut self, rows: Range<usize>, average: Average) -> Result<Vec<Arc<RawRow>>> {
        let averages = |frames: &mut Option<Series>| {
            frames.as_mut().map_or(Ok(Vec::new()), |frames| average(frames, rows.clone()))
        };
        let (mut flats, mut darks) = (averages(&mut self.flats)?.into_iter(), averages(&mut self.darks)?.into_iter());
        let values = self.data.read(&self.views.frames, rows.clone())?;
        self.checksum = values.iter().flatten().fold(self.checksum, |sum, value| sum.wrapping_add(value.to_bits()));
        let raw = |(row, values)| Arc::new(RawRow { row, values, flat: flats.next(), dark: darks.next() });
        Ok(rows.zip(values).map(raw).collect())
    }
}

type Average = fn(&mut Series, Range<usize>) -> Result<Vec<Vec<f32>>>;
