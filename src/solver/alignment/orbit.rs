//! Fits a few numbers of an orbit together with a trial image, by the method of Gauss and Newton. The pictures stay as they
//! are and the projector follows the orbit, so that no interpolation can lower the misfit.

use crate::base::error::Result;
use crate::base::messages::Fault;
use crate::base::observer::Observer;
use crate::geometry::{Geometry, middle};
use crate::solver::trial::{Misfit, Patience, Patterns, Trial, blurred};

/// The places in [`Orbit::amounts`].
pub(crate) const CENTER: usize = 0;
pub(crate) const TILT: usize = 1;
pub(crate) const CLIMB: usize = 2;
pub(crate) const DEPRESSION: usize = 3;

const ROUNDS: usize = 5;
const PATIENCE: Patience = Patience(6, 0.01);
/// In the pictures' pixels: the step of a derivative, the longest of a round, and one after which it has settled.
const STEPS: [f64; 3] = [0.25, 2.0, 0.02];
/// A change is kept if it moves rays by this many binned pixels, and if without it the misfit is this many times as large.
const WORTH: [f64; 2] = [0.25, 1.15];
/// The grid's width over the detector's, if the object is wider than that.
const WIDER: f64 = 1.6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Orbit {
    /// The stored column of the axis, its tilt, a factor on the heights, and how far the rays point down.
    pub amounts: [f64; 4],
    pub is_reversed: bool,
}

pub(crate) struct Scene {
    /// Of the pictures' views, for pixels that merge `binning` stored ones.
    pub geometry: Geometry,
    pub binning: f64,
    pub facing_row: f64,
    pub is_parallel: bool,
    pub is_contained: bool,
}

pub(crate) struct Frames {
    /// Of line integrals, with NaN where nothing was measured.
    pub pictures: Vec<Vec<f32>>,
    /// The stored rows and columns, and how many of each a picture's pixel merges.
    pub detector: [usize; 2],
    pub merged: [usize; 2],
    pub scene: Scene,
}

pub(crate) struct Fitted {
    pub orbit: Orbit,
    left: Misfit,
    trial: Trial,
    /// The data and their weights.
    rays: [Vec<f32>; 2],
}

impl Fitted {
    pub fn misfit(&self) -> f64 {
        self.left.total()
    }

    /// Solves for the image on an orbit, and for the amounts of some `slopes` of the data.
    fn solve(&mut self, geometry: Geometry, slopes: [Vec<f32>; 4]) -> Result<[f64; 4]> {
        self.trial.follow(geometry)?;
        let mut patterns = Patterns::default();
        // The beam may flicker.
        patterns.own[0] = vec![1.0; self.rays[0].len()];
        patterns.shared.iter_mut().zip(slopes).for_each(|(pattern, slope)| *pattern = slope);
        let outcome = self.trial.solve(&self.rays[0], &self.rays[1], patterns, PATIENCE)?;
        self.left = outcome.misfit;
        Ok(std::array::from_fn(|part| outcome.shared[part]))
    }
}

impl Frames {
    fn size(&self) -> [usize; 2] {
        [0, 1].map(|axis| self.detector[axis] / self.merged[axis])
    }

    /// The mean column of the object, which over whole turns is the axis's.
    pub fn center_of_mass(&self) -> Option<f64> {
        let bins = self.size()[1];
        let pixels = self
            .pictures
            .iter()
            .flat_map(|picture| picture.iter().zip((0..bins).cycle()))
            .filter(|pixel| pixel.0.is_finite());
        let [mass, moment] = pixels.fold([0.0; 2], |[mass, moment], (&value, bin)| {
            [mass + f64::from(value), moment + f64::from(value) * bin as f64]
        });
        Some(moment / mass)
            .filter(|bin| (0.0..bins as f64).contains(bin))
            .map(|bin| bin * self.merged[1] as f64 + middle(self.merged[1]))
    }

    /// On the pictures' pixels. Heights count from the middle of their own travel.
    fn geometry(&self, Orbit { amounts, is_reversed }: Orbit, grid: [usize; 3]) -> Geometry {
        let Scene { binning, facing_row, is_parallel, .. } = self.scene;
        let mut geometry = self.scene.geometry.clone();
        let trajectory = &mut geometry.trajectory;
        let [low, high] = trajectory.travel();
        trajectory.heights = trajectory
            .heights
            .as_ref()
            .map(|all| all.iter().map(|height| amounts[CLIMB] * (height - (low + high) / 2.0)).collect());
        trajectory.angles = trajectory.angles.iter().map(|&angle| if is_reversed { -angle } else { angle }).collect();
        let poses = geometry.poses_of_orbit(amounts[DEPRESSION], is_parallel);
        geometry.trajectory.poses = Some(poses.with(poses.views.iter().map(|pose| pose.tilted(amounts[TILT]))));
        let ([down, across], [detector_rows, bins]) = (self.merged, self.size());
        let mut trajectory = geometry.trajectory.enlarged([across as f64 / binning, down as f64 / binning]);
        trajectory.center = (amounts[CENTER] - middle(across)) / across as f64;
        trajectory
            .beam
            .iter_mut()
            .for_each(|beam| (beam.center_row, beam.lift) = ((facing_row - middle(down)) / down as f64, 0.0));
        Geometry { grid, bins, detector_rows, trajectory, ..geometry }
    }

