//! The rows that stand for the scan.

use std::ops::Range;

use crate::correct::Sinogram;

#[derive(Clone)]
pub(crate) struct Sample {
    /// Its first detector row.
    pub row: usize,
    pub sinogram: Sinogram,
}

/// The samples that are not nearly empty, the one with the most in it first. Of a cone's, the nearest to its `facing` row
/// is preferred.
pub(crate) fn richest(samples: Vec<Sample>, facing: Option<usize>) -> Vec<Sample> {
    let mut samples: Vec<(f64, Sample)> =
        samples.into_iter().map(|sample| (sample.sinogram.signal(), sample)).collect();
    samples.sort_by(|a, b| b.0.total_cmp(&a.0));
    let strongest = samples[0].0;
    let full = (0..samples.len()).filter(|&index| samples[index].0 >= 0.1 * strongest);
    let preferred = facing.and_then(|row| full.min_by_key(|&index| samples[index].1.row.abs_diff(row)));
    samples.swap(0, preferred.unwrap_or(0));
    samples.into_iter().filter(|sample| sample.0 >= 0.05 * strongest).map(|sample| sample.1).collect()
}

/// How much each view holds.
pub(super) fn energies(sinogram: &Sinogram) -> Vec<f64> {
    sinogram.views().map(|view| view.iter().map(|&value| f64::from(value).powi(2)).sum()).collect()
}

/// So many views in a row that hold the most.
pub(super) fn richest_run(sinogram: &Sinogram, count: usize) -> Range<usize> {
    let energies = energies(sinogram);
    let starts = (0..=energies.len() - count).step_by(count.div_ceil(8));
    let held = |first: &usize| energies[*first..][..count].iter().sum::<f64>();
    let first = starts.max_by(|a, b| held(a).total_cmp(&held(b))).unwrap_or(0);
    first..first + count
}
