//! Fits where the detector was in each view, together with a trial image, on one grid.

use super::views::{Views, spline};
use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::base::statistics::mean;
use crate::geometry::{Beam, Geometry, SliceAxis, Turn, count, middle};
use crate::solver::trial::{Misfit, Patience, Patterns, Trial, around_detector};

/// Against aliasing, in a picture's pixels.
const BLUR: f32 = 0.9;
/// Poses that are compared get the most patience, so that no gain is one of iterations alone.
const BRIEF: Patience = Patience(8, 0.02);
pub(super) const USUAL: Patience = Patience(16, 0.005);
pub(super) const GENEROUS: Patience = Patience(32, 0.001);
/// Some shifts only move or bend the object, so that an error of the model would set them. Hence each is pulled towards 0, by
/// this times the share of the signal that is unexplained, within these limits.
const PULL: (f64, [f64; 2]) = (0.3, [0.001, 0.02]);
/// The steps of Gauss and Newton end when one moves the views by less than this share of a pixel, or after this many.
const SETTLED: (f64, usize) = (0.03, 6);
/// No scanner's detector is turned further.
const STEEPEST: f64 = 20f64.to_radians();

/// What is known of the scan, in the detector's pixels.
#[derive(Clone, Copy)]
pub(crate) struct Scene {
    /// From a point source to the detector.
    pub distance: Option<f64>,
    /// Whether the pictures' rows are neighbours, and not samples from here and there.
    pub are_frames: bool,
    pub is_cone: bool,
    /// Whether the object stays in sight.
    pub is_contained: bool,
}

/// In the detector's pixels.
#[derive(Clone, Debug)]
pub(crate) struct Pose {
    /// The row and the bin where the ray from the source meets the axis at right angles.
    pub pivot: [f64; 2],
    pub turn: Turn,
    /// The columns and the rows by which each view must move.
    pub shifts: Vec<[f64; 2]>,
}

/// What may be fitted. The bin of the axis always is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Part {
    /// The detector's slant from row to row, and from bin to bin.
    Pitch,
    Yaw,
    /// The row that faces the source.
    Row,
    Tilt,
    /// The views' shifts along the axis, and across it.
    Rise,
    Sway,
}

/// In the order of their patterns. The first is the bin of the axis.
const SHARED: [Option<Part>; 5] = [None, Some(Part::Row), Some(Part::Tilt), Some(Part::Yaw), Some(Part::Pitch)];
pub(super) const SHIFTS: [Part; 2] = [Part::Sway, Part::Rise];

impl Pose {
    /// The number that all views share for a part.
    pub(super) fn number(&mut self, part: Option<Part>) -> &mut f64 {
        match part {
            Some(Part::Row) => &mut self.pivot[0],
            Some(Part::Tilt) => &mut self.turn.tilt,
            Some(Part::Yaw) => &mut self.turn.slant[0],
            Some(Part::Pitch) => &mut self.turn.slant[1],
            _ => &mut self.pivot[1],
        }
    }

    fn place(&self, ideal: [f64; 2]) -> [f64; 2] {
        let [up, out] = self.turn.place(ideal);
        [self.pivot[0] + up, self.pivot[1] + out]
    }
}

pub(super) struct Level<'a> {
    pub views: &'a Views,
    scene: Scene,
    pictures: Vec<Vec<f32>>,
    /// Where each pixel of a picture lies on the ideal detector.
    ideal: Vec<[f64; 2]>,
    trial: Trial,
    /// The row that faced the source when its image was made.
    row: f64,
    /// `None` before the first solve.
    pull: Option<f64>,
}

fn pull(misfit: Misfit) -> Option<f64> {
    Some((PULL.0 * misfit.total() / misfit.signal).max(PULL.1[0]).min(PULL.1[1]))
}

/// A grid that holds every ray, with voxels as wide as a picture's pixels are at the axis.
fn geometry(views: &Views, scene: Scene, [row, center]: [f64; 2]) -> Geometry {
    let ([rows, bins], [down, across]) = (views.size(), views.merged.map(|pixels| pixels as f64));
    let slice =
        around_detector(bins, center, &views.angles, scene.distance.map(|far| far / across), scene.is_contained);
    let (size, mut geometry) = (slice.grid[2], slice.stacked(rows, SliceAxis::Separate));
    if let Some(beam) = geometry.trajectory.beam.as_mut().filter(|_| scene.is_cone) {
        let spread = 0.5 * size as f64 / beam.source_to_axis;
        let [low, high] = [-row, rows as f64 - 1.0 - row];
        let [low, high] = [low - spread * low.abs(), high + spread * high.abs()];
        *beam = Beam { center_row: row, lift: 0.5 * (low + high), thickness: down / across, ..*beam };
        (geometry.grid[0], geometry.model.slice_axis) = ((high - low) as usize + 3, SliceAxis::Volume);
    }
    geometry
}

