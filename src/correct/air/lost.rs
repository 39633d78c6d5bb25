//! Views that show nothing of the object: the beam was lost or blocked, or the scan had stopped.

use super::cells::{Cells, quantile_or_nan};
use crate::base::masked::Reason;
use crate::base::statistics::{mean, median, quantile, spread};
use crate::correct::sinogram::Sinogram;

/// A view is compared with this many, and is blocked if its mean line integral exceeds theirs by this much at least.
const AROUND: usize = 15;
const BLOCKED: f32 = 0.25;
/// In units of the noise: views at rest differ by the first of these at most, and half as many before them by the second at least.
const STILL: [f32; 2] = [2.2, 5.0];

/// The views with hardly a usable ray, and those darker than usual by `depth` even at their brightest. A run of them must
/// begin or end suddenly: a plate that turns edge-on darkens the views by degrees.
pub(super) fn dark_views(rows: &[Cells], depth: f32) -> Vec<usize> {
    let count = rows[0].views.len();
    let cells = |view: usize| rows.iter().flat_map(move |row| row.views[view].iter().copied());
    let brightest: Vec<f32> = (0..count).map(|view| quantile_or_nan(cells(view), 0.05)).collect();
    let usual = quantile(brightest.iter().copied(), 0.1);
    let is_dark = |view: usize| brightest[view].is_nan() || brightest[view] > usual + depth;
    let views: Vec<usize> = (0..count).collect();
    let runs = views.chunk_by(|&a, &b| is_dark(a) == is_dark(b)).filter(|run| is_dark(run[0]) && run.len() < count);
    let is_sudden = |run: &&[usize]| {
        let inside = quantile_or_nan(run.iter().map(|&view| brightest[view]), 0.5);
        // The view next to the run may have had the beam for a part of its time.
        let is_level = |edge: usize, way: isize| {
            let at = |steps: isize| edge.checked_add_signed(way * steps).and_then(|view| brightest.get(view));
            let near = (1..=2).filter_map(at).fold(f32::NAN, |least, &level| least.min(level));
            let far = (3..=6).filter_map(at).fold(near, |least, &level| least.min(level));
            near - far < 0.05 * (inside - near).min(4.0)
        };
        depth.is_infinite() || is_level(run[0], -1) || is_level(run[run.len() - 1], 1)
    };
    runs.filter(is_sudden).flatten().copied().collect()
}

/// The views of which a part is blocked. They hold far more than those around them, whereas an object keeps its mass.
pub(super) fn blocked_views(rows: &[Cells]) -> Vec<usize> {
    let count = rows[0].views.len();
    let cells =
        |view: usize| rows.iter().flat_map(move |row| row.views[view].iter().copied()).filter(|cell| cell.is_finite());
    let masses: Vec<f32> = (0..count).map(|view| mean(cells(view)) as f32 - quantile(cells(view), 0.05)).collect();
    let around = |view: usize| {
        masses.iter().skip(view.saturating_sub(AROUND / 2).min(count.saturating_sub(AROUND))).take(AROUND)
    };
    let usual: Vec<f32> = (0..count).map(|view| median(around(view).copied())).collect();
    let unrest = spread(masses.windows(2).map(|pair| pair[1] - pair[0]));
    let is_blocked = |&view: &usize| masses[view] - usual[view] > BLOCKED.max(0.5 * usual[view]).max(8.0 * unrest);
    (0..count).filter(|_| count >= AROUND).filter(is_blocked).collect()
}

/// The views at the end of the file that repeat one frame. `in_time` lists the views in the file's order.
pub(super) fn repeated_views(rows: &[Cells], in_time: &[usize]) -> Vec<usize> {
    let cells = |view: usize| rows.iter().flat_map(move |row| row.views[view].iter());
    let changed = |pair: &[usize]| cells(pair[0]).zip(cells(pair[1])).filter(|(a, b)| (*a - *b).abs() > 0.0).count();
    let changes: Vec<usize> = in_time.windows(2).map(changed).collect();
    let most = changes.iter().copied().max().unwrap_or(0);
    let moving = changes.len() - changes.iter().rev().take_while(|&&change| 20 * change <= most).count();
    // An object that leaves the field, or is round, comes to rest by degrees or never moves.
    if moving < 2 || moving == changes.len() || 2 * changes[moving - 2] < most {
        return Vec::new();
    }
    let is_blank = cells(in_time[moving]).all(|&value| value == 0.0);
    in_time[moving + usize::from(!is_blank)..].into()
}

/// The views at the end of `in_time` in which the stage stood still, so that only their noise differs. It must have stopped
/// suddenly, since a plate also seems to rest where it faces the beam.
pub(super) fn resting_views(rows: &[Cells], in_time: &[usize]) -> Vec<usize> {
    let apart = |a: usize, b: usize| {
        let cells = |at: usize| rows.iter().flat_map(move |row| row.views[in_time[at]].iter());
        let changes = || cells(a).zip(cells(b)).map(|(a, b)| a - b).filter(|change| change.is_finite());
        let level = mean(changes()) as f32;
        mean(changes().map(|change| (change - level).powi(2))) as f32
    };
    let (count, last) = (in_time.len(), in_time.len().saturating_sub(1));
    if count < 2 * AROUND {
        return Vec::new();
    }
    let noise = apart(last, last - 1).max(apart(last - 1, last - 2));
    let run = (1..count / 4).take_while(|&back| apart(last, last - back) <= STILL[0] * noise).count();
    let is_sudden =
        run >= 3 && (run.div_ceil(2)..=run).all(|back| apart(last - run, last - run - back) > STILL[1] * noise);
    // Views that jitter differ as much from their neighbours as from any others, but not by noise alone.
    let is_sudden = is_sudden && (0..count - 1).filter(|&at| apart(at, at + 1) < noise / STILL[0]).count() < count / 20;
    if is_sudden { in_time[count - run..].into() } else { Vec::new() }
}

/// Masks the `lost` views, which rise, and fills them from the views on either side.
pub(super) fn replace_views(sinogram: &mut Sinogram, lost: &[usize]) {
    let (bins, count) = (sinogram.bins, sinogram.views().len());
    sinogram.mask(lost.iter().flat_map(|view| view * bins..(view + 1) * bins), Reason::LostView);
    for run in lost.chunk_by(|a, b| a + 1 == *b) {
        let (before, after) = (run[0].checked_sub(1), Some(run[0] + run.len()).filter(|&view| view < count));
        let (Some(before), Some(after)) = (before.or(after), after.or(before)) else { continue };
        for (done, view) in (1..).zip(run) {
            let share = done as f32 / (run.len() + 1) as f32;
            for bin in 0..bins {
                let [from, to] = [before, after].map(|view| sinogram.values[view * bins + bin]);
                sinogram.values[view * bins + bin] = from + share * (to - from);
            }
        }
    }
}
