//! Times whole jobs on generated scans.

use std::f64::consts::PI;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::{Share, Timing};
use crate::base::array::Array;
use crate::base::choices::{Backend, BeamShape, InputKind, Solver};
use crate::base::error::Result;
use crate::base::observer::Observer;
use crate::base::profile::Profile;
use crate::geometry::{Shape, middle};
use crate::io::scan::Scan;
use crate::job::Job;
use crate::settings::options::{Angles, Options};

/// The views, rows and bins of a full-size parallel scan, and of a cone.
const FULL_SIZE: [Shape; 2] = [[1800, 2048, 2048], [1600, 2000, 2000]];
/// The bins of the scans that are timed. A cone has as many rows, and a parallel scan has this share of them, but no fewer than a slab.
pub(super) const WIDTHS: [&[usize]; 2] = [&[64, 128, 256, 512, 1024, 2048], &[48, 96, 192, 384, 768]];
const ROWS: (usize, usize) = (16, 32);
/// In widths of the detector.
const SOURCE_TO_AXIS: f64 = 2.0;
/// A body and its pores: x, y, z and the radius in half widths, and the attenuation across one.
const BALLS: [[f64; 5]; 4] = [
    [0.0, 0.03, 0.0, 0.85, 1.0],
    [0.4, -0.2, 0.0, 0.2, -0.8],
    [-0.3, 0.35, 0.1, 0.12, 0.6],
    [-0.1, -0.5, -0.05, 0.08, -1.0],
];
/// The width of the uniform noise on a line integral.
const NOISE: f32 = 0.15;

pub(super) struct Generated {
    is_cone: bool,
    data: Array,
}

impl Generated {
    /// Exact projections of balls, with noise.
    pub fn new(is_cone: bool, bins: usize) -> Result<Self> {
        let full = FULL_SIZE[usize::from(is_cone)];
        let (views, rows) = (bins * full[0] / full[2], if is_cone { bins } else { (bins / ROWS.0).max(ROWS.1) });
        let mut values = vec![0.0; views * rows * bins];
        values.par_chunks_mut(rows * bins).enumerate().for_each(|(view, frame)| {
            let mut random = rand_pcg::Pcg64::seed_from_u64(view as u64);
            let (sin, cos) = (if is_cone { 2.0 } else { 1.0 } * PI * view as f64 / views as f64).sin_cos();
            let nearness = if is_cone { 0.5 / SOURCE_TO_AXIS } else { 0.0 };
            for (at, value) in frame.iter_mut().enumerate() {
                let [u, v] = [(at % bins) as f64 - middle(bins), (at / bins) as f64 - middle(rows)]
                    .map(|offset| 2.0 * offset / bins as f64);
                let way = [u * nearness, 1.0, v * nearness];
                let chord = |[x, y, z, radius, density]: [f64; 5]| {
                    let to = [x * cos + y * sin - u, y * cos - x * sin, z - v];
                    let dot = |a: [f64; 3], b: [f64; 3]| a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
                    let missed = dot(to, to) - dot(to, way).powi(2) / dot(way, way);
                    2.0 * density * (radius * radius - missed).max(0.0).sqrt()
                };
                *value = BALLS.map(chord).iter().sum::<f64>() as f32 + NOISE * (random.random::<f32>() - 0.5);
            }
        });
        Ok(Self { is_cone, data: Array::new(&[views, rows, bins], values)? })
    }

    /// The seconds of the calibration with the choices, and of the tiles, and those of each kernel if they are `profiled`.
    fn run(&self, options: &Options, profiled: bool, observer: &dyn Observer) -> Result<([f64; 2], Profile)> {
        let mut options = options.clone();
        options.input_kind = InputKind::Attenuation;
        options.angles = Some(Angles::Range(0.0, if self.is_cone { 360.0 } else { 180.0 }));
        // These fits take as long on a small scan as on a large one, and would use up the time before the sizes could grow.
        options.set("center", "middle")?;
        ["align", "tilt", "slant", "beam-hardening", "metal"]
            .into_iter()
            .try_for_each(|fit| options.set(fit, "off"))?;
        if self.is_cone {
            let distance = SOURCE_TO_AXIS * self.data.shape()[2] as f64;
            options.geometry = BeamShape::Cone;
            (options.source_to_axis, options.source_to_detector) = (Some(distance), Some(distance));
        }
        let scan = Scan::from_array(self.data.clone());
        let started = Instant::now();
        let mut job = Job::new(scan, &options, observer)?;
        job.choose()?;
        let to_start = started.elapsed().as_secs_f64();
        let profile = if profiled { job.resources.engine.gpu.profile() } else { Profile::default() };
        job.run()?;
        Ok(([to_start, started.elapsed().as_secs_f64() - to_start], profile))
    }

    /// FBP and the default, on the CPU and, if there is one, on the `gpu`.
    pub fn time(&self, cpu: &Options, gpu: Option<&Options>, observer: &dyn Observer) -> Result<Vec<Timing>> {
        let (shape, full) = (self.data.shape3(), FULL_SIZE[usize::from(self.is_cone)]);
        // FDK's work goes with voxels times views, and that of the Fourier projector and the steps with voxels.
        let work = |[views, rows, bins]: Shape| (rows * bins * bins * if self.is_cone { views } else { 1 }) as f64;
        let mut timings = Vec::new();
        for solver in [Solver::Fbp, Solver::Auto] {
            for options in [cpu].into_iter().chain(gpu) {
                let options = &Options { solver, ..options.clone() };
                let [to_start, of_tiles] = self.run(options, false, observer)?.0;
                let is_profiled = options.backend == Backend::Gpu && solver == Solver::Auto;
                let ([_, whole], profile) =
                    if is_profiled { self.run(options, true, observer)? } else { Default::default() };
                timings.push(Timing {
                    beam: if self.is_cone { BeamShape::Cone } else { BeamShape::Parallel },
                    shape,
                    solver,
                    backend: options.backend,
                    seconds: to_start + of_tiles,
                    seconds_to_start: to_start,
                    full_size_shape: full,
                    full_size_hours: (to_start + of_tiles * work(full) / work(shape)) / 3600.0,
                    shares: profile
                        .seconds()
                        .into_iter()
                        .map(|(name, own)| Share { name, share: own / whole })
                        .collect(),
                });
            }
        }
        Ok(timings)
    }
}
