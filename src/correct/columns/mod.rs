//! Masks detector columns that are dead, stuck or erratic.

mod bridge;

pub(crate) use bridge::bridge_masked_columns;

use std::ops::Range;

use crate::base::masked::Reason;
use crate::base::statistics::quantile;
use crate::correct::sinogram::Sinogram;

/// Fewer views or bins than this cannot tell a fault of the detector from a feature of the object.
pub(super) const FEWEST_VIEWS: usize = 16;
pub(super) const FEWEST_BINS: usize = 16;
/// This many adjacent columns can be faulty.
const WIDEST: usize = 4;
/// This many pairs of successive views are looked at.
const PAIRS: usize = 48;

/// Medians over the views, so that an edge that passes does not count.
struct Column {
    /// The size of the second difference along the detector, and of its change to the next view.
    curvature: f32,
    jitter: f32,
    /// How far the values lie from their median.
    variation: f32,
}

struct Sample<'a> {
    pairs: Vec<[&'a [f32]; 2]>,
    columns: Vec<Column>,
    peak: f32,
}

fn curvature(view: &[f32], bin: usize) -> f32 {
    let bin = bin.clamp(1, view.len() - 2);
    view[bin - 1] - view[bin] + (view[bin + 1] - view[bin])
}

impl<'a> Sample<'a> {
    fn of(sinogram: &'a Sinogram) -> Self {
        let all = sinogram.views().zip(sinogram.views().skip(1)).map(<[_; 2]>::from);
        let pairs: Vec<_> = all.step_by(sinogram.views().len().div_ceil(PAIRS)).collect();
        let values = pairs.iter().flat_map(|[view, _]| view.iter()).step_by((sinogram.bins / 64) | 1);
        let peak = quantile(values.map(|value| value.abs()), 0.95);
        let mut sample = Self { pairs, columns: Vec::new(), peak };
        let column = |bin: usize| Column {
            curvature: sample.typical(|view, _| curvature(view, bin).abs()),
            jitter: sample.typical(|view, next| (curvature(view, bin) - curvature(next, bin)).abs()),
            variation: sample.variation(|view| view[bin]),
        };
        sample.columns = (0..sinogram.bins).map(column).collect();
        sample
    }

    fn typical(&self, measure: impl Fn(&[f32], &[f32]) -> f32) -> f32 {
        let mut values = [0.0; PAIRS];
        values.iter_mut().zip(&self.pairs).for_each(|(value, [view, next])| *value = measure(view, next));
        *values[..self.pairs.len()].select_nth_unstable_by(self.pairs.len() / 2, f32::total_cmp).1
    }

    fn variation(&self, measure: impl Fn(&[f32]) -> f32) -> f32 {
        let middle = self.typical(|view, _| measure(view));
        self.typical(|view, _| (measure(view) - middle).abs())
    }

    /// The larger side's measure, from the nearest columns whose curvature the run does not touch.
    fn beyond(&self, run: &Range<usize>, measure: impl Fn(&Column) -> f32) -> f32 {
        let sides = [run.start.checked_sub(2), Some(run.end + 1)];
        sides.iter().filter_map(|&bin| self.columns.get(bin?)).map(measure).fold(0.0, f32::max)
    }

    /// It stays the same while the columns on both sides change, and is off their line by as much as they change.
    fn is_stuck(&self, run: &Range<usize>) -> bool {
        let (left, right) = (run.start - 1, run.end);
        let own = self.columns[run.clone()].iter().map(|column| column.variation).fold(0.0, f32::max);
        let sides = self.columns[left].variation.min(self.columns[right].variation);
        let kink = self.columns[left].curvature.min(self.columns[right].curvature);
        sides > 10.0 * own
            && kink > (0.02 * self.peak).max(4.0 * self.beyond(run, |column| column.curvature))
            && self.variation(|view| view[left] + view[right]) > sides
    }

    /// It jumps from view to view. The wall of a tube, which may sway, moves smoothly and mostly stays.
    fn is_erratic(&self, run: &Range<usize>) -> bool {
        let least = (0.02 * self.peak).max(4.0 * self.beyond(run, |column| column.jitter));
        let sides = [run.start - 1, run.end];
        sides.iter().all(|&bin| self.columns[bin].jitter > least.max(0.25 * self.columns[bin].curvature))
            && sides.iter().all(|&bin| self.columns[bin].jitter > 0.9 * self.variation(|view| curvature(view, bin)))
    }

    /// One column answers to the beam quite unlike its neighbours, which agree with each other.
    fn is_wild(&self, bin: usize) -> bool {
        let (size, usual) = (self.columns[bin].curvature, self.beyond(&(bin..bin + 1), |column| column.curvature));
        let lopsided = || self.typical(|view, _| (curvature(view, bin - 1) - curvature(view, bin + 1)).abs());
        let varies = || self.variation(|view| curvature(view, bin)) > (0.05 * self.peak).max(4.0 * usual);
        size > (0.05 * self.peak).max(8.0 * usual) && size > 6.0 * lopsided() && (size > self.peak || varies())
    }
}

/// A column that often gives no reading where both its neighbours do is far off just before it fails, too.
fn often_failing(sinogram: &Sinogram) -> Vec<bool> {
    let mut failures = vec![0; sinogram.bins];
    if sinogram.masked.total() > 0 {
        for weights in sinogram.weights.chunks(sinogram.bins) {
            for (count, three) in failures[1..].iter_mut().zip(weights.windows(3)) {
                *count += usize::from(three[1] == 0.0 && three[0] > 0.0 && three[2] > 0.0);
            }
        }
    }
    failures.iter().map(|&count| count > (sinogram.views().len() / 8).max(8)).collect()
}

pub(crate) fn mask_bad_columns(sinogram: &mut Sinogram) {
    let (bins, views) = (sinogram.bins, sinogram.views().len());
    if views < FEWEST_VIEWS || bins < FEWEST_BINS {
        return;
    }
    let (sample, mut taken) = (Sample::of(sinogram), often_failing(sinogram));
    // The outermost columns have neighbours on one side only, so a slope would pass for a fault.
    for run in (1..=WIDEST).flat_map(|width| (2..bins - width - 1).map(move |start| start..start + width)) {
        if !taken[run.clone()].contains(&true)
            && (sample.is_stuck(&run) || sample.is_erratic(&run) || (run.len() == 1 && sample.is_wild(run.start)))
        {
            taken[run].fill(true);
        }
    }
    let faulty: Vec<usize> = (0..bins).filter(|&bin| taken[bin]).collect();
    sinogram.mask((0..views).flat_map(|view| faulty.iter().map(move |bin| view * bins + bin)), Reason::FaultyPixel);
}
