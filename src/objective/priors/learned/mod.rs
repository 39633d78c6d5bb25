//! The learned penalty λ·ρ·R(y/ρ), where R sums ½·(log det(I + T) + Σ q·c²) over the voxels.
//!
//! The c are the responses of the 3 × 3 × 3 filters that are a sum, a difference or a second difference along each axis.
//! Learned weights mix them into a few vectors, whose outer products add up to the structure tensor T. The logarithm lets
//! go across an edge, whatever its direction, and goes on smoothing along it. A single slice has 3 × 3 filters of its own.

mod cpu;
#[cfg(feature = "gpu")]
mod gpu;
mod passes;
mod stencils;
pub(crate) mod steps;
mod tensor;
pub(super) mod weights;
mod window;

use stencils::{Descent, Settings, Stencils};

use super::interface::{Boxed, Definition, Prior, Purpose, Scales};
use crate::backend::cpu::Cpu;
#[cfg(feature = "gpu")]
use crate::backend::gpu::Gpu;
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;
use crate::objective::priors::Smooth;

/// The prox is inexact, but each call carries on from the last. Nesterov's own momentum overshoots, which the
/// primal–dual method's relaxation would amplify.
const USUAL: Effort = Effort { steps: 4, momentum: 0.6, length: 1.0 };
const MOST_STEPS: usize = 8;
/// These two steps damp every stiff mode, and turn none over.
const SHORT: Effort = Effort { steps: 2, momentum: 1.2, length: 1.3 };
/// The most that τ·λ/ρ may be. With a longer step the prox is too stiff for its steps, and not convex.
const LONGEST_STEP: f64 = 3.0;

#[derive(Clone, Copy)]
struct Effort {
    steps: usize,
    /// As a share of Nesterov's.
    momentum: f32,
    /// Of a step, as a share of what the greatest curvature allows.
    length: f32,
}

pub(super) struct Learned;

impl Definition for Learned {
    /// As on the GPU. The CPU keeps fewer.
    fn buffers(&self, _: &Geometry, purpose: Purpose) -> usize {
        3 + usize::from(purpose == Purpose::Prox)
    }

    fn coarsen(&self, penalty: Penalty) -> Penalty {
        Penalty { lambda: penalty.lambda / 2.0, rho: penalty.rho * 2.0, ..penalty }
    }

    fn scales(&self, penalty: Penalty) -> Scales {
        let (slope, smoothing) = (f64::from(penalty.lambda), f64::from(penalty.rho));
        Scales { slope, smoothing, longest_step: Some(LONGEST_STEP * smoothing / slope) }
    }

    fn on_cpu<'a>(
        &self,
        cpu: &'a Cpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Cpu>> {
        Ok(Box::new(State::new(cpu, penalty, geometry, purpose)?))
    }

    #[cfg(feature = "gpu")]
    fn on_gpu<'a>(
        &self,
        gpu: &'a Gpu,
        penalty: Penalty,
        geometry: &Geometry,
        purpose: Purpose,
    ) -> Result<Boxed<'a, Gpu>> {
        Ok(Box::new(State::new(gpu, penalty, geometry, purpose)?))
    }

    #[cfg(all(test, feature = "gpu"))]
    fn shaders(&self) -> &'static [crate::backend::gpu::shader::Listing] {
        gpu::SHADERS
    }
}

struct State<'a, B: Stencils> {
    backend: &'a B,
    settings: Settings,
    scratch: B::Scratch,
    /// Where the prox takes its next gradient. Between calls, its input less its result.
    ahead: Option<B::Buffer>,
    effort: Effort,
}

impl<'a, B: Stencils> State<'a, B> {
    fn new(backend: &'a B, penalty: Penalty, geometry: &Geometry, purpose: Purpose) -> Result<Self> {
        let settings =
            Settings { lambda: penalty.lambda, rho: penalty.rho, weights: weights::of(geometry.penalty_axes()) };
        Ok(Self {
            backend,
            settings,
            scratch: backend.scratch(settings, geometry.grid, purpose)?,
            ahead: (purpose == Purpose::Prox).then(|| backend.zeros(geometry.grid)).transpose()?,
            effort: USUAL,
        })
    }
}

/// Curvatures are those of the parabola that touches the penalty from above, since the true ones may be negative.
impl<B: Stencils> Smooth<B> for State<'_, B> {
    fn value(&self, y: &B::Buffer) -> B::Sum {
        self.backend.learned_value(self.settings, &self.scratch, y)
    }

    fn line(&self, y: &B::Buffer, alpha: f32, d: &B::Buffer) -> B::Sum {
        self.backend.learned_line(self.settings, &self.scratch, y, alpha, d)
    }

    fn add_gradient(&mut self, y: &B::Buffer, out: &mut B::Buffer) {
        self.backend.add_pull(self.settings, &mut self.scratch, y, None, out);
    }
}

impl<B: Stencils> Prior<B> for State<'_, B> {
    fn add_hessian_product(&mut self, y: &B::Buffer, v: &B::Buffer, out: &mut B::Buffer) {
        self.backend.add_pull(self.settings, &mut self.scratch, y, Some(v), out);
    }

    /// Projected gradient steps with momentum, for curvatures from 1 to that at a flat image.
    fn prox(&mut self, tau: f32, bounds: [f32; 2], input: &B::Buffer, out: &mut B::Buffer) {
        let Some(ahead) = &mut self.ahead else { return };
        let Settings { lambda, rho, weights } = self.settings;
        let curvature = 1.0 + tau * lambda / rho * weights.curvature;
        let momentum = self.effort.momentum * (1.0 - 2.0 / (curvature.sqrt() + 1.0));
        let curvature = 1.0 + (curvature - 1.0) / self.effort.length;
        let descent = Descent { step: 1.0 / curvature, momentum, bounds };
        let settings = Settings { lambda: lambda * tau / curvature, ..self.settings };
        // The last call's shift is right for smooth changes of the input, which the steps would be slowest to follow.
        self.backend.combine(out, 0.0, &[(1.0, input), (-1.0, ahead)]);
        self.backend.copy(out, ahead);
        for _ in 0..self.effort.steps {
            self.backend.descend(settings, &mut self.scratch, descent, input, [ahead, out]);
        }
        self.backend.combine(ahead, 0.0, &[(1.0, input), (-1.0, out)]);
    }

    fn shorten_prox(&mut self) {
        self.effort = SHORT;
    }

    fn refine_prox(&mut self) {
        self.effort = Effort { steps: (self.effort.steps + 1).min(MOST_STEPS), ..USUAL };
    }

    fn rescale(&mut self, factor: f32) {
        self.ahead.iter_mut().for_each(|shift| self.backend.combine(shift, factor, &[]));
    }

    fn warm_start(&mut self) -> Vec<&mut B::Buffer> {
        self.ahead.iter_mut().collect()
    }
}
