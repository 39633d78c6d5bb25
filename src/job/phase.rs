//! Phase retrieval, as a filter of each projection.

use std::ops::Range;

use super::filtered::{Fields, Filter, Read, filtered};
use super::source::Source;
use super::survey::Detector;
use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::base::units::length_unit;
use crate::prepare::{Paganin, blur_length};
use crate::settings::options::Options;

/// In pixels. A shorter filter most likely comes from a wrong unit.
const SHORTEST: f64 = 0.5;

struct Retrieval {
    paganin: Paganin,
    size: [usize; 2],
    fields: Fields,
    is_attenuation: bool,
    /// Where the odd pixel saturates.
    ceiling: f32,
}

impl Filter for Retrieval {
    const NEEDS_WHOLE_FRAMES: bool = true;

    fn rows(&self, _: usize, rows: Range<usize>, read: Read) -> Result<Vec<f32>> {
        let Self { paganin, size: [height, bins], fields, is_attenuation, ceiling } = self;
        let mut raw = read(0..*height)?;
        raw.iter_mut().filter(|value| **value >= *ceiling).for_each(|value| *value = f32::NAN);
        let pixels = |first: usize| raw[first..].iter().zip(fields.from(first));
        let transmission =
            |(raw, (dark, beam)): (&f32, (f32, f32))| if *is_attenuation { (-raw).exp() } else { (raw - dark) / beam };
        let filtered = paganin.apply(&mut pixels(0).map(transmission).collect::<Vec<_>>(), rows.clone());
        // A faulty pixel keeps its value, by which it is masked later.
        let restored = filtered.iter().zip(pixels(rows.start * bins)).map(|(value, (&raw, (dark, beam)))| match () {
            _ if !(raw * beam).is_finite() => raw,
            _ if *is_attenuation => -value.ln(),
            _ => dark + value * beam,
        });
        Ok(restored.collect())
    }
}

/// ℓ in detector pixels. Settles the energy and the distance of `source`.
fn blur(source: &mut Source, ratio: f64, options: &Options, log: &Log) -> Result<f64> {
    let Some(pitch) = source.pitch else { return Fault::PhaseNeeds { option: "pitch" }.raise() };
    let unit = source.unit.clone().unwrap_or_else(|| {
        log.tell(Finding::MillimetresAssumed);
        "mm".into()
    });
    let Some((_, metres)) = length_unit(&unit) else { return Fault::UnknownUnit { unit }.raise() };
    let distances = options.source_to_axis.zip(options.source_to_detector);
    let known = source.beamline.metres_to_detector.map(|distance| distance / metres);
    let distance = options.distance.or(distances.map(|(axis, detector)| detector - axis)).or(known);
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

/// From here on, `source` gives retrieved projections.
pub(super) fn retrieve(mut source: Source, ratio: f64, options: &Options, log: &Log) -> Result<Source> {
    let (blur, [_, rows, bins]) = (blur(&mut source, ratio, options, log)?, source.data.shape());
    // The filter would hide saturation, bad flats and what the values are. The solves' rows are of no use unfiltered.
    let solved = std::mem::take(&mut source.unpacking.solved);
    let Detector { kind, ceiling, .. } = Detector::survey(&mut source, options, log)?;
    (source.unpacking.solved, source.kind) = (solved, Some(kind));
    let fields = Fields::of(&mut source)?;
    let (paganin, is_attenuation) = (Paganin::new([rows, bins], blur), kind == InputKind::Attenuation);
    source.hidden_noise = Some(paganin.hidden_noise());
    let ceiling = ceiling.unwrap_or(f32::INFINITY);
    Ok(filtered(source, Retrieval { paganin, size: [rows, bins], fields, is_attenuation, ceiling }))
}
