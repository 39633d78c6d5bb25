//! Puts back what the data show beyond chance, and an image has lost.
//!
//! The difference between FBP and the image is blurred ever more widely. Wherever it then stands out of FBP's noise, blurred
//! alike, it is added to the image.

use std::f64::consts::{FRAC_PI_2, TAU};
use std::mem::swap;

use crate::backend::cpu::Buffer;
use crate::backend::{Locals, Outstanding, Size};
use crate::base::error::Result;
use crate::base::history::Noise;
use crate::base::statistics::mean;
use crate::geometry::Shape;
use crate::objective::priors::steps::mean_around;

/// A difference is added in part from the first of these many standard deviations, and in full from the second. Noise alone
/// passes their middle in one voxel of 25 million.
const THRESHOLDS: [f32; 2] = [5.0, 6.0];
/// At a slice's border a blur takes the last voxel several times, which raises the noise by up to this factor.
const AT_BORDER: f32 = 1.6;
/// What a minimiser's residual holds without any noise, as a share of the image's local value.
const MODEL_ERROR: f32 = 0.005;
/// The steps between the taps of each blur. Together they make widths of 0.7, 1.6 and 3.2 voxels.
const BLURS: [usize; 3] = [1, 2, 4];
const VARIANCES: [f64; 3] = [0.5, 2.5, 10.5];
/// The slices on either side of one that its result depends on.
pub(super) const REACH: usize = 1 + 2 + 4 + 2;
/// The diameters of the pores that are reported, in voxels.
const PORES: [f64; 3] = [1.0, 2.0, 4.0];
/// The variance of the blur that a voxel's size and an interpolation make, in voxels.
const OWN_BLUR: f64 = 0.25;

pub(super) struct Guard {
    grid: Shape,
    /// 1 if the blurs reach across slices, else 0.
    across: usize,
    /// For each cell, the mean size of the noise after the first blur.
    level: Buffer,
    /// For each blur and each slice, the noise's standard deviation over that level. The wider blurs leave too few
    /// independent values to measure it place by place.
    deviations: Vec<Vec<f32>>,
    /// The standard deviation of each slice's noise without a blur.
    before: Vec<f64>,
}

/// The mean over the middle half of a slice, in each direction.
fn central_mean(cells: &Buffer, slice: usize) -> f64 {
    let [rows, columns] = [1, 2].map(|axis| cells.shape[axis] / 4..cells.shape[axis] - cells.shape[axis] / 4);
    mean(rows.flat_map(|row| &cells.line(slice, row)[columns.clone()]).copied())
}

/// The share of a ball's contrast that is left at its middle by blurs of these variances, within and across slices.
fn peak(diameter: f64, [within, across]: [f64; 2]) -> f64 {
    const PLANES: usize = 16;
    let plane = |number: usize| {
        let height = diameter * ((number as f64 + 0.5) / PLANES as f64 - 0.5);
        let disc = 1.0 - ((height * height - diameter * diameter / 4.0) / (2.0 * within)).exp();
        disc * (-height * height / (2.0 * across)).exp() / (TAU * across).sqrt()
    };
    (0..PLANES).map(plane).sum::<f64>() * diameter / PLANES as f64
}

impl Guard {
    /// From a sample of FBP's noise. It uses that up, and `blurred` as working space.
    pub fn new<B: Locals>(
        backend: &B,
        (grid, axes): (Shape, usize),
        [noise, blurred]: [&mut B::Buffer; 2],
    ) -> Result<Self> {
        let (across, slices) = (axes - 2, 0..grid[0]);
        let local_size = |noise: &B::Buffer, across: usize| mean_around(backend, (grid, across), noise, Size::Value);
        let sharp = local_size(noise, across)?;
        let before = slices.clone().map(|slice| FRAC_PI_2.sqrt() * central_mean(&sharp, slice)).collect();
        let mut level = None;
        let mut sizes = Vec::new();
        for step in BLURS {
            backend.blur(noise, [across * step, step], blurred);
            swap(noise, blurred);
            level = Some(level.map_or_else(|| local_size(noise, across), Ok)?);
            // Each slice alone, since the outer ones are noisier.
            sizes.push(local_size(noise, 0)?);
        }
        let level: Buffer = level.expect("there are blurs");
        let layer = sharp.values.len() / slices.len();
        let area = (grid[1] * grid[2]) as f64;
        let deviation = |(wider, variance): (&Buffer, f64), slice: usize| {
            // Student's correction, as a small slice holds few independent values.
            let doubt = 1.0 + f64::from(THRESHOLDS[1]).powi(2) / 4.0 * (2.0 * TAU * variance) / area;
            let cells = wider.values.iter().zip(&level.values).skip(slice * layer).take(layer);
            (doubt * FRAC_PI_2.sqrt() * mean(cells.filter(|cell| *cell.1 > 0.0).map(|(wider, level)| wider / level)))
                as f32
        };
        let deviations = sizes
            .iter()
            .zip(VARIANCES)
            .map(|size| slices.clone().map(|slice| deviation(size, slice)).collect())
            .collect();
        Ok(Self { grid, across, level, deviations, before })
    }

    /// Takes the noise for no less than the error with which voxels model this image, or that error would be put back too.
    pub fn allow_for_model<B: Locals>(&mut self, backend: &B, image: &B::Buffer) -> Result<()> {
        let sizes = mean_around(backend, (self.grid, self.across), image, Size::Value)?;
        self.level.values.iter_mut().zip(sizes.values).for_each(|(level, size)| *level = level.max(MODEL_ERROR * size));
        Ok(())
    }

    /// `difference` is FBP's image less this one, and `blurred` is working space.
    pub fn restore<B: Locals>(
        &self,
        backend: &B,
        image: &mut B::Buffer,
        [mut difference, mut blurred]: [B::Buffer; 2],
        bounds: [f32; 2],
    ) -> Result<()> {
        let mut noise = Buffer { shape: self.level.shape, values: Vec::new() };
        for (step, deviations) in BLURS.into_iter().zip(&self.deviations) {
            backend.blur(&difference, [self.across * step, step], &mut blurred);
            swap(&mut difference, &mut blurred);
            noise.values.clear();
            for (levels, deviation) in self.level.values.chunks(noise.shape[1] * noise.shape[2]).zip(deviations) {
                noise.values.extend(levels.iter().map(|level| deviation * level));
            }
            let rule = Outstanding { noise: &noise, thresholds: THRESHOLDS, border: (2 * step, AT_BORDER), bounds };
            backend.move_outstanding(&mut difference, rule, image)?;
        }
        Ok(())
    }

    /// The figures of each slice.
    pub fn noise(&self, after: Option<f64>) -> Vec<Noise> {
        let blurs = VARIANCES.map(|variance| [OWN_BLUR + variance, OWN_BLUR + self.across as f64 * variance]);
        let peaks = PORES.map(|diameter| blurs.map(|blur| peak(diameter, blur)));
        let of_slice = |(slice, &before): (usize, &f64)| {
            let least = f64::from(THRESHOLDS[1]) * central_mean(&self.level, slice);
            let faintest_pores = peaks.map(|peaks| {
                let needed =
                    peaks.iter().zip(&self.deviations).map(|(peak, each)| least * f64::from(each[slice]) / peak);
                needed.fold(f64::MAX, f64::min)
            });
            Noise { before, after: after.map(|share| share * before), faintest_pores }
        };
        self.before.iter().enumerate().map(of_slice).collect()
    }
}
