//! Opens a scan, and reads it by detector row. What its values show is left to `calibrate`.

mod beam;
mod fields;
pub(crate) mod filtered;
mod identity;
mod reader;
mod regions;
mod series;
pub(crate) mod thumbnails;
mod unpacking;
mod views;

use std::ops::Range;

pub(crate) use identity::{Identity, identify, other_inputs};
pub(crate) use reader::{Reader, Selection};
pub(crate) use regions::Regions;
pub(crate) use series::Series;
pub(crate) use unpacking::Unpacking;
pub(crate) use views::{Verdict, Views};

use crate::base::choices::{AxisDirection, BeamShape, Order};
use crate::base::error::Result;
use crate::base::messages::{Bytes, Fault, Finding};
use crate::base::observer::Log;
use crate::io::scan::Scan;
use crate::io::{Beamline, StoredAngles};
use crate::settings::layout::{Layout, Panel, Wanted};
use crate::settings::options::{Angles, Center, Options};
use crate::settings::stated::Stated;

/// What a scan's file and the options say of it.
pub(crate) struct Header {
    /// What messages call the scan, and its path unless it is in memory.
    pub name: String,
    pub path: Option<String>,
    pub identity: Identity,
    /// The options as the caller gave them, less what was measured in another scan.
    pub given: Options,
    pub options: Stated,
    pub format: &'static str,
    pub is_stack: bool,
    pub is_result: bool,
    /// Whether the file states its geometry, and so how its frames lie.
    pub states_geometry: bool,
    /// Whether the angles may as well have the other sign.
    pub is_direction_open: bool,
    /// Whether the heights are the file's, and so may have the other sign.
    pub is_climb_open: bool,
    pub is_from_scanner: bool,
    pub beamline: Beamline,
    /// The quarter turns by which the file says that the axis lies from upright, and the degrees that are left.
    axis_turn: Option<(i32, f64)>,
    /// Whether the rows were reversed once the frames were upright, so that the volume keeps its hand.
    pub is_upside_down: bool,
    angles: Option<StoredAngles>,
    /// The frames that were stored as views.
    flats: Vec<usize>,
    shifts: Vec<[f64; 2]>,
}

/// A scan whose frames may still lie on their side.
pub(crate) struct Opened {
    pub header: Header,
    pub data: Series,
    /// The flats and the darks.
    pub fields: [Option<Series>; 2],
    /// Where the axis lay, once they are upright.
    axis: AxisDirection,
}

/// A scan with its axis upright, before any of its values has been judged.
pub(crate) struct Description {
    pub header: Header,
    pub order: Order,
    pub axis: AxisDirection,
    pub sample_type: &'static str,
    /// The numbers of flats and of darks.
    pub field_counts: [usize; 2],
    pub height: usize,
    /// The number of stored columns, those in use, and their number.
    pub width: usize,
    pub columns: Range<usize>,
    pub bins: usize,
    /// The detector rows that are asked for, which off a circle are all, and how many are binned into one.
    pub rows: Range<usize>,
    pub rows_per_slice: usize,
    pub views: Views,
    /// For each frame, or empty: the columns and the rows by which the file says to move it.
    pub shifts: Vec<[f64; 2]>,
}

