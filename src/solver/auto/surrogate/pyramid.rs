//! (I + τH)⁻¹ as a Laplacian pyramid within each slice, with a gain for each band and place.
//!
//! It costs a few passes over the image, and unlike an FFT it can follow the rays' weights.

use super::curvature::Curvature;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::base::statistics::median;
use crate::geometry::Shape;

struct Level<B: Kernels> {
    input: B::Buffer,
    scratch: B::Buffer,
    gains: B::Buffer,
}

pub(super) struct Pyramid<B: Kernels> {
    /// The gain of the finest band. It is the same everywhere, which saves most of the passes.
    pub finest: f32,
    /// From the first coarser grid on.
    levels: Vec<Level<B>>,
    fixed: B::Buffer,
}

fn halved([slices, rows, columns]: Shape) -> Shape {
    let half = |length: usize| if length >= 4 { length.div_ceil(2) } else { length };
    [slices, half(rows), half(columns)]
}

/// Brings values to another grid of the same hierarchy.
fn resampled<B: Kernels>(backend: &B, (values, from): (&[f32], Shape), to: Shape) -> Result<B::Buffer> {
    let towards = |own: Shape, other: Shape| -> Shape {
        std::array::from_fn(|axis| if own[axis] > other[axis] { own[axis].div_ceil(2) } else { own[axis] })
    };
    let mut out = backend.zeros(to)?;
    if from == to {
        backend.write(&mut out, values);
    } else if towards(to, from) != to {
        backend.prolong(&resampled(backend, (values, from), towards(to, from))?, &mut out);
    } else {
        let finer =
            std::iter::successors(Some(from), |&shape| Some(towards(shape, to))).take_while(|&shape| shape != to);
        backend.restrict(&resampled(backend, (values, from), finer.last().unwrap_or(from))?, &mut out);
    }
    Ok(out)
}

impl<B: Kernels> Pyramid<B> {
    pub fn new(backend: &B, curvature: &Curvature, tau: f64) -> Result<Self> {
        let (weights, mut levels) = (&curvature.weights, Vec::new());
        let gain = |level: usize, weight: f32| 1.0 / (1.0 + (tau * curvature.of_level(level)) as f32 * weight);
        let grids = std::iter::successors(Some(halved(curvature.grid)), |&grid| {
            Some(halved(grid)).filter(|&half| half != grid)
        });
        for (level, grid) in (1..).zip(grids) {
            let gains: Vec<f32> = weights.values.iter().map(|&weight| gain(level, weight)).collect();
            let gains = resampled(backend, (&gains, weights.shape), grid)?;
            levels.push(Level { input: backend.zeros(grid)?, scratch: backend.zeros(grid)?, gains });
        }
        Ok(Self {
            finest: gain(0, median(weights.values.iter().copied())),
            levels,
            fixed: backend.zeros(halved(curvature.grid))?,
        })
    }

    /// Sets the image that is taken off every input.
    pub fn fix(&mut self, backend: &B, image: &B::Buffer) {
        backend.restrict(image, &mut self.fixed);
    }

    /// Writes ((I + τH)⁻¹ − `finest`) times a sum of images. The sum is made on the coarser grid, where it costs less.
    pub fn beyond_finest(&mut self, backend: &B, [first, second]: [(f32, &B::Buffer); 2], out: &mut B::Buffer) {
        let Level { input, scratch, .. } = &mut self.levels[0];
        backend.restrict(first.1, input);
        backend.restrict(second.1, scratch);
        backend.combine(input, first.0, &[(second.0, scratch), (-1.0, &self.fixed)]);
        filter(backend, &mut self.levels, self.finest);
        backend.prolong(&self.levels[0].scratch, out);
    }
}

/// Filters the first level's input into its scratch, and takes off `finer` times the input.
fn filter<B: Kernels>(backend: &B, levels: &mut [Level<B>], finer: f32) {
    let Some((Level { input, scratch, gains }, coarser)) = levels.split_first_mut() else { return };
    match coarser.first_mut() {
        Some(next) => {
            backend.restrict(input, &mut next.input);
            backend.prolong(&next.input, scratch);
            backend.combine(scratch, -1.0, &[(1.0, input)]);
        }
        None => backend.copy(input, scratch),
    }
    backend.multiply(scratch, gains);
    if finer != 0.0 {
        backend.combine(scratch, 1.0, &[(-finer, input)]);
    }
    filter(backend, coarser, 0.0);
    if let Some(next) = coarser.first() {
        backend.prolong(&next.scratch, input);
        backend.combine(scratch, 1.0, &[(1.0, input)]);
    }
}