    /// One that holds every ray.
    fn grid(&self, orbit: Orbit) -> [usize; 3] {
        let geometry = self.geometry(orbit, [1; 3]);
        let reach = geometry.trajectory.center.max(geometry.bins as f64 - geometry.trajectory.center);
        let radius = geometry.distance_from_axis(reach) * if self.scene.is_contained { 1.0 } else { WIDER } + 1.0;
        // The source must clear the grid's corners.
        let radius = radius.min(
            geometry
                .trajectory
                .beam
                .map_or(f64::MAX, |beam| 0.65 * beam.source_to_axis * orbit.amounts[DEPRESSION].cos().max(0.5)),
        );
        let heights = (0..geometry.views())
            .flat_map(|view| geometry.heights_in(view, radius, [0.0, geometry.detector_rows as f64 - 1.0]));
        let highest = heights
            .fold(0.0, |most: f64, height| most.max(height.abs()))
            .min(3.0 * geometry.detector_rows as f64 * geometry.ray_spacing() + radius);
        [2.0 * highest + 3.0, 2.0 * radius, 2.0 * radius].map(|length| (length as usize).max(2))
    }

    /// For each amount, the change that moves the outermost rays by one stored pixel.
    fn units(&self) -> [f64; 4] {
        let (geometry, reach) = (&self.scene.geometry, 0.5 * self.detector[0].max(self.detector[1]) as f64);
        let [low, high] = geometry.trajectory.travel();
        [1.0, 1.0 / reach, 2.0 * geometry.ray_spacing() / self.scene.binning / (high - low).max(1.0), 1.0 / reach]
    }

    /// `[row, view, bin]`, blurred as the model is.
    fn rays(&self) -> [Vec<f32>; 2] {
        let ([rows, bins], views) = (self.size(), self.pictures.len());
        let lines =
            (0..rows).flat_map(|row| self.pictures.iter().flat_map(move |picture| &picture[row * bins..][..bins]));
        let data = blurred(&blurred(&Vec::from_iter(lines.copied()), views * bins, rows * views * bins), 1, bins);
        [
            data.iter().map(|&value| if value.is_finite() { value } else { 0.0 }).collect(),
            data.iter().map(|value| f32::from(value.is_finite())).collect(),
        ]
    }

    /// From an orbit to the nearest one that fits, by the amounts that are `open`.
    pub fn refine(&self, orbit: Orbit, open: [bool; 4], observer: &dyn Observer) -> Result<Fitted> {
        let mut trial = Trial::new(self.geometry(orbit, self.grid(orbit)))?;
        trial.is_blurred = [true; 2];
        let mut fitted = Fitted { orbit, left: Misfit::default(), trial, rays: self.rays() };
        fitted.solve(fitted.trial.geometry().clone(), Default::default())?;
        self.improve(&mut fitted, open, observer).map(|()| fitted)
    }

    fn improve(&self, fitted: &mut Fitted, open: [bool; 4], observer: &dyn Observer) -> Result<()> {
        let (grid, pixel) = (fitted.trial.geometry().grid, self.units().map(|unit| unit * self.merged[0] as f64));
        for _ in 0..ROUNDS {
            if observer.should_stop() {
                return Fault::Interrupted.raise();
            }
            let mut slopes: [Vec<f32>; 4] = Default::default();
            for part in (0..4).filter(|&part| open[part]) {
                let [before, after] = [-STEPS[0], STEPS[0]].map(|step| {
                    let mut moved = fitted.orbit;
                    moved.amounts[part] += step * pixel[part];
                    fitted.trial.projected(&self.geometry(moved, grid))
                });
                slopes[part] = before?
                    .iter()
                    .zip(after?)
                    .map(|(before, after)| (before - after) / (2.0 * STEPS[0]) as f32)
                    .collect();
            }
            let steps = fitted
                .solve(self.geometry(fitted.orbit, grid), slopes)?
                .map(|step| if step.is_finite() { step } else { 0.0 });
            let longest = steps.iter().fold(0.0, |most: f64, step| most.max(step.abs()));
            let share = (STEPS[1] * self.merged[1] as f64 / self.merged[0] as f64 / longest).min(1.0);
            (0..4).for_each(|part| fitted.orbit.amounts[part] += share * steps[part] * pixel[part]);
            fitted.orbit.amounts[DEPRESSION] = fitted.orbit.amounts[DEPRESSION].clamp(-1.55, 1.55);
            log::debug!("{:?} leaves {:?}", fitted.orbit, fitted.left);
            if longest < STEPS[2] {
                break;
            }
        }
        fitted.solve(self.geometry(fitted.orbit, grid), Default::default()).map(drop)
    }

    /// As [`Frames::refine`], but amounts other than the centre stay as in the `usual` orbit unless they clearly gain. Returns the
    /// share of the data that is left unexplained too.
    pub fn prove(
        &self,
        start: Orbit,
        usual: Orbit,
        mut open: [bool; 4],
        observer: &dyn Observer,
    ) -> Result<(Orbit, f64)> {
        let mut fitted = self.refine(start, open, observer)?;
        let (grid, units, all) = (fitted.trial.geometry().grid, self.units(), open);
        let (found, least, Misfit { lasting, signal, .. }) = (fitted.orbit, fitted.misfit(), fitted.left);
        for part in [TILT, CLIMB, DEPRESSION].into_iter().filter(|&part| all[part]) {
            let mut without = found;
            without.amounts[part] = usual.amounts[part];
            open[part] =
                (found.amounts[part] - usual.amounts[part]).abs() > WORTH[0] * self.scene.binning * units[part] && {
                    (0..2)
                        .try_for_each(|_| fitted.solve(self.geometry(without, grid), Default::default()).map(drop))?;
                    fitted.misfit() > WORTH[1] * least
                };
            fitted.orbit.amounts[part] = if open[part] { found.amounts[part] } else { usual.amounts[part] };
        }
        Ok((fitted.orbit, lasting / signal))
    }
}
