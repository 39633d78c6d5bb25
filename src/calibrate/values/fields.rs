//! Leaves out the flats and darks that went wrong.

use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::correct::{bad_darks, bad_flats, outline, typical};
use crate::scan::Series;

/// Each frame's outline along these rows.
fn outlines(series: &mut Option<Series>, rows: &[usize]) -> Result<Vec<Vec<f32>>> {
    let Some(series) = series else { return Ok(Vec::new()) };
    let [frames, _, bins] = series.shape();
    let mut outlines = vec![Vec::new(); frames];
    for &row in rows {
        let values = series.read(&(0..frames).collect::<Vec<_>>(), row..row + 1)?.remove(0);
        outlines.iter_mut().zip(values.chunks(bins)).for_each(|(all, line)| all.extend(outline(line)));
    }
    Ok(outlines)
}

/// The flats and the darks that went wrong, judging by these rows.
pub(super) fn bad_frames(
    fields: &mut [Option<Series>; 2],
    rows: &[usize],
    bright: f32,
    log: &Log,
) -> Result<[Vec<usize>; 2]> {
    let mut flats = outlines(&mut fields[0], rows)?;
    let darks = outlines(&mut fields[1], rows)?;
    let dark = typical(&darks, 0.499);
    let bright = bright + quantile(dark.iter().copied(), 0.5);
    flats.iter_mut().for_each(|flat| flat.iter_mut().zip(&dark).for_each(|(flat, dark)| *flat -= dark));
    let bad = [bad_flats(&flats), bad_darks(&darks, bright)];
    if !bad[0].is_empty() {
        log.tell(Finding::BadFlats { frames: bad[0].clone(), of: flats.len() });
    }
    if !bad[1].is_empty() {
        log.tell(Finding::BadDarks { frames: bad[1].clone(), of: darks.len() });
    }
    Ok(bad)
}
