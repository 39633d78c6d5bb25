//! The range of a volume's integers. A few dense specks must not cost the sample its grey levels.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::choices::Dtype;

/// Dropping these bits of a float's size leaves 16 bins for each doubling.
const DROPPED_BITS: u32 = 19;
const BINS: usize = 1 << (31 - DROPPED_BITS);
/// The faintest values that hold this share of the volume's sum count as air. Noise cancels in that sum.
const AIR: f64 = 0.1;
/// The densest share of all other voxels may be specks.
const SPECKS: f64 = 0.01;
/// How many times the sample's densest value the range may reach, for 8 bits and for 16. They are powers of two, so that
/// the limit lies between two bins.
const HEADROOM: [f32; 2] = [4.0, 64.0];

/// How the finite values of a volume are spread. Those of its parts can be merged.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Histogram {
    extremes: Option<[f32; 2]>,
    /// By the size of the values: their number and their sum.
    bins: BTreeMap<u32, (u64, f64)>,
}

/// The values that 0 and the largest integer stand for, and how many voxels lie beyond.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    pub range: [f64; 2],
    pub clipped: u64,
}

impl Histogram {
    pub fn add(&mut self, values: &[f32]) {
        let mut bins = vec![(0, 0.0); BINS];
        let mut extremes = [f32::MAX, f32::MIN];
        for &value in values.iter().filter(|value| value.is_finite()) {
            extremes = [extremes[0].min(value), extremes[1].max(value)];
            let (count, sum) = &mut bins[(value.abs().to_bits() >> DROPPED_BITS) as usize];
            *count += 1;
            *sum += f64::from(value);
        }
        let bins: BTreeMap<_, _> = (0..).zip(bins).filter(|(_, bin)| bin.0 > 0).collect();
        self.merge(&Self { extremes: (!bins.is_empty()).then_some(extremes), bins });
    }

    pub fn merge(&mut self, other: &Self) {
        self.extremes = self.extremes.into_iter().chain(other.extremes).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        for (&bin, (count, sum)) in &other.bins {
            let own = self.bins.entry(bin).or_default();
            *own = (own.0 + count, own.1 + sum);
        }
    }

    /// The size below which nearly all of the sample lies.
    fn densest(&self) -> Option<f32> {
        let total: f64 = self.bins.values().map(|bin| bin.1).sum();
        let mut fainter = 0.0;
        let sample = self.bins.iter().skip_while(|(_, bin)| {
            fainter += bin.1 / total;
            fainter < AIR || total == 0.0
        });
        let sample: Vec<(u32, u64)> = sample.map(|(&bin, &(count, _))| (bin, count)).collect();
        let specks = SPECKS * sample.iter().map(|bin| bin.1).sum::<u64>() as f64;
        let mut denser = 0;
        let top = sample.iter().rev().find(|bin| {
            denser += bin.1;
            denser as f64 > specks
        });
        top.map(|bin| f32::from_bits((bin.0 + 1) << DROPPED_BITS))
    }

    /// Its range is never empty.
    pub fn window(&self, dtype: Dtype) -> Window {
        let [least, greatest] = self.extremes.unwrap_or_default();
        let limit = self.densest().map_or(f32::INFINITY, |size| size * HEADROOM[usize::from(dtype != Dtype::U8)]);
        let range = match [least.max(-limit), greatest.min(limit)].map(f64::from) {
            [low, high] if low < high => [low, high],
            [only, _] if only.is_normal() => [only.min(0.0), only.max(0.0)],
            _ => [0.0, 1.0],
        };
        Window { range, clipped: self.bins.range(limit.to_bits() >> DROPPED_BITS..).map(|(_, bin)| bin.0).sum() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In 100,000 voxels of air with noise.
    fn window(parts: &[(usize, f32)], noise: f32, dtype: Dtype) -> Window {
        let air = (0..100_000).map(|index| noise * ((index * 7919 % 2001) as f32 / 1000.0 - 1.0));
        let values = parts.iter().flat_map(|&(count, value)| std::iter::repeat_n(value, count));
        let mut histogram = Histogram::default();
        air.chain(values).collect::<Vec<_>>().chunks(999).for_each(|part| histogram.add(part));
        histogram.window(dtype)
    }

    #[test]
    fn specks_are_clipped_and_counted_but_a_small_sample_or_a_dense_phase_is_not() {
        for noise in [0.0, 0.002] {
            let speck = window(&[(50_000, 0.004), (30, 1.0), (5, -0.5)], noise, Dtype::U8);
            assert!(speck.clipped == 35 && speck.range[1] < 0.02 && speck.range[0] > -0.02, "{speck:?}");
            assert_eq!(window(&[(50_000, 0.04), (30, 1.0)], noise, Dtype::U16).clipped, 0);
            for parts in [&[(30, 1.0)][..], &[(50_000, 0.004), (2_000, 1.0)]] {
                let whole = window(parts, noise, Dtype::U8);
                assert_eq!((whole.clipped, whole.range[1]), (0, 1.0), "{parts:?}");
            }
        }
        assert_eq!(window(&[], 0.0, Dtype::U8).range, [0.0, 1.0]);
    }
}