pub(crate) fn open(scan: Scan, asked: &Options, log: &Log) -> Result<Opened> {
    asked.check_each()?;
    let wishes = identity::wishes(asked);
    let name = scan.name();
    let path = scan.path();
    let (mut file, identity) = identity::open(scan, asked, wishes)?;
    let is_other = asked.are_of_another_scan(&identity.checksum);
    if let Some(doubts) = &asked.borrowed.doubts_of_plan {
        if is_other {
            return Fault::PlanOfAnotherScan { scan: name }.raise();
        }
        doubts.iter().for_each(|text| log.tell(Finding::DoubtOfPlan { text: text.clone() }));
    }
    is_other.then(|| log.tell(Finding::OtherScan));
    let given = if is_other { asked.for_another_scan()? } else { asked.clone() };
    if let Some(fault) = file.angle_fault.take().filter(|_| given.angles.is_none()) {
        return Fault::StoredAnglesUnusable { problem: fault.to_string() }.raise();
    }
    if let Some(fault) = file.beam_fault.take().filter(|_| given.geometry == BeamShape::Auto) {
        return Fault::StoredBeamUnusable { problem: fault.to_string() }.raise();
    }
    if let Some(fault) = file
        .course_fault
        .take()
        .filter(|_| given.helix.is_none() && given.laminography.is_none() && given.vectors.is_none())
    {
        return Err(fault);
    }
    // Taking it for a parallel beam would give a wrong image, and so might the other scan's distances.
    if is_other && file.source.is_none() && given.geometry == BeamShape::Auto && asked.source_to_axis.is_some() {
        return Fault::BeamOfAnotherScan { scan: name, beam: asked.geometry }.raise();
    }
    file.notes.drain(..).for_each(|text| log.tell(Finding::FileNote { text }));
    file.warnings.drain(..).for_each(|text| log.tell(Finding::FileWarning { text }));
    let options = Stated::new(&beam::with_stated(&given, &file, log)?, &given)?;

    let is_stack = file.data.rank() == 3;
    if options.is_volume() && !is_stack {
        return Fault::ConeWithoutRows { what: name }.raise();
    }
    let data = Series::new(file.data, !is_stack || options.order == Order::Sinograms);
    let fields = fields::gather([file.flats, file.darks], &data, &options, wishes)?;
    let header = Header {
        name,
        path,
        identity,
        format: file.format,
        is_stack,
        is_result: file.metadata.origin.is_some(),
        states_geometry: file.source.is_some() || !file.shifts.is_empty() || !options.is_circle(),
        is_direction_open: file.is_direction_open && options.angles.is_none(),
        is_climb_open: options.climbs() && given.helix.is_none(),
        is_from_scanner: file.is_from_scanner,
        beamline: file.beamline,
        axis_turn: file.axis_angle.map(|degrees| {
            let quarters = (degrees / 90.0).round();
            ((quarters as i32).rem_euclid(4), degrees - 90.0 * quarters)
        }),
        is_upside_down: false,
        angles: file.angles,
        flats: Vec::new(),
        shifts: file.shifts,
        given,
        options,
    };
    Ok(Opened { header, data, fields, axis: AxisDirection::Auto })
}

impl Header {
    /// How the file says that the axis lies.
    pub fn stated_axis(&self) -> Option<AxisDirection> {
        self.axis_turn.map(|turn| if turn.0 % 2 == 1 { AxisDirection::Horizontal } else { AxisDirection::Vertical })
    }

    /// The tilt that the file states, for frames whose axis was taken to lie so.
    pub fn stated_tilt(&self, axis: AxisDirection) -> Option<f64> {
        // Beyond a quarter turn the columns run against those of a true turn, which turns the volume about its axis.
        let (quarters, degrees) = self.axis_turn.filter(|_| self.stated_axis() == Some(axis))?;
        Some(if quarters < 2 { -degrees } else { degrees })
    }

    /// Whether the file or the options list an angle for each view.
    pub fn lists_angles(&self) -> bool {
        self.options.angles.as_ref().map_or(self.angles.is_some(), |angles| !matches!(angles, Angles::Range(..)))
    }
}

impl Opened {
    /// Turns the frames so that the axis is upright, and the volume has the sample's hand. Of one sinogram, the views and the bins change places.
    pub fn upright(self, axis: AxisDirection) -> Result<Self> {
        let Self { mut header, mut data, mut fields, .. } = self;
        if axis == AxisDirection::Horizontal && header.is_stack {
            data = data.transposed();
            fields = fields.map(|series| series.map(Series::transposed));
            header.shifts.iter_mut().for_each(|shift| shift.reverse());
        } else if axis == AxisDirection::Horizontal {
            if fields.iter().any(Option::is_some) {
                return Fault::NeedsFrames { option: "axis horizontal", least: 2 }.raise();
            }
            data = data.with_views_and_bins_swapped();
        }
        // Transposing mirrors a frame. In a parallel beam that is a turn all the same, if the axis points left.
        header.is_upside_down = match header.axis_turn.filter(|_| header.stated_axis() == Some(axis)) {
            Some((quarters, _)) => [1, 2].contains(&quarters),
            None => {
                axis == AxisDirection::Horizontal
                    && header.options.geometry != BeamShape::Parallel
                    && header.options.vectors.is_none()
            }
        } && header.is_stack;
        if header.is_upside_down {
            data = data.upside_down();
            fields = fields.map(|series| series.map(Series::upside_down));
            header.shifts.iter_mut().for_each(|shift| shift[1] = -shift[1]);
        }
        Ok(Self { header, data, fields, axis })
    }

