//! Finds how the views have moved. A scan that goes round is fitted part by part. A tilt series has too few directions to
//! prove a part, so its views are matched roughly to their neighbours, and then to a volume that they all make.

mod matching;
mod neighbours;
pub(crate) mod orbit;
mod pose;
mod proof;
mod views;

use matching::{Motion, refine};
pub(crate) use pose::{Part, Pose, Scene};
pub(crate) use proof::{Proof, Question, prove};
pub(crate) use views::Views;

use crate::base::error::Result;
use crate::base::observer::Observer;
use crate::base::small_matrix::{inner, solve};
use crate::base::statistics::spread;

/// Pictures have at most this many pixels in all, or this share of a larger scan's. Finer ones gain little.
const PIXELS: (usize, usize) = (1 << 21, 64);
const MOST_VOXELS: usize = 1 << 25;
/// The fewest bins of the first level. A slab that fills the field has little coarse structure.
const COARSEST: [usize; 2] = [32, 64];
/// The most bins in which neighbours are compared.
const ROUGH: usize = 128;
/// The thickness that is assumed for a sample that fills the field, as a share of that field.
const USUAL_THICKNESS: f64 = 0.25;

#[derive(Clone, Copy)]
pub(crate) struct Sample {
    /// In pixels of the detector.
    pub thickness: Option<f64>,
    /// Whether it is a slab that goes on at both sides, or has vacuum there. It may be neither.
    pub fills_field: bool,
    pub is_contained: bool,
    /// In radians, if it is known.
    pub tilt: Option<f64>,
}

pub(crate) struct Alignment {
    /// The columns and rows by which each view must move for the axis to cross the detector's middle.
    pub shifts: Vec<[f64; 2]>,
    pub tilt: f64,
    /// How far the views moved in the last iterations, in pixels.
    pub unsettled: f64,
}

/// The rows and bins to merge for a scan of this shape, so that its alignment fits into `spare` bytes.
pub(crate) fn finest(shape @ [count, rows, bins]: [usize; 3], thickness: Option<f64>, spare: u64) -> [usize; 2] {
    let fits = |&[down, across]: &[usize; 2]| {
        let (pixels, depth) =
            (count * (rows / down) * (bins / across), thickness.map_or(bins, |pixels| 2 * pixels as usize));
        let voxels = rows / down * (bins / across) * (depth / across);
        let is_small = pixels <= PIXELS.0.max(count * rows * bins / PIXELS.1) && voxels <= MOST_VOXELS;
        bins / across < 2 * COARSEST[1] || (is_small && (40 * pixels + 20 * voxels) as u64 <= spare)
    };
    (0..).map(|level| views::merging(shape[1], 1 << level)).find(fits).unwrap_or([1; 2])
}

/// The same for [`jitter`].
pub(crate) fn roughest([_, rows, bins]: [usize; 3]) -> [usize; 2] {
    views::merging(rows, bins.div_ceil(ROUGH).next_power_of_two())
}

/// How far, in pixels, a view typically lies from between its neighbours.
pub(crate) fn jitter(views: &Views) -> f64 {
    let shifts = neighbours::shifts(views);
    let along = |axis: usize| {
        spread(shifts.windows(3).map(|near| (near[1][axis] - 0.5 * (near[0][axis] + near[2][axis])) as f32))
    };
    f64::from(along(0).hypot(along(1)))
}

/// Shifts that only move the volume change no fit, and are taken out. So is a constant, if it `is_unfounded`.
fn drop_translation(motion: &mut Motion, angles: &[f64], thickness: Option<f64>, is_unfounded: bool) {
    let ((sin, cos), count) = (motion.tilt.sin_cos(), angles.len() as f64);
    let turned = |[a, b]: [f64; 2], sin: f64| [a * cos - b * sin, a * sin + b * cos];
    let upright: Vec<[f64; 2]> = motion.shifts.iter().map(|&shift| turned(shift, sin)).collect();
    let terms = |angle: &f64| [angle.cos(), angle.sin(), 1.0];
    let fit = |stiffness: f64| {
        let (mut matrix, mut right) = ([[1e-9, 0.0, 0.0], [0.0, 1e-9, 0.0], [0.0, 0.0, stiffness]], [0.0; 3]);
        for (terms, shift) in angles.iter().map(terms).zip(&upright) {
            for (row, term) in terms.into_iter().enumerate() {
                matrix[row].iter_mut().zip(terms).for_each(|(entry, other)| *entry += term * other);
                right[row] += term * shift[0];
            }
        }
        let fit = solve(matrix, right);
        (
            fit,
            angles
                .iter()
                .zip(&upright)
                .map(|(angle, shift)| (shift[0] - inner(&fit, &terms(angle))).powi(2))
                .sum::<f64>(),
        )
    };
    // On a short arc a constant is much like a cosine, so it counts only if it is beyond chance.
    let ((free, left), (held, left_without)) = (fit(1e-9), fit(1e12));
    let [x, y, constant] = if left_without - left > 9.0 * left / count { free } else { held };
    // A slab that lies far from the axis stays in the middle of its grid.
    let translation = [x, if thickness.is_some_and(|depth| y.abs() > depth / 4.0) { 0.0 } else { y }, 0.0];
    let (height, constant) =
        (upright.iter().map(|shift| shift[1]).sum::<f64>() / count, if is_unfounded { constant } else { 0.0 });
    let rest = |(angle, shift): (&f64, &[f64; 2])| {
        turned([shift[0] - inner(&translation, &terms(angle)) - constant, shift[1] - height], -sin)
    };
    motion.shifts = angles.iter().zip(&upright).map(rest).collect();
}

/// It runs on the current thread pool, and its result does not depend on that.
pub(crate) fn align(views: Views, mut sample: Sample, observer: &dyn Observer) -> Result<Alignment> {
    let fewest = COARSEST[usize::from(sample.fills_field)];
    let levels: Vec<Views> =
        std::iter::successors(Some(views), |finer| (finer.size()[1] >= 2 * fewest).then(|| finer.halved())).collect();
    let rough = levels.iter().find(|level| level.size()[1] <= ROUGH).unwrap_or(&levels[levels.len() - 1]);
    let (mut motion, given) =
        (Motion { shifts: neighbours::shifts(rough), tilt: sample.tilt.unwrap_or(0.0) }, sample.thickness);
    sample.thickness = given.or(sample.fills_field.then_some(USUAL_THICKNESS * rough.detector[1] as f64));
    // Neighbours know nothing of where the first view lies.
    let mean = motion.shifts.iter().map(|shift| shift[0]).sum::<f64>() / motion.shifts.len() as f64;
    motion.shifts.iter_mut().for_each(|shift| shift[0] -= mean);
    drop_translation(&mut motion, &rough.angles, sample.thickness, true);
    let mut unsettled = 0.0;
    for level in levels.iter().rev() {
        unsettled = refine(level, sample, &mut motion, observer)?;
        drop_translation(&mut motion, &level.angles, sample.thickness, false);
    }
    Ok(Alignment { shifts: motion.shifts, tilt: motion.tilt, unsettled })
}
