//! Leaves out the flats and darks that went wrong.

use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::quantile;
use crate::job::series::Series;
use crate::job::source::Source;
use crate::prepare::{bad_darks, bad_flats, outline, typical};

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

/// Judges the frames by these rows. Returns whether any were bad.
pub(super) fn leave_out_bad_frames(source: &mut Source, rows: &[usize], bright: f32, log: &Log) -> Result<bool> {
    let (mut flats, darks) = (outlines(&mut source.flats, rows)?, outlines(&mut source.darks, rows)?);
    let dark = typical(&darks, 0.499);
    let bright = bright + quantile(dark.iter().copied(), 0.5);
    flats.iter_mut().for_each(|flat| flat.iter_mut().zip(&dark).for_each(|(flat, dark)| *flat -= dark));
    let mut any = false;
    for (series, frames, are_flats) in
        [(&mut source.flats, bad_flats(&flats), true), (&mut source.darks, bad_darks(&darks, bright), false)]
    {
        if let Some(series) = series.as_mut().filter(|_| !frames.is_empty()) {
            let (left_out, of) = (frames.clone(), series.shape()[0]);
            log.tell(if are_flats { Finding::BadFlats { frames, of } } else { Finding::BadDarks { frames, of } });
            (series.left_out, any) = (left_out, true);
        }
    }
    Ok(any)
}
