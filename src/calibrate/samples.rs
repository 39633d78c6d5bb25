//! The rows that stand for the scan.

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
