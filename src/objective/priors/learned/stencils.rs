//! The kernels that each backend gives the learned penalty.

use super::weights::Weights;
use crate::backend::Kernels;
use crate::base::error::Result;
use crate::geometry::Shape;
use crate::objective::priors::Purpose;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub lambda: f32,
    pub rho: f32,
    pub weights: &'static Weights,
}

/// image ← clip(ahead − step·(ahead − input) − ∇g(ahead)), and then ahead ← image + momentum·(the image's change).
#[derive(Clone, Copy)]
pub(super) struct Descent {
    pub step: f32,
    pub momentum: f32,
    pub bounds: [f32; 2],
}

pub(super) trait Stencils: Kernels {
    type Scratch;

    fn scratch(&self, penalty: Settings, grid: Shape, purpose: Purpose) -> Result<Self::Scratch>;
    fn learned_value(&self, penalty: Settings, scratch: &Self::Scratch, y: &Self::Buffer) -> Self::Sum;
    /// The change, slope and curvature at y + α·d.
    fn learned_line(
        &self,
        penalty: Settings,
        scratch: &Self::Scratch,
        y: &Self::Buffer,
        alpha: f32,
        d: &Self::Buffer,
    ) -> Self::Sum;
    /// out += H(y)·v, where H is the Hessian of the parabola that touches g at y. Without `v`, H(y)·y = ∇g(y).
    fn add_pull(
        &self,
        penalty: Settings,
        scratch: &mut Self::Scratch,
        y: &Self::Buffer,
        v: Option<&Self::Buffer>,
        out: &mut Self::Buffer,
    );
    fn descend(
        &self,
        penalty: Settings,
        scratch: &mut Self::Scratch,
        descent: Descent,
        input: &Self::Buffer,
        ahead_and_image: [&mut Self::Buffer; 2],
    );
}
