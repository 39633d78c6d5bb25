//! Finds the frames of a series that show no object.

use super::Lines;
use crate::base::statistics::{mean, median, quantile, spread};

/// A flat lacks at most the first share of the light that a usual view lacks, and every view at least the second.
const GAP: [f32; 2] = [0.2, 0.5];
/// A flat's own contrast is at most this share of a usual view's.
const PLAINER: f32 = 0.7;

/// The flats and the views, if there are both. An object that only leaves the field does so by degrees.
pub(super) fn among_views(sinograms: &[Lines]) -> Option<[Vec<usize>; 2]> {
    let count = sinograms[0].len();
    let cells = |frame: usize| sinograms.iter().flat_map(move |lines| lines[frame].iter().copied());
    let least = 1e-3 * quantile((0..count).flat_map(cells), 0.99);
    let logarithms = |frame: usize| cells(frame).map(move |value| value.max(least).ln());
    let lights: Vec<f32> = (0..count).map(|frame| mean(logarithms(frame)) as f32).collect();
    let brightest = (0..count).max_by(|&a, &b| lights[a].total_cmp(&lights[b]))?;
    // What a frame lacks where it lacks least is the beam's own change.
    let shadow = |frame: usize| {
        let lack = || logarithms(brightest).zip(logarithms(frame)).map(|(flat, view)| flat - view);
        let beyond_beam = mean(lack()) as f32 - quantile(lack(), 0.1);
        beyond_beam.min(lights[brightest] - lights[frame])
    };
    let shadows: Vec<f32> = (0..count).map(shadow).collect();
    let usual = median(shadows.iter().copied());
    let (flats, views): (Vec<usize>, Vec<usize>) = (0..count).partition(|&frame| shadows[frame] < GAP[0] * usual);
    let contrast = |frame: usize| mean(logarithms(frame).map(|value| (value - lights[frame]).powi(2))).sqrt() as f32;
    let unrest = spread(views.iter().map(|&view| shadows[view] - usual));
    let is_clear = quantile(cells(brightest), 0.1) > 10.0 * least
        && quantile(views.iter().map(|&view| shadows[view]), 0.02) > GAP[1] * usual
        && usual > 3.0 * unrest
        && contrast(brightest) < PLAINER * median(views.iter().map(|&view| contrast(view)));
    (is_clear && usual > 0.0 && views.len() >= super::FEWEST).then_some([flats, views])
}
