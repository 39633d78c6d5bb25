//! Fits a pose from coarse to fine, and keeps only the parts of it that the data prove.

use super::pose::{GENEROUS, Level, Part, Pose, SHIFTS, Scene, USUAL};
use super::views::Views;
use crate::base::error::Result;
use crate::base::observer::Observer;
use crate::solver::trial::Misfit;

/// The fewest bins of a grid.
const COARSEST: usize = 24;
/// A picture shows no motion below this share of its pixel.
const RESOLVED: f64 = 0.03;
/// A part must explain this many times the model's error that is left, and this many times what chance does.
const BEYOND: [f64; 2] = [1.0, 4.0];
/// Real noise is correlated, so chance counts as this share of it at least.
const LEAST_CHANCE: f64 = 0.01;
/// A pose that leaves more than this share of the signal is no explanation, however much it gains.
const MOST_LEFT: f64 = 0.05;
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
    /// When each view was taken.
    pub times: &'a [usize],
}

/// Whether `freedoms` more numbers, among so many `values`, have clearly lowered a misfit.
fn is_clear(without: Misfit, with: Misfit, freedoms: f64, values: f64) -> bool {
    let chance = freedoms / values + LEAST_CHANCE;
    without.total() - with.total() > BEYOND[0] * with.lasting + BEYOND[1] * chance * with.passing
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
    least: f64,
    observer: &'a dyn Observer,
}

impl Judge<'_> {
    fn misfit(&mut self) -> Result<Misfit> {
        let misfit =
            self.misfit.map_or_else(|| self.level.refine(&mut self.pose, &self.free, USUAL, self.observer), Ok)?;
        Ok(*self.misfit.insert(misfit))
    }

    /// Takes a `simpler` pose, in which a part is fixed, unless it fits clearly worse. Returns whether it did.
    fn settles_for(&mut self, mut simpler: Pose, part: Part, freedoms: f64) -> Result<bool> {
        let others: Vec<Part> = self.free.iter().copied().filter(|&other| other != part).collect();
        let (distance, mut misfit) = (self.level.distance(&self.pose, &simpler), None);
        log::debug!("{part:?} moves the rays by {distance:.3}");
        if distance >= self.least {
            let with = self.misfit()?;
            let without = self.level.refine(&mut simpler, &others, GENEROUS, self.observer)?;
            if is_clear(without, with, freedoms, self.level.values()) {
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
        let moves = self.level.distance(&self.pose, &still(&self.pose)) >= self.least;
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
    // Most scans are as they seem, which one step shows.
    let [still, freed] = level.first_step(&start, &question.open)?;
    log::debug!("{:?}: one step takes {still:?} to {freed:?}", level.views.size());
    let is_near = still.total() < MOST_LEFT * still.signal;
    let freedoms = question.open.iter().map(|part| if SHIFTS.contains(part) { DRIFT_PARTS } else { 1.0 }).sum();
    if is_near && !is_clear(still, freed, freedoms, level.values()) {
        return Ok(None);
    }
    let mut pose = start.clone();
    if !is_near && levels.len() > 1 {
        // A detector's slant and the source's row hardly show on a coarse grid, and do not need it.
        let rough: Vec<Part> =
            question.open.iter().copied().filter(|part| SHIFTS.contains(part) || *part == Part::Tilt).collect();
        for views in levels[1..].iter().rev() {
            Level::new(views, question.scene, &pose)?.refine(&mut pose, &rough, USUAL, observer)?;
        }
        level = Level::new(&levels[0], question.scene, &pose)?;
    }
    let least = question.least.max(RESOLVED * level.views.merged[1] as f64);
    let mut judge = Judge { level, pose, free: question.open.clone(), misfit: None, least, observer };
    let Misfit { lasting, signal, .. } = judge.misfit()?;
    if !(0.0..MOST_LEFT * signal).contains(&lasting) {
        return Ok(None);
    }
    let mut parts = Vec::new();
    for &part in &question.open {
        parts.extend(judge.proves(part, &mut start, question.times)?.then_some(part));
    }
    if parts.is_empty() {
        return Ok(None);
    }
    judge.misfit()?;
    Ok(Some(Proof { pose: judge.pose, parts }))
}
