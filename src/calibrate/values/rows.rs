//! Picks the rows to look at: lit ones, with something in them.

use crate::base::error::Result;
use crate::base::observer::Log;
use crate::calibrate::known::Known;
use crate::correct::{Band, Contrast, RawRow};
use crate::scan::thumbnails::spread_over;
use crate::scan::{Reader, Selection, Series};

const SAMPLES: usize = 5;
/// The views, and the flats and darks, in which all the rows are searched.
const FRAMES: [usize; 2] = [6, 3];
/// The rows that are searched if each has to be read whole.
const SINOGRAMS: usize = 64;

/// What a row shows.
struct RowSummary {
    row: usize,
    light: f32,
    has_flat: bool,
    /// In counts, so that a dim row has little.
    contrast: Contrast,
}

impl RowSummary {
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
fn useful(summaries: &[RowSummary], share: f64) -> Vec<&RowSummary> {
    let mut summaries: Vec<&RowSummary> = summaries.iter().filter(|summary| summary.contrast.signal > 0.0).collect();
    let most = |summaries: &[&RowSummary], of: fn(&RowSummary) -> f64| {
        summaries.iter().map(|summary| of(summary)).fold(0.0, f64::max)
    };
    let light = most(&summaries, |summary| summary.light.into());
    summaries.retain(|summary| !summary.has_flat || f64::from(summary.light) >= 0.3 * light);
    let clarity = most(&summaries, RowSummary::clarity);
    summaries.retain(|summary| summary.clarity() >= (0.1 * clarity).min(5.0));
    let signal = most(&summaries, |summary| summary.contrast.signal);
    summaries.retain(|summary| summary.contrast.signal >= share * signal);
    summaries
}

/// The first rows of slices that are spread over the detector.
fn usual_rows(known: &Known) -> Vec<usize> {
    let step = known.scan.rows_per_slice;
    spread_over(known.scan.height / step, SAMPLES).into_iter().map(|slice| slice * step).collect()
}

/// Looks at the first row of every slice, in a few frames.
fn search(known: &Known, reader: &mut Reader) -> Result<Vec<RowSummary>> {
    let (step, bins, height) = (known.scan.rows_per_slice, known.scan.bins, known.scan.height);
    let blocks: Vec<_> = if reader.data.rows_first {
        spread_over(height / step, SINOGRAMS).into_iter().map(|slice| slice * step..slice * step + 1).collect()
    } else {
        let rows = ((1 << 18) / bins).max(1);
        (0..height).step_by(rows).map(|first| first..height.min(first + rows)).collect()
    };
    let (views, mut summaries) = (spread_over(known.scan.shape()[0], FRAMES[0]), Vec::new());
    for rows in blocks {
        let field = |series: &mut Option<Series>| {
            let some = |series: &mut Series| series.medians(&spread_over(series.shape()[0], FRAMES[1]), rows.clone());
            series.as_mut().map_or(Ok(Vec::new()), some).map(Vec::into_iter)
        };
        let (mut flats, mut darks) = (field(&mut reader.fields[0])?, field(&mut reader.fields[1])?);
        for (row, values) in rows.clone().zip(reader.data.read(&views, rows)?) {
            let raw = RawRow { row, values, flat: flats.next(), dark: darks.next() };
            if row % step == 0 && row + step <= height {
                summaries.push(RowSummary::at(&raw, bins));
            }
        }
    }
    Ok(summaries)
}

/// Rows spread over the part of the detector that shows the object, and the one that faces a cone's source if it does too. Where memory is short,
/// each band is cut to its first row.
pub(crate) fn sample_bands(known: &Known, reader: &mut Reader, selection: &Selection, log: &Log) -> Result<Vec<Band>> {
    let (step, bins) = (known.scan.rows_per_slice, known.scan.bins);
    let read = |reader: &mut Reader, mut rows: Vec<usize>| {
        rows.extend(known.facing_row().filter(|row| !rows.contains(row)));
        reader.unpack(&selection.frames, &Vec::from_iter(rows.iter().map(|&row| row..row + step)), log)?;
        let whole = (SAMPLES + 1) * (step + 2 * Band::HALO) * selection.frames.len() * bins <= reader.data.most_held;
        let band = |&row: &usize| {
            reader.read(selection, row..row + step).map(|band| if whole { band } else { band.first_alone() })
        };
        let bands = rows.iter().map(band).collect::<Result<Vec<_>>>()?;
        Ok((bands.iter().map(|band| RowSummary::at(&band.own()[0], bins)).collect::<Vec<_>>(), bands))
    };
    let usual = usual_rows(known);
    let (mut summaries, mut bands): (Vec<RowSummary>, Vec<Band>) = read(reader, usual.clone())?;
    let is_plain = |summary: &&&RowSummary| {
        summary.clarity() > 5.0 && summary.contrast.noise.sqrt() < 0.1 * f64::from(summary.light)
    };
    if useful(&summaries, 0.02).iter().filter(is_plain).count() < 3 && bands.len() < known.scan.height / step {
        let all = search(known, reader)?;
        let found: Vec<usize> = useful(&all, 0.2).iter().map(|summary| summary.row).collect();
        if !found.is_empty() && usual.iter().filter(|row| found.contains(row)).count() < 3 {
            drop(bands);
            (summaries, bands) =
                read(reader, spread_over(found.len(), SAMPLES).into_iter().map(|at| found[at]).collect())?;
        }
    }
    let mut kept: Vec<usize> = useful(&summaries, 0.02).iter().map(|summary| summary.row).collect();
    if kept.is_empty() {
        let light = summaries.iter().map(|summary| summary.light).fold(0.0, f32::max);
        kept = summaries
            .iter()
            .filter(|summary| light == 0.0 || summary.light >= 0.3 * light)
            .map(|summary| summary.row)
            .collect();
    }
    bands.retain(|band| kept.contains(&band.first_row()));
    Ok(bands)
}
