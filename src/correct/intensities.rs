//! Flats, darks, zingers, binning and the logarithm.

use std::sync::Arc;

use super::gains::Gains;
use super::noise::{Contrast, Noise};
use super::raw::{Band, RawRow};
use super::sinogram::Sinogram;
use super::zingers::{Adjacent, Search};
use crate::base::elementary::ln;
use crate::base::masked::{Masked, Reason};
use crate::base::statistics::{mean, quantile};

/// Less than this share of the beam is stray light.
const UNLIT: f32 = 0.003;

#[derive(Clone)]
pub(crate) struct Correction {
    /// Before binning.
    pub bins: usize,
    pub binning: usize,
    /// The intensity in air, after dividing by any flat. `None` if the values are line integrals already.
    pub air: Option<f32>,
    /// The `light` of a well lit row.
    pub light: f32,
    /// What missing flats, or moved ones, leave in every view.
    pub gains: Option<Arc<Gains>>,
    /// Pixels that reach this value are masked.
    pub ceiling: Option<f32>,
    /// For each view. Without them, zingers stay.
    pub adjacent: Vec<Adjacent>,
}

/// One row, `[view, bin]`.
struct Pixels {
    /// A faulty pixel has an estimate, or NaN.
    values: Vec<f32>,
    faults: Vec<Option<Reason>>,
    /// What one photon adds in each bin, if some pixels counted none. Otherwise empty.
    photon: Vec<f32>,
}

/// The places of the few values that pass a test.
fn places_where(values: &[f32], test: impl Fn(f32) -> bool + Copy) -> impl Iterator<Item = usize> {
    let runs = values
        .chunks(256)
        .zip((0..).step_by(256))
        .filter(move |(run, _)| run.iter().fold(false, |any, &value| any | test(value)));
    runs.flat_map(move |(run, first)| {
        (first..).zip(run).filter(move |(_, value)| test(**value)).map(|(place, _)| place)
    })
}

impl Correction {
    /// Merges the rows into one.
    pub fn apply(&self, band: &Band) -> Sinogram {
        let bins = self.bins / self.binning;
        let Pixels { mut values, faults, photon } =
            if self.binning == 1 { self.pixels(band, band.own.start) } else { self.binned(band) };
        if let Some(air) = self.air {
            // With half a photon more, the logarithm of a small count has almost no bias, and 0 has one.
            for (value, photon) in values.iter_mut().zip(photon.iter().cycle()).filter(|pair| pair.0.is_finite()) {
                *value = value.max(0.0) + 0.5 * photon;
            }
            values.iter_mut().for_each(|value| *value = ln(air / *value));
        }
        if let Some(gains) = &self.gains {
            let offsets = gains.merged(band.first_row()..band.first_row() + band.own.len(), self.binning);
            values
                .chunks_mut(bins)
                .for_each(|view| view.iter_mut().zip(&offsets).for_each(|(value, offset)| *value -= offset));
        }
        let (mut sinogram, mut masked) = (Sinogram::new(bins, values, Reason::NotFinite), Masked::default());
        // Most runs of rays are sound, which a loop without branches finds quickly.
        let is_sound = |(weights, faults): &(&mut [f32], &[Option<Reason>])| {
            weights.iter().fold(true, |all, &weight| all & (weight > 0.0))
                & faults.iter().fold(true, |all, fault| all & fault.is_none())
        };
        let runs = sinogram.weights.chunks_mut(256).zip(faults.chunks(256)).filter(|run| !is_sound(run));
        for (weight, fault) in runs.flat_map(|(weights, faults)| weights.iter_mut().zip(faults)) {
            if let Some(reason) = fault.or((*weight == 0.0).then_some(Reason::NotFinite)) {
                *weight = 0.0;
                masked.add(reason, 1);
            }
        }
        Sinogram { masked, ..sinogram }
    }

