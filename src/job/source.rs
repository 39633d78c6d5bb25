//! Reads a scan row by row, with the views, flats and darks that the options pick.

use std::f64::consts::{PI, TAU};
use std::ops::Range;
use std::path::PathBuf;

use super::memory::size_text;
use super::series::{Series, fields};
use crate::base::choices::{BeamShape, Order};
use crate::base::error::{Error, Result};
use crate::base::observer::Log;
use crate::io;
use crate::io::scan::Scan;
use crate::prepare::RawRow;
use crate::settings::angles;
use crate::settings::options::Options;

pub(super) struct Source {
    pub data: Series,
    pub flats: Option<Series>,
    pub darks: Option<Series>,
    /// The angle of every frame, if the file or the options give them.
    pub stated_angles: Option<Vec<f64>>,
    /// The frames in use, by rising angle, so that their order in the file does not matter.
    views: Vec<usize>,
    pub angles: Vec<f64>,
    pub rows: Range<usize>,
    pub height: usize,
    /// Detector rows that are binned into one.
    pub rows_per_slice: usize,
    pub bins: usize,
    pub format: &'static str,
    /// Of everything read so far. After the survey it tells scans apart that have no files.
    pub checksum: u32,
    pub is_stack: bool,
    pub files: Vec<PathBuf>,
}

impl Source {
    /// Fills in the options that the file gives.
    pub fn open(scan: Scan, options: &mut Options, log: &Log) -> Result<Self> {
        let name = scan.name();
        let mut file = scan.open(options.dataset.as_deref())?;
        for (field, path) in [(&mut file.flats, &options.flat), (&mut file.darks, &options.dark)] {
            if let Some(path) = path {
                let mut given = io::open(path, None)?;
                file.files.append(&mut given.files);
                *field = Some(given.data);
            }
        }
        file.notes.iter().for_each(|note| log.note(note));
        file.warnings.into_iter().for_each(|warning| log.warn(warning));

        let is_stack = file.data.rank() == 3;
        if options.geometry == BeamShape::Cone && !is_stack {
            return Err(Error::input(format!(
                "{name} has no detector rows, which --geometry cone needs; use --geometry fan"
            )));
        }
        let data = Series { rows_first: !is_stack || options.order == Order::Sinograms, stack: file.data };
        let [frames, height, bins] = data.shape();
        let rows = options.rows.clone().unwrap_or(0..height);
        if rows.end > height {
            return Err(Error::input(format!(
                "--rows {}:{}: {name} has {height} rows; stay within 0:{height}",
                rows.start, rows.end
            )));
        }
        let rows_per_slice = options.bin.min(height);
        if options.bin > bins {
            return Err(Error::input(format!("--bin {} is more than the {bins} bins; lower it", options.bin)));
        }
        if rows_per_slice > rows.len() {
            let (bin, first) = (options.bin, rows.start.min(height - rows_per_slice));
            return Err(Error::input(format!(
                "--bin {bin} merges more rows than --rows holds, which counts them unbinned; try --rows {first}:{}",
                first + rows_per_slice
            )));
        }
        if let (None, Some((pitch, unit))) = (options.pitch, file.pitch) {
            log.note(format!("the file gives the pitch as {pitch} {unit}, so results are per {unit} (--pitch)"));
            (options.pitch, options.unit) = (Some(pitch), Some(unit));
        }
        if options.geometry == BeamShape::Cone && rows_per_slice < options.bin {
            return Err(Error::input(format!(
                "--bin {} is more than the {height} detector rows; lower it",
                options.bin
            )));
        }
        let listed = angles::listed_angles(options, file.angles)?;
        if let Some(listed) = listed.as_ref().filter(|listed| listed.values.len() != frames) {
            return Err(count_mismatch(&name, &listed.values, &data));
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
            format: file.format,
            checksum: 0,
            is_stack,
            files: file.files,
        })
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
        let step = (needed / limit as f64).ceil();
        Err(Error::input(format!(
            "one slice's data do not fit in {} of memory; try --view-step {step}",
            size_text(limit)
        )))
    }

    pub fn has_flats(&self) -> bool {
        self.flats.is_some()
    }

    pub fn has_darks(&self) -> bool {
        self.darks.is_some()
    }

    pub fn read(&mut self, rows: Range<usize>) -> Result<Vec<RawRow>> {
        let means =
            |frames: &mut Option<Series>| frames.as_mut().map_or(Ok(Vec::new()), |frames| frames.mean(rows.clone()));
        let (mut flats, mut darks) = (means(&mut self.flats)?.into_iter(), means(&mut self.darks)?.into_iter());
        let rows = self.data.read(&self.views, rows)?;
        self.checksum = rows.iter().flatten().fold(self.checksum, |sum, value| sum.wrapping_add(value.to_bits()));
        let rows = rows.into_iter();
        Ok(rows.map(|values| RawRow { values, flat: flats.next(), dark: darks.next() }).collect())
    }
}

fn count_mismatch(name: &str, angles: &[f64], data: &Series) -> Error {
    let [views, rows, bins] = data.shape();
    let run = |angles: &mut dyn Iterator<Item = &f64>| {
        let first = angles.next();
        angles.take_while(|&angle| Some(angle) == first).count()
    };
    let repeats = [run(&mut angles.iter()), run(&mut angles.iter().rev())];
    let remedy = if angles.len() == rows && rows > 1 {
        format!("they fit its other axis, so try --order {}", if data.rows_first { "projections" } else { "sinograms" })
    } else if angles.len() == bins && rows == 1 {
        "they fit its other axis, so transpose it to [view, bin]".into()
    } else if angles.len() > views && repeats[0] + repeats[1] + 2 >= angles.len() - views && repeats != [0, 0] {
        format!(
            "the list repeats its first and last angle, perhaps for flats and darks. Remove those lines, or if the views are \
             equally spaced give --angles {}:{} --endpoint",
            angles[0],
            angles[angles.len() - 1]
        )
    } else {
        "give one angle per view, or a range such as --angles 0:180".into()
    };
    Error::input(format!("{name} has {views} views, but there are {} angles; {remedy}", angles.len()))
}

fn choose_views(angles: &[f64], options: &Options, log: &Log) -> Vec<usize> {
    let mut count = angles.len();
    let (period, span) =
        (if options.geometry == BeamShape::Parallel { PI } else { TAU }, (angles[count - 1] - angles[0]).abs());
    let same = |turn: f64| (span - turn).abs() < 0.05 * span / count as f64;
    if count > 2 && (same(period) || same(TAU)) {
        log.note("the last view repeats the first, and is left out");
        count -= 1;
    }
    let mut views: Vec<usize> = (0..count).step_by(options.view_step).collect();
    let place = |view: usize| (angles[view] + 1e-6).rem_euclid(TAU);
    views.sort_by(|&a, &b| place(a).total_cmp(&place(b)));
    views
}
