//! Test objects. Each is a function on the cube [−1, 1]³, averaged over every voxel, so it is the same at any size.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use crate::base::array::Array;
use crate::base::choices::Phantom;
use crate::base::error::Result;
use crate::base::messages::Fault;

/// Value, semi-axes, centre in the middle plane, and turn in degrees.
pub(crate) type Ellipsoid = (f64, [f64; 3], [f64; 2], f64);

pub(crate) const SHEPP_LOGAN: [Ellipsoid; 10] = [
    (1.0, [0.69, 0.92, 0.81], [0.0, 0.0], 0.0),
    (-0.8, [0.6624, 0.874, 0.78], [0.0, -0.0184], 0.0),
    (-0.2, [0.11, 0.31, 0.22], [0.22, 0.0], -18.0),
    (-0.2, [0.16, 0.41, 0.28], [-0.22, 0.0], 18.0),
    (0.1, [0.21, 0.25, 0.41], [0.0, 0.35], 0.0),
    (0.1, [0.046, 0.046, 0.05], [0.0, 0.1], 0.0),
    (0.1, [0.046, 0.046, 0.05], [0.0, -0.1], 0.0),
    (0.1, [0.046, 0.023, 0.05], [-0.08, -0.605], 0.0),
    (0.1, [0.023, 0.023, 0.02], [0.0, -0.606], 0.0),
    (0.1, [0.023, 0.046, 0.02], [0.06, -0.605], 0.0),
];

/// Fills the samples of one line, given its y and z.
type Sampler = Box<dyn Fn([f64; 2], &mut [f32]) + Sync>;

fn ellipsoids(xs: Vec<f64>) -> Sampler {
    Box::new(move |[y, z], line| {
        line.fill(0.0);
        for (value, [a, b, c], [x0, y0], turn) in SHEPP_LOGAN {
            let ((sin, cos), y, room) = (turn.to_radians().sin_cos(), y - y0, 1.0 - (z / c).powi(2));
            for (sample, x) in line.iter_mut().zip(&xs) {
                let (u, v) = (((x - x0) * cos + y * sin) / a, (y * cos - (x - x0) * sin) / b);
                *sample += if u * u + v * v <= room { value as f32 } else { 0.0 };
            }
        }
    })
}

/// The trabeculae are where a sum of random waves of similar length is near zero.
fn bone(xs: Vec<f64>, seed: u64) -> Sampler {
    const WAVES: usize = 48;
    let mut generator = rand_pcg::Pcg64::seed_from_u64(seed);
    let mut random = || generator.random::<f64>();
    let waves: Vec<([f64; 3], Vec<[f32; 2]>)> = (0..WAVES)
        .map(|_| {
            let (size, turn, tilt) = (TAU * (5.0 + 4.0 * random()), TAU * random(), random() - 0.5);
            let along = xs.iter().map(|x| (size * turn.cos() * x).sin_cos()).map(|(sin, cos)| [sin as f32, cos as f32]);
            ([size * turn.sin(), size * tilt, TAU * random()], along.collect())
        })
        .collect();
    let bulges = [random() - 0.5, random() - 0.5];
    Box::new(move |[y, z], line| {
        line.fill(0.0);
        for ([ky, kz, phase], along) in &waves {
            let (sin, cos) = (ky * y + kz * z + phase).sin_cos();
            line.iter_mut().zip(along).for_each(|(sum, wave)| *sum += wave[0] * cos as f32 + wave[1] * sin as f32);
        }
        let thickness = 0.3 * (WAVES as f32 / 2.0).sqrt();
        for (sample, x) in line.iter_mut().zip(&xs) {
            let (u, v) = (x / 0.86, y / 0.78);
            let bulge = 0.2 * (bulges[0] * u * (u * u - 3.0 * v * v) + bulges[1] * v * (3.0 * u * u - v * v));
            let radius = (u * u + v * v + (z / 0.9).powi(6)).sqrt() + bulge / (1.0 + u * u + v * v);
            *sample = match radius {
                1.0.. => 0.0,
                0.9.. => 1.0,
                _ if sample.abs() < thickness => 0.8,
                _ => 0.1,
            };
        }
    })
}

/// A test object of `size`² pixels with values in [0, 1], or a volume if `slices` is given. Only the bone uses `seed`.
pub fn phantom(kind: Phantom, size: usize, slices: Option<usize>, seed: u64) -> Result<Array> {
    let depth = slices.unwrap_or(1);
    if size == 0 || depth == 0 || (size as f64).powi(2) * depth as f64 > 2f64.powi(32) {
        return Fault::PhantomSize { size, slices: depth }.raise();
    }
    let (across, through) = if depth > 1 { (2, 2) } else { (4, 1) };
    let position = |sample: usize, samples: usize| (2 * sample + 1) as f64 / samples as f64 - 1.0;
    let xs = (0..size * across).map(|sample| position(sample, size * across)).collect();
    let sampler = match kind {
        Phantom::SheppLogan => ellipsoids(xs),
        Phantom::Bone => bone(xs, seed),
    };
    let mut values = vec![0.0f32; depth * size * size];
    values.par_chunks_mut(size).enumerate().for_each(|(index, row)| {
        let mut line = vec![0.0; size * across];
        for sample in 0..across * through {
            let y = -position(index % size * across + sample % across, size * across);
            sampler([y, position(index / size * through + sample / across, depth * through)], &mut line);
            row.iter_mut().zip(line.chunks(across)).for_each(|(sum, samples)| *sum += samples.iter().sum::<f32>());
        }
        row.iter_mut().for_each(|sum| *sum = (*sum / (across * across * through) as f32).clamp(0.0, 1.0));
    });
    Array::new(&[depth, size, size][usize::from(slices.is_none())..], values)
}