    /// Intensities are averaged before the logarithm, as a larger pixel would count them.
    fn binned(&self, band: &Band) -> Pixels {
        let bins = self.bins / self.binning;
        let length = band.own()[0].values.len() / self.bins * bins;
        let mut all = Pixels { values: vec![0.0; length], faults: vec![None; length], photon: Vec::new() };
        let (mut counts, mut measured) = (vec![0u32; length], vec![false; length]);
        for row in band.own.clone().map(|row| self.pixels(band, row)) {
            let views = row.values.chunks(self.bins).zip(row.faults.chunks(self.bins));
            let groups =
                views.flat_map(|view| view.0.chunks_exact(self.binning).zip(view.1.chunks_exact(self.binning)));
            for (ray, (values, faults)) in groups.enumerate() {
                for value in values.iter().filter(|value| value.is_finite()) {
                    (all.values[ray], counts[ray]) = (all.values[ray] + value, counts[ray] + 1);
                }
                measured[ray] |= faults.contains(&None);
                all.faults[ray] = all.faults[ray].or(faults[0]).filter(|_| !measured[ray]);
            }
            if !row.photon.is_empty() {
                let pixels = (self.binning * band.own.len()) as f32;
                let photon = |group: &[f32]| mean(group.iter().copied().filter(|p| p.is_finite())) as f32 / pixels;
                all.photon = row.photon.chunks_exact(self.binning).map(photon).collect();
            }
        }
        all.values.iter_mut().zip(counts).for_each(|(value, count)| *value /= count as f32);
        all
    }

    fn pixels(&self, band: &Band, index: usize) -> Pixels {
        let (row, bins) = (&*band.rows[index], self.bins);
        let mut faults: Vec<_> = row.values.iter().map(|v| (!v.is_finite()).then_some(Reason::NotFinite)).collect();
        let Some(air) = self.air else { return Pixels { values: row.values.clone(), faults, photon: Vec::new() } };
        let mut values = row.normalised(bins);
        // The beam is about 1, and so is the air, so that no scale of the data overflows a variance.
        let (light, mut beam) = (row.light(bins), row.beam(bins).unwrap_or(vec![self.light; bins]));
        let is_unlit = light < 0.1 * self.light
            && ((row.flat.is_some() && light < UNLIT * self.light) || Contrast::of(&row.values, bins).signal == 0.0);
        for (bin, beam) in beam.iter_mut().enumerate() {
            if is_unlit || beam.is_nan() || *beam <= UNLIT * light.max(0.0) {
                let reason = if beam.is_finite() { Reason::NoSignal } else { Reason::NotFinite };
                for ray in (bin..values.len()).step_by(bins) {
                    (values[ray], faults[ray]) = (f32::NAN, faults[ray].or(Some(reason)));
                }
            }
            *beam /= self.light * air;
        }
        let noise = Noise::of(&values, &beam);

        let beside = [index.checked_sub(1), Some(index + 1)].into_iter().flatten().filter_map(|at| band.rows.get(at));
        let beside: Vec<_> = beside.map(|row| |ray: usize| RawRow::intensity(row, ray, bins)).collect();
        let rows: Vec<&dyn Fn(usize) -> f32> = beside.iter().map(|row| row as _).collect();
        for ray in (Search { adjacent: &self.adjacent, beam: &beam, noise, air, rows: &rows }).mend(&mut values) {
            faults[ray] = faults[ray].or(Some(Reason::Zinger));
        }
        if let Some(ceiling) = self.ceiling {
            for ray in places_where(&row.values, |value| value >= ceiling) {
                if faults[ray].is_none() {
                    (values[ray], faults[ray]) = (f32::NAN, Some(Reason::Saturated));
                }
            }
        }
        let mut pixels = Pixels { values, faults, photon: Vec::new() };
        pixels.judge_empty(noise, &beam);
        pixels
    }
}

impl Pixels {
    /// Where photons are few, a count of 0 is a measurement, and to mask it would leave only the brighter rays. Among
    /// bright pixels it is a fault, and among other zeros it says too little.
    fn judge_empty(&mut self, noise: Noise, beam: &[f32]) {
        let (bins, values) = (beam.len(), &self.values);
        let is_chance = |&ray: &usize| {
            let (bin, start) = (ray % bins, ray - ray % bins);
            let around = || values[start..][bin.saturating_sub(3)..bins.min(bin + 4)].iter().copied();
            let level = mean(around().filter(|value| value.is_finite())) as f32;
            let deviation = noise.variance(level, beam[bin]).sqrt();
            level > 0.0 && level < 4.5 * deviation && quantile(around(), 0.7) < 5.0 * deviation
        };
        let (chance, mut faulty): (Vec<usize>, Vec<usize>) =
            places_where(values, |value| value <= 0.0).partition(is_chance);
        if noise.quantum > 0.0 && !chance.is_empty() {
            self.photon = beam.iter().map(|beam| noise.quantum / beam).collect();
        } else {
            faulty.extend(chance);
        }
        for ray in faulty {
            (self.values[ray], self.faults[ray]) = (f32::NAN, self.faults[ray].or(Some(Reason::NoSignal)));
        }
    }
}
