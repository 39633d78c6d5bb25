//! Finds zingers: small spots of light that one view has, and the views beside it have nowhere near.

use std::ops::Range;

use super::noise::Noise;
use crate::base::statistics::{median, quantile};

/// The most bins that a spot covers at half its height.
const WIDEST: usize = 10;
/// Standard deviations that noise never reaches, and those that are enough in a row with many spots.
const SURE: f32 = 8.0;
const LIKELY: f32 = 4.0;
/// A spot adds at least this share to the intensity, however little noise there is.
const FAINTEST: f32 = 0.02;

/// The two views nearest to one in angle, and the bins by which a feature can have moved in them.
#[derive(Clone, Copy)]
pub(crate) struct Adjacent {
    views: [usize; 2],
    reach: usize,
}

impl Adjacent {
    /// For each of the sorted `angles`. Empty if they are too few to compare.
    pub fn list(angles: &[f64], bins: usize) -> Vec<Self> {
        let of = |view: usize| {
            let gap = |other: usize| 2.0 * ((angles[other] - angles[view]) / 2.0).sin().abs();
            let mut near: Vec<usize> = (view.saturating_sub(2)..angles.len().min(view + 3)).collect();
            near.retain(|&other| other != view);
            near.sort_by(|&a, &b| gap(a).total_cmp(&gap(b)));
            let second = *near.get(1)?;
            Some(Self { views: [near[0], second], reach: 3 + (0.75 * bins as f64 * gap(second)) as usize })
        };
        (0..angles.len()).map_while(of).collect()
    }
}

/// A narrow peak in a line of values.
struct Bump {
    /// The bins above half its height.
    core: Range<usize>,
    /// The higher of the levels on its two sides, and its height above that.
    level: f32,
    height: f32,
    /// How much either side varies.
    roughness: f32,
}

impl Bump {
    fn at(line: impl Fn(usize) -> f32, bin: usize, bins: usize) -> Option<Self> {
        let (peak, near) = (line(bin), bin.saturating_sub(WIDEST)..bins.min(bin + WIDEST + 1));
        let lowest = |side: Range<usize>| side.map(&line).fold(f32::NAN, f32::min);
        // A side that ends with the detector may lie wholly within the spot.
        let sides = [lowest(near.start..bin), lowest(bin + 1..near.end)];
        let foot = if near.len() > 2 * WIDEST { sides[0].max(sides[1]) } else { sides[0].min(sides[1]) };
        let high = |at: &usize| line(*at) > (peak + foot) / 2.0;
        let core = bin - (near.start..bin).rev().take_while(high).count()
            ..bin + 1 + (bin + 1..near.end).take_while(high).count();
        let (mut level, mut roughness) = (f32::NAN, 0.0f32);
        for first in [core.start.checked_sub(4), Some(core.end + 1).filter(|first| first + 3 <= bins)] {
            if let Some([a, b, c]) = first.map(|first| [0, 1, 2].map(|step| line(first + step))) {
                level = level.max(a.min(b).max(a.max(b).min(c)));
                roughness = roughness.max(a.max(b).max(c) - a.min(b).min(c));
            }
        }
        (core.len() <= WIDEST && peak > level).then_some(Self { core, level, height: peak - level, roughness })
    }
}

/// One detector row's search. Intensities are `[view, bin]`, and were divided by `beam`.
pub(super) struct Search<'a> {
    pub adjacent: &'a [Adjacent],
    pub beam: &'a [f32],
    pub noise: Noise,
    pub air: f32,
    /// The intensity of a ray, by its index, in each of the rows above and below.
    pub rows: &'a [&'a dyn Fn(usize) -> f32],
}

