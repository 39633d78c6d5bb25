//! Phase retrieval, as a stack that filters each projection on its way in.
//!
//! It gives back the detector's own units, so that every later step sees an ordinary scan.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::series::Series;
use super::source::Source;
use super::survey::Detector;
use crate::base::array::Array;
use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::{Log, lock};
use crate::base::statistics::quantile;
use crate::base::units::length_unit;
use crate::io::Stack;
use crate::prepare::{Paganin, blur_length};
use crate::settings::options::Options;

/// A pixel with less than this share of the beam is filled from its neighbours.
const UNLIT: f32 = 0.01;
/// In pixels. A shorter filter most likely comes from a wrong unit.
const SHORTEST: f64 = 0.5;
/// What stays in memory for each pixel of the detector: the filter's fields, and those that stand in for the scan's.
pub(super) const BYTES_PER_PIXEL: usize = 32;

struct Filter {
    paganin: Paganin,
    /// For each pixel. The beam is NaN where it is unlit.
    dark: Vec<f32>,
    beam: Vec<f32>,
    is_attenuation: bool,
    /// Where the odd pixel saturates.
    ceiling: f32,
}

#[derive(Clone)]
struct Retrieved {
    /// Shared only if it cannot be opened again.
    stack: Arc<Mutex<Box<dyn Stack>>>,
    rows_first: bool,
    shape: [usize; 3],
    filter: Arc<Filter>,
}

impl Stack for Retrieved {
    fn shape(&self) -> [usize; 3] {
        self.shape
    }

    fn rank(&self) -> usize {
        3
    }

    fn sample_type(&self) -> &'static str {
        "f32"
    }

    fn packing(&self) -> [usize; 2] {
        [1, self.shape[1]]
    }

    fn reopen(&self) -> Option<Result<Box<dyn Stack>>> {
        let own =
            lock(&self.stack).reopen().map_or(Ok(self.stack.clone()), |own| own.map(|own| Arc::new(Mutex::new(own))));
        Some(own.map(|stack| Box::new(Self { stack, ..self.clone() }) as _))
    }

    fn read(&mut self, frames: &[usize], rows: Range<usize>) -> Result<Vec<f32>> {
        let ([_, height, bins], Filter { paganin, dark, beam, is_attenuation, ceiling }) = (self.shape, &*self.filter);
        let mut out = Vec::with_capacity(frames.len() * rows.len() * bins);
        for &frame in frames {
            let mut raw = match self.rows_first {
                true => lock(&self.stack).read(&Vec::from_iter(0..height), frame..frame + 1)?,
                false => lock(&self.stack).read(&[frame], 0..height)?,
            };
            raw.iter_mut().filter(|value| **value >= *ceiling).for_each(|value| *value = f32::NAN);
            let pixels = || raw.iter().zip(dark).zip(beam);
            let transmission = |((raw, dark), beam): ((&f32, &f32), &f32)| {
                if *is_attenuation { (-raw).exp() } else { (raw - dark) / beam }
            };
            let filtered = paganin.apply(&mut pixels().map(transmission).collect::<Vec<_>>(), rows.clone());
            // A faulty pixel keeps its value, by which it is masked later.
            out.extend(filtered.iter().zip(pixels().skip(rows.start * bins)).map(
                |(value, ((&raw, dark), beam))| match () {
                    _ if !(raw * beam).is_finite() => raw,
                    _ if *is_attenuation => -value.ln(),
                    _ => dark + value * beam,
                },
            ));
        }
        Ok(out)
    }
}

