//! Reads a scan row by row, with the views, flats and darks that the options pick.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::series::{Series, fields};
use crate::base::choices::{BeamShape, Order};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Fault, Finding};
use crate::base::observer::Log;
use crate::io;
use crate::io::scan::Scan;
use crate::model::geometry::Circle;
use crate::prepare::{Band, RawRow};
use crate::settings::angles;
use crate::settings::layout::Panel;
use crate::settings::options::Options;

pub(super) struct Source {
    pub data: Series,
    pub flats: Option<Series>,
    pub darks: Option<Series>,
    /// The angle of every frame, if the file or the options give them.
    pub stated_angles: Option<Vec<f64>>,
    /// The frames in use, by rising angle, so that their order in the file does not matter.
    pub views: Vec<usize>,
    pub angles: Vec<f64>,
    pub rows: Range<usize>,
    pub height: usize,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    pub bins: usize,
    /// The distance between pixels and its unit, as given or as the file has them.
    pub pitch: Option<f64>,
    pub unit: Option<String>,
    pub format: &'static str,
    /// Of everything read so far. After the survey it tells scans apart that have no files.
    pub checksum: u32,
    pub is_stack: bool,
    pub files: Vec<PathBuf>,
}

impl Source {
    pub fn open(scan: Scan, options: &Options, log: &Log) -> Result<Self> {
        let name = scan.name();
        let mut file = scan.open(options.dataset.as_deref())?;
        for (field, path) in [(&mut file.flats, &options.flat), (&mut file.darks, &options.dark)] {
            if let Some(path) = path {
                let mut given = io::open(path, None)?;
                file.files.append(&mut given.files);
                *field = Some(given.data);
            }
        }
        file.notes.into_iter().for_each(|text| log.tell(Finding::FileNote { text }));
        file.warnings.into_iter().for_each(|text| log.tell(Finding::FileWarning { text }));

        let is_stack = file.data.rank() == 3;
        if options.geometry == BeamShape::Cone && !is_stack {
            return Fault::ConeWithoutRows { what: name }.raise();
        }
        let data = Series { rows_first: !is_stack || options.order == Order::Sinograms, stack: file.data };
        let [frames, height, bins] = data.shape();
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
        let (pitch, unit) = match (options.pitch, file.pitch) {
            (None, Some((pitch, unit))) => {
                log.tell(Finding::PitchFromFile { pitch, unit: unit.clone() });
                (Some(pitch), Some(unit))
            }
            (given, _) => (given, options.unit.clone()),
        };
        if options.geometry == BeamShape::Cone && rows_per_slice < options.bin {
            return Fault::BinTooLarge { bin: options.bin, length: height, of: "detector rows" }.raise();
        }
        let listed = angles::listed_angles(options, file.angles)?;
        if let Some(listed) = listed.as_ref().filter(|listed| listed.values.len() != frames) {
            return count_mismatch(name, &listed.values, &data).raise();
        }
        let stated = listed.is_some() || options.angles.is_some();
        let angles = angles::radians(options, listed, frames, log)?;
        let views = choose_views(&angles, options, log);
        Ok(Self {
            flats: file.flats.map(|stack| fields("flat", stack, &data)).transpose()?,
            darks: file.darks.map(|stack| fields("dark", stack, &data)).transpose()?,
            data,
            angles: views.iter().map(|&view| angles[view]).collect(),
            stated_angles: stated.then_some(angles),
            views,
            rows,
            height,
            rows_per_slice,
            bins,
            pitch,
            unit,
            format: file.format,
            checksum: 0,
            is_stack,
            files: file.files,
        })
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
        let needed = 80.0 * self.rows_per_slice as f64 * self.views.len() as f64 * self.bins as f64;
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
        Ok(Band::within(&self.read_rows(wider, Series::mean)?, rows))
    }

    /// `average` makes one flat or dark row of all its frames.
    pub fn read_rows(&mut self, rows: Range<usize>, average: Average) -> Result<Vec<Arc<RawRow>>> {
        let averages = |frames: &mut Option<Series>| {
            frames.as_mut().map_or(Ok(Vec::new()), |frames| average(frames, rows.clone()))
        };
        let (mut flats, mut darks) = (averages(&mut self.flats)?.into_iter(), averages(&mut self.darks)?.into_iter());
        let values = self.data.read(&self.views, rows.clone())?;
        self.checksum = values.iter().flatten().fold(self.checksum, |sum, value| sum.wrapping_add(value.to_bits()));
        let raw = |(row, values)| Arc::new(RawRow { row, values, flat: flats.next(), dark: darks.next() });
        Ok(rows.zip(values).map(raw).collect())
    }
}

type Average = fn(&mut Series, Range<usize>) -> Result<Vec<Vec<f32>>>;

fn count_mismatch(scan: String, angles: &[f64], data: &Series) -> Fault {
    let [views, rows, bins] = data.shape();
    let run = |angles: &mut dyn Iterator<Item = &f64>| {
        let first = angles.next();
        angles.take_while(|&angle| Some(angle) == first).count()
    };
    let repeats = [run(&mut angles.iter()), run(&mut angles.iter().rev())];
    let (ends, angles) = ([angles.first(), angles.last()].map(|end| end.copied().unwrap_or(0.0)), angles.len());
    if angles == rows && rows > 1 {
        let order = if data.rows_first { Order::Projections } else { Order::Sinograms };
        Fault::AnglesFitRows { scan, views, angles, order }
    } else if angles == bins && rows == 1 {
        Fault::AnglesFitBins { scan, views, angles }
    } else if angles > views && repeats[0] + repeats[1] + 2 >= angles - views && repeats != [0, 0] {
        Fault::AnglesRepeatEnds { scan, views, angles, ends }
    } else {
        Fault::AngleCount { scan, views, angles }
    }
}

fn choose_views(angles: &[f64], options: &Options, log: &Log) -> Vec<usize> {
    let mut count = angles.len();
    let (period, span) =
        (if options.geometry == BeamShape::Parallel { PI } else { TAU }, (angles[count - 1] - angles[0]).abs());
    let same = |turn: f64| (span - turn).abs() < 0.05 * span / count as f64;
    if count > 2 && (same(period) || same(TAU)) {
        log.tell(Finding::LastViewRepeats);
        count -= 1;
    }
    let used: Vec<f64> = angles[..count].iter().copied().step_by(options.view_step).collect();
    Circle::with_slack(&used, TAU, 1e-6).places.iter().map(|place| place.1 * options.view_step).collect()
}