impl Search<'_> {
    /// Fills the spots in from their surroundings, and returns their rays.
    pub fn mend(mut self, values: &mut [f32]) -> Vec<usize> {
        let mut rays = Vec::new();
        self.air = self.air.max(quantile(values.iter().step_by(1 + values.len() / 2003).copied(), 0.95));
        self.pass(values, false, &mut rays);
        let views = rays.chunk_by(|a, b| a / self.beam.len() == b / self.beam.len()).count();
        // One spot can hide another. And where there are many strong ones, there are more weak ones.
        if views > 0 {
            self.pass(values, views >= 8.max(self.adjacent.len() / 10), &mut rays);
        }
        rays
    }

    fn pass(&self, values: &mut [f32], spotty: bool, rays: &mut Vec<usize>) {
        let bins = self.beam.len();
        if bins < 16 {
            return;
        }
        let least = (0.75 * if spotty { LIKELY } else { SURE }).powi(2);
        let limits: Vec<[f32; 2]> =
            self.beam.iter().map(|beam| [self.noise.quantum / beam, self.noise.floor / beam / beam]).collect();
        let (mut mirrored, mut stands_out) = (vec![0.0; bins + 16], vec![false; bins]);
        for (view, adjacent) in self.adjacent.iter().enumerate() {
            let [line, one, other] = [view, adjacent.views[0], adjacent.views[1]].map(|v| &values[v * bins..][..bins]);
            mirrored[8..][..bins].copy_from_slice(line);
            mirrored[..8].fill(line[8]);
            mirrored[bins + 8..].fill(line[bins - 9]);
            let [far_left, near_left, left, right, near_right, far_right] =
                [0, 6, 7, 9, 10, 16].map(|start| &mirrored[start..][..bins]);
            // Without branches, as this is all that most rays cost.
            for (bin, (stands_out, [slope, floor])) in stands_out.iter_mut().zip(&limits).enumerate().take(bins) {
                let here = line[bin];
                let around = 0.5 * (near_left[bin] + near_right[bin]).min(far_left[bin] + far_right[bin]);
                let limit = least * (slope * 0.5 * (here + around) + floor);
                let above = |level: f32| (here - level > FAINTEST * here) & ((here - level) * (here - level) > limit);
                let is_peak = !((here < left[bin]) | (here < right[bin]));
                *stands_out = above(around) & (is_peak | (above(one[bin]) & above(other[bin])));
            }
            for bin in (0..bins).filter(|&bin| stands_out[bin]) {
                if let Some(spot) = self.spot(values, view, bin, spotty) {
                    self.fill(values, view, spot.clone());
                    rays.extend(spot.map(|bin| view * bins + bin));
                }
            }
        }
    }

    /// The bins of the spot whose peak is here, if there is one.
    fn spot(&self, values: &[f32], view: usize, bin: usize, spotty: bool) -> Option<Range<usize>> {
        let (bins, Adjacent { views, reach }) = (self.beam.len(), self.adjacent[view]);
        let [line, one, other] = [view, views[0], views[1]].map(|view| &values[view * bins..][..bins]);
        let change = |at: usize| line[at] - (one[at] + other[at]) / 2.0;
        let deviation = |intensity: f32| self.noise.variance(intensity, self.beam[bin]).sqrt();
        // Halfway up, which allows for the long tail of a few photons.
        let least_height = |height: f32| {
            (FAINTEST * line[bin]).max(deviation(line[bin] - height / 2.0) * if spotty { LIKELY } else { SURE })
        };
        let is_clear = |bump: &Bump| bump.height > least_height(bump.height);
        let is_steep = |bump: &Bump| bump.height > 4.0 * (bump.roughness - 2.5 * deviation(line[bin] - bump.height));
        let too_bright = line[bin] > 1.3 * self.air + LIKELY * deviation(self.air);
        // Something real shows in both adjacent views. One is reason enough to keep it, unless spots are likely.
        let either = |[a, b]: [f32; 2]| if spotty || too_bright { a.min(b) } else { a.max(b) };
        let near = bin.saturating_sub(reach)..bins.min(bin + reach + 1);

        // Light that has only moved is missing nearby.
        let is_new = |bump: &Bump| {
            let sides = [one, other].map(|beside| {
                let around = bin.saturating_sub(WIDEST)..bins.min(bin + WIDEST + 1);
                let usual = median(around.map(|at| line[at] - beside[at]));
                let missing = near.clone().map(|at| beside[at] - line[at] + usual).fold(0.0, f32::max);
                (line[bin] - beside[bin] - usual, missing)
            });
            let gained = sides[0].0.min(sides[1].0);
            // A passing edge makes the adjacent views differ from each other too.
            let beside = bump.core.start.saturating_sub(2)..bins.min(bump.core.end + 2);
            let unrest = quantile(beside.map(|at| (one[at] - other[at]).abs()), 0.8) - 3.0 * deviation(line[bin]);
            gained > (0.6 * bump.height).max(2.0 * unrest)
                && gained > if spotty { 1.5 } else { 3.0 } * either(sides.map(|side| side.1))
        };
        // Views far apart differ everywhere. But a pore is a peak in each, also after a like row is taken away.
        let tallest = (line[bin] - one[bin]).min(line[bin] - other[bin]) / 0.3;
        let lone_peak = |row: &dyn Fn(usize) -> f32| {
            // Most peaks are pores, which the adjacent views share.
            if tallest <= least_height(tallest) {
                return None;
            }
            let rest = |view: usize, at: usize| values[view * bins + at] - row(view * bins + at);
            let bump =
                Bump::at(|at| rest(view, at), bin, bins).filter(|b| is_clear(b) && (too_bright || is_steep(b)))?;
            let width = bump.core.len() + 1;
            let rivals = views.map(|view| {
                let sides = |at: usize| rest(view, at.saturating_sub(width)) + rest(view, (at + width).min(bins - 1));
                near.clone().map(|at| rest(view, at) - sides(at) / 2.0).fold(0.0, f32::max)
            });
            ((tallest.is_nan() || bump.height <= tallest) && bump.height > 3.0 * either(rivals)).then_some(bump)
        };
        let own = Bump::at(|at| line[at], bin, bins);
        let is_own = |bump: &Bump| own.as_ref().is_some_and(|own| (0.6..1.7).contains(&(own.height / bump.height)));
        let is_weak = |bump: &Bump| bump.height < 2.0 * SURE * deviation(line[bin]);
        let bump = Bump::at(change, bin, bins)
            .filter(|bump| {
                is_clear(bump) && is_steep(bump) && (is_own(bump) || (spotty && is_weak(bump))) && is_new(bump)
            })
            .or_else(|| lone_peak(&|_| 0.0))
            .or_else(|| self.rows.iter().find_map(|row| lone_peak(row).filter(is_own)))?;

        // A flat crack lights up in the one view that looks along it. It goes on in the next rows, and the adjacent
        // views hold the same light, spread out.
        let is_alike = |row: &&dyn Fn(usize) -> f32| {
            let spread = (0.15 * bump.height + 3.0 * deviation(line[bin])).min(0.5 * bump.height);
            (row(view * bins + bin) - line[bin]).abs() < spread
        };
        if !too_bright && self.rows.iter().all(is_alike) {
            // A pore that passes an edge is a faint spot in one view, but no zinger is so even from row to row.
            if !spotty && !self.rows.is_empty() && bump.height < 0.2 * line[bin] {
                return None;
            }
            // The channels of a lattice light up together.
            let (width, far) = (bump.core.len() + 2, reach.max(bins / 4));
            let others = (bin.saturating_sub(far).max(width)..(bin + far).min(bins - width))
                .filter(|at| at.abs_diff(bin) > width);
            let rise = |at: usize| (line[at] - line[at - width].max(line[at + width])).min(change(at));
            if !spotty && others.map(rise).any(|rise| rise > 0.4 * bump.height) {
                return None;
            }
            let gain = |at: usize| (line[at] / (one[at] * other[at]).sqrt()).ln();
            let wide = near.start.min(bump.core.start)..near.end.max(bump.core.end);
            let ends = (wide.start.saturating_sub(4)..wide.start).chain(wide.end..bins.min(wide.end + 4));
            let usual = median(ends.map(gain));
            let [all, core] = [wide, bump.core.clone()].map(|bins| bins.map(|at| gain(at) - usual).sum::<f32>());
            let slack = if self.rows.is_empty() { 0.5 } else { 0.2 };
            if !(1.0 - slack..1.0 + 5.0 * slack).contains(&(all / core)) {
                return None;
            }
        }

        let level = own.map_or(line[bin] - bump.height, |own| own.level);
        let least = (1.5 * deviation(level)).max(0.5 * FAINTEST * level);
        let is_halo = |at: &usize| {
            let is_changed = line[*at] - one[*at].max(other[*at]) > least;
            line[*at] - level > least && (is_changed || line[*at] - level > 3.0 * bump.roughness)
        };
        let Range { start, end } = bump.core;
        let before = (0..start).rev().take(4).take_while(is_halo).count();
        Some(start - before..end + (end..bins).take(4).take_while(is_halo).count())
    }

    /// Draws a line across the gap, and adds the shape that the adjacent views have there if they match beside it.
    fn fill(&self, values: &mut [f32], view: usize, gap: Range<usize>) {
        let (bins, [one, other]) = (self.beam.len(), self.adjacent[view].views);
        let sides = || (gap.start.saturating_sub(4)..gap.start).rev();
        let (left, right): (Vec<usize>, Vec<usize>) = (sides().collect(), (gap.end..bins).take(4).collect());
        let shape = |at: usize| (values[one * bins + at] + values[other * bins + at]) / 2.0;
        let rest = |at: usize, share: f32| values[view * bins + at] - if share > 0.0 { shape(at) } else { 0.0 };
        let unevenness = |share: f32| {
            let pairs = left.windows(2).chain(right.windows(2));
            pairs.map(|pair| (rest(pair[0], share) - rest(pair[1], share)).abs()).sum::<f32>()
        };
        let is_plain = |at: usize| (values[one * bins + at] - values[other * bins + at]).abs() < 0.3 * shape(at);
        let share = f32::from(unevenness(1.0) < 1.2 * unevenness(0.0) && gap.clone().all(is_plain));
        let [left, right] = [left, right].map(|side| side.iter().map(|&at| rest(at, share)).find(|v| v.is_finite()));
        let (left, right) = (left.or(right).unwrap_or(f32::NAN), right.or(left).unwrap_or(f32::NAN));
        let filled = |(done, at): (usize, usize)| {
            let line = left + (right - left) * done as f32 / (gap.len() + 1) as f32;
            if share > 0.0 { line + shape(at) } else { line }
        };
        let filled: Vec<f32> = (1..).zip(gap.clone()).map(filled).collect();
        values[view * bins..][gap].copy_from_slice(&filled);
    }
}
