//! Counts of the rays that get no weight.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Why a ray is masked. Journals and reports store these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Reason {
    NotFinite,
    NoSignal,
    Saturated,
    Zinger,
    FaultyPixel,
    LostView,
    Metal,
    /// Journals of the first release do not say.
    Unknown,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Masked(pub BTreeMap<Reason, usize>);

impl Masked {
    pub fn add(&mut self, reason: Reason, rays: usize) {
        if rays > 0 {
            *self.0.entry(reason).or_default() += rays;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(&reason, &rays)| self.add(reason, rays));
    }

    pub fn times(&self, factor: f64) -> Self {
        let mut scaled = Self::default();
        self.0.iter().for_each(|(&reason, &rays)| scaled.add(reason, (rays as f64 * factor).round() as usize));
        scaled
    }

    pub fn total(&self) -> usize {
        self.0.values().sum()
    }
}
