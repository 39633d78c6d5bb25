//! From a scan and the options as given to a source, and options that hold whatever its file says.

mod beam;
mod direction;
mod fields;

use super::series::Series;
use super::source::{Source, Stored};
use crate::base::choices::{AxisDirection, BeamShape, Order};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::io::Wishes;
use crate::io::scan::Scan;
use crate::settings::options::{Center, Options};

/// How much is made of a scan.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    /// What release 0.1.0 read, for a job that it began.
    Released,
    /// What the file says.
    Stated,
    /// Also what its values show.
    Judged,
}

pub(super) fn open(scan: Scan, given: &Options, depth: Depth, log: &Log) -> Result<(Source, Options)> {
    given.check_each()?;
    let wishes = Wishes {
        dataset: given.dataset.as_deref(),
        knows_order: given.order == Order::Sinograms,
        knows_geometry: given.geometry != BeamShape::Auto,
        as_released: depth == Depth::Released,
    };
    let (name, mut file) = (scan.name(), scan.open(wishes)?);
    file.notes.drain(..).for_each(|text| log.tell(Finding::FileNote { text }));
    file.warnings.drain(..).for_each(|text| log.tell(Finding::FileWarning { text }));
    if file.metadata.origin.is_some() && depth == Depth::Judged {
        log.tell(Finding::InputIsResult { scan: name.clone() });
    }
    let mut options = beam::with_stated(given, &file, log);
    options.check()?;

    let is_stack = file.data.rank() == 3;
    if options.geometry == BeamShape::Cone && !is_stack {
        return Fault::ConeWithoutRows { what: name }.raise();
    }
    let (mut data, mut files) = (Series::new(file.data, !is_stack || options.order == Order::Sinograms), file.files);
    let mut fields = fields::gather([file.flats, file.darks], &data, &options, wishes, &mut files)?;
    if depth == Depth::Judged && options.flat.is_none() {
        fields::drop_unusable(&mut fields, &mut data, &options, log)?;
    }
    if options.axis == AxisDirection::Auto {
        let is_open = depth == Depth::Judged && file.source.is_none() && file.shifts.is_empty();
        let is_horizontal = is_open && direction::is_horizontal(&mut data, &mut fields, file.format, &options)?;
        // A given centre is a column of the frames as they are stored.
        let transposes = is_horizontal && options.center == Center::Auto;
        options.axis = if transposes { AxisDirection::Horizontal } else { AxisDirection::Vertical };
        is_horizontal.then(|| log.tell(if transposes { Finding::AxisHorizontal } else { Finding::AxisDoubted }));
    }
    if options.axis == AxisDirection::Horizontal {
        if !is_stack {
            return Fault::NeedsFrames { option: "axis horizontal", least: 2 }.raise();
        }
        (data, fields) = (data.transposed(), fields.map(|series| series.map(Series::transposed)));
        file.shifts.iter_mut().for_each(|shift| shift.reverse());
    }
    let stored = Stored {
        name,
        format: file.format,
        is_stack,
        angles: file.angles,
        is_sense_open: file.is_sense_open,
        beamline: file.beamline,
        shifts: file.shifts,
        files,
    };
    Ok((Source::new(data, fields, stored, &options)?, options))
}
