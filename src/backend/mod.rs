//! Buffers and kernels. Everything above this module is written once, against [`Backend`].

pub(crate) mod cpu;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;

use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::model::geometry::{Geometry, Shape};
use crate::model::penalty::Penalty;

/// Stands for "no bound". WGSL may assume that infinities never occur.
pub(crate) const UNBOUNDED: f32 = 1e37;

/// The totals of one reduction.
pub(crate) type Totals = [f64; 3];

/// A box that the image must stay in.
pub(crate) enum Bounds<B: Backend> {
    Uniform([f32; 2]),
    PerVoxel([B::Buffer; 2]),
}

/// A data term with its measurements: Σ weightᵢ·h((Ay)ᵢ, dataᵢ).
pub(crate) struct Misfit<B: Backend> {
    pub term: DataTerm,
    /// Below this value of Ay the logarithmic terms continue as parabolas.
    pub floor: f32,
    pub data: B::Buffer,
    pub weights: B::Buffer,
}

/// Which derivative of the data term to write out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Derivative {
    First,
    Second,
}

/// A point on the projection arc.
pub(crate) struct ArcPoint<B: Backend> {
    /// clip(y + α·d).
    pub point: B::Buffer,
    /// `point` − y.
    pub step: B::Buffer,
    /// 0 where a bound stops the move, else 1.
    pub free: B::Buffer,
}

/// The data-sized state of the primal–dual method.
pub(crate) struct Rays<B: Backend> {
    /// A of the newest image, and of the relaxed one before it.
    pub fresh: B::Buffer,
    pub old: B::Buffer,
    /// The copy of Ay that the data term acts on, and the multiplier that ties the two.
    pub z: B::Buffer,
    pub p: B::Buffer,
    pub residual: B::Buffer,
}

/// A ray's step t is `per_weight` divided by its weight, but at most `most`.
#[derive(Clone, Copy)]
pub(crate) struct RayStep {
    pub per_weight: f32,
    pub most: f32,
}

/// Steps towards argmin ½‖y − prox_input‖² + penalty(y) within the bounds, by Chambolle's iteration on its dual:
/// q ← (q + rate·Dy) / (1 + rate·√(ρ² + |Dy|²)/λ), where y = clip(prox_input − Dᵀq).
#[derive(Clone, Copy)]
pub(crate) struct Denoising {
    pub penalty: Penalty,
    pub bounds: [f32; 2],
    /// At least 1.
    pub steps: usize,
    pub rate: f32,
}

