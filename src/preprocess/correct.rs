//! Flats, darks, the logarithm and masks.

/// One detector row as it was read.
pub(crate) struct RawRow {
    /// `[view, bin]`.
    pub values: Vec<f32>,
    /// The mean flat and dark field, per bin.
    pub flat: Option<Vec<f32>>,
    pub dark: Option<Vec<f32>>,
}

/// Line integrals, `[view, bin]`. A masked ray has weight 0, and a value interpolated from its neighbours.
#[derive(Clone)]
pub(crate) struct Sinogram {
    pub values: Vec<f32>,
    pub weights: Vec<f32>,
    pub masked: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Correction {
    pub bins: usize,
    /// The intensity in air, after dividing by any flat. `None` if the values are line integrals already.
    pub air: Option<f32>,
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

impl Correction {
    pub fn apply(self, row: RawRow) -> Sinogram {
        let mut values = match self.air {
            Some(air) => row.normalised(self.bins).into_iter().map(|intensity| (air / intensity).ln()).collect(),
            None => row.values,
        };
        let weights: Vec<f32> = values.iter().map(|value| f32::from(value.is_finite())).collect();
        values.chunks_mut(self.bins).for_each(fill_gaps);
        Sinogram { masked: weights.iter().filter(|&&weight| weight == 0.0).count(), values, weights }
    }
}

/// Replaces values that are not finite by a line between their neighbours.
fn fill_gaps(view: &mut [f32]) {
    let mut start = 0;
    while let Some(gap) = view[start..].iter().position(|value| !value.is_finite()) {
        let first = start + gap;
        start = view[first..].iter().position(|value| value.is_finite()).map_or(view.len(), |length| first + length);
        let (before, after) = (first.checked_sub(1).map(|at| view[at]), view.get(start).copied());
        let (left, right) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
        for at in first..start {
            view[at] = left + (right - left) * (at + 1 - first) as f32 / (start + 1 - first) as f32;
        }
    }
}
