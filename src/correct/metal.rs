//! Takes the metal out of a row. Its rays are hardened, starved or scattered into, so they tell the body nothing that can be
//! trusted. A guess at the body, joined to the rays beside their shadow, stands in for them, and what they hold beyond it is kept for the metal's own image.

use std::ops::Range;
use std::sync::Arc;

use super::sinogram::{Excess, Sinogram};
use crate::base::masked::Reason;

/// A shadow's edge rises by this share of its height, or by this line integral.
const EDGE: [f32; 2] = [0.05, 0.1];
/// The bins beside that edge which the detector's blur still reaches.
const BLURRED: usize = 2;

/// Where metal may lie in one row.
pub(crate) struct Shadow {
    /// For each view, rising and apart.
    pub runs: Vec<Vec<Range<usize>>>,
    /// For a view, a guess at the body alone. The lines follow its shape.
    pub guess: Box<dyn Fn(usize) -> Vec<f32>>,
    /// By how many bins each end may be too wide.
    pub slack: usize,
    /// The least value of metal, on the voxels that are solved.
    pub threshold: f32,
}

/// Gives the shadow in the sinogram that starts at a detector row.
type Finder = Arc<dyn Fn(&Sinogram, usize) -> Option<Shadow> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Metal {
    pub shadow: Finder,
    /// Whether the lines count as measured. With few views a minimiser does better without them.
    pub are_lines_trusted: bool,
}

/// Draws a line across a run, between the values beside it.
pub(crate) fn bridge(view: &mut [f32], run: Range<usize>) {
    let [left, right] = [run.start.checked_sub(1), Some(run.end)].map(|bin| view.get(bin?).copied());
    let (left, right) = (left.or(right).unwrap_or(0.0), right.or(left).unwrap_or(0.0));
    let steps = (run.len() + 1) as f32;
    (1..).zip(&mut view[run]).for_each(|(done, value)| *value = left + (right - left) * done as f32 / steps);
}

/// Without the bins at its ends that show no metal.
fn trimmed(view: &[f32], run: Range<usize>, slack: usize) -> Range<usize> {
    let mut line = view.to_vec();
    bridge(&mut line, run.clone());
    let excess = |bin: usize| view[bin] - line[bin];
    let least = (EDGE[0] * run.clone().map(excess).fold(0.0, f32::max)).min(EDGE[1]);
    let spare = |bins: &mut dyn Iterator<Item = usize>| {
        bins.take(slack + BLURRED).take_while(|&bin| excess(bin) < least).count()
    };
    let [left, right] =
        [spare(&mut run.clone()), spare(&mut run.clone().rev())].map(|bins| bins.saturating_sub(BLURRED));
    run.start + left..(run.end - right).max(run.start + left)
}

impl Metal {
    pub(super) fn take_out(&self, sinogram: &mut Sinogram, row: usize, slice: usize) {
        let Some(Shadow { runs, guess, slack, threshold }) = (self.shadow)(sinogram, row) else { return };
        let (bins, mut rays, mut newly) = (sinogram.bins, Vec::new(), 0);
        let views = sinogram.values.chunks_mut(bins).zip(sinogram.weights.chunks_mut(bins));
        for (view, ((values, weights), runs)) in views.zip(runs).enumerate().filter(|view| !view.1.1.is_empty()) {
            let guess = guess(view);
            let mut rest: Vec<f32> = values.iter().zip(&guess).map(|(value, guess)| value - guess).collect();
            for run in runs {
                let run = trimmed(&rest, run, slack);
                newly += weights[run.clone()].iter().filter(|&&weight| weight > 0.0).count();
                bridge(&mut rest, run.clone());
                if self.are_lines_trusted {
                    bridge(weights, run.clone())
                } else {
                    weights[run.clone()].fill(0.0)
                }
                for bin in run {
                    let body = guess[bin] + rest[bin];
                    rays.push(((view * bins + bin) as u32, std::mem::replace(&mut values[bin], body) - body));
                }
            }
        }
        sinogram.masked.add(Reason::Metal, newly);
        sinogram.metal.push(Excess { slice, rays, threshold });
    }
}

/// The line integrals of the metal alone in these slices, each of `length` rays, and its threshold. `None` if they have none.
pub(crate) fn metal_alone(all: &[Excess], slices: Range<usize>, length: usize) -> Option<(Vec<f32>, f32)> {
    let own = || all.iter().filter(|excess| slices.contains(&excess.slice));
    let threshold = own().next()?.threshold;
    let mut values = vec![0.0; slices.len() * length];
    for Excess { slice, rays, .. } in own() {
        rays.iter().for_each(|&(ray, value)| values[(slice - slices.start) * length + ray as usize] = value);
    }
    Some((values, threshold))
}
