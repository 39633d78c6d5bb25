//! From a scan to what is known of it. Each step takes what is known so far, and returns more.

mod air;
mod align;
mod angles;
mod arrangement;
mod axis;
mod backdrop;
mod gains;
mod hardening;
mod known;
mod look;
mod metal;
mod motion;
mod normalised;
mod orbit;
mod orientation;
mod phase;
mod samples;
mod signs;
mod spots;
mod survey;
mod tilt_series;
mod truncation;
mod turns;
mod values;

pub(crate) use arrangement::arrange;
use known::Known;
use look::Look;
pub(crate) use survey::Calibration;

use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::scan::filtered::BYTES_PER_PIXEL;
use crate::scan::{Description, Reader, Unpacking};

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
    let known = align::with_stated_tilt(known, log);
    let ratio = scan.header.options.phase;
    let filter_bytes = |known: &Known| {
        let keeps_fields = ratio.is_some() || (scan.has_fields() && known.shifts.is_some());
        if keeps_fields { (BYTES_PER_PIXEL * scan.height * scan.bins) as u64 } else { 0 }
    };
    let left = |known: &Known| spare.saturating_sub(filter_bytes(known));
    let (known, reader) = match ratio {
        Some(ratio) => phase::retrieve(known.clone(), unfiltered(reader, left(&known))?, ratio, log)?,
        None => (known, reader),
    };
    let ready = |reader: Reader, known: &Known| unpacking(left(known)).map(|rules| reader.within(left(known), rules));
    let reader = ready(reader, &known)?;

    // A fit may overturn the first look, so what that finds is held back.
    let held = log.held();
    let calibrated = settle(known, reader, ready, filter_bytes, &held);
    held.release();
    calibrated
}

fn settle(
    known: Known,
    mut reader: Reader,
    ready: impl Fn(Reader, &Known) -> Result<Reader>,
    filter_bytes: impl Fn(&Known) -> u64,
    log: &Log,
) -> Result<(Calibration, Reader)> {
    let mut look = Look::at(known.clone(), &mut reader, log)?;
    // Moved frames have lost what told their kind, such as whole numbers.
    let known =
        Known { input_kind: if known.input_kind == InputKind::Auto { look.kind } else { known.input_kind }, ..known };
    let overturn = || {
        log.overturn(|finding| {
            matches!(
                finding,
                Finding::InputKindGuessed { .. } | Finding::InputKindUnsure { .. } | Finding::CountsEvident
            )
        })
    };
    if !known.options.is_circle() {
        if let Some(fit) = orbit::fit(&look, &mut reader, log)? {
            drop(look);
            overturn();
            look = Look::at(fit.applied(known, log)?, &mut reader, log)?;
        }
    } else if let Some(amendment) = motion::find(&look, &mut reader, log)? {
        drop(look);
        overturn();
        let (mut known, shifts) = amendment.applied(known, log);
        if let Some(shifts) = shifts {
            (known, reader) = align::moved(known, reader, shifts, log)?;
            reader = ready(reader, &known)?;
        }
        look = Look::at(known, &mut reader, log)?;
    }
    turns::compare(&look, log);
    let bytes = filter_bytes(&look.known);
    let calibration = survey::survey(look, &mut reader, bytes, log)?;
    Ok((calibration, reader))
}