/// The kernels that the solvers are made of. They may run later than they are called, so a failure shows at the next
/// [`Backend::read`] or [`Backend::download`].
pub(crate) trait Backend: Sized + 'static {
    type Buffer: Send;
    type Projector: Send;
    type Filter;
    /// A reduction that has been asked for but not read.
    type Sum: Copy + Default;

    /// Whether kernels run on a separate device, so that each read has a latency.
    const REMOTE: bool;

    fn zeros(&self, shape: Shape) -> Result<Self::Buffer>;
    fn write(&self, buffer: &mut Self::Buffer, values: &[f32]);
    fn download(&self, buffer: &Self::Buffer) -> Result<Vec<f32>>;
    /// Fetches any number of reductions in one round trip.
    fn read(&self, sums: &[Self::Sum], totals: &mut [Totals]) -> Result<()>;

    fn projector(&self, geometry: &Geometry) -> Result<Self::Projector>;
    /// data = A·image.
    fn forward(&self, projector: &mut Self::Projector, image: &Self::Buffer, data: &mut Self::Buffer);
    /// image = Aᵀ·data.
    fn back(&self, projector: &mut Self::Projector, data: &Self::Buffer, image: &mut Self::Buffer);

    /// The back projection of FBP. With a point source it interpolates the data, and weights them by nearness to it.
    fn back_filtered(&self, projector: &mut Self::Projector, data: &Self::Buffer, image: &mut Self::Buffer);

    /// A symmetric convolution along lines of `bins` values.
    fn filter(&self, bins: usize) -> Result<Self::Filter>;
    /// `taps[k]` is the weight at a distance of k bins.
    fn set_taps(&self, filter: &mut Self::Filter, taps: &[f32]);
    fn convolve(&self, filter: &Self::Filter, data: &Self::Buffer, out: &mut Self::Buffer);

    /// out = keep·out + Σ coefficient·buffer. With `keep` = 0 the old values are not read.
    fn combine(&self, out: &mut Self::Buffer, keep: f32, terms: &[(f32, &Self::Buffer)]);
    /// out = out·factors, element by element.
    fn multiply(&self, out: &mut Self::Buffer, factors: &Self::Buffer);
    /// The inner product of each pair, weighted by `mask`.
    fn dots(&self, pairs: &[[&Self::Buffer; 2]], mask: Option<&Self::Buffer>, sums: &mut [Self::Sum]);
    fn clip(&self, image: &mut Self::Buffer, bounds: &Bounds<Self>);
    fn arc(&self, y: &Self::Buffer, alpha: f32, d: &Self::Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>);

    fn misfit_value(&self, misfit: &Misfit<Self>, z: &Self::Buffer) -> Self::Sum;
    fn misfit_derivative(&self, misfit: &Misfit<Self>, order: Derivative, z: &Self::Buffer, out: &mut Self::Buffer);
    /// At z + α·dz: the change since z, summed ray by ray, and the slope and curvature along dz.
    fn misfit_line(&self, misfit: &Misfit<Self>, z: &Self::Buffer, alpha: f32, dz: &Self::Buffer) -> Self::Sum;

    /// With u the proximal point of t times the data term at z + t·p, sets the residual to
    /// (2·fresh − old) − (2u − z), and moves z towards u and old towards fresh, `relaxation` of the way.
    fn misfit_reflect(&self, misfit: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>);

    /// Starts from `dual[0]` and leaves the new dual there. `dual[1]` is scratch.
    fn denoise(
        &self,
        settings: Denoising,
        prox_input: &Self::Buffer,
        dual: &mut [Vec<Self::Buffer>; 2],
        out: &mut Self::Buffer,
    );
    fn penalty_value(&self, penalty: Penalty, y: &Self::Buffer) -> Self::Sum;
    /// As [`Backend::misfit_line`], at y + α·d.
    fn penalty_line(&self, penalty: Penalty, y: &Self::Buffer, alpha: f32, d: &Self::Buffer) -> Self::Sum;
    /// flux = λ·φ′(Dy), or λ·φ″(Dy)·Dv if `v` is given. `flux` has one buffer per axis, columns first.
    fn flux(&self, penalty: Penalty, y: &Self::Buffer, v: Option<&Self::Buffer>, flux: &mut [Self::Buffer]);
    /// out += Dᵀ·flux.
    fn add_differences_transposed(&self, flux: &[Self::Buffer], out: &mut Self::Buffer);

    /// coarse = R·fine.
    fn restrict(&self, fine: &Self::Buffer, coarse: &mut Self::Buffer);
    /// fine = P·coarse.
    fn prolong(&self, coarse: &Self::Buffer, fine: &mut Self::Buffer);
    /// The box of coarse steps s for which y + P·s stays within `bounds`.
    fn coarse_step_bounds(&self, y: &Self::Buffer, bounds: &Bounds<Self>, room: &mut [Self::Buffer; 2]);

    fn upload(&self, shape: Shape, values: &[f32]) -> Result<Self::Buffer> {
        let mut buffer = self.zeros(shape)?;
        self.write(&mut buffer, values);
        Ok(buffer)
    }

    fn copy(&self, from: &Self::Buffer, to: &mut Self::Buffer) {
        self.combine(to, 0.0, &[(1.0, from)]);
    }

    fn dot(&self, a: &Self::Buffer, b: &Self::Buffer) -> Self::Sum {
        let mut sum = [Self::Sum::default()];
        self.dots(&[[a, b]], None, &mut sum);
        sum[0]
    }

    /// The first total of each reduction.
    fn scalars<const N: usize>(&self, sums: [Self::Sum; N]) -> Result<[f64; N]> {
        let mut totals = [Totals::default(); N];
        self.read(&sums, &mut totals)?;
        Ok(totals.map(|total| total[0]))
    }

    /// One image-sized buffer per axis that has differences.
    fn field(&self, grid: Shape) -> Result<Vec<Self::Buffer>> {
        (0..if grid[0] > 1 { 3 } else { 2 }).map(|_| self.zeros(grid)).collect()
    }
}

impl<B: Backend> ArcPoint<B> {
    pub fn new(backend: &B, grid: Shape) -> Result<Self> {
        Ok(Self { point: backend.zeros(grid)?, step: backend.zeros(grid)?, free: backend.zeros(grid)? })
    }
}
