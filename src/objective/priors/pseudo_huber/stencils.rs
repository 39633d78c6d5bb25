//! The kernels that each backend gives the Pseudo-Huber penalty.

use crate::backend::Kernels;

#[derive(Clone, Copy)]
pub(super) struct Settings {
    pub lambda: f32,
    pub rho: f32,
    /// Whether all the axes share one square root.
    pub isotropic: bool,
    /// Whether D has differences between slices.
    pub across_slices: bool,
}

/// Steps towards argmin ½‖y − prox_input‖² + penalty(y) within the bounds, by Chambolle's iteration on its dual:
/// q ← (q + rate·Dy) / (1 + rate·√(ρ² + |Dy|²)/λ), where y = clip(prox_input − Dᵀq).
#[derive(Clone, Copy)]
pub(super) struct Denoising {
    pub penalty: Settings,
    pub bounds: [f32; 2],
    /// At least 1.
    pub steps: usize,
    pub rate: f32,
}

pub(super) trait Stencils: Kernels {
    /// Starts from `dual[0]` and leaves the new dual there. `dual[1]` is scratch.
    fn denoise(
        &self,
        settings: Denoising,
        prox_input: &Self::Buffer,
        dual: &mut [Vec<Self::Buffer>; 2],
        out: &mut Self::Buffer,
    );
    fn penalty_value(&self, penalty: Settings, y: &Self::Buffer) -> Self::Sum;
    /// The change, slope and curvature at y + α·d.
    fn penalty_line(&self, penalty: Settings, y: &Self::Buffer, alpha: f32, d: &Self::Buffer) -> Self::Sum;
    /// flux = λ·φ′(Dy), or λ·φ″(Dy)·Dv if `v` is given. `flux` has one buffer per axis, columns first.
    fn flux(&self, penalty: Settings, y: &Self::Buffer, v: Option<&Self::Buffer>, flux: &mut [Self::Buffer]);
    /// out += Dᵀ·flux.
    fn add_differences_transposed(&self, flux: &[Self::Buffer], out: &mut Self::Buffer);
}
