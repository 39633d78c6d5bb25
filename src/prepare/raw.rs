//! Detector rows as they were read.

use std::ops::Range;
use std::sync::Arc;

/// One detector row as it was read.
pub(crate) struct RawRow {
    /// Its number on the detector.
    pub row: usize,
    /// `[view, bin]`.
    pub values: Vec<f32>,
    /// The average flat and dark field, per bin.
    pub flat: Option<Vec<f32>>,
    pub dark: Option<Vec<f32>>,
}

impl RawRow {
    /// The values less the dark, over the flat less the dark. NaN where the flat is no brighter than the dark.
    pub fn normalised(&self, bins: usize) -> Vec<f32> {
        let values = self.values.iter().zip((0..bins).cycle()).map(|(value, bin)| {
            let dark = self.dark.as_ref().map_or(0.0, |dark| dark[bin]);
            let beam = self.flat.as_ref().map_or(1.0, |flat| flat[bin] - dark);
            if beam > 0.0 { (value - dark) / beam } else { f32::NAN }
        });
        values.collect()
    }
}

/// Some rows, between the neighbours that the detector has for them.
pub(crate) struct Band {
    pub rows: Vec<Arc<RawRow>>,
    /// Which of `rows` are its own.
    pub own: Range<usize>,
}

impl Band {
    /// The neighbours that are read on either side.
    pub const HALO: usize = 1;

    /// The band of the detector rows `wanted`, out of consecutive `rows` that hold them.
    pub fn within(rows: &[Arc<RawRow>], wanted: Range<usize>) -> Self {
        let (start, end) = (wanted.start - rows[0].row, wanted.end - rows[0].row);
        let first = start.saturating_sub(Self::HALO);
        Self { rows: rows[first..rows.len().min(end + Self::HALO)].into(), own: start - first..end - first }
    }

    pub fn own(&self) -> &[Arc<RawRow>] {
        &self.rows[self.own.clone()]
    }

    pub fn first_row(&self) -> usize {
        self.own()[0].row
    }

    /// A band for each `count` of its rows.
    pub fn split(&self, count: usize) -> impl Iterator<Item = Self> {
        self.own().chunks(count).map(|rows| Self::within(&self.rows, rows[0].row..rows[0].row + rows.len()))
    }
}
