//! Exact scans of discs, which owe nothing to the projector, and a detector that counts their photons.

use rand::SeedableRng;
use rand_distr::{Distribution, Poisson};
use tomogrid::Array;

use crate::sandbox::Sandbox;

/// Each is x, y, radius and added attenuation, in voxels.
#[derive(Clone)]
pub struct Discs(pub Vec<[f64; 4]>);

pub const DARK: f64 = 100.0;

/// Equally spaced degrees, without the end.
pub fn turn(views: usize, end: f64) -> Vec<f64> {
    (0..views).map(|view| end * view as f64 / views as f64).collect()
}

impl Discs {
    /// A body with inclusions in a field of this radius. Its thickest ray is about 1.7 times `density`.
    pub fn body(radius: f64, density: f64) -> Self {
        let discs = [
            [-0.04, 0.06, 0.7, 1.0],
            [0.25, -0.2, 0.2, 0.8],
            [-0.3, 0.3, 0.15, -0.7],
            [0.2, 0.42, 0.08, 1.4],
            [-0.4, -0.25, 0.06, -1.0],
            [0.0, 0.05, 0.05, 1.0],
        ];
        Self(discs.map(|[x, y, r, value]| [x * radius, y * radius, r * radius, density * value / radius]).into())
    }

    /// Averaged over each pixel.
    pub fn image(&self, size: usize) -> Array {
        let place = |sample: usize| (sample as f64 + 0.5) / 4.0 - size as f64 / 2.0;
        let at =
            |x: f64, y: f64| self.0.iter().filter(|d| (x - d[0]).hypot(y - d[1]) < d[2]).map(|d| d[3]).sum::<f64>();
        let pixel =
            |k: usize| (0..16).map(|s| at(place(k % size * 4 + s % 4), -place(k / size * 4 + s / 4))).sum::<f64>();
        Array::new(&[size, size], (0..size * size).map(|k| pixel(k) as f32 / 16.0).collect()).unwrap()
    }

    /// Parallel line integrals, `[view, bin]`, averaged over each bin.
    pub fn sinogram(&self, degrees: &[f64], bins: usize, center: f64) -> Vec<f64> {
        let ray = |angle: f64, offset: f64| {
            let (sin, cos) = angle.to_radians().sin_cos();
            let chord = |&[x, y, r, value]: &[f64; 4]| {
                2.0 * value * (r * r - (offset - x * cos - y * sin).powi(2)).max(0.0).sqrt()
            };
            self.0.iter().map(chord).sum::<f64>()
        };
        let bin =
            |angle: f64, bin: usize| [-0.375, -0.125, 0.125, 0.375].map(|part| ray(angle, bin as f64 + part - center));
        degrees.iter().flat_map(|&angle| (0..bins).map(move |k| bin(angle, k).iter().sum::<f64>() / 4.0)).collect()
    }
}

/// A 16-bit scan, `[frame, row, bin]`, whose rows all see the same slice.
#[derive(Clone)]
pub struct Counts {
    pub rows: usize,
    pub bins: usize,
    pub data: Vec<f32>,
    pub flats: Vec<f32>,
    pub darks: Vec<f32>,
}

impl Counts {
    /// `beam` gives the photons at a view, row and bin. Its view is `None` for the ten flats.
    pub fn new(sinogram: &[f64], [rows, bins]: [usize; 2], beam: impl Fn(Option<usize>, usize, usize) -> f64) -> Self {
        let mut random = rand_pcg::Pcg64::seed_from_u64(3);
        let mut frames = |count: usize, photons: &dyn Fn(usize, usize, usize) -> f64| -> Vec<f32> {
            let means = (0..count * rows * bins).map(|at| photons(at / bins / rows, at / bins % rows, at % bins) + 4.0);
            means
                .map(|mean| (Poisson::new(mean).unwrap().sample(&mut random) + DARK - 4.0).min(65535.0) as f32)
                .collect()
        };
        let data = frames(sinogram.len() / bins, &|view, row, bin| {
            beam(Some(view), row, bin) * (-sinogram[view * bins + bin]).exp()
        });
        Self {
            rows,
            bins,
            data,
            flats: frames(10, &|_, row, bin| beam(None, row, bin)),
            darks: frames(10, &|_, _, _| 0.0),
        }
    }

    /// Writes the three files, and returns the arguments that read them.
    pub fn write(&self, sandbox: &Sandbox) -> &'static str {
        for (name, values) in [("counts.npy", &self.data), ("flats.npy", &self.flats), ("darks.npy", &self.darks)] {
            sandbox.write(name, &[values.len() / self.rows / self.bins, self.rows, self.bins], values.iter().copied());
        }
        "counts.npy --flat flats.npy --dark darks.npy"
    }
}

/// The relative error of the worst slice, inside the circle that every view sees.
pub fn error(found: &Array, truth: &Array) -> f64 {
    let size = truth.shape()[1];
    let centred = |index: usize| index as f64 - (size - 1) as f64 / 2.0;
    let inside = || (0..size * size).filter(|k| centred(k % size).hypot(centred(k / size)) < size as f64 / 2.0 - 1.0);
    let norm = |value: &dyn Fn(usize) -> f32| inside().map(|k| f64::from(value(k)).powi(2)).sum::<f64>().sqrt();
    assert_eq!(found.shape().last(), Some(&size));
    let errors = found.values().chunks(size * size).map(|slice| norm(&|k| slice[k] - truth.values()[k]));
    errors.fold(0.0, f64::max) / norm(&|k| truth.values()[k])
}
