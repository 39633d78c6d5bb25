//! Removes the offsets of detector columns, which would become rings.
//!
//! All steps look at the curvature along the detector. An object's is small, or moves from view to view. Where it
//! stands still, its shape and its mirror image across the axis tell it from a stripe. Columns that see only air
//! show the detector alone.

mod air;
mod curvature;
mod isolated;
mod profile;
mod varying;
mod weak;
mod wiener;

use curvature::{Curvature, Still, Trend};
use profile::{MIRRORED, curvature_of, likeness};
use weak::Weak;

use super::columns::{FEWEST_BINS, FEWEST_VIEWS};
use super::sinogram::Sinogram;
use crate::base::statistics::quantile;

pub(crate) fn suppress_rings(sinogram: &mut Sinogram, center: f64) {
    let (bins, views) = (sinogram.bins, sinogram.views().len());
    if views < FEWEST_VIEWS || bins < FEWEST_BINS {
        return;
    }
    let unit = quantile(sinogram.values.iter().step_by((sinogram.values.len() / 2000) | 1).map(|v| v.abs()), 0.99);
    if !unit.is_normal() {
        return;
    }
    varying::mend(sinogram, unit, center);
    let curvature = Curvature::of(sinogram, unit, 12, 8);
    let (trend, air) = (Trend::of(&curvature), air::columns(&curvature, center));
    drop(curvature);
    // The windings of a spiral creep across the columns as a drift would. So if there is air, the drift must show there.
    let has_air = air.iter().filter(|&&air| air).count() >= FEWEST_BINS / 2;
    let drifts = Weak::of(&trend.slopes(), &air, &vec![!has_air; bins], None).offsets();
    let mut still = trend.without_drift(&curvature_of(&drifts), center);
    let offsets = steady_offsets(&mut still, &air, center);

    let in_data_units = |values: Vec<f64>| values.iter().map(|&value| value as f32 * unit).collect::<Vec<f32>>();
    let (offsets, drifts) = (in_data_units(offsets), in_data_units(drifts));
    for (index, view) in sinogram.values.chunks_mut(bins).enumerate() {
        let time = (index as f32 + 0.5) / views as f32 - 0.5;
        for ((value, offset), drift) in view.iter_mut().zip(&offsets).zip(&drifts) {
            *value -= offset + time * drift;
        }
    }
}

fn steady_offsets(still: &mut Still, air: &[bool], center: f64) -> Vec<f64> {
    // Concentric layers must not pass for a detector whose every column is off, even if they lie beside the axis.
    let mut usable = vec![true; air.len()];
    for shift in -3..=3 {
        let likeness = likeness(&still.measured.curvature, center + f64::from(shift) / 2.0, 12);
        usable.iter_mut().zip(likeness).for_each(|(usable, likeness)| *usable &= likeness < MIRRORED);
    }
    let weak = Weak::of(&still.measured, air, &usable, Some(center));
    let (variance, offsets) = (weak.variance(), weak.offsets());
    let isolated = isolated::take_out(still, variance, center);
    if isolated.iter().all(|&offset| offset == 0.0) {
        return offsets;
    }
    usable.iter_mut().zip(&isolated).for_each(|(usable, &offset)| *usable &= offset == 0.0);
    let offsets = Weak::of(&still.measured, air, &usable, Some(center)).offsets();
    isolated.iter().zip(offsets).map(|(isolated, weak)| isolated + weak).collect()
}
