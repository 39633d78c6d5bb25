//! Fits a pose from coarse to fine, and keeps only the parts of it that the data prove.

use super::pose::{GENEROUS, Level, Part, Pose, SHIFTS, Scene, USUAL};
use super::views::Views;
use crate::base::error::Result;
use crate::base::observer::Observer;
use crate::solver::trial::Misfit;

/// The fewest bins of a grid.
const COARSEST: usize = 24;
/// A picture shows no motion below this share of its pixel. A first look leaves the verdict on a smaller one to the final fit.
const RESOLVED: [f64; 2] = [0.012, 0.03];
/// Shifts of one pixel must explain this share of the signal. Those that explain less only slide the object along itself.
const LEAST_EFFECT: f64 = 0.003;
/// Larger shifts than this share of the detector are more likely a wrong reading of the angles.
const MOST_SHIFT: f64 = 0.08;
/// A part must explain this many times what chance does, and a share of the model's error that is left. That is least for the
/// pitch, which is tried only beside a yaw, and most for the shifts, which can mimic most.
const BEYOND_CHANCE: f64 = 4.0;
const BEYOND_MODEL: [f64; 3] = [0.2, 0.5, 1.0];
/// Real noise is correlated, so chance counts as this share of it at least.
const LEAST_CHANCE: f64 = 0.01;
/// A pose that leaves more than this share of the signal is no explanation, however much it gains. Shifts can also make wrong
/// angles fit roughly, so the second holds if those are in doubt.
const MOST_LEFT: [f64; 2] = [0.05, 0.005];
/// Nor is one that leaves more than this share in all, since shifts can match noise to noise.
const MOST_NOISE: f64 = 0.3;
/// See [`Level::layering`].
const LAYERED: f64 = 0.4;
/// A drift is smooth over about this many parts of the scan.
const DRIFT_PARTS: f64 = 16.0;

pub(crate) struct Proof {
    pub pose: Pose,
    /// The parts in which it departs from the start.
    pub parts: Vec<Part>,
}

pub(crate) struct Question<'a> {
    pub scene: Scene,
    /// In the order in which they are judged.
    pub open: Vec<Part>,
    /// Less than this many of the detector's pixels is not worth correcting.
    pub least: f64,
    /// Whether a coarser fit has shown these parts already.
    pub is_shown: bool,
    pub are_angles_doubted: bool,
    /// When each view was taken.
    pub times: &'a [usize],
}

/// Whether `freedoms` more numbers, among so many `values`, have clearly lowered a misfit.
fn is_clear(without: Misfit, with: Misfit, part: Option<Part>, freedoms: f64, values: f64) -> bool {
    let share = match part {
        Some(Part::Pitch) => BEYOND_MODEL[0],
        Some(Part::Rise | Part::Sway) => BEYOND_MODEL[2],
        _ => BEYOND_MODEL[1],
    };
    let chance = freedoms / values + LEAST_CHANCE;
    without.total() - with.total() > share * with.lasting + BEYOND_CHANCE * chance * with.passing
}

/// Each shift along one axis becomes the value of a line through those of about the same time.
fn smooth(shifts: &mut [[f64; 2]], axis: usize, times: &[usize]) {
    let span = times.iter().max().zip(times.iter().min()).map_or(0, |(last, first)| last - first) as f64;
    let width = span * (0.5 / DRIFT_PARTS).max(1.5 / times.len() as f64);
    let rough: Vec<f64> = shifts.iter().map(|shift| shift[axis]).collect();
    for (shift, &now) in shifts.iter_mut().zip(times) {
        let mut sums = [0.0; 5];
        for (value, &time) in rough.iter().zip(times) {
            let t = (time as f64 - now as f64) / width;
            let weight = if t.abs() < 4.0 { (-0.5 * t * t).exp() } else { continue };
            sums.iter_mut().zip([1.0, t, t * t, *value, t * value]).for_each(|(sum, term)| *sum += weight * term);
        }
        let [count, first, second, level, slope] = sums;
        shift[axis] = ((second + 1e-9) * level - first * slope) / ((second + 1e-9) * count - first * first);
    }
}

/// The best pose so far, with the parts that may still move.
struct Judge<'a> {
    level: Level<'a>,
    pose: Pose,
    free: Vec<Part>,
    /// `None` if the pose has changed since.
    misfit: Option<Misfit>,
    /// In the detector's pixels, and in a picture's.
    least: [f64; 2],
    observer: &'a dyn Observer,
}

