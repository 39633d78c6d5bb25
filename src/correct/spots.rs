//! Masks spots of any sign that span a few bins and views, if no image explains them. A crack that is seen edge on looks the
//! same, but the other views agree with it.

use std::sync::Arc;

use super::sinogram::{Sinogram, fill_gaps};
use crate::base::masked::Reason;
use crate::base::statistics::{median_along, median_down, spread};

/// In deviations of the noise: a spot's peak, and its rim.
const HEIGHTS: [f32; 2] = [6.0, 1.5];
/// A peak below this share of the thickest rays does no harm.
const FAINTEST: f32 = 0.03;
/// The most bins or views from a peak to its rim.
const REACH: usize = 4;
/// A thin wire is a suspect in every view. It shows again before and after one, within this many bins.
const TRACK: usize = 20;
/// The noise is measured apart for this many ranges of line integrals.
const CLASSES: usize = 8;
/// The share of a spot that the other views must contradict.
const CONTRADICTED: f32 = 0.6;
/// The spots in one row, from which on all rows are searched.
const FEWEST: usize = 4;

/// Gives the part of `[view, bin]` values that no image explains, by a symmetric linear map.
type Unexplained = Arc<dyn Fn(&[f32]) -> Option<Vec<f32>> + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Spots {
    pub unexplained: Unexplained,
    /// Whether the rows are slices. If not, a dense speck passes through a row within a few views, so only white spots count.
    pub are_rows_slices: bool,
}

/// The sign and the rays of each spot that stands out both from the views and from the bins around it.
fn suspects(sinogram: &Sinogram) -> Vec<(f32, Vec<usize>)> {
    let (Sinogram { bins, values, .. }, peak) = (sinogram, sinogram.peak());
    let (bins, views) = (*bins, values.len() / bins);
    let (usual, around) = (median_down(values, bins), median_along(values, bins));
    let mut excess = around.clone();
    let class = |ray: usize| ((usual[ray] / peak * CLASSES as f32) as usize).min(CLASSES - 1);
    let mut classes = vec![Vec::new(); CLASSES];
    (0..values.len())
        .step_by(values.len() >> 16 | 1)
        .for_each(|ray| classes[class(ray)].push(values[ray] - usual[ray]));
    let noises: Vec<f32> =
        classes.into_iter().map(|changes| spread(changes).max(FAINTEST * peak / HEIGHTS[0])).collect();
    for ((excess, value), usual) in excess.iter_mut().zip(values).zip(&usual) {
        *excess = value - value.clamp(excess.min(*usual), excess.max(*usual));
    }
    let mut spots = Vec::new();
    for top in 0..values.len() {
        if excess[top].abs() < FAINTEST * peak || excess[top].abs() < HEIGHTS[0] * noises[class(top)] {
            continue;
        }
        let (sign, mut rays, mut done) = (std::mem::take(&mut excess[top]).signum(), vec![top], 0);
        let mut rim = Vec::new();
        while let Some(&ray) = rays.get(done) {
            let (view, bin) = (ray / bins, ray % bins);
            let near = [(view.wrapping_sub(1), bin), (view + 1, bin), (view, bin.wrapping_sub(1)), (view, bin + 1)];
            let is_near = |&(view, bin): &(usize, usize)| {
                view < views && bin < bins && view.abs_diff(top / bins).max(bin.abs_diff(top % bins)) <= REACH
            };
            for next in near.into_iter().filter(is_near).map(|(view, bin)| view * bins + bin) {
                if sign * excess[next] > HEIGHTS[1] * noises[class(next)] {
                    excess[next] = 0.0;
                    rays.push(next);
                } else {
                    rim.push(next);
                }
            }
            done += 1;
        }
        // One ray alone is a zinger, or the long tail of a few photons.
        let height = |ray: usize| sign * (values[ray] - around[ray]);
        let shows_in = |view: Option<usize>| {
            let near = (top % bins).saturating_sub(TRACK)..bins.min(top % bins + TRACK);
            view.filter(|&view| view < views)
                .is_none_or(|view| near.into_iter().any(|bin| height(view * bins + bin) > 0.4 * height(top)))
        };
        let is_on_track = shows_in((top / bins).checked_sub(REACH + 1)) && shows_in(Some(top / bins + REACH + 1));
        if rays.len() > 2 && !is_on_track {
            rays.append(&mut rim);
            rays.sort_unstable();
            rays.dedup();
            spots.push((sign, rays));
        }
    }
    spots
}

impl Spots {
    fn suspects(&self, sinogram: &Sinogram) -> Vec<Vec<usize>> {
        suspects(sinogram).into_iter().filter(|spot| self.are_rows_slices || spot.0 < 0.0).map(|spot| spot.1).collect()
    }

    /// Whether a row has so many that all rows should be searched. Small sharp features are suspects too, and chance convicts a few.
    pub fn are_in(&self, sinogram: &Sinogram) -> bool {
        let suspects = self.suspects(sinogram);
        let needed = FEWEST.max(suspects.len() / 3);
        // A plate that is seen edge on has its suspects at one angle, or two.
        let are_scattered = |spots: &[Vec<usize>]| {
            let mut views = Vec::from_iter(spots.iter().map(|rays| rays[0] / sinogram.bins));
            views.sort_unstable();
            views.dedup_by(|next, first| *next - *first <= 4 * REACH);
            spots.len() >= needed && views.len() >= FEWEST
        };
        are_scattered(&suspects) && are_scattered(&contradicted(sinogram, suspects, &self.unexplained))
    }

    pub fn mask(&self, sinogram: &mut Sinogram) {
        let suspects = self.suspects(sinogram);
        if !suspects.is_empty() {
            sinogram.mask(contradicted(sinogram, suspects, &self.unexplained).concat(), Reason::Zinger);
        }
    }
}

fn contradicted(sinogram: &Sinogram, mut spots: Vec<Vec<usize>>, unexplained: &Unexplained) -> Vec<Vec<usize>> {
    let mut alone = sinogram.values.clone();
    spots.iter().flatten().for_each(|&ray| alone[ray] = f32::NAN);
    alone.chunks_mut(sinogram.bins).for_each(fill_gaps);
    alone.iter_mut().zip(&sinogram.values).for_each(|(without, value)| *without = value - *without);
    let (Some(found), Some(expected)) = (unexplained(&sinogram.values), unexplained(&alone)) else { return Vec::new() };
    spots.retain(|rays| {
        let [found, expected] =
            [&found, &expected].map(|rest| rays.iter().map(|&ray| alone[ray] * rest[ray]).sum::<f32>());
        expected > 0.0 && (CONTRADICTED..1.0 / CONTRADICTED).contains(&(found / expected))
    });
    spots
}
