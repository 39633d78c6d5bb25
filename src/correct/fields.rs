//! Averages flats or darks, without their zingers and their bad frames.

use crate::base::statistics::{mean, median, quantile, running_median, second_difference, spread};

/// A spot is judged against this many bins on either side.
const REACH: usize = 12;

fn around(bin: usize, bins: usize) -> std::ops::Range<usize> {
    bin.saturating_sub(REACH)..bins.min(bin + REACH + 1)
}

/// Each bin's mean over the `[frame, bin]` values that are finite, with outliers put back in line.
pub(crate) fn average_frames(values: &[f32], bins: usize) -> Vec<f32> {
    let frames: Vec<&[f32]> = values.chunks(bins).collect();
    // Just below the middle, so that of two frames the one without the spot is taken.
    let usual: Vec<f32> = (0..bins).map(|bin| quantile(frames.iter().map(|frame| frame[bin]), 0.499)).collect();
    let some_bins = || (0..bins).step_by(bins.div_ceil(256));
    // The beam may be brighter in some frames than in others.
    let gain = |frame: &&[f32]| Some(median(some_bins().map(|bin| frame[bin] / usual[bin]))).filter(|&gain| gain > 0.0);
    let gains: Vec<f32> = frames.iter().map(|frame| gain(frame).unwrap_or(1.0)).collect();
    let excess = |frame: usize, bin: usize| frames[frame][bin] - gains[frame] * usual[bin];
    let steps = (1..frames.len()).flat_map(|k| some_bins().map(move |bin| (excess(k, bin) - excess(k - 1, bin)).abs()));
    let (noise, level) = (quantile(steps, 0.8) / 1.81, median(usual.iter().copied()));
    let average = |bin: usize| {
        let limit = 5.0 * noise * if level > 0.0 { (usual[bin] / level).max(1.0).sqrt() } else { 1.0 };
        let mended = |frame: usize| {
            let (value, here) = (frames[frame][bin], excess(frame, bin));
            // A change in the beam's shape is broad, and a spot is not.
            let spot =
                if here.abs() > limit { here - median(around(bin, bins).map(|at| excess(frame, at))) } else { 0.0 };
            if spot.abs() > limit { value - spot } else { value }
        };
        let finite = || (0..frames.len()).filter(|&frame| frames[frame][bin].is_finite());
        finite().next().map_or(f32::NAN, |_| mean(finite().map(mended)) as f32)
    };
    (0..bins).map(average).collect()
}

/// Takes out of a flat or a dark the spots that the `[view, bin]` values lack. One frame has no other to outvote them.
/// A pixel's own gain or offset shows in the views too, and stays.
pub(crate) fn remove_lone_spots(field: &mut [f32], views: &[f32], is_flat: bool) {
    let (bins, given) = (field.len(), field.to_vec());
    let mut usual = running_median(&given, REACH / 2);
    for bin in (0..bins).filter(|&bin| bin < REACH / 2 || bin + REACH / 2 >= bins) {
        usual[bin] = median(around(bin, bins).map(|at| given[at]));
    }
    let noise = spread(given.windows(2).map(|pair| pair[1] - pair[0])) / 2f32.sqrt();
    let is_above = |bin: usize, deviations: f32| {
        given[bin] - usual[bin] > deviations * noise.max(0.005 * usual[bin].abs()).max(f32::MIN_POSITIVE)
    };
    let mut next = 0;
    while let Some(peak) = (next..bins).find(|&bin| is_above(bin, 6.0)) {
        let start = peak - (next..peak).rev().take_while(|&bin| is_above(bin, 2.0)).count();
        next = peak + (peak..bins).take_while(|&bin| is_above(bin, 2.0)).count();
        let sides = [start.checked_sub(1), Some(next).filter(|&bin| bin < bins)];
        let (Some(left), Some(right)) = (sides[0].or(sides[1]), sides[1].or(sides[0])) else { return };
        for bin in start..next {
            let part = (bin + 1 - start) as f32 / (next + 1 - start) as f32;
            let across = |line: &[f32]| line[left] + part * (line[right] - line[left]);
            let rise =
                |view: &[f32]| (view[bin] - across(view)) * if is_flat { across(&given) / across(view) } else { 1.0 };
            let seen = median(views.chunks(bins).step_by((views.len() / bins).div_ceil(128)).map(rise));
            if seen.abs() < 0.4 * (given[bin] - across(&given)) {
                field[bin] = across(&given) + if is_flat { seen } else { 0.0 };
            }
        }
    }
}

