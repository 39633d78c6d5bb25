//! From a scan and the options as given to a source, and options that hold whatever its file says.

mod beam;
mod direction;
mod fields;
mod identity;

pub(super) use identity::{identify, other_inputs};

use super::series::Series;
use super::source::{Source, Stored};
use crate::base::choices::{AxisDirection, BeamShape, Order};
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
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

/// Returns the options as they suit this scan, and the same with what its file says.
pub(super) fn open(scan: Scan, given: &Options, depth: Depth, log: &Log) -> Result<(Source, [Options; 2])> {
    given.check_each()?;
    let wishes = identity::wishes(given);
    let name = scan.name();
    let (mut file, identity) = identity::open(scan, given, wishes)?;
    let is_other = given.are_of_another_scan(&identity.checksum);
    is_other.then(|| log.tell(Finding::OtherScan));
    let suited = if is_other { given.for_another_scan()? } else { given.clone() };
    if let Some(fault) = file.angle_fault.take().filter(|_| suited.angles.is_none()) {
        return Fault::StoredAnglesUnusable { problem: fault.to_string() }.raise();
    }
    if let Some(fault) = file.beam_fault.take().filter(|_| suited.geometry == BeamShape::Auto) {
        return Fault::StoredBeamUnusable { problem: fault.to_string() }.raise();
    }
    // Taking it for a parallel beam would give a wrong image, and so might the other scan's distances.
    if file.source.is_none() && suited.geometry == BeamShape::Auto && given.source_to_axis.is_some() && is_other {
        return Fault::BeamOfAnotherScan { scan: name, beam: given.geometry }.raise();
    }
    file.notes.drain(..).for_each(|text| log.tell(Finding::FileNote { text }));
    file.warnings.drain(..).for_each(|text| log.tell(Finding::FileWarning { text }));
    if file.metadata.origin.is_some() && depth == Depth::Judged {
        log.tell(Finding::InputIsResult { scan: name.clone() });
    }
    let mut options = beam::with_stated(&suited, &file, log);
    options.check()?;

    let is_stack = file.data.rank() == 3;
    if options.geometry == BeamShape::Cone && !is_stack {
        return Fault::ConeWithoutRows { what: name }.raise();
    }
    let mut data = Series::new(file.data, !is_stack || options.order == Order::Sinograms);
    let mut fields = fields::gather([file.flats, file.darks], &data, &options, wishes)?;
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
        identity,
    };
    Ok((Source::new(data, fields, stored, &options)?, [suited, options]))
}
