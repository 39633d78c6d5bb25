//! A beam's pattern that has moved since the flats. It leaves the flat's slopes in every view.

use std::ops::Range;

use super::raw::Band;
use super::sinogram::{Sinogram, fill_gaps};
use crate::base::small_matrix::{inner, solve};
use crate::base::statistics::{mean, median, quantile, spread};

/// The fit must leave at most this share of the stripes.
const LEFT: f32 = 0.6;
/// Less than this many pixels is not worth correcting.
const LEAST: f32 = 0.05;
const VIEWS: usize = 48;

/// The amounts of the flat's slope along the rows and across them, and of its curvature.
#[derive(Clone, Copy)]
pub(crate) struct Pattern([f32; 3]);

/// Each value less its neighbours' at this distance, and blurred by about as much. An object's mean view has little of that.
fn stripes(values: &[f32], step: usize) -> Vec<f32> {
    let blurred: Vec<f32> = values.windows(step).map(|near| near.iter().sum::<f32>() / step as f32).collect();
    blurred.windows(2 * step + 1).step_by(step / 2).map(|near| 2.0 * near[step] - near[0] - near[2 * step]).collect()
}

impl Pattern {
    /// What each amount stands for in a band's slice, in every binned column.
    pub fn terms_of(band: &Band, binning: usize) -> [Vec<f32>; 3] {
        let beams = Vec::from_iter(
            band.rows.iter().map(|row| row.flat.as_ref().and_then(|flat| row.beam(flat.len())).unwrap_or_default()),
        );
        Self::terms(&Vec::from_iter(beams.iter().map(Vec::as_slice)), band.own.clone(), binning)
    }

    /// The same for the `own` ones of some neighbouring rows of the beam. The terms are per unbinned pixel.
    fn terms(beams: &[&[f32]], own: Range<usize>, binning: usize) -> [Vec<f32>; 3] {
        let logarithms = |beam: &&[f32]| {
            let mut line: Vec<f32> = beam.chunks_exact(binning).map(|group| group.iter().sum::<f32>().ln()).collect();
            fill_gaps(&mut line);
            line
        };
        let lines: Vec<Vec<f32>> = beams.iter().map(logarithms).collect();
        let (bins, last) = (lines[0].len(), lines.len() - 1);
        let own: Vec<f32> = (0..bins).map(|bin| mean(lines[own.clone()].iter().map(|line| line[bin])) as f32).collect();
        let rises: Vec<f32> = (0..bins).map(|bin| (lines[last][bin] - lines[0][bin]) / last.max(1) as f32).collect();
        // The kernels blur, since a pixel's own gain does not move.
        let filtered = |line: &[f32], taps: [f32; 5]| {
            let sum = |bin: usize| (0..5).map(|k| taps[k] * line[(bin + k).saturating_sub(2).min(bins - 1)]).sum();
            (0..bins).map(sum).collect()
        };
        [
            filtered(&own, [-0.05, -0.4, 0.0, 0.4, 0.05].map(|tap| tap / binning as f32)),
            filtered(&rises, [0.0, 0.25, 0.5, 0.25, 0.0]),
            filtered(&own, [0.25, 0.0, -0.5, 0.0, 0.25].map(|tap| tap / (binning * binning) as f32)),
        ]
    }

    /// By least squares that give the object's own stripes little say. `None` if the flats are in place.
    pub fn find<'a>(rows: impl Iterator<Item = (&'a Sinogram, &'a [Vec<f32>; 3])>) -> Option<Self> {
        let mut points: Vec<([f64; 3], f64)> = Vec::new();
        for (sinogram, terms) in rows.filter(|(sinogram, terms)| terms[0].len() == sinogram.bins && sinogram.bins >= 16)
        {
            let step = 2.max(sinogram.bins / 128);
            let views =
                sinogram.views().step_by(sinogram.views().len().div_ceil(VIEWS)).map(|view| stripes(view, step));
            let (views, terms): (Vec<Vec<f32>>, _) =
                (views.collect(), terms.each_ref().map(|term| stripes(term, step)));
            let point = |at: usize| {
                (terms.each_ref().map(|term| f64::from(term[at])), f64::from(median(views.iter().map(|view| view[at]))))
            };
            // Where the object passes, it leaves stripes of its own.
            let unrest = |at: usize| [0.8, 0.2].map(|share| quantile(views.iter().map(|view| view[at]), share));
            let unrests: Vec<f32> = (0..terms[0].len()).map(unrest).map(|[high, low]| high - low).collect();
            let usual = quantile(unrests.iter().copied(), 0.25);
            points.extend((0..unrests.len()).filter(|&at| unrests[at] <= usual).map(point));
        }
        let left = |fit: &[f64; 3]| spread(points.iter().map(|(terms, value)| (value - inner(terms, fit)) as f32));
        let mut fit = [0.0; 3];
        for _ in 0..8 {
            let (scale, mut matrix, mut right) = (f64::from(2.0 * left(&fit)), [[0.0; 3]; 3], [0.0; 3]);
            for (terms, value) in &points {
                let weight = 1.0 / (1.0 + ((value - inner(terms, &fit)) / scale).powi(2));
                for (i, term) in terms.iter().enumerate() {
                    matrix[i].iter_mut().zip(terms).for_each(|(entry, other)| *entry += weight * term * other);
                    right[i] += weight * term * value;
                }
            }
            let damping = 1e-3 * (matrix[0][0] + matrix[1][1]);
            (0..3).for_each(|i| matrix[i][i] += damping);
            fit = solve(matrix, right);
        }
        log::debug!("the pattern {fit:.2?} leaves {:.1e} of {:.1e}", left(&fit), left(&[0.0; 3]));
        // The flat's own noise is like its curvature, so the slopes must do it.
        let found = Self(fit.map(|amount| amount as f32));
        (found.distance() > LEAST && left(&fit) < LEFT * left(&[0.0, 0.0, fit[2]]).min(left(&[0.0; 3])))
            .then_some(found)
    }

    /// In pixels.
    pub fn distance(self) -> f32 {
        self.0[0].hypot(self.0[1])
    }

    /// What it adds to the line integrals in one of some neighbouring rows of the beam.
    pub(super) fn offsets(self, beams: &[&[f32]], row: usize) -> Vec<f32> {
        let terms = Self::terms(beams, row..row + 1, 1);
        (0..terms[0].len()).map(|bin| (0..3).map(|k| self.0[k] * terms[k][bin]).sum()).collect()
    }
}
