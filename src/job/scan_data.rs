//! Reads a scan into memory as it is stored.

use crate::base::array::Array;
use crate::base::choices::{AxisDirection, BeamShape};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Fault};
use crate::base::observer::{Log, Observer};
use crate::geometry::middle;
use crate::io::scan::Scan;
use crate::plan::Budget;
use crate::scan::{self, Series};
use crate::settings::options::{Helix, Options, Vectors};

/// What a scan holds, uncorrected. The arrays are `[frame, bin]` or `[frame, detector row, bin]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScanData {
    /// The projections.
    pub data: Array,
    /// The angle of each, in radians, if the file or the options give them.
    pub angles: Option<Vec<f64>>,
    /// The flat fields.
    pub flats: Option<Array>,
    /// The dark fields.
    pub darks: Option<Array>,
    /// The distance between detector pixels, if known.
    pub pitch: Option<f64>,
    /// Its unit, if known.
    pub unit: Option<String>,
    /// The shape of the beam. It is parallel unless the file or the options say otherwise.
    pub geometry: BeamShape,
    /// From the source to the axis, in that unit.
    pub source_to_axis: Option<f64>,
    /// From the source to the detector.
    pub source_to_detector: Option<f64>,
    /// The row that faces the source, counted within `data`, unless it is the middle one.
    pub center_row: Option<f64>,
    /// The height of each view, if the scan climbs.
    pub helix: Option<Helix>,
    /// The degrees by which the rays point below the plane of rotation.
    pub laminography: Option<f64>,
    /// The places of each view, if they lie on no orbit. They overrule the angles and the lengths.
    pub vectors: Option<Vectors>,
    /// The columns and the rows by which each view is still to be moved, if the file records that.
    pub shifts: Option<Vec<[f64; 2]>>,
}

impl Scan {
    /// Reads every frame, of the detector rows in `options.rows`. The options that say where the data, the fields and
    /// the angles are apply too.
    pub fn read(self, options: &Options, observer: &dyn Observer) -> Result<ScanData> {
        let log = Log::new(observer);
        let opened = scan::open(self, options, &log)?;
        let given = Some(opened.header.options.axis).filter(|&axis| axis != AxisDirection::Auto);
        let axis = given.or(opened.header.stated_axis()).unwrap_or(AxisDirection::Vertical);
        let (scan, mut reader) = opened.upright(axis)?.described(None)?;
        let options = &scan.header.options;
        if options.rows.is_some() && !options.is_circle() {
            return Fault::OnlyCircle { option: "rows" }.raise();
        }
        let views = scan.views.stated.then(|| scan.views.plausible(options)).transpose()?;
        views.iter().for_each(|views| views.tell(&log));
        let rows = &scan.rows;
        let bins = scan.bins;
        let budget = Budget::new(options.memory_limit);
        let frames = scan.shape()[0] + scan.field_counts.iter().sum::<usize>();
        // The rows are held twice while they are put in order.
        let needed = budget.base + 8 * (frames * rows.len() * bins) as u64;
        if needed > budget.limit {
            return Fault::ScanTooLarge { needed: Bytes(needed), limit: Bytes(budget.limit) }.raise();
        }
        let whole = |series: &mut Series| {
            let frames = series.shape()[0];
            let by_row = series.read(&(0..frames).collect::<Vec<_>>(), rows.clone())?;
            let lines = (0..frames).flat_map(|frame| by_row.iter().map(move |row| &row[frame * bins..][..bins]));
            let shape: &[usize] = if scan.header.is_stack { &[frames, rows.len(), bins] } else { &[frames, bins] };
            Array::new(shape, lines.collect::<Vec<_>>().concat())
        };
        let is_cut = options.geometry == BeamShape::Cone && rows.len() < scan.height;
        let facing = options.center_row.or(is_cut.then(|| middle(scan.height)));
        Ok(ScanData {
            data: whole(&mut reader.data)?,
            angles: views.map(|views| views.all),
            flats: reader.fields[0].as_mut().map(whole).transpose()?,
            darks: reader.fields[1].as_mut().map(whole).transpose()?,
            pitch: options.pitch,
            unit: options.unit.clone(),
            geometry: options.geometry,
            source_to_axis: options.source_to_axis,
            source_to_detector: options.source_to_detector,
            center_row: facing.map(|row| row - rows.start as f64),
            helix: options.helix.clone(),
            laminography: options.laminography,
            vectors: options.vectors.clone(),
            shifts: Some(scan.shifts.clone()).filter(|shifts| !shifts.is_empty() && options.vectors.is_none()),
        })
    }
}
