//! A prior that the caller has written. It runs on the CPU.

use std::sync::Arc;

use super::interface::Smooth;
use crate::backend::cpu::{Buffer, Cpu};
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::backend::paged::Paged;
use crate::backend::{Kernels, Totals, Visitor};

/// A smooth penalty g of your own.
pub trait Prior: Send + Sync {
    /// Returns g at `image`, which has this `shape` as `[slice, row, column]`, and adds its gradient to `gradient`.
    ///
    /// The paper's cycle also asks on coarser grids. Their voxels are 2^`level` times as wide. Any convex g will do there,
    /// but the closer it is to the fine one, divided by the number of fine voxels in a coarse one, the better the steps.
    fn evaluate(&self, image: &[f32], shape: [usize; 3], level: usize, gradient: &mut [f32]) -> f64;
}

pub(super) struct Own {
    pub prior: Arc<dyn Prior>,
    pub level: usize,
}

impl Own {
    /// The value at y + α·d, and the slope along d.
    fn along(&self, y: &Buffer, alpha: f32, d: &Buffer) -> [f64; 2] {
        let point: Vec<f32> = y.values.iter().zip(&d.values).map(|(y, d)| y + alpha * d).collect();
        let mut gradient = vec![0.0; point.len()];
        let value = self.prior.evaluate(&point, y.shape, self.level, &mut gradient);
        [value, gradient.iter().zip(&d.values).map(|(&gradient, &d)| f64::from(gradient) * f64::from(d)).sum()]
    }
}

impl Smooth<Cpu> for Own {
    fn value(&self, y: &Buffer) -> Totals {
        [self.along(y, 0.0, y)[0], 0.0, 0.0]
    }

    fn line(&self, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        let [before, first_slope] = self.along(y, 0.0, d);
        let [value, slope] = self.along(y, alpha, d);
        // The mean curvature since y stands in for that at the point.
        [value - before, slope, if alpha == 0.0 { 0.0 } else { (slope - first_slope) / f64::from(alpha) }]
    }

    fn add_gradient(&mut self, y: &Buffer, out: &mut Buffer) {
        self.prior.evaluate(&y.values, y.shape, self.level, &mut out.values);
    }
}

impl<'a> Visitor<'a> for Own {
    type Output<B: Kernels> = Option<Box<dyn Smooth<B> + 'a>>;

    fn on_cpu(self, _: &'a Cpu) -> Self::Output<Cpu> {
        Some(Box::new(self))
    }

    fn on_paged(self, _: &'a Paged) -> Self::Output<Paged> {
        None
    }

    #[cfg(feature = "gpu")]
    fn on_gpu(self, _: &'a Gpu) -> Self::Output<Gpu> {
        None
    }
}
