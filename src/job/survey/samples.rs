//! The rows that stand for the scan.

use crate::prepare::Sinogram;

pub(in crate::job) struct Sample {
    /// Its first detector row.
    pub row: usize,
    pub sinogram: Sinogram,
}

/// The row with the most in it, and the sinograms that are not nearly empty, that one first. A cone's `facing` row is
/// preferred.
pub(in crate::job) fn richest(samples: Vec<Sample>, facing: Option<usize>) -> (usize, Vec<Sinogram>) {
    let mut samples: Vec<(f64, Sample)> =
        samples.into_iter().map(|sample| (sample.sinogram.signal(), sample)).collect();
    samples.sort_by(|a, b| b.0.total_cmp(&a.0));
    let strongest = samples[0].0;
    let preferred =
        samples.iter().position(|(signal, sample)| Some(sample.row) == facing && *signal >= 0.1 * strongest);
    samples.swap(0, preferred.unwrap_or(0));
    let row = samples[0].1.row;
    (row, samples.into_iter().filter(|sample| sample.0 >= 0.05 * strongest).map(|sample| sample.1.sinogram).collect())
}
