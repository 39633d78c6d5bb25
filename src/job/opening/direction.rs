//! Looks at a few frames, to see whether the rotation axis lies along their rows.

use crate::base::error::Result;
use crate::job::series::Series;
use crate::job::thumbnails::{Thumbnails, are_cheap, spread_over};
use crate::prepare::{Backdrop, axis_is_horizontal};
use crate::settings::options::Options;

const VIEWS: usize = 6;
/// The fewest pixels along either side of a frame, and the most along a picture's.
const SIDES: [usize; 2] = [24, 128];

pub(super) fn is_horizontal(
    data: &mut Series,
    fields: &mut [Option<Series>; 2],
    format: &str,
    options: &Options,
) -> Result<bool> {
    let [views, rows, bins] = data.shape();
    // A strip of a few rows is no camera on its side.
    let is_frame = rows.min(bins) >= SIDES[0] && 3 * rows >= bins && views >= 2 * VIEWS;
    if !is_frame || !are_cheap(data) || options.takes_scan_as_it_comes() {
        return Ok(false);
    }
    let (merged, has_flats) = ([rows.max(bins).div_ceil(SIDES[1]).min(rows.min(bins) / 12); 2], fields[0].is_some());
    let [flats, darks] = fields;
    let thumbnails =
        if has_flats { Thumbnails::of_intensities([flats, darks], data, merged)? } else { Thumbnails::plain(merged) };
    let mut pictures =
        spread_over(views, VIEWS).into_iter().map(|view| thumbnails.picture(data, view)).collect::<Result<Vec<_>>>()?;
    if !has_flats && Backdrop::is_bright(&pictures) {
        pictures.iter_mut().flat_map(|picture| &mut picture.values).for_each(|value| *value = -value.ln());
    }
    Ok(axis_is_horizontal(&pictures, !has_flats && crate::job::tilt_series::is_meant(format, options)))
}
