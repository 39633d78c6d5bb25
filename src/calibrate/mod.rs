//! From a scan to what is known of it. Each step takes what is known so far, and returns more.

mod air;
mod align;
mod angles;
mod axis;
mod backdrop;
mod hardening;
mod known;
mod normalised;
mod orientation;
mod phase;
mod samples;
mod survey;
mod tilt_series;
mod truncation;
mod values;

use known::Known;
pub(crate) use survey::Calibration;

use crate::base::choices::AxisDirection;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::scan::filtered::BYTES_PER_PIXEL;
use crate::scan::{Description, Opened, Reader, Unpacking};

/// Settles which frames are the scan's, and how they lie.
pub(crate) fn orient(scan: Opened, log: &Log) -> Result<(Description, Reader)> {
    if scan.header.is_result {
        log.tell(Finding::InputIsResult { scan: scan.header.name.clone() });
    }
    let mut scan = normalised::without_unusable_fields(scan, log)?;
    let axis = match scan.header.options.axis {
        AxisDirection::Auto => orientation::of_axis(&mut scan, log)?,
        given => given,
    };
    scan.upright(axis)
}

/// Returns a reader whose frames are levelled, aligned and retrieved where they need it. It may use `spare` bytes, and
/// unpacks a compressed scan by the rules that `unpacking` gives for what is left of them.
pub(crate) fn calibrate(
    scan: &Description,
    reader: Reader,
    spare: u64,
    unpacking: impl Fn(u64) -> Result<Unpacking>,
    log: &Log,
) -> Result<(Calibration, Reader)> {
    // The tiles' rows are of no use before the frames are filtered.
    let unfiltered =
        |reader: Reader, spare| unpacking(spare).map(|rules| reader.within(spare, rules.for_samples_alone()));
    let (known, reader) = tilt_series::level(Known::new(scan), unfiltered(reader, spare)?, log)?;
    let (known, reader) = align::align(known, reader, spare, log)?;
    let ratio = scan.header.options.phase;
    let keeps_fields = ratio.is_some() || (scan.has_fields() && known.shifts.is_some());
    let held = if keeps_fields { (BYTES_PER_PIXEL * scan.height * scan.bins) as u64 } else { 0 };
    let spare = spare.saturating_sub(held);
    let (known, reader) = match ratio {
        Some(ratio) => phase::retrieve(known, unfiltered(reader, spare)?, ratio, log)?,
        None => (known, reader),
    };
    let mut reader = reader.within(spare, unpacking(spare)?);
    Ok((survey::survey(known, &mut reader, held, log)?, reader))
}
