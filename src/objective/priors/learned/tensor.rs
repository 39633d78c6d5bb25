//! The learned penalty at one SIMD vector of voxels, given the filters' responses.

use super::weights::{MOST_FILTERS, Weights, vector_of};
use super::window::{Responses, lines, unrolled};
use crate::backend::cpu::simd::*;

/// One more than there are axes.
pub(super) type Vectors<S> = [[Vector<S>; 3]; 4];
/// Symmetric. Only the lower triangle is kept up.
pub(super) type Tensor<S> = [[Vector<S>; 3]; 3];

pub(super) struct Voxels<S: Simd, const AXES: usize> {
    zero: Vector<S>,
    filters: [[f32; 4]; MOST_FILTERS],
    isotropy: f32,
}

/// Repeats a block for every filter but the plain sum.
macro_rules! for_filters {
    ($filter:ident => $block:block) => {
        unrolled!(line < lines(AXES) => {
            for $filter in (3 * line).max(1)..3 * line + 3 $block
        })
    };
}

#[allow(clippy::needless_range_loop, reason = "the indices are those of the formulas")]
impl<S: Simd, const AXES: usize> Voxels<S, AXES> {
    #[inline(always)]
    pub fn new(simd: S, weights: &Weights) -> Self {
        let mut filters = [[0.0; 4]; MOST_FILTERS];
        filters[..weights.filters.len()].copy_from_slice(&weights.filters);
        Self { zero: splat(simd, 0.0), filters, isotropy: weights.isotropy }
    }

    #[inline(always)]
    pub fn vectors(&self, c: &Responses<S>) -> Vectors<S> {
        // Adding to −0 changes nothing, so the compiler drops it.
        let mut vectors = [[-self.zero; 3]; 4];
        for_filters!(filter => {
            for axis in 0..AXES {
                if let Some(vector) = vector_of(filter, axis) {
                    vectors[vector][axis] = c[filter].mul_add(self.filters[filter][axis], vectors[vector][axis]);
                }
            }
        });
        vectors
    }

    /// Σ q·a·b.
    #[inline(always)]
    pub fn squares(&self, a: &Responses<S>, b: &Responses<S>) -> Vector<S> {
        let mut sums = [self.zero; 3];
        for_filters!(filter => {
            sums[filter % 3] = (a[filter] * self.filters[filter][3]).mul_add(b[filter], sums[filter % 3]);
        });
        sums[0] + sums[1] + sums[2]
    }

    /// Adds `shift`, and the isotropic share of the trace, along every direction.
    #[inline(always)]
    fn lifted(&self, mut tensor: Tensor<S>, shift: f32) -> Tensor<S> {
        let trace = if AXES == 3 { tensor[0][0] + tensor[1][1] + tensor[2][2] } else { tensor[0][0] + tensor[1][1] };
        let lift = trace.mul_add(self.isotropy, shift);
        unrolled!(i < AXES => { tensor[i][i] += lift });
        tensor
    }

    /// Σ a·bᵀ.
    #[inline(always)]
    fn products(&self, a: &Vectors<S>, b: &Vectors<S>) -> Tensor<S> {
        let mut tensor = [[-self.zero; 3]; 3];
        unrolled!(entry < AXES * AXES => {
            let (i, j) = (entry / AXES, entry % AXES);
            for vector in 0..=AXES {
                tensor[i][j] = a[vector][i].mul_add(b[vector][j], tensor[i][j]);
            }
        });
        tensor
    }

    /// The structure tensor, plus `shift` along every direction.
    #[inline(always)]
    pub fn tensor(&self, vectors: &Vectors<S>, shift: f32) -> Tensor<S> {
        self.lifted(self.products(vectors, vectors), shift)
    }

    /// The same times `factor`, with a shift of 1.
    #[inline(always)]
    pub fn scaled_tensor(&self, vectors: &Vectors<S>, factor: Vector<S>) -> Tensor<S> {
        let products = self.products(vectors, vectors);
        self.lifted(for_each!(i => for_each!(j => products[i][j] * factor)), 1.0)
    }

    /// The matrix that takes each vector to the penalty's derivative by it, from the tensor with a shift of 1. By
    /// elimination, since cofactors would cancel at a strong edge.
    #[inline(always)]
    pub fn compliance(&self, g: &Tensor<S>) -> Tensor<S> {
        let one = self.zero + 1.0;
        let first = one / g[0][0];
        let (l10, l20) = (-g[1][0] * first, -g[2][0] * first);
        let second = one / l10.mul_add(g[1][0], g[1][1]);
        let mut k = [[self.zero; 3]; 3];
        (k[1][1], k[1][0]) = (second, l10 * second);
        k[0][0] = l10.mul_add(k[1][0], first);
        if AXES == 3 {
            let rest = l20.mul_add(g[1][0], g[2][1]);
            let l21 = -rest * second;
            let (third, m20) = (one / l21.mul_add(rest, l20.mul_add(g[2][0], g[2][2])), l10.mul_add(l21, l20));
            k[2] = [m20 * third, l21 * third, third];
            (k[1][1], k[1][0]) = (l21.mul_add(k[2][1], k[1][1]), l21.mul_add(k[2][0], k[1][0]));
            k[0][0] = m20.mul_add(k[2][0], k[0][0]);
        }
        self.lifted(k, 0.0)
    }

