//! Detector rows as they were read.

use std::ops::Range;
use std::sync::Arc;

use crate::base::statistics::quantile;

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
        let darks: Vec<f32> = (0..bins).map(|bin| self.dark_at(bin)).collect();
        let beams: Vec<f32> = (0..bins).map(|bin| self.beam_at(bin)).collect();
        let mut values = Vec::with_capacity(self.values.len());
        for view in self.values.chunks(bins) {
            values.extend(view.iter().zip(&darks).zip(&beams).map(|((value, dark), beam)| (value - dark) / beam));
        }
        values
    }

    /// One of the normalised values.
    pub fn intensity(&self, ray: usize, bins: usize) -> f32 {
        (self.values[ray] - self.dark_at(ray % bins)) / self.beam_at(ray % bins)
    }

    fn beam_at(&self, bin: usize) -> f32 {
        let beam = self.flat.as_ref().map_or(1.0, |flat| flat[bin] - self.dark_at(bin));
        if beam > 0.0 { beam } else { f32::NAN }
    }

    fn dark_at(&self, bin: usize) -> f32 {
        self.dark.as_ref().map_or(0.0, |dark| dark[bin])
    }

    /// The flat less the dark.
    pub fn beam(&self, bins: usize) -> Option<Vec<f32>> {
        self.flat.as_ref().map(|flat| (0..bins).map(|bin| flat[bin] - self.dark_at(bin)).collect())
    }

    /// How far its brighter pixels are above the dark, in the flat or else in the views.
    pub fn light(&self, bins: usize) -> f32 {
        let values = self.flat.as_ref().unwrap_or(&self.values);
        let views = values.chunks(bins).step_by((values.len() / bins).div_ceil(16));
        quantile(views.flat_map(|view| (0..bins).map(|bin| view[bin] - self.dark_at(bin))), 0.9)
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

    pub fn first_alone(&self) -> Self {
        Self { rows: self.own()[..1].into(), own: 0..1 }
    }

    pub fn first_row(&self) -> usize {
        self.own()[0].row
    }

    /// A band for each `count` of its rows.
    pub fn split(&self, count: usize) -> impl Iterator<Item = Self> {
        self.own().chunks(count).map(|rows| Self::within(&self.rows, rows[0].row..rows[0].row + rows.len()))
    }
}
