//! How much dimmer each view's beam is than usual, as a line integral.

use super::baseline::RowAir;
use super::cells::{Cells, lowest_cluster, quantile_or_nan};
use super::parabola::Parabola;
use crate::base::statistics::{mean, median, quantile, running_median, second_difference, spread};
use crate::correct::sinogram::fill_gaps;

/// A beam that varies by less than this counts as steady.
const STEADY: f32 = 0.001;
/// With fewer views, the object changes as fast as a flicker.
const MANY_VIEWS: usize = 48;

/// Each view's dimming as measured, about 0, and its standard error.
pub(super) struct Dimming {
    pub views: Vec<f32>,
    error: f32,
}

fn rms(values: impl IntoIterator<Item = f32>) -> f32 {
    mean(values.into_iter().map(|value| value * value).filter(|square| square.is_finite())).sqrt() as f32
}

/// Less their median, with the gaps filled.
pub(super) fn centred(mut values: Vec<f32>) -> Vec<f32> {
    let middle = median(values.iter().copied());
    values.iter_mut().for_each(|value| *value -= middle);
    fill_gaps(&mut values);
    values
}

/// A first guess: the brightest edge of each view.
pub(super) fn brightest_edges(rows: &[Cells]) -> Vec<f32> {
    let brightest = |view: usize| rows.iter().flat_map(|row| row.edges(view)).fold(f32::NAN, f32::min);
    centred((0..rows[0].views.len()).map(brightest).collect())
}

impl Dimming {
    /// From the air beside the object. `guess` tells how noisy each view is.
    pub fn in_air(rows: &[(&Cells, &RowAir)], guess: &[f32]) -> Self {
        // Where a faint object comes and goes, it would pass for the beam.
        let cells = || rows.iter().flat_map(|(row, air)| air.cells.iter().map(move |cell| (row, cell)));
        let enough = 4 * cells().filter(|(_, cell)| cell.always).count() >= cells().count();
        let cells: Vec<_> = cells().filter(|(_, cell)| cell.always || !enough).collect();
        let noise = rms(rows.iter().map(|(_, air)| air.noise));
        let cluster = |(view, dim): (usize, &f32)| {
            let values: Vec<f32> = cells.iter().map(|(row, cell)| row.views[view][cell.index] - cell.level).collect();
            lowest_cluster(&values, noise * (0.5 * dim).exp().max(1.0))
        };
        let clusters: Vec<(f32, usize)> = guess.iter().enumerate().map(cluster).collect();
        let usual = quantile(clusters.iter().map(|cluster| cluster.1 as f32), 0.75).max(1.0);
        let seen = clusters.iter().map(|&(dim, count)| if count as f32 > 0.25 * usual { dim } else { f32::NAN });
        let (views, error) = (centred(seen.collect()), 1.1 * noise / usual.sqrt());

        // Parallel views of an object in sight have one total. It rests on more rays, so it is taken if the air agrees.
        let total = |view: usize| mean(rows.iter().flat_map(|(row, _)| row.views[view].iter().copied())) as f32;
        let totals = centred((0..views.len()).map(total).collect());
        let agree = rms(totals.iter().zip(&views).map(|(total, dim)| total - dim)) < error;
        Self { views: if agree { totals } else { views }, error }
    }

    /// A slab wider than the detector darkens whole views too, but smoothly, by much, and there and back.
    pub fn may_be_object(&self) -> bool {
        let slow = running_median(&self.views, 2);
        let steps: Vec<f32> = slow.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let flicker = spread(self.views.windows(3).map(second_difference));
        let steps = running_median(&steps, 2);
        let travel = |way: f32| steps.iter().map(|step| (way * step - 0.5 * flicker).max(0.0)).sum::<f32>();
        travel(1.0).min(travel(-1.0)) > 0.25
    }

    /// Only what stands out from the noise, so that a steady beam adds none. `None` if nothing does.
    pub fn significant(self, lost: &[usize]) -> Option<Vec<f32>> {
        let lit: Vec<usize> = (0..self.views.len()).filter(|view| lost.binary_search(view).is_err()).collect();
        let kept = Self { views: lit.iter().map(|&view| self.views[view]).collect(), ..self }.above_noise()?;
        let mut all = vec![0.0; self.views.len()];
        lit.into_iter().zip(kept).for_each(|(view, dim)| all[view] = dim);
        Some(all)
    }

    fn above_noise(self) -> Option<Vec<f32>> {
        let (count, error) = (self.views.len(), self.error);
        let reach = (count / 16).min(32);
        let slow = running_median(&self.views, reach);
        let fast = || self.views.iter().zip(&slow).map(|(dim, slow)| dim - slow);
        let chance = 1.4 + 3.0 / (count as f32).sqrt();
        if rms(if reach < 2 { self.views.clone() } else { fast().collect() }) > STEADY.max(chance * error) {
            return Some(self.views);
        }
        let drifts = reach >= 2 && rms(slow.iter().copied()) > STEADY.max(3.0 * error / (reach as f32).sqrt());
        let kept = |(&dim, &slow): (&f32, &f32)| {
            let slow = if drifts { slow } else { 0.0 };
            if (dim - slow).abs() > 6.0 * error.max(STEADY) { dim } else { slow }
        };
        Some(self.views.iter().zip(&slow).map(kept).collect::<Vec<_>>())
            .filter(|kept| kept.iter().any(|&dim| dim != 0.0))
    }
}

/// With no air in sight: what all parts of the detector share, and changes too fast to be the object.
pub(super) fn flicker(rows: &[Cells]) -> Option<Vec<f32>> {
    let count = rows[0].views.len();
    if count < MANY_VIEWS {
        return None;
    }
    let parts = [0, 1, 2].map(|third| {
        let step = |view: usize| {
            let steps = rows.iter().flat_map(|row| {
                let cells = third * row.places.len() / 3..(third + 1) * row.places.len() / 3;
                cells.map(move |cell| row.views[view][cell] - row.views[view.saturating_sub(1)][cell])
            });
            quantile_or_nan(steps, 0.5)
        };
        let levels = (0..count).map(step).scan(0.0, |level, step| {
            *level += if step.is_finite() { step } else { 0.0 };
            Some(*level)
        });
        fast_part(&levels.collect::<Vec<_>>())
    });
    let shared: Vec<f32> = (0..count).map(|view| median(parts.iter().map(|part| part[view]))).collect();
    let apart = spread((0..count).flat_map(|view| [0, 2].map(|end| parts[end][view] - parts[1][view])));
    let differences = |series: &[f32]| spread(series.windows(2).map(|pair| pair[1] - pair[0]));
    // A flicker is new in every view. What is left of an object's sharp turn is not.
    let size = spread(shared.iter().copied());
    (size > STEADY.max(1.5 * apart) && differences(&shared) > size)
        .then(|| shared.iter().map(|dim| dim.clamp(-4.0 * size, 4.0 * size)).collect())
}

/// Each value less the parabola through its neighbourhood.
fn fast_part(values: &[f32]) -> Vec<f32> {
    let reach = (values.len() / 12).clamp(4, 40);
    let fast = |at: usize| {
        let first = at.saturating_sub(reach).min(values.len() - 2 * reach - 1);
        let points = (first..=first + 2 * reach).map(|view| ((view as f32 - at as f32) / reach as f32, values[view]));
        values[at] - Parabola::sum(&Parabola::terms(&points.collect::<Vec<_>>())).at(0.0)
    };
    (0..values.len()).map(fast).collect()
}
