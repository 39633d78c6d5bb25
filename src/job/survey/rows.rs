//! Picks the rows to look at: lit ones, with something in them.

use crate::base::error::Result;
use crate::base::observer::Log;
use crate::job::series::Series;
use crate::job::source::Source;
use crate::job::thumbnails::spread_over;
use crate::prepare::{Band, Contrast, RawRow};

const SAMPLES: usize = 5;
/// The views, and the flats and darks, in which all the rows are searched.
const FRAMES: [usize; 2] = [6, 3];
/// The rows that are searched if each has to be read whole.
const SINOGRAMS: usize = 64;

/// What a row shows.
struct Look {
    row: usize,
    light: f32,
    has_flat: bool,
    /// In counts, so that a dim row has little.
    contrast: Contrast,
}

impl Look {
    fn at(raw: &RawRow, bins: usize) -> Self {
        let (light, mut values) = (raw.light(bins), raw.normalised(bins));
        if let Some(beam) = raw.beam(bins) {
            let pixels = values.iter_mut().zip(beam.iter().cycle());
            pixels.for_each(|(value, &beam)| *value *= if beam > 0.1 * light { light } else { f32::NAN });
        }
        Self { row: raw.row, light, has_flat: raw.flat.is_some(), contrast: Contrast::of(&values, bins) }
    }

    fn clarity(&self) -> f64 {
        if self.contrast.signal > 0.0 { self.contrast.signal / self.contrast.noise } else { 0.0 }
    }
}

/// The rows that are lit, and have at least this share of the most that any shows.
fn useful(looks: &[Look], share: f64) -> Vec<&Look> {
    let mut looks: Vec<&Look> = looks.iter().filter(|look| look.contrast.signal > 0.0).collect();
    let most = |looks: &[&Look], of: fn(&Look) -> f64| looks.iter().map(|look| of(look)).fold(0.0, f64::max);
    let light = most(&looks, |look| look.light.into());
    looks.retain(|look| !look.has_flat || f64::from(look.light) >= 0.3 * light);
    let clarity = most(&looks, Look::clarity);
    looks.retain(|look| look.clarity() >= (0.1 * clarity).min(5.0));
    let signal = most(&looks, |look| look.contrast.signal);
    looks.retain(|look| look.contrast.signal >= share * signal);
    looks
}

/// The first rows of slices that are spread over the detector.
fn usual_rows(source: &Source) -> Vec<usize> {
    let step = source.rows_per_slice;
    spread_over(source.height / step, SAMPLES).into_iter().map(|slice| slice * step).collect()
}

/// Looks at the first row of every slice, in a few frames.
fn search(source: &mut Source) -> Result<Vec<Look>> {
    let (step, bins, height) = (source.rows_per_slice, source.bins, source.height);
    let blocks: Vec<_> = if source.data.rows_first {
        spread_over(height / step, SINOGRAMS).into_iter().map(|slice| slice * step..slice * step + 1).collect()
    } else {
        let rows = ((1 << 18) / bins).max(1);
        (0..height).step_by(rows).map(|first| first..height.min(first + rows)).collect()
    };
    let (views, mut looks) = (spread_over(source.stored_shape()[0], FRAMES[0]), Vec::new());
    for rows in blocks {
        let field = |series: &mut Option<Series>| {
            let some = |series: &mut Series| series.medians(&spread_over(series.shape()[0], FRAMES[1]), rows.clone());
            series.as_mut().map_or(Ok(Vec::new()), some).map(Vec::into_iter)
        };
        let (mut flats, mut darks) = (field(&mut source.flats)?, field(&mut source.darks)?);
        for (row, values) in rows.clone().zip(source.data.read(&views, rows)?) {
            let raw = RawRow { row, values, flat: flats.next(), dark: darks.next() };
            if row % step == 0 && row + step <= height {
                looks.push(Look::at(&raw, bins));
            }
        }
    }
    Ok(looks)
}

/// Rows spread over the part of the detector that shows the object, and `facing` if it does too. Where memory is short,
/// each band is cut to its first row.
pub(super) fn sample_bands(source: &mut Source, facing: Option<usize>, log: &Log) -> Result<Vec<Band>> {
    let (step, bins) = (source.rows_per_slice, source.bins);
    let read = |source: &mut Source, mut rows: Vec<usize>| {
        rows.extend(facing.filter(|row| !rows.contains(row)));
        source.unpack(&rows, log)?;
        let whole = source.can_hold(SAMPLES + 1);
        let band =
            |&row: &usize| source.read(row..row + step).map(|band| if whole { band } else { band.first_alone() });
        let bands = rows.iter().map(band).collect::<Result<Vec<_>>>()?;
        Ok((bands.iter().map(|band| Look::at(&band.own()[0], bins)).collect::<Vec<_>>(), bands))
    };
    let usual = usual_rows(source);
    let (mut looks, mut bands): (Vec<Look>, Vec<Band>) = read(source, usual.clone())?;
    let is_plain = |look: &&&Look| look.clarity() > 5.0 && look.contrast.noise.sqrt() < 0.1 * f64::from(look.light);
    if useful(&looks, 0.02).iter().filter(is_plain).count() < 3 && bands.len() < source.height / step {
        let all = search(source)?;
        let found: Vec<usize> = useful(&all, 0.2).iter().map(|look| look.row).collect();
        if !found.is_empty() && usual.iter().filter(|row| found.contains(row)).count() < 3 {
            drop(bands);
            (looks, bands) = read(source, spread_over(found.len(), SAMPLES).into_iter().map(|at| found[at]).collect())?;
        }
    }
    let mut kept: Vec<usize> = useful(&looks, 0.02).iter().map(|look| look.row).collect();
    if kept.is_empty() {
        let light = looks.iter().map(|look| look.light).fold(0.0, f32::max);
        kept = looks.iter().filter(|look| light == 0.0 || look.light >= 0.3 * light).map(|look| look.row).collect();
    }
    bands.retain(|band| kept.contains(&band.first_row()));
    Ok(bands)
}