    #[inline(always)]
    pub fn applied(&self, matrix: &Tensor<S>, vectors: &Vectors<S>) -> Vectors<S> {
        let mut out = [[self.zero; 3]; 4];
        unrolled!(vector < AXES + 1 => {
            for i in 0..AXES {
                let mut sum = matrix[i][0] * vectors[vector][0];
                for j in 1..AXES {
                    sum = matrix[i.max(j)][i.min(j)].mul_add(vectors[vector][j], sum);
                }
                out[vector][i] = sum;
            }
        });
        out
    }

    #[inline(always)]
    fn inner(&self, a: &Vectors<S>, b: &Vectors<S>) -> Vector<S> {
        let products = self.products(a, b);
        products[0][0] + products[1][1] + products[2][2]
    }

    /// log(det `after` / det `before`). Their difference is eliminated along with them, so a small one keeps its digits.
    #[inline(always)]
    fn log_ratio(&self, mut before: Tensor<S>, mut after: Tensor<S>, mut difference: Tensor<S>) -> Vector<S> {
        let (one, mut ratio, mut excess) = (self.zero + 1.0, self.zero + 1.0, self.zero);
        unrolled!(k < AXES => {
            let [old, new] = [one / before[k][k], one / after[k][k]];
            (ratio, excess) = (ratio * after[k][k] * old, (difference[k][k] * old).mul_add(excess + 1.0, excess));
            for i in k + 1..AXES {
                for j in k + 1..i + 1 {
                    let (left, right) = (before[i][k] * old, after[j][k] * new);
                    difference[i][j] -= difference[i][k] * right + left * (difference[j][k] - right * difference[k][k]);
                    before[i][j] -= left * before[j][k];
                    after[i][j] -= after[i][k] * right;
                }
            }
        });
        logarithm::<S>(ratio, excess)
    }

    /// det(I + `tensor`) − 1.
    #[inline(always)]
    pub fn excess(&self, mut tensor: Tensor<S>) -> Vector<S> {
        let mut excess = self.zero;
        unrolled!(k < AXES => {
            let inverse = (self.zero + 1.0) / (tensor[k][k] + 1.0);
            excess = tensor[k][k].mul_add(excess + 1.0, excess);
            for i in k + 1..AXES {
                for j in k + 1..i + 1 {
                    tensor[i][j] -= tensor[i][k] * inverse * tensor[j][k];
                }
            }
        });
        excess
    }

    /// The change, slope and curvature at c + α·e.
    #[inline(always)]
    pub fn line(&self, c: &Responses<S>, alpha: f32, e: &Responses<S>) -> [Vector<S>; 3] {
        let (from, along) = (self.vectors(c), self.vectors(e));
        let to: Vectors<S> = for_each!(k => for_each!(i => along[k][i].mul_add(alpha, from[k][i])));
        let middle: Vectors<S> = for_each!(k => for_each!(i => (from[k][i] + to[k][i]) * (0.5 * alpha)));
        let (before, after) = (self.tensor(&from, 1.0), self.tensor(&to, 1.0));
        let (half, pulled) = (self.products(&middle, &along), self.applied(&self.compliance(&after), &along));
        let difference = self.lifted(for_each!(i => for_each!(j => half[i][j] + half[j][i])), 0.0);
        let (slope, curvature) = (self.squares(c, e), self.squares(e, e));
        [
            self.log_ratio(before, after, difference) * 0.5 + curvature.mul_add(0.5 * alpha, slope) * alpha,
            self.inner(&pulled, &to) + curvature.mul_add(alpha, slope),
            self.inner(&pulled, &along) + curvature,
        ]
    }

    /// The derivative by each of a line's three filters, from their responses and the derivatives by the vectors.
    #[inline(always)]
    pub fn pulls(&self, line: usize, responses: [Vector<S>; 3], pulled: &Vectors<S>) -> [Vector<S>; 3] {
        for_each!(order => {
            let filter = 3 * line + order;
            let mut pull = -self.zero;
            for axis in 0..AXES {
                if let Some(vector) = vector_of(filter, axis) {
                    pull = pulled[vector][axis].mul_add(self.filters[filter][axis], pull);
                }
            }
            responses[order].mul_add(self.filters[filter][3], pull)
        })
    }
}

/// log x, given also x − 1, which has more digits if it is small.
#[inline(always)]
pub(super) fn logarithm<S: Simd>(x: Vector<S>, excess: Vector<S>) -> Vector<S> {
    let bits: S::i32s = x.max(1e-37).min(1e37).bitcast();
    let exponent = (bits - std::f32::consts::FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let (mantissa, exponent): (Vector<S>, Vector<S>) = ((bits - (exponent << 23)).bitcast(), exponent.to_float());
    let excess = exponent.simd_eq(0.0).select(excess, mantissa - 1.0);
    let s = excess / (excess + 2.0);
    let q = s * s;
    let series = q.mul_add(q.mul_add(q.mul_add(q.mul_add(2.0 / 9.0, 2.0 / 7.0), 2.0 / 5.0), 2.0 / 3.0), 2.0);
    exponent.mul_add(std::f32::consts::LN_2, s * series)
}
