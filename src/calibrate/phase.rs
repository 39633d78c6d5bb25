//! Phase retrieval, as a filter of each projection.

use std::ops::Range;

use super::known::Known;
use super::values::Detector;
use crate::base::choices::InputKind;
use crate::base::error::Result;
use crate::base::messages::{Fault, Finding};
use crate::base::observer::Log;
use crate::base::units::length_unit;
use crate::correct::{Paganin, blur_length};
use crate::scan::Reader;
use crate::scan::filtered::{Fields, Filter, Read, filtered};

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

/// ℓ in detector pixels, and the energy and the distance that give it.
fn blur(known: &Known, ratio: f64, log: &Log) -> Result<(f64, [f64; 2])> {
    let Some(pitch) = known.options.pitch else { return Fault::PhaseNeeds { option: "pitch" }.raise() };
    let unit = known.options.unit.clone().unwrap_or_else(|| {
        log.tell(Finding::MillimetresAssumed);
        "mm".into()
    });
    let Some((_, metres)) = length_unit(&unit) else { return Fault::UnknownUnit { unit }.raise() };
    let distances = known.options.source_to_axis.zip(known.options.source_to_detector);
    let stated = known.scan.header.beamline.metres_to_detector.map(|distance| distance / metres);
    let distance = known.options.distance.or(distances.map(|(axis, detector)| detector - axis)).or(stated);
    let Some(energy) = known.options.energy.or(known.scan.header.beamline.kev) else {
        return Fault::PhaseNeeds { option: "energy" }.raise();
    };
    let Some(distance) = distance else { return Fault::PhaseNeeds { option: "distance" }.raise() };
    // By Fresnel's scaling, a point source shortens the distance as much as it shrinks the pixels.
    let magnification = distances.map_or(1.0, |(axis, detector)| detector / axis);
    let pixels = blur_length(ratio, energy, distance * metres * magnification) / (pitch * metres);
    if pixels > known.scan.bins as f64 {
        return Fault::PhaseTooWide { pixels }.raise();
    }
    log.tell(Finding::PhaseRetrieved { energy, distance, unit, pixels });
    if pixels < SHORTEST {
        log.tell(Finding::PhaseTooNarrow);
    }
    Ok((pixels, [energy, distance]))
}

pub(super) fn retrieve<'a>(known: Known<'a>, mut reader: Reader, ratio: f64, log: &Log) -> Result<(Known<'a>, Reader)> {
    let (blur, retrieval) = blur(&known, ratio, log)?;
    // The filter would hide saturation, bad flats and what the values are.
    let Detector { kind, ceiling, selection, .. } = Detector::survey(&known, &mut reader, log)?;
    let (fields, reader) = Fields::of(reader, &selection.left_out)?;
    let size = [known.scan.height, known.scan.bins];
    let paganin = Paganin::new(size, blur);
    let hidden_noise = Some(paganin.hidden_noise());
    let is_attenuation = kind == InputKind::Attenuation;
    let filter = Retrieval { paganin, size, fields, is_attenuation, ceiling: ceiling.unwrap_or(f32::INFINITY) };
    Ok((
        Known { filtered_kind: Some(kind), retrieval: Some(retrieval), hidden_noise, ..known },
        filtered(reader, filter),
    ))
}
