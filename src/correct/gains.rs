//! Each pixel's gain, where the flats have moved or there are none. Then it is what all views show alike, and changes at random from row to row.

use std::ops::Range;

use super::pattern::Pattern;
use super::raw::Band;
use crate::base::statistics::{mean, median, median_along, median_down, second_difference, spread};

/// The views are averaged in this many groups. What only passes a pixel is in few of them.
pub(crate) const GROUPS: usize = 5;
/// The detector is judged in this many strips. The gains are measured in the quietest, which is air if any is.
const STRIPS: usize = 8;
/// The gains count from this size on, and from this many times the noise's.
const LEAST: [f32; 2] = [0.002, 2.0];
/// Gains that are unrelated from row to row have a roughness of 1. A layered object has less than this.
const ROUGH: f32 = 0.8;
/// Along a row, what stands out of the gains by the first of these many deviations is the object's in part, and by the second in
/// full.
const OBJECT: [f32; 2] = [2.5, 4.0];

/// What each pixel adds to a line integral.
pub(crate) struct Gains {
    bins: usize,
    offsets: Vec<f32>,
    /// Their standard deviation.
    pub size: f32,
}

impl Gains {
    /// Whether a band's rows differ from each other in the same way in all views. Only then are whole frames worth reading.
    pub fn may_be_in(band: &Band, bins: usize) -> bool {
        let [first, second, third, ..] = &band.rows[..] else { return false };
        let bend = |ray: usize| second_difference(&[first, second, third].map(|row| row.intensity(ray, bins).ln()));
        let views = (0..first.values.len() / bins).step_by((first.values.len() / bins).div_ceil(128));
        let halves = |bin: usize| {
            [0, 1].map(|half| median(views.clone().skip(half).step_by(2).map(|view| bend(view * bins + bin))))
        };
        let columns: Vec<[f32; 2]> = (0..bins).step_by(bins.div_ceil(256)).map(halves).collect();
        let [size, noise] =
            [1.0, -1.0].map(|sign| spread(columns.iter().map(|[a, b]| (a + sign * b) / 2.0)) / 6f32.sqrt());
        size > LEAST[0].max(1.4 * noise)
    }

    /// From each group's mean view, as line integrals. `None` if the gains are even.
    pub fn find(mut groups: Vec<Vec<f32>>, bins: usize) -> Option<Self> {
        for view in &mut groups {
            let smooth = median_down(&median_down(view, bins), bins);
            view.iter_mut().zip(smooth).for_each(|(value, smooth)| *value -= smooth);
        }
        let mut offsets: Vec<f32> = (0..groups[0].len()).map(|at| median(groups.iter().map(|view| view[at]))).collect();
        let (rows, step) = (offsets.len() / bins, bins.div_ceil(256));
        let pixels = |strip: usize| {
            let columns = (strip * bins / STRIPS..(strip + 1) * bins / STRIPS).step_by(step);
            columns.flat_map(move |bin| (1..rows - 1).map(move |row| row * bins + bin))
        };
        let noise_in = |strip: usize| {
            spread(pixels(strip).map(|at| groups[0][at] - groups[GROUPS / 2][at])) / (GROUPS as f32).sqrt()
        };
        let (noise, strip) = (0..STRIPS).map(|strip| (noise_in(strip), strip)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let size = spread(pixels(strip).map(|at| offsets[at]));
        let bends = pixels(strip).map(|at| second_difference(&[at - bins, at, at + bins].map(|at| offsets[at])));
        let roughness = spread(bends) / 6f32.sqrt() / size;
        log::debug!("the gains' size is {size:.1e}, the noise's {noise:.1e}, and their roughness {roughness:.2}");
        if size < LEAST[0].max(LEAST[1] * noise) || roughness < ROUGH {
            return None;
        }
        // Fewer photons come through the object, and a detector's offsets then count for more.
        let usual = spread((0..STRIPS).flat_map(pixels).map(|at| offsets[at])).clamp(size, 2.0 * size);
        let lasting = median_along(&offsets, bins);
        for (offset, lasting) in offsets.iter_mut().zip(lasting) {
            let share = (OBJECT[1] - lasting.abs() / usual) / (OBJECT[1] - OBJECT[0]);
            *offset = if offset.is_finite() { *offset * share.clamp(0.0, 1.0) } else { 0.0 };
        }
        Some(Self { bins, offsets, size })
    }

    /// From the whole detector's flat less its dark.
    pub fn of_pattern(pattern: Pattern, beam: &[f32], bins: usize) -> Self {
        let lines = Vec::from_iter(beam.chunks(bins));
        let offsets = (0..lines.len())
            .flat_map(|row| pattern.offsets(&lines[row.saturating_sub(1)..lines.len().min(row + 2)], row.min(1)));
        let offsets: Vec<f32> = offsets.collect();
        Self { bins, size: spread(offsets.iter().copied()), offsets }
    }

    /// The means over some rows, and over each `across` of the bins.
    pub fn merged(&self, rows: Range<usize>, across: usize) -> Vec<f32> {
        let pixels =
            |cell: usize| rows.clone().flat_map(move |row| &self.offsets[row * self.bins + cell * across..][..across]);
        (0..self.bins / across).map(|cell| mean(pixels(cell).copied()) as f32).collect()
    }
}
