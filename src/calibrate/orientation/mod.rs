//! Looks at a few frames, to see whether the rotation axis lies along their rows.

mod moments;

use moments::axis_is_horizontal;

use super::backdrop::Backdrop;
use super::tilt_series::is_meant;
use crate::base::choices::AxisDirection;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::scan::thumbnails::{Thumbnails, are_cheap, spread_over};
use crate::scan::{Header, Opened};
use crate::settings::options::Center;

const VIEWS: usize = 6;
/// The fewest pixels along either side of a frame, and the most along a picture's.
const SIDES: [usize; 2] = [24, 128];

fn is_horizontal(Opened { header: Header { options, format, .. }, data, fields, .. }: &mut Opened) -> Result<bool> {
    let [views, rows, bins] = data.shape();
    // A strip of a few rows is no camera on its side.
    let is_frame = rows.min(bins) >= SIDES[0] && 3 * rows >= bins && views >= 2 * VIEWS;
    if !is_frame || !are_cheap(data) || options.takes_scan_as_it_comes() {
        return Ok(false);
    }
    let (merged, has_flats) = ([rows.max(bins).div_ceil(SIDES[1]).min(rows.min(bins) / 12); 2], fields[0].is_some());
    let thumbnails = if has_flats {
        Thumbnails::of_intensities(fields, &Default::default(), data, merged)?
    } else {
        Thumbnails::plain(merged)
    };
    let mut pictures =
        spread_over(views, VIEWS).into_iter().map(|view| thumbnails.picture(data, view)).collect::<Result<Vec<_>>>()?;
    if !has_flats && Backdrop::is_bright(&pictures) {
        pictures.iter_mut().flat_map(|picture| &mut picture.values).for_each(|value| *value = -value.ln());
    }
    Ok(axis_is_horizontal(&pictures, !has_flats && is_meant(format, options)))
}

pub(super) fn of_axis(scan: &mut Opened, log: &Log) -> Result<AxisDirection> {
    if scan.header.stated_axis() == Some(AxisDirection::Horizontal)
        && !matches!(scan.header.options.center, Center::Bin(_))
    {
        log.tell(Finding::AxisFromFile);
        return Ok(AxisDirection::Horizontal);
    }
    if scan.header.states_geometry || !is_horizontal(scan)? {
        return Ok(AxisDirection::Vertical);
    }
    // A given centre is a column of the frames as they are stored.
    let transposes = scan.header.options.center == Center::Auto;
    log.tell(if transposes { Finding::AxisHorizontal } else { Finding::AxisDoubted });
    Ok(if transposes { AxisDirection::Horizontal } else { AxisDirection::Vertical })
}
