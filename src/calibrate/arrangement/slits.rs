//! Finds the shadows of slits, or of a collimator, at the detector's edges. A shadow stands still, and ends in a steep rise to
//! the even level of air. The line integrals of an object rise by degrees, and go on rising.

use std::ops::Range;

use crate::base::error::Result;
use crate::base::statistics::{mean, median, quantile, running_median};
use crate::scan::thumbnails::{are_cheap, spread_over};
use crate::scan::{Opened, Series};

const FRAMES: usize = 7;
const ROWS: usize = 5;
/// A shadow has at most this share of the air's light, and the air at least this share of the brightest.
const DARK: f32 = 0.6;
const BRIGHT: f32 = 0.8;
/// Without flats, values that stay below this are no counts, and fewer bins than this cannot show a shadow.
const LEAST: (f32, usize) = (50.0, 48);
/// As shares of the detector: the widest shadow, its widest rise, and the least air beside it.
const WIDTHS: [f32; 3] = [0.35, 0.06, 0.025];
/// The air is even, and a shadow steady, to this share of the light.
const EVEN: f32 = 0.06;

/// For a few frames, the mean of a few rows.
fn profiles(series: &mut Series) -> Result<Vec<Vec<f32>>> {
    let [frames, rows, bins] = series.shape();
    let (frames, rows) = (spread_over(frames, FRAMES), spread_over(rows, ROWS));
    let mut sums = vec![0.0; frames.len() * bins];
    // Rows that are compressed together are read together.
    for near in rows.chunk_by(|a, b| a / series.stack.packing()[1] == b / series.stack.packing()[1]).collect::<Vec<_>>()
    {
        for (frame, sums) in frames.iter().zip(sums.chunks_mut(bins)) {
            let lines = series.read(&[*frame], near[0]..near[near.len() - 1] + 1)?;
            let values = near.iter().flat_map(|row| lines[row - near[0]].iter().zip(0..));
            values.filter(|value| value.0.is_finite()).for_each(|(value, bin)| sums[bin] += value / rows.len() as f32);
        }
    }
    Ok(sums.chunks(bins).map(Vec::from).collect())
}

/// How many of the first bins lie in a shadow.
fn shadow(profiles: &[Vec<f32>]) -> Option<usize> {
    let bins = profiles[0].len();
    let [widest, steep, air] = WIDTHS.map(|share| ((share * bins as f32) as usize).max(3));
    let usual = Vec::from_iter((0..bins).map(|bin| median(profiles.iter().map(|line| line[bin]))));
    let usual = running_median(&usual, 1 + bins / 400);
    let (edge, brightest) = (usual[0].max(0.0), quantile(usual.iter().copied(), 0.98));
    let half = (1..widest).find(|&bin| usual[bin] > (0.5 * (edge + DARK * brightest)).max(1.1 * edge))?;
    let light =
        Some(quantile(usual.get(half..half + steep + air)?.iter().copied(), 0.8)).filter(|&light| light > edge)?;
    let reaches = |share: f32| usual.iter().position(|&value| value > edge + share * (light - edge));
    let (foot, top) = (reaches(0.15)?, reaches(0.9)?);
    let end = top + (top - foot).div_ceil(2);
    let beside = end..end + air.max(top - foot);
    let is_even = usual.get(beside.clone())?.iter().all(|value| (value - light).abs() < EVEN * light);
    // The beam may flicker, so each frame is scaled to its own air.
    let lights: Vec<f32> = profiles.iter().map(|line| median(line[beside.clone()].iter().copied())).collect();
    let unrest = |bin: usize| {
        let values = || profiles.iter().zip(&lights).map(move |(line, light)| line[bin] / light);
        quantile(values(), 0.8) - quantile(values(), 0.2)
    };
    let is_shadow = edge < DARK * light
        && light > BRIGHT * brightest
        && top - foot <= steep
        && is_even
        && mean((foot.saturating_sub(1)..=top).map(unrest)).max(mean(beside.clone().map(unrest))) < f64::from(EVEN);
    is_shadow.then_some(end)
}

/// `None` if all are lit.
pub(super) fn lit_columns(Opened { data, fields: [flats, darks], .. }: &mut Opened) -> Result<Option<Range<usize>>> {
    let has_flats = flats.is_some();
    let series = flats.as_mut().unwrap_or(data);
    if !are_cheap(series) {
        return Ok(None);
    }
    let mut lines = profiles(series)?;
    if let Some(dark) = darks.as_mut().filter(|darks| are_cheap(darks)).map(profiles).transpose()? {
        let dark = |bin: usize| median(dark.iter().map(|line| line[bin]));
        lines.iter_mut().for_each(|line| line.iter_mut().zip(0..).for_each(|(value, bin)| *value -= dark(bin)));
    }
    let are_counts = lines[0].len() >= LEAST.1 && quantile(lines.concat(), 0.98) >= LEAST.0;
    if lines[0].len() < super::FEWEST || !(has_flats || are_counts) {
        return Ok(None);
    }
    let (bins, first) = (lines[0].len(), shadow(&lines).unwrap_or(0));
    lines.iter_mut().for_each(|line| line.reverse());
    Ok(Some(first..bins.saturating_sub(shadow(&lines).unwrap_or(0)))
        .filter(|lit| (bins / 4..bins).contains(&lit.len())))
}
