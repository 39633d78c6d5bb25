//! Fills masked columns from the views before and after, as well as from the bins beside them.
//!
//! A line along the detector loses a small, dense feature while its trace crosses the gap, and FBP draws that loss as a streak.
//! The trace is whole beside the gap a few views earlier and later. How to weight those rays is learned from the sound columns
//! nearby, where the answer is known.

use std::ops::Range;

use super::WIDEST;
use crate::base::small_matrix::{inner, solve};
use crate::correct::sinogram::Sinogram;

/// The rays that a filled one is made of: so many bins on either side, in so many views before and after its own.
const SIDE: usize = 2;
const REACH: usize = 3;
const TAPS: usize = 2 * SIDE * (2 * REACH + 1);
/// Those views lie this many apart, for as many views as bins. A typical trace moves about a bin between them.
const STRIDE: f64 = 1.3;
/// The weights are learned from gaps that are imagined up to this many bins away, with between these many examples.
const NEARBY: usize = 12;
const EXAMPLES: [usize; 2] = [20 * TAPS, 4096];
/// The share of the rays' mean energy that keeps the weights small.
const DAMPING: f64 = 1e-3;

/// A gap in one view.
struct Place<'a> {
    sinogram: &'a Sinogram,
    view: usize,
    gap: Range<usize>,
}

impl Place<'_> {
    fn value(&self, view: usize, bin: usize) -> f64 {
        self.sinogram.values[view * self.sinogram.bins + bin].into()
    }

    /// The line between the gap's neighbours.
    fn line(&self, bin: usize) -> f64 {
        let [left, right] = [self.gap.start - 1, self.gap.end].map(|bin| self.value(self.view, bin));
        left + (right - left) * (bin as f64 + 1.0 - self.gap.start as f64) / (self.gap.len() + 1) as f64
    }

    /// How far the rays around it lie from that line.
    fn around(&self) -> [f64; TAPS] {
        let views = self.sinogram.views().len();
        let stride = ((STRIDE * views as f64 / self.sinogram.bins as f64).round() as usize).max(1);
        std::array::from_fn(|tap| {
            let (step, side) = (tap / (2 * SIDE), tap % (2 * SIDE));
            let bin = self.gap.start - SIDE + side + if side < SIDE { 0 } else { self.gap.len() };
            self.value((self.view + step * stride).saturating_sub(REACH * stride).min(views - 1), bin) - self.line(bin)
        })
    }
}

/// The weights for each bin of a gap. `None` if too few columns around it are sound.
fn learn(sinogram: &Sinogram, is_masked: &[bool], gap: &Range<usize>) -> Option<Vec<[f64; TAPS]>> {
    let is_sound = |bins: Range<usize>| is_masked.get(bins).is_some_and(|bins| !bins.contains(&true));
    let starts = gap.start.saturating_sub(NEARBY).max(SIDE)..=gap.start + NEARBY;
    let starts = Vec::from_iter(starts.filter(|start| is_sound(start - SIDE..start + gap.len() + SIDE)));
    let examples = starts.len() * sinogram.views().len();
    if examples < EXAMPLES[0] || gap.start < SIDE || gap.end + SIDE > sinogram.bins {
        return None;
    }
    let (mut products, mut wanted) = ([[0.0; TAPS]; TAPS], vec![[0.0; TAPS]; gap.len()]);
    let add = |sums: &mut [f64; TAPS], factor: f64, rays: &[f64; TAPS]| {
        sums.iter_mut().zip(rays).for_each(|(sum, ray)| *sum += factor * ray);
    };
    for view in (0..sinogram.views().len()).step_by(examples.div_ceil(EXAMPLES[1])) {
        for &start in &starts {
            let place = Place { sinogram, view, gap: start..start + gap.len() };
            let rays = place.around();
            products.iter_mut().zip(rays).for_each(|(sums, ray)| add(sums, ray, &rays));
            wanted
                .iter_mut()
                .zip(start..)
                .for_each(|(sums, bin)| add(sums, place.value(view, bin) - place.line(bin), &rays));
        }
    }
    let damping = DAMPING * (0..TAPS).map(|tap| products[tap][tap]).sum::<f64>() / TAPS as f64;
    (0..TAPS).for_each(|tap| products[tap][tap] += damping);
    let weights = Vec::from_iter(wanted.into_iter().map(|wanted| solve(products, wanted)));
    weights.as_flattened().iter().all(|weight| weight.is_finite()).then_some(weights)
}

