//! A sinogram with its columns merged, in which the beam is judged quickly and with little noise.

use super::parabola::across;
use crate::base::statistics::{mean, median, quantile, spread};
use crate::correct::sinogram::Sinogram;

const MOST_CELLS: usize = 96;
/// Line integrals that differ by less than this count as equal, even in exact data.
pub(super) const LEAST_NOISE: f32 = 3e-4;
/// An end is darkened from this line integral on. What adjacent views share of its texture is then at least the first share of
/// that, and the second of the texture's variance.
const DARKENED: f32 = 0.05;
const TEXTURE: [f32; 2] = [0.01, 0.2];

#[derive(Clone)]
pub(crate) struct Cells {
    /// The first detector row.
    pub(super) row: usize,
    /// Where each cell lies across the detector. Columns that are mostly masked have none.
    pub(super) places: Vec<f32>,
    /// `[view][cell]`, NaN where all its rays are masked.
    pub(super) views: Vec<Vec<f32>>,
}

impl Cells {
    /// `None` if too few columns are usable.
    pub fn new(sinogram: &Sinogram, row: usize) -> Option<Self> {
        let bins = sinogram.bins;
        let mut usable = vec![0u32; bins];
        for weights in sinogram.weights.chunks(bins) {
            usable.iter_mut().zip(weights).for_each(|(count, &weight)| *count += u32::from(weight > 0.0));
        }
        let most = *usable.iter().max()?;
        let columns: Vec<usize> = (0..bins).filter(|&bin| 2 * usable[bin] > most).collect();
        let count = columns.len().min(MOST_CELLS);
        let group = |cell: usize| &columns[cell * columns.len() / count..(cell + 1) * columns.len() / count];
        let groups: Vec<&[usize]> = (0..count).map(group).collect();
        let place = |group: &&[usize]| across(group.iter().sum::<usize>() as f32 / group.len() as f32, bins);
        let merged = |(view, weights): (&[f32], &[f32])| {
            let cell = |group: &&[usize]| {
                let rays = group.iter().filter(|&&bin| weights[bin] > 0.0);
                let (sum, count) = rays.fold((0.0, 0.0), |(sum, count), &bin| (sum + view[bin], count + 1.0));
                sum / count
            };
            groups.iter().map(cell).collect()
        };
        (count >= 12).then(|| Self {
            row,
            places: groups.iter().map(place).collect(),
            views: sinogram.views().zip(sinogram.weights.chunks(bins)).map(merged).collect(),
        })
    }

    /// A view's value at the left and at the right end.
    pub(super) fn edges(&self, view: usize) -> [f32; 2] {
        let view = &self.views[view];
        [&view[..3], &view[view.len() - 3..]].map(|cells| quantile_or_nan(cells.iter().copied(), 0.5))
    }

    /// Whether something passes both ends, and darkens them. Air changes from view to view only by noise and as a whole.
    pub fn hides_air(&self) -> bool {
        let width = (self.places.len() / 12).max(4);
        let is_covered = |first: usize| {
            let strips = || self.views.iter().map(move |view| &view[first..][..width]);
            let usual: Vec<f32> = (0..width).map(|cell| median(strips().map(|strip| strip[cell]))).collect();
            let texture = |strip: &[f32]| {
                let own = Vec::from_iter(strip.iter().zip(&usual).map(|(value, usual)| value - usual));
                let level = mean(own.iter().copied()) as f32;
                Vec::from_iter(own.into_iter().map(|value| value - level))
            };
            let textures: Vec<Vec<f32>> = strips().map(texture).collect();
            let shared = |lag: usize| {
                let pairs = textures.iter().zip(&textures[lag..]);
                median(pairs.map(|(a, b)| mean(a.iter().zip(b).map(|(a, b)| a * b)) as f32))
            };
            let level = median(usual.iter().copied());
            level > DARKENED && shared(1) > (TEXTURE[0] * level).powi(2).max(TEXTURE[1] * shared(0))
        };
        is_covered(0) && is_covered(self.places.len() - width)
    }

    /// The noise in a cell at the quieter end. The differences cancel both stripes and flicker.
    pub(super) fn noise(&self) -> f32 {
        let at = |first: usize| {
            let step = |view: &[f32]| view[first] - view[first + 1];
            spread(self.views.windows(2).map(|pair| step(&pair[1]) - step(&pair[0]))) / 2.0
        };
        let last = self.places.len() - 2;
        median([at(0), at(1), at(2)]).min(median([at(last), at(last - 1), at(last - 2)])).max(LEAST_NOISE)
    }
}

/// NaN if no value is finite.
pub(super) fn quantile_or_nan(values: impl Iterator<Item = f32> + Clone, share: f64) -> f32 {
    if values.clone().any(f32::is_finite) { quantile(values, share) } else { f32::NAN }
}

/// The mean and the number of the lowest values that agree within their noise. An object can only add to the air's.
pub(super) fn lowest_cluster(values: &[f32], noise: f32) -> (f32, usize) {
    let start = quantile_or_nan(values.iter().copied(), 0.08);
    (0..4).fold((start, 0), |(middle, _), _| {
        let near = values.iter().filter(|&value| (value - middle).abs() < 3.0 * noise);
        let (sum, count) = near.fold((0.0, 0), |(sum, count), value| (sum + (value - middle), count + 1));
        (middle + sum / count.max(1) as f32, count)
    })
}
