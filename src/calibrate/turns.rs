//! Whether a scan of several turns shows one sample in all of them.

use std::f64::consts::{PI, TAU};

use super::look::Look;
use crate::base::choices::BeamShape;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::statistics::mean;
use crate::correct::Sinogram;
use crate::geometry::unwrapped;

/// The fewest turns, and the fewest views that two of them must share.
const FEWEST: (f64, usize) = (1.2, 16);
/// The most cells into which a view is merged.
const CELLS: usize = 128;
/// Turns disagree from this share of the data on, if that is this many deviations of the noise.
const NOTABLE: [f64; 2] = [0.015, 6.0];

/// A view of the early turn, the two around it of the late one, and how far it lies between them.
type Match = (usize, [usize; 2], f32);

/// `early` and `late` are in the order of their angles.
fn matches(angles: &[f64], early: &[usize], late: &[usize]) -> Vec<Match> {
    let place = |view: usize| (angles[view] + 1e-6).rem_euclid(TAU);
    let between = |&view: &usize| {
        let next = late.partition_point(|&other| place(other) < place(view) - 1e-9);
        let [before, after] = [*late.get(next.checked_sub(1)?)?, *late.get(next)?];
        let gap = place(after) - place(before);
        (gap < 6.0 * TAU / late.len() as f64 && gap > 0.0)
            .then(|| (view, [before, after], ((place(view) - place(before)) / gap) as f32))
    };
    early.iter().filter_map(between).collect()
}

/// The size of the difference that goes on from view to view, as a share of the data. `None` if noise or the gaps explain it.
fn disagreement(sinogram: &Sinogram, matches: &[Match]) -> Option<f64> {
    let cells = |view: usize| {
        let line = &sinogram.values[view * sinogram.bins..][..sinogram.bins];
        let cells =
            Vec::from_iter(line.chunks(line.len().div_ceil(CELLS)).map(|cell| mean(cell.iter().copied()) as f32));
        // The beam may have changed.
        let level = mean(cells.iter().copied()) as f32;
        cells.into_iter().map(move |cell| cell - level)
    };
    let (mut differences, mut unknown) = (Vec::new(), Vec::new());
    for &(view, [before, after], share) in matches {
        for (own, (a, b)) in cells(view).zip(cells(before).zip(cells(after))) {
            differences.push(own - a - share * (b - a));
            unknown.push(share * (1.0 - share) * (b - a).powi(2));
        }
    }
    let later = &differences[2 * differences.len() / matches.len()..];
    let lasting = mean(differences.iter().zip(later).map(|(a, b)| a * b)) - mean(unknown);
    let chance = mean(differences.iter().map(|value| value * value)) / (later.len() as f64).sqrt();
    (lasting > NOTABLE[1] * chance).then(|| lasting.sqrt() / sinogram.typical())
}

pub(super) fn compare(Look { known, samples, air, .. }: &Look, log: &Log) {
    let (views, options) = (&known.views, known.options);
    let turned = unwrapped(&views.all);
    let step = turned.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum::<f64>() / (turned.len() - 1) as f64;
    let mut in_time = Vec::from_iter((0..views.frames.len()).filter(|view| !air.lost.contains(view)));
    in_time.sort_by_key(|&view| views.frames[view]);
    let turns = (in_time.len() * options.view_step) as f64 * step / TAU;
    if views.course.wanders()
        || options.split.is_some()
        || known.takes_scan_as_it_comes()
        || !(FEWEST.0..).contains(&turns)
    {
        return;
    }
    let count = (in_time.len() as f64 / turns.clamp(2.0, 4.0)) as usize;
    let [mut early, mut late] = [&in_time[..count], &in_time[in_time.len() - count..]].map(Vec::from);
    [&mut early, &mut late].into_iter().for_each(|some| some.sort_unstable());
    let matches = matches(&views.angles, &early, &late);
    let shares = samples
        .iter()
        .filter(|_| matches.len() >= FEWEST.1)
        .filter_map(|sample| disagreement(&sample.sinogram, &matches));
    if let Some(share) = shares.reduce(f64::max).filter(|&share| share > NOTABLE[0]) {
        let period = if options.geometry == BeamShape::Parallel && options.is_circle() { PI } else { TAU };
        // Steps as large as the golden angle's cover all directions with any number of views.
        let views = if step < 0.3 { (period / step).round() as usize } else { turned.len() / 4 };
        log.tell(Finding::TurnsDisagree { share, views });
    }
}