/// Fills the narrow runs of columns that are masked in most views. Their rays stay masked.
pub(crate) fn bridge_masked_columns(sinogram: &mut Sinogram) {
    let (bins, views) = (sinogram.bins, sinogram.views().len());
    let mut counts = vec![0; bins];
    for weights in sinogram.weights.chunks(bins) {
        counts.iter_mut().zip(weights).for_each(|(count, &weight)| *count += u32::from(weight == 0.0));
    }
    let is_masked = Vec::from_iter(counts.iter().map(|&count| 2 * count as usize > views));
    let mut start = 0;
    for run in is_masked.chunk_by(|a, b| a == b) {
        let gap = start..start + run.len();
        start = gap.end;
        let weights = (run[0] && run.len() <= WIDEST).then(|| learn(sinogram, &is_masked, &gap)).flatten();
        let Some(weights) = weights else { continue };
        for view in 0..views {
            let around = Place { sinogram, view, gap: gap.clone() }.around();
            for (bin, weights) in
                gap.clone().zip(&weights).filter(|(bin, _)| sinogram.weights[view * bins + bin] == 0.0)
            {
                let value = Place { sinogram, view, gap: gap.clone() }.line(bin) + inner(weights, &around);
                sinogram.values[view * bins + bin] = value as f32;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::base::masked::Reason;

    #[test]
    fn traces_go_on_through_a_gap_better_than_by_a_line() {
        let mut errors = [0.0; 2];
        for seed in 0..24 {
            let random = &mut rand_pcg::Pcg64::seed_from_u64(seed);
            let (views, bins) = (random.random_range(100..300), 90);
            let discs =
                [(); 6].map(|()| [10.0..42.0, 0.0..6.3, 1.5..4.0].map(|range| random.random_range::<f64, _>(range)));
            let exact = Vec::from_iter((0..views * bins).map(|ray| {
                let (angle, offset) = ((ray / bins) as f64 * 3.1 / views as f64, (ray % bins) as f64 - 44.5);
                let chord = |[far, phase, radius]: [f64; 3]| {
                    (radius * radius - (offset - far * (angle + phase).cos()).powi(2)).max(0.0).sqrt()
                };
                discs.map(chord).iter().sum::<f64>() as f32
            }));
            let first = random.random_range(25..60);
            let gap = first..first + random.random_range(1..=WIDEST);
            let measured = |(ray, value): (usize, &f32)| match gap.contains(&(ray % bins)) {
                true => f32::NAN,
                false => value + 0.2 * (random.random::<f32>() - 0.5),
            };
            let by_line = Sinogram::new(bins, exact.iter().enumerate().map(measured).collect(), Reason::NotFinite);
            let mut bridged = by_line.clone();
            bridge_masked_columns(&mut bridged);
            let [before, after] = [&by_line, &bridged].map(|filled| {
                let rays = (0..views * bins).filter(|ray| gap.contains(&(ray % bins)));
                rays.map(|ray| (filled.values[ray] - exact[ray]).powi(2)).sum::<f32>()
            });
            assert!(after < before, "{seed}: {after} {before}");
            errors = [errors[0] + before, errors[1] + after];
            let is_kept = |ray: usize| by_line.weights[ray] == 0.0 || bridged.values[ray] == by_line.values[ray];
            assert!(bridged.weights == by_line.weights && (0..views * bins).all(is_kept));
        }
        assert!(errors[1] < 0.5 * errors[0], "{errors:?}");
    }

    #[test]
    fn level_data_and_gaps_at_the_ends_keep_their_line() {
        for dead in [0, 1, 9, 18, 19] {
            let values = (0..100 * 20).map(|ray| if ray % 20 == dead { f32::NAN } else { 2.0 });
            let mut sinogram = Sinogram::new(20, values.collect(), Reason::NotFinite);
            bridge_masked_columns(&mut sinogram);
            assert!(sinogram.values.iter().all(|&value| value == 2.0), "{dead}");
        }
    }
}
