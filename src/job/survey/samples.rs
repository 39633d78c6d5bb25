//! The rows that stand for the scan.

use crate::prepare::Sinogram;

pub(in crate::job) struct Sample {
    /// Its first detector row.
    pub row: usize,
    pub sinogram: Sinogram,
}

/// The row with the most in it, and the sinograms that are not nearly empty, that one first. A cone's `facing` row is
/// preferred.
pub(in crate::job) fn richest(mut samples: Vec<Sample>, facing: Option<usize>) -> (usize, Vec<Sinogram>) {
    samples.sort_by(|a, b| b.sinogram.signal().total_cmp(&a.sinogram.signal()));
    let strongest = samples[0].sinogram.signal();
    let preferred =
        samples.iter().position(|sample| Some(sample.row) == facing && sample.sinogram.signal() >= 0.1 * strongest);
    samples.swap(0, preferred.unwrap_or(0));
    (
        samples[0].row,
        samples
            .into_iter()
            .map(|sample| sample.sinogram)
            .filter(|sample| sample.signal() >= 0.05 * strongest)
            .collect(),
    )
}
