//! Which axes, frames and columns of a file are the scan's.

mod flats;
mod order;
mod slits;

use super::tilt_series::is_meant;
use super::{normalised, orientation};
use crate::base::choices::{AxisDirection, InputKind, Order};
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::scan::thumbnails::{are_cheap, are_rows_cheap, spread_over};
use crate::scan::{Description, Opened, Reader, Series};
use crate::settings::options::Center;

/// The rows, or the frames, that are looked at, and the most cells into which a line is merged.
const LINES: usize = 3;
const CELLS: usize = 64;
/// Fewer views or bins show nothing.
const FEWEST: usize = 16;

/// `[line][cell]`.
type Lines = Vec<Vec<f32>>;

fn merged(values: &[f32], bins: usize) -> Lines {
    let cell = |group: &[f32]| group.iter().sum::<f32>() / group.len() as f32;
    values.chunks(bins).map(|line| line.chunks(bins.div_ceil(CELLS)).map(cell).collect()).collect()
}

/// A few rows, each in all frames.
fn sinograms(data: &mut Series) -> Result<Vec<Lines>> {
    let [frames, rows, bins] = data.shape();
    let all = Vec::from_iter(0..frames);
    spread_over(rows, LINES).into_iter().map(|row| Ok(merged(&data.read(&all, row..row + 1)?[0], bins))).collect()
}

/// Whether it is worth reading some rows of all frames. That unpacks all of a compressed scan, so a few of its frames must show a
/// flat first.
fn is_worth_reading(data: &mut Series) -> Result<bool> {
    let [frames, rows, bins] = data.shape();
    if are_rows_cheap(data) || !are_cheap(data) || frames < 4 * FEWEST {
        return Ok(are_rows_cheap(data));
    }
    let some = [&[0][..], &spread_over(frames, FEWEST), &[frames - 1]].concat();
    Ok(flats::among_views(&[merged(&data.read(&some, rows / 2..rows / 2 + 1)?[0], bins)]).is_some())
}

/// Takes the stack as sinograms if it is one. Returns the axis of a lone sinogram that lies on its side.
fn reorder(scan: &mut Opened, sinograms: &[Lines], log: &Log) -> Result<Option<AxisDirection>> {
    let ([frames, rows, bins], options) = (scan.data.shape(), &scan.header.options);
    let is_open = options.axis == AxisDirection::Auto && options.center == Center::Auto && !scan.header.lists_angles();
    if !is_open || scan.fields.iter().any(Option::is_some) || is_meant(scan.header.format, options) {
        return Ok(None);
    }
    if !scan.header.is_stack {
        let is_turned = frames >= FEWEST && order::lies_on_its_side(&sinograms[0]);
        is_turned.then(|| log.tell(Finding::SinogramTurned));
        return Ok(is_turned.then_some(AxisDirection::Horizontal));
    }
    if options.order == Order::Projections && rows >= FEWEST && are_cheap(&scan.data) {
        let frame = |frame: usize| Ok(merged(&scan.data.read(&[frame], 0..rows)?.concat(), bins));
        if order::are_sinograms(
            spread_over(frames, LINES).into_iter().map(frame).collect::<Result<_>>()?,
            sinograms.into(),
        ) {
            log.tell(Finding::OrderFound);
            scan.data.rows_first = true;
        }
    }
    Ok(None)
}

pub(crate) fn arrange(scan: Opened, log: &Log) -> Result<(Description, Reader)> {
    if scan.header.is_result {
        log.tell(Finding::InputIsResult { scan: scan.header.name.clone() });
    }
    let mut scan = normalised::without_unusable_fields(scan, log)?;
    let options = scan.header.options.clone();
    let is_judged = !options.takes_scan_as_it_comes() && scan.data.shape()[2] >= FEWEST;
    let may_be_counts = ![InputKind::Attenuation, InputKind::Linear].contains(&options.input_kind);
    let mut axis = Some(options.axis).filter(|&axis| axis != AxisDirection::Auto);
    if is_judged && scan.fields[0].is_none() && !scan.header.states_geometry && is_worth_reading(&mut scan.data)? {
        let (mut lines, order) = (sinograms(&mut scan.data)?, scan.data.rows_first);
        axis = axis.or(reorder(&mut scan, &lines, log)?);
        if order != scan.data.rows_first {
            lines = sinograms(&mut scan.data)?;
        }
        let is_open = may_be_counts
            && options.view_range.is_none()
            && !scan.header.given.given_flags().contains_key("air")
            && (scan.header.is_stack || axis != Some(AxisDirection::Horizontal));
        if let Some([flats, views]) = is_open.then(|| flats::among_views(&lines)).flatten() {
            log.tell(Finding::FlatsAmongViews { frames: flats.clone() });
            scan = scan.with_flats(flats, views);
        }
    }
    let axis = axis.map_or_else(|| orientation::of_axis(&mut scan, log), Ok)?;
    let mut scan = scan.upright(axis)?;
    let is_open = is_judged
        && may_be_counts
        && options.columns.is_none()
        && scan.header.format != "MRC"
        && options.thickness.is_none();
    let columns = if is_open { slits::lit_columns(&mut scan)? } else { None };
    columns.iter().for_each(|columns| log.tell(Finding::SlitsFound { columns: columns.clone() }));
    scan.described(columns)
}