    /// Takes some frames for flats, and the others for the views. Both must rise.
    pub fn with_flats(mut self, flats: Vec<usize>, views: Vec<usize>) -> Self {
        self.header.flats = flats.clone();
        let [flats, data] = self.data.split([flats, views]);
        self.fields[0] = Some(flats);
        Self { data, ..self }
    }

    /// Leaves out the columns beyond those that were given or else `found`, and checks the options against the frames' size.
    pub fn described(self, found: Option<Range<usize>>) -> Result<(Description, Reader)> {
        let Self { header, mut data, mut fields, axis } = self;
        let options = &header.options;
        let [_, height, width] = data.shape();
        let columns = options.columns.clone().or(found).unwrap_or(0..width);
        if columns.is_empty() || columns.end > width {
            return Fault::SpanOffScan { option: "columns", span: columns, count: width, of: "columns" }.raise();
        }
        let order = if header.is_stack && data.rows_first { Order::Sinograms } else { options.order };
        let bins = columns.len();
        if bins < width {
            data = data.cropped(columns.clone());
            fields = fields.map(|series| series.map(|series| series.cropped(columns.clone())));
        }
        let rows = options.rows.clone().filter(|_| options.is_circle()).unwrap_or(0..height);
        if rows.end > height {
            return Fault::RowsOffDetector { scan: header.name, rows, height }.raise();
        }
        let rows_per_slice = options.bin.min(height);
        if options.bin > bins {
            return Fault::BinTooLarge { bin: options.bin, length: bins, of: "bins" }.raise();
        }
        if rows_per_slice > rows.len() {
            let first = rows.start.min(height - rows_per_slice);
            return Fault::BinAboveRows { bin: options.bin, enough: first..first + rows_per_slice }.raise();
        }
        if options.is_volume() && rows_per_slice < options.bin {
            return Fault::BinTooLarge { bin: options.bin, length: height, of: "detector rows" }.raise();
        }
        let description = Description {
            views: Views::new(header.name.clone(), &data, header.angles.clone(), &header.flats, options)?,
            sample_type: data.stack.sample_type(),
            field_counts: fields.each_ref().map(|frames| frames.as_ref().map_or(0, |frames| frames.shape()[0])),
            shifts: header.shifts.clone(),
            header,
            order,
            axis,
            width,
            columns,
            height,
            bins,
            rows,
            rows_per_slice,
        };
        Ok((description, Reader::new(data, fields)))
    }
}

impl Description {
    /// Frames, detector rows and bins.
    pub fn shape(&self) -> [usize; 3] {
        [self.views.all.len(), self.height, self.bins]
    }

    pub fn has_flats(&self) -> bool {
        self.field_counts[0] > 0
    }

    pub fn has_fields(&self) -> bool {
        self.field_counts != [0, 0]
    }

    /// The grid that the options ask for, scanned in these views about this centre.
    pub fn layout(&self, views: &Views, center: Center, center_row: Option<f64>) -> Result<Layout> {
        let options = &self.header.options;
        // Slits that were found do not change the size, so that a series keeps one.
        let size = options.size.unwrap_or(options.columns.as_ref().map_or(self.width, Range::len) / options.bin);
        let wanted = Wanted {
            slices: options.slices.or(options.is_circle().then_some(self.rows.len() / self.rows_per_slice)),
            plane: (options.is_circle() || options.size.is_some() || options.voxel_size.is_none())
                .then_some([options.thickness.unwrap_or(size), size]),
        };
        let panel = Panel {
            bins: self.width,
            height: self.height,
            rows: self.rows.clone(),
            columns: self.columns.clone(),
            center_row,
            pitch: options.pitch,
        };
        Layout::new(options, center, wanted, panel, (views.angles.clone(), &views.course.select(&views.frames)))
    }

    /// Refuses a scan so large that not even the few rows that calibrate it could be held.
    pub fn check_rows_fit(&self, limit: u64) -> Result<()> {
        let needed = 80.0 * self.rows_per_slice as f64 * self.views.frames.len() as f64 * self.bins as f64;
        if needed <= limit as f64 {
            return Ok(());
        }
        Fault::RowTooLarge { limit: Bytes(limit), view_step: (needed / limit as f64).ceil() }.raise()
    }
}