/// ℓ in detector pixels. Settles the energy and the distance of `source`.
fn blur(source: &mut Source, ratio: f64, options: &Options, log: &Log) -> Result<f64> {
    let Some(pitch) = source.pitch else { return Fault::PhaseNeeds { option: "pitch" }.raise() };
    let in_metres = |unit: &str| {
        length_unit(unit).map_or_else(|| Fault::UnknownUnit { unit: unit.into() }.raise(), |unit| Ok(unit.1))
    };
    let unit = source.unit.clone().unwrap_or_else(|| {
        log.tell(Finding::MillimetresAssumed);
        "mm".into()
    });
    let metres = in_metres(&unit)?;
    // A unit that is given is that of the distance, even if the file's pitch has another.
    let given = options
        .distance
        .map(|distance| Ok(distance * (options.unit.as_deref().map_or(Ok(metres), in_metres)? / metres)))
        .transpose()?;
    let distances = options.source_to_axis.zip(options.source_to_detector);
    let known = source.beamline.metres_to_detector.map(|distance| distance / metres);
    let distance = given.or(distances.map(|(axis, detector)| detector - axis)).or(known);
    let Some(energy) = options.energy.or(source.beamline.kev) else {
        return Fault::PhaseNeeds { option: "energy" }.raise();
    };
    let Some(distance) = distance else { return Fault::PhaseNeeds { option: "distance" }.raise() };
    // By Fresnel's scaling, a point source shortens the distance as much as it shrinks the pixels.
    let magnification = distances.map_or(1.0, |(axis, detector)| detector / axis);
    let pixels = blur_length(ratio, energy, distance * metres * magnification) / (pitch * metres);
    if pixels > source.bins as f64 {
        return Fault::PhaseTooWide { pixels }.raise();
    }
    log.tell(Finding::PhaseRetrieved { energy, distance, unit, pixels });
    if pixels < SHORTEST {
        log.tell(Finding::PhaseTooNarrow);
    }
    source.retrieval = Some([energy, distance]);
    Ok(pixels)
}

/// Replaces flats or darks by their average, so that the later steps divide by the very field that the filter did.
fn averaged(series: &mut Option<Series>) -> Result<Option<Vec<f32>>> {
    let Some(series) = series else { return Ok(None) };
    let [_, rows, bins] = series.shape();
    let average = series.average(0..rows)?.concat();
    // Fewer than three frames would be searched for spots.
    *series = Series::new(Box::new(Array::new(&[3, rows, bins], average.repeat(3))?), false);
    Ok(Some(average))
}

/// From here on, `source` gives retrieved projections.
pub(super) fn retrieve(mut source: Source, ratio: f64, options: &Options, log: &Log) -> Result<Source> {
    let (blur, shape @ [_, rows, bins]) = (blur(&mut source, ratio, options, log)?, source.data.shape());
    // The filter would hide saturation, bad flats and what the values are. The solves' rows are of no use unfiltered.
    let solved = std::mem::take(&mut source.unpacking.solved);
    let Detector { kind, ceiling, .. } = Detector::survey(&mut source, options, log)?;
    (source.unpacking.solved, source.kind) = (solved, Some(kind));
    let dark = averaged(&mut source.darks)?.unwrap_or_else(|| vec![0.0; rows * bins]);
    let flat = averaged(&mut source.flats)?;
    let mut beam = flat
        .map_or_else(|| vec![1.0; dark.len()], |flat| flat.iter().zip(&dark).map(|(flat, dark)| flat - dark).collect());
    let least = (UNLIT * quantile(beam.iter().copied(), 0.9)).max(0.0);
    beam.iter_mut().filter(|beam| **beam <= least).for_each(|beam| *beam = f32::NAN);
    let (paganin, is_attenuation) = (Paganin::new([rows, bins], blur), kind == InputKind::Attenuation);
    source.hidden_noise = Some(paganin.hidden_noise());
    let Series { stack, rows_first, most_held, .. } = source.data;
    let filter = Arc::new(Filter { paganin, dark, beam, is_attenuation, ceiling: ceiling.unwrap_or(f32::INFINITY) });
    let retrieved = Retrieved { stack: Arc::new(Mutex::new(stack)), rows_first, shape, filter };
    source.data = Series { most_held, ..Series::new(Box::new(retrieved), false) };
    Ok(source)
}
