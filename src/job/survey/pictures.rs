//! Two pictures of the whole detector that the axis mirrors into each other.

use std::f64::consts::{PI, TAU};

use crate::base::elementary::ln;
use crate::base::error::Result;
use crate::base::statistics::median;
use crate::job::series::Series;
use crate::job::source::Source;
use crate::model::geometry::Circle;
use crate::prepare::Picture;

/// Pixels are merged until a picture has no more than this.
const MOST_PIXELS: usize = 1 << 18;
/// The views in the mean of a whole turn: of parallel rays, whose opposite views agree one by one, and of others.
const VIEWS: [usize; 2] = [16, 128];
const FIELDS: usize = 4;
/// The most values of a scan that is unpacked whole for a few frames.
const MOST_UNPACKED: usize = 1 << 24;

pub(super) struct Pictures {
    pub mirrored: [Picture; 2],
    /// The detector pixels along each side of one of theirs.
    pub merged: usize,
    /// How far, in their pixels, detail may have moved between the views that were blended.
    pub motion: f64,
}

/// Views, each with its weight.
type Blend = Vec<(usize, f32)>;

fn merged_frame(series: &mut Series, frame: usize, merged: usize) -> Result<Vec<f32>> {
    let [_, height, bins] = series.shape();
    let (width, rows) = (bins / merged, height / merged * merged);
    let at_once = ((1 << 20) / bins).max(series.stack.packing()[1]).max(1).next_multiple_of(merged);
    let mut out = vec![0.0; rows / merged * width];
    for first in (0..rows).step_by(at_once) {
        for (row, line) in (first..).zip(series.read(&[frame], first..rows.min(first + at_once))?) {
            let groups = out[row / merged * width..].iter_mut().zip(line.chunks_exact(merged));
            groups.for_each(|(out, group)| *out += group.iter().sum::<f32>());
        }
    }
    Ok(out)
}

/// The mean of a few flats or darks.
fn merged_field(series: &mut Option<Series>, merged: usize) -> Result<Option<Vec<f32>>> {
    let Some(series) = series else { return Ok(None) };
    let good: Vec<usize> = (0..series.shape()[0]).filter(|frame| !series.left_out.contains(frame)).take(FIELDS).collect();
    let frames = good.iter().map(|&frame| merged_frame(series, frame, merged)).collect::<Result<Vec<_>>>()?;
    let mean = |at: usize| frames.iter().map(|frame| frame[at]).sum::<f32>() / frames.len() as f32;
    Ok(frames.first().map(|first| (0..first.len()).map(mean).collect()))
}

/// The two blends, and the angle between the views of each. `angles` are those of the views that may be used.
fn blends(angles: &[f64], is_parallel: bool) -> Option<([Blend; 2], f64)> {
    let circle = Circle::new(angles, TAU);
    let (places, gaps, count) = (&circle.places, circle.gaps(), angles.len());
    let step = f64::from(median(gaps.iter().filter(|&&gap| gap > 1e-4).map(|&gap| gap as f32)));
    let widest = (0..count).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]))?;
    // From the start of the arc.
    let along: Vec<(f64, usize)> = (1..=count)
        .map(|rank| places[(widest + rank) % count])
        .map(|(angle, view)| ((angle - places[(widest + 1) % count].0).rem_euclid(TAU), view))
        .collect();
    let at = |angle: f64| {
        let after = along.partition_point(|place| place.0 < angle).clamp(1, count - 1);
        let [(from, first), (to, second)] = [along[after - 1], along[after]];
        let share = ((angle - from) / (to - from).max(0.5 * step)) as f32;
        vec![(first, 1.0 - share), (second, share)]
    };
    let (span, most) = (TAU - gaps[widest], VIEWS[usize::from(!is_parallel)]);
    if gaps[widest] > (3.5 * step).min(0.5) {
        let first = (span - PI) / 2.0;
        return (is_parallel && first > -1.1 * step).then(|| ([at(first), at(first + PI)], step));
    }
    let mut mean: Blend = if count <= 3 * most / 2 {
        circle.shares().into_iter().map(|share| (share / TAU) as f32).enumerate().collect()
    } else {
        let spread = (0..most).flat_map(|index| at(TAU * index as f64 / most as f64));
        // A cone's views are too many to read two for each angle.
        let spread = spread.map(|(view, share)| (view, if is_parallel { share } else { share.round_ties_even() } / most as f32));
        spread.filter(|&(_, share)| share.abs() > 1e-4).collect()
    };
    mean.sort_by_key(|view| view.0);
    Some(([mean, Vec::new()], 0.0))
}

/// `None` if the scan has no such pictures, or they would take too long to read. `lost` views are not used.
pub(super) fn read(source: &mut Source, lost: &[usize], are_intensities: bool, is_parallel: bool) -> Result<Option<Pictures>> {
    let [all, height, bins] = source.stored_shape();
    let [packed_frames, packed_lines] = source.data.stack.packing();
    let frames_each = if source.data.rows_first { packed_lines } else { packed_frames };
    let is_costly = frames_each > 16.max(all / 64) && source.data.unpacked.is_empty() && all * height * bins > MOST_UNPACKED;
    let lit: Vec<usize> = (0..source.views.frames.len()).filter(|view| !lost.contains(view)).collect();
    let angles: Vec<f64> = lit.iter().map(|&view| source.views.angles[view]).collect();
    let blends = (lit.len() >= 8 && !is_costly).then(|| blends(&angles, is_parallel)).flatten();
    let Some(([first, second], step)) = blends else { return Ok(None) };

    let merged = (((height * bins) as f64 / MOST_PIXELS as f64).sqrt().ceil() as usize).min(height.min(bins) / 8).max(1);
    let (flat, dark) = (merged_field(&mut source.flats, merged)?, merged_field(&mut source.darks, merged)?);
    let length = height / merged * (bins / merged);
    let dark = dark.unwrap_or_else(|| vec![0.0; length]);
    let beam: Vec<f32> = flat.map_or_else(|| vec![1.0; length], |flat| flat.iter().zip(&dark).map(|(flat, dark)| flat - dark).collect());
    let mut blend = |views: &Blend| -> Result<Picture> {
        let mut values = vec![0.0; length];
        for &(view, weight) in views {
            let frame = merged_frame(&mut source.data, source.views.frames[lit[view]], merged)?;
            for (out, (value, (dark, beam))) in values.iter_mut().zip(frame.iter().zip(dark.iter().zip(&beam))) {
                let is_lit = value > dark && *beam > 0.0;
                *out += weight * if !are_intensities { *value } else if is_lit { ln(beam / (value - dark)) } else { f32::NAN };
            }
        }
        Ok(Picture { bins: bins / merged, values })
    };
    let own = blend(&first)?;
    let other = if second.is_empty() { own.clone() } else { blend(&second)? };
    Ok(Some(Pictures { mirrored: [own, other], merged, motion: step * (bins / merged) as f64 / 4.0 }))
}