/// A frame in outline: the median of each short run of its pixels, which no zinger moves.
pub(crate) fn outline(row: &[f32]) -> impl Iterator<Item = f32> {
    row.chunks_exact((row.len() / 48).max(8).min(row.len())).map(|run| median(run.iter().copied()))
}

/// The quantile over the frames, at each place in their outlines.
pub(crate) fn typical(frames: &[Vec<f32>], share: f64) -> Vec<f32> {
    let places = 0..frames.first().map_or(0, Vec::len);
    places.map(|at| quantile(frames.iter().map(|frame| frame[at]), share)).collect()
}

/// The frames that depart much more than the others, and by at least `slight`. A third of them or more are rather a
/// second series, unless they depart by `gross`.
fn departing(departures: &[f32], slight: f32, gross: f32) -> Vec<usize> {
    let limit = slight.max(5.0 * quantile(departures.iter().copied(), 0.3));
    let above = |limit: f32| (0..departures.len()).filter(|&frame| departures[frame] > limit).collect::<Vec<_>>();
    if 3 * above(limit).len() < departures.len() { above(limit) } else { above(limit.max(gross)) }
}

/// The darks that light has reached, from their outlines. `bright` is what the views reach.
pub(crate) fn bad_darks(darks: &[Vec<f32>], bright: f32) -> Vec<usize> {
    let usual = typical(darks, 0.499);
    let level = median(usual.iter().copied());
    let beam = bright - level;
    let departure = |dark: &Vec<f32>| quantile(dark.iter().zip(&usual).map(|(own, usual)| (own - usual).abs()), 0.97);
    let departures: Vec<f32> = darks.iter().map(departure).collect();
    // A few counts of noise may be much of a weak beam.
    let grain = 4.0 * spread(usual.windows(2).map(|pair| pair[1] - pair[0]));
    if beam > 0.0 { departing(&departures, grain.max(0.002 * beam).max(0.03 * level), 0.05 * beam) } else { Vec::new() }
}

/// The flats without beam, or with something in it, from their outlines less the dark's.
pub(crate) fn bad_flats(flats: &[Vec<f32>]) -> Vec<usize> {
    let levels: Vec<f32> = flats.iter().map(|flat| quantile(flat.iter().copied(), 0.95)).collect();
    let (bright, middle) = (quantile(levels.iter().copied(), 0.8), median(levels.iter().copied()));
    let is_near = |a: f32, b: f32| a.max(b) < 1.25 * a.min(b);
    // Flats from before and after a scan may differ in level, but each has others like it.
    let is_alone = |level: f32| {
        let peers = levels.iter().filter(|&&other| is_near(level, other)).count();
        levels.len() > 3 && !is_near(level, middle) && peers <= (levels.len() / 5).max(1)
    };
    let (mut bad, lit): (Vec<usize>, Vec<usize>) =
        (0..flats.len()).partition(|&frame| levels[frame] <= 0.2 * bright || is_alone(levels[frame]));
    let shapes: Vec<Vec<f32>> = lit.iter().map(|&k| flats[k].iter().map(|value| value / levels[k]).collect()).collect();
    let usual = typical(&shapes, 0.501);
    let departure = |shape: &Vec<f32>| {
        let ratios = || shape.iter().zip(&usual).filter(|(_, usual)| **usual > 0.3).map(|(own, usual)| own / usual);
        quantile(ratios(), 0.97) - quantile(ratios(), 0.03)
    };
    let grain = 6.0 * spread(usual.windows(3).map(second_difference)) / 6f32.sqrt();
    let departures: Vec<f32> = shapes.iter().map(departure).collect();
    bad.extend(departing(&departures, grain.clamp(0.03, 0.1), 0.35).into_iter().map(|place| lit[place]));
    bad.sort_unstable();
    if bad.len() < flats.len() { bad } else { Vec::new() }
}