impl<'a> Level<'a> {
    pub fn new(views: &'a Views, scene: Scene, pose: &Pose) -> Result<Self> {
        let [rows, bins] = views.size();
        let pivot = [0, 1].map(|axis| (pose.pivot[axis] - middle(views.merged[axis])) / views.merged[axis] as f64);
        let ideal = |at: usize| {
            let place = [at / bins, at % bins];
            [0, 1].map(|axis| (place[axis] as f64 - pivot[axis]) * views.merged[axis] as f64)
        };
        let blurs = [if scene.are_frames { BLUR } else { 0.0 }, BLUR];
        let mut trial = Trial::new(geometry(views, scene, pivot))?;
        trial.is_blurred = [scene.is_cone, true];
        Ok(Self {
            views,
            scene,
            pictures: (0..views.angles.len()).map(|view| views.blurred(view, blurs)).collect(),
            ideal: (0..rows * bins).map(ideal).collect(),
            trial,
            row: pose.pivot[0],
            pull: None,
        })
    }

    /// How many independent values the pictures hold, about.
    pub fn values(&self) -> f64 {
        count(self.trial.geometry().data_shape()) as f64 / if self.scene.are_frames { 9.0 } else { 3.0 }
    }

    /// How far the rays of two poses lie apart on the detector, as a root mean square. Moving the bin of the axis does not
    /// count, and moving the row counts by the parallax that it makes.
    pub fn distance(&self, a: &Pose, b: &Pose) -> f64 {
        let squares = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2);
        let turned: f64 = self.ideal.iter().map(|&ideal| squares(a.turn.place(ideal), b.turn.place(ideal))).sum();
        let shifted: f64 = a.shifts.iter().zip(&b.shifts).map(|(a, b)| squares(*a, *b)).sum();
        let parallax = self.scene.distance.map_or(0.0, |distance| 0.2 * self.views.detector[1] as f64 / distance);
        let raised = (parallax * (a.pivot[0] - b.pivot[0])).powi(2);
        (turned / self.ideal.len() as f64 + shifted / a.shifts.len() as f64 + raised).sqrt()
    }

    /// The views as an ideal detector would have seen them, their weights, and their slopes along the real one's columns
    /// and rows.
    fn moved(&self, pose: &Pose) -> [Vec<f32>; 4] {
        let ([rows, bins], merged) = (self.views.size(), self.views.merged);
        let places: Vec<[f64; 2]> = self.ideal.iter().map(|&ideal| pose.place(ideal)).collect();
        let mut out = [(); 4].map(|()| Vec::with_capacity(places.len() * self.pictures.len()));
        for (own_row, places) in places.chunks(bins).enumerate() {
            for (picture, &[columns, rise]) in self.pictures.iter().zip(&pose.shifts) {
                for &[row, bin] in places {
                    let on = |axis: usize, place: f64| ((place - middle(merged[axis])) / merged[axis] as f64) as f32;
                    let [row, bin] = [on(0, row - rise), on(1, bin - columns)];
                    // The blur has invented what lies near an edge.
                    let inside = |place: f32, length: usize| {
                        ((place.min(length as f32 - 1.0 - place) - 1.5) / 2.0).clamp(0.0, 1.0)
                    };
                    let (left, by_bin, bin_slopes) = spline(bin, bins);
                    let sum = |a: [f32; 3], b: &[f32]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                    let line = |row: usize| [by_bin, bin_slopes].map(|taps| sum(taps, &picture[row * bins + left..]));
                    let ray = if self.scene.are_frames {
                        let (top, by_row, row_slopes) = spline(row, rows);
                        let lines = [0, 1, 2].map(|k| line(top + k));
                        let [levels, slopes] = [0, 1].map(|kind| lines.map(|line| line[kind]));
                        let weight = inside(row, rows) * inside(bin, bins);
                        [sum(by_row, &levels), weight, sum(by_row, &slopes), sum(row_slopes, &levels)]
                    } else {
                        let [level, slope] = line(own_row);
                        [level, inside(bin, bins), slope, 0.0]
                    };
                    let scales = [1.0, 1.0, merged[1] as f32, merged[0] as f32];
                    let is_measured = ray.iter().sum::<f32>().is_finite();
                    (0..4).for_each(|k| out[k].push(if is_measured { ray[k] / scales[k] } else { 0.0 }));
                }
            }
        }
        out
    }

    fn patterns(&mut self, pose: &Pose, free: &[Part], [along, upwards]: [Vec<f32>; 2]) -> Patterns {
        const NUDGE: f64 = 1e-5;
        let ([_, bins], views) = (self.views.size(), self.pictures.len());
        let pull = self.pull.unwrap_or(0.0);
        let anchors = pose.shifts.iter().map(|&[columns, rows]| [columns, rows, 0.0]).collect();
        let mut patterns = Patterns { anchors, pulls: [pull, pull, 0.0], ..Patterns::default() };
        for (part, pattern) in SHARED.into_iter().zip(&mut patterns.shared) {
            if part.is_none_or(|part| free.contains(&part)) {
                let mut nudged = Pose { shifts: Vec::new(), ..*pose };
                *nudged.number(part) += NUDGE;
                let rate = |&ideal: &[f64; 2]| {
                    let [from, to] = [pose.place(ideal), nudged.place(ideal)];
                    [0, 1].map(|axis| ((to[axis] - from[axis]) / NUDGE) as f32)
                };
                let rates: Vec<[f32; 2]> = self.ideal.iter().map(rate).collect();
                let rates = rates.chunks(bins).flat_map(|row| std::iter::repeat_n(row, views).flatten());
                pattern.extend(rates.zip(along.iter().zip(&upwards)).map(|(rate, (x, y))| rate[0] * y + rate[1] * x));
            }
        }
        // Another row moves the whole image, which is no gain, and would take many iterations. Only its parallax is fitted.
        if free.contains(&Part::Row) {
            let slopes = self.trial.rising_slopes().into_iter().map(|slope| slope / self.views.merged[0] as f32);
            patterns.shared[1].iter_mut().zip(slopes).for_each(|(value, slope)| *value -= slope);
        }
        // The beam may be uneven, and may flicker.
        patterns.shared[SHARED.len()] = (0..along.len()).map(|at| (at % bins) as f32 - middle(bins) as f32).collect();
        patterns.own[SHIFTS.len()] = vec![1.0; along.len()];
        for ((part, slopes), pattern) in SHIFTS.iter().zip([along, upwards]).zip(&mut patterns.own) {
            *pattern = if free.contains(part) { slopes } else { Vec::new() };
        }
        patterns
    }

    /// The share of the slopes from row to row that neighbouring views have in common. The rest is noise.
    pub fn layering(&self, pose: &Pose) -> f64 {
        let [_, weights, _, mut slopes] = self.moved(pose);
        slopes.iter_mut().zip(weights).for_each(|(slope, weight)| *slope *= weight);
        let product = |lag: usize| mean(slopes.iter().zip(&slopes[lag * self.views.size()[1]..]).map(|(a, b)| a * b));
        product(1) / product(0)
    }

    /// Makes a first image with no part free, or the parts would stand in for what the image still lacks.
    fn warm(&mut self, pose: &Pose, data: &[f32], weights: &[f32], slopes: [Vec<f32>; 2]) -> Result<Misfit> {
        let patterns = self.patterns(pose, &[], slopes);
        let misfit = self.trial.solve(data, weights, patterns, USUAL)?.misfit;
        self.pull = pull(misfit);
        Ok(misfit)
    }

    /// The misfit of a pose, and what would be left of it if the `free` parts acted linearly.
    pub fn first_step(&mut self, pose: &Pose, free: &[Part]) -> Result<[Misfit; 2]> {
        let [data, weights, along, upwards] = self.moved(pose);
        let still = self.warm(pose, &data, &weights, [along.clone(), upwards.clone()])?;
        let patterns = self.patterns(pose, free, [along, upwards]);
        Ok([still, self.trial.solve(&data, &weights, patterns, BRIEF)?.misfit])
    }

    /// Improves the `free` parts of the pose, and returns what is then left.
    pub fn refine(
        &mut self,
        pose: &mut Pose,
        free: &[Part],
        patience: Patience,
        observer: &dyn Observer,
    ) -> Result<Misfit> {
        let (pixel, mut misfit) = (self.views.merged[1] as f64, Misfit::default());
        for _ in 0..SETTLED.1 {
            if observer.should_stop() {
                return Fault::Interrupted.raise();
            }
            let [data, weights, along, upwards] = self.moved(pose);
            if self.scene.is_cone {
                self.trial.lower(
                    (pose.pivot[0] - std::mem::replace(&mut self.row, pose.pivot[0])) / self.views.merged[0] as f64,
                );
            }
            if self.pull.is_none() {
                self.warm(pose, &data, &weights, [along.clone(), upwards.clone()])?;
            }
            let patterns = self.patterns(pose, free, [along, upwards]);
            let outcome = self.trial.solve(&data, &weights, patterns, patience)?;
            let before = pose.clone();
            (misfit, self.pull) = (outcome.misfit, pull(outcome.misfit));
            if !outcome.shared.iter().chain(outcome.own.as_flattened()).all(|step| step.is_finite()) {
                break;
            }
            for (part, step) in SHARED.into_iter().zip(outcome.shared) {
                let is_angle = part.is_some_and(|part| part != Part::Row);
                let number = pose.number(part);
                *number = if is_angle { (*number + step).clamp(-STEEPEST, STEEPEST) } else { *number + step };
            }
            for axis in 0..2 {
                let step = |own: &[f64; 3]| own[axis].clamp(-2.0 * pixel, 2.0 * pixel);
                let usual = outcome.own.iter().map(step).sum::<f64>() / outcome.own.len() as f64;
                pose.shifts.iter_mut().zip(&outcome.own).for_each(|(shift, own)| shift[axis] -= step(own) - usual);
            }
            if self.distance(&before, pose).hypot(outcome.shared[0]) < SETTLED.0 * pixel {
                break;
            }
        }
        log::debug!("{:?} with {free:?}: {misfit:?} at {:.2?} {:.4?}", self.views.size(), pose.pivot, pose.turn);
        Ok(misfit)
    }
}