impl Judge<'_> {
    fn misfit(&mut self) -> Result<Misfit> {
        let misfit =
            self.misfit.map_or_else(|| self.level.refine(&mut self.pose, &self.free, GENEROUS, self.observer), Ok)?;
        Ok(*self.misfit.insert(misfit))
    }

    /// A picture's pixel, along the way that a part moves it.
    fn pixel(&self, part: Part) -> f64 {
        self.level.views.merged[usize::from(part != Part::Rise)] as f64
    }

    fn matters(&self, part: Part, distance: f64) -> bool {
        distance >= self.least[0].max(self.least[1] * self.pixel(part))
    }

    /// Takes a `simpler` pose, in which a part is fixed, unless it fits clearly worse. Returns whether it did.
    fn settles_for(&mut self, mut simpler: Pose, part: Part, freedoms: f64) -> Result<bool> {
        let others: Vec<Part> = self.free.iter().copied().filter(|&other| other != part).collect();
        let (distance, mut misfit) = (self.level.distance(&self.pose, &simpler), None);
        log::debug!("{part:?} moves the rays by {distance:.3}");
        if self.matters(part, distance) {
            let with = self.misfit()?;
            let without = self.level.refine(&mut simpler, &others, GENEROUS, self.observer)?;
            let effect = LEAST_EFFECT * (distance / self.pixel(part)).powi(2) * with.signal;
            let is_effective = !SHIFTS.contains(&part) || without.total() - with.total() > effect;
            if is_effective && is_clear(without, with, Some(part), freedoms, self.level.values()) {
                return Ok(false);
            }
            misfit = Some(without);
        }
        (self.pose, self.free, self.misfit) = (simpler, others, misfit);
        Ok(true)
    }

    fn proves(&mut self, part: Part, start: &mut Pose, times: &[usize]) -> Result<bool> {
        let mut simpler = self.pose.clone();
        let Some(axis) = SHIFTS.iter().position(|&shift| shift == part) else {
            *simpler.number(Some(part)) = *start.number(Some(part));
            return Ok(!self.settles_for(simpler, part, 1.0)?);
        };
        let still = |pose: &Pose| {
            let mut still = pose.clone();
            still.shifts.iter_mut().for_each(|shift| shift[axis] = 0.0);
            still
        };
        smooth(&mut simpler.shifts, axis, times);
        let moves = self.matters(part, self.level.distance(&self.pose, &still(&self.pose)));
        let jitters = moves && !self.settles_for(simpler, part, times.len() as f64)?;
        Ok(jitters || !self.settles_for(still(&self.pose), part, DRIFT_PARTS)?)
    }
}

/// `None` if the start, which has no shifts, fits about as well as any pose, or if none fits.
pub(crate) fn prove(
    views: Views,
    mut start: Pose,
    question: &Question,
    observer: &dyn Observer,
) -> Result<Option<Proof>> {
    let levels: Vec<Views> =
        std::iter::successors(Some(views), |finer| (finer.size()[1] >= 2 * COARSEST).then(|| finer.halved())).collect();
    let mut level = Level::new(&levels[0], question.scene, &start)?;
    // Most scans are as they seem, which one step shows. It also keeps the rays fixed, so no gain comes of losing bad ones.
    let freedoms = question.open.iter().map(|part| if SHIFTS.contains(part) { DRIFT_PARTS } else { 1.0 }).sum();
    let gains = |level: &mut Level| -> Result<(Misfit, bool)> {
        let [still, freed] = level.first_step(&start, &question.open)?;
        log::debug!("{:?}: one step takes {still:?} to {freed:?}", level.views.size());
        Ok((still, is_clear(still, freed, None, freedoms, level.values())))
    };
    let (still, gain) = gains(&mut level)?;
    let mut is_promising = gain || question.is_shown;
    let mut pose = start.clone();
    if still.total() > MOST_LEFT[0] * still.signal && levels.len() > 1 {
        // A detector's slant and the source's row hardly show on a coarse grid, and do not need it.
        let rough: Vec<Part> =
            question.open.iter().copied().filter(|part| SHIFTS.contains(part) || *part == Part::Tilt).collect();
        for views in levels[1..].iter().rev() {
            let mut level = Level::new(views, question.scene, &pose)?;
            is_promising = is_promising || gains(&mut level)?.1;
            is_promising.then(|| level.refine(&mut pose, &rough, USUAL, observer)).transpose()?;
        }
        level = Level::new(&levels[0], question.scene, &pose)?;
    }
    if !is_promising {
        return Ok(None);
    }
    let least = [question.least, RESOLVED[usize::from(question.is_shown)]];
    let mut judge = Judge { level, pose, free: question.open.clone(), misfit: None, least, observer };
    let Misfit { lasting, signal, .. } = judge.level.refine(&mut judge.pose, &judge.free, USUAL, observer)?;
    if !(0.0..MOST_LEFT[usize::from(question.are_angles_doubted)] * signal).contains(&lasting) {
        return Ok(None);
    }
    let mut parts = Vec::new();
    // In an object that is alike in all rows, a shift along the axis could only match noise to noise.
    if judge.free.contains(&Part::Rise) && judge.level.layering(&judge.pose) < LAYERED {
        judge.free.retain(|&part| part != Part::Rise);
        judge.pose.shifts.iter_mut().for_each(|shift| shift[1] = 0.0);
    }
    for part in judge.free.clone() {
        parts.extend(judge.proves(part, &mut start, question.times)?.then_some(part));
    }
    if parts.is_empty() {
        return Ok(None);
    }
    let is_above_noise = judge.misfit()?.total() < MOST_NOISE * still.signal;
    let still = Pose { shifts: start.shifts, ..judge.pose };
    let is_near = judge.level.distance(&judge.pose, &still) < MOST_SHIFT * judge.level.views.detector[1] as f64;
    Ok((is_above_noise && is_near).then_some(Proof { pose: judge.pose, parts }))
}
