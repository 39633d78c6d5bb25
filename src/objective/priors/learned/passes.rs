//! The learned penalty along one line of the image.
//!
//! A voxel's arithmetic is one long chain with more values than there are registers. So a stretch of the line goes
//! through several short loops, in each of which the processor can overlap one vector with the next.

use std::ops::Range;

use super::stencils::Settings;
use super::tensor::{Tensor, Vectors, Voxels, logarithm};
use super::window::{Planes, STRETCH, Scatter, Window, inside, lines, places, unrolled};
use crate::backend::Totals;
use crate::backend::cpu::Buffer;
use crate::backend::cpu::simd::*;

/// How far what is sent back lags behind the line.
pub(super) const LAG: usize = 2;

/// Where a line's pulls are summed, and the start of each of the nine lines there.
pub(super) type Targets<'a> = (&'a mut [f32], [usize; 9]);

/// What is kept of a stretch from loop to loop.
#[derive(Default)]
pub(super) struct Passes {
    /// On the image, and on a direction.
    windows: [Window; 2],
    vectors: Planes<12>,
    matrices: Planes<9>,
    sent: Scatter,
    terms: Planes<2>,
}

#[inline(always)]
fn stretches(length: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(STRETCH).map(move |first| first..length.min(first + STRETCH))
}

impl Planes<12> {
    #[inline(always)]
    fn get<S: Simd>(&self, simd: S, at: usize) -> Vectors<S> {
        for_each!(vector => for_each!(axis => load(simd, &self.0[3 * vector + axis], at)))
    }

    #[inline(always)]
    fn set<S: Simd, const AXES: usize>(&mut self, at: usize, vectors: Vectors<S>) {
        unrolled!(vector < AXES + 1 => {
            unrolled!(axis < AXES => { store::<S>(vectors[vector][axis], &mut self.0[3 * vector + axis], at) });
        });
    }
}

impl Planes<9> {
    #[inline(always)]
    fn get<S: Simd>(&self, simd: S, at: usize) -> Tensor<S> {
        for_each!(i => for_each!(j => load(simd, &self.0[3 * i.max(j) + i.min(j)], at)))
    }

    #[inline(always)]
    fn set<S: Simd, const AXES: usize>(&mut self, at: usize, matrix: Tensor<S>) {
        unrolled!(entry < AXES * AXES => {
            let (i, j) = (entry / AXES, entry % AXES);
            if j <= i {
                store::<S>(matrix[i][j], &mut self.0[3 * i + j], at);
            }
        });
    }
}

impl Passes {
    /// Adds what a line gives to H(y)·v/λ. Without `v`, that is the gradient. `factors` on 1/ρ² start a voxel early.
    #[inline(always)]
    pub fn pull<S: Simd, const AXES: usize>(
        &mut self,
        simd: S,
        penalty: Settings,
        (y, v): (&Buffer, Option<&Buffer>),
        factors: Option<&[f32]>,
        line: [usize; 2],
        (ring, starts): Targets,
    ) {
        let Self { windows: [window, direction], vectors, matrices, sent, .. } = self;
        let (voxels, scale) = (Voxels::<S, AXES>::new(simd, penalty.weights), 1.0 / penalty.rho);
        for stretch in stretches(y.shape[2] + LAG + 1) {
            let length = stretch.len();
            window.take::<S, AXES>(simd, (y, scale), line, stretch.clone());
            for at in places::<S>(length) {
                vectors.set::<S, AXES>(at, voxels.vectors(&window.responses::<S, AXES>(simd, at)));
            }
            if let Some(factors) = factors.map(|factors| &factors[stretch.start..][..STRETCH]) {
                for at in places::<S>(length) {
                    matrices.set::<S, AXES>(at, voxels.scaled_tensor(&vectors.get(simd, at), load(simd, factors, at)));
                }
            } else {
                for at in places::<S>(length) {
                    matrices.set::<S, AXES>(at, voxels.tensor(&vectors.get(simd, at), 1.0));
                }
            }
            for at in places::<S>(length) {
                matrices.set::<S, AXES>(at, voxels.compliance(&matrices.get(simd, at)));
            }
            let mut window = &*window;
            if let Some(v) = v {
                direction.take::<S, AXES>(simd, (v, scale), line, stretch.clone());
                window = direction;
                for at in places::<S>(length) {
                    vectors.set::<S, AXES>(at, voxels.vectors(&window.responses::<S, AXES>(simd, at)));
                }
            }
            for at in places::<S>(length) {
                vectors.set::<S, AXES>(at, voxels.applied(&matrices.get(simd, at), &vectors.get(simd, at)));
            }
            sent.begin::<AXES>(stretch.start);
            unrolled!(k < lines(AXES) => {
                for at in places::<S>(length) {
                    sent.set::<S>(k, at, voxels.pulls(k, window.along(simd, k, at), &vectors.get(simd, at)));
                }
            });
            sent.clear_beyond::<AXES>(stretch.start, y.shape[2]);
            for at in places::<S>(length) {
                let sums = sent.sums::<S, AXES>(simd, at);
                unrolled!(k < lines(AXES) => { store::<S>(sums[k], &mut matrices.0[k], at) });
            }
            unrolled!(k < lines(AXES) => {
                let target = &mut ring[starts[k] + stretch.start..][..STRETCH];
                for at in places::<S>(length) {
                    store::<S>(load(simd, target, at) + load(simd, &matrices.0[k], at), target, at);
                }
            });
        }
    }

    /// Of a line, over λ·ρ.
    #[inline(always)]
    pub fn value<S: Simd, const AXES: usize>(
        &mut self,
        simd: S,
        penalty: Settings,
        y: &Buffer,
        line: [usize; 2],
    ) -> f64 {
        let Self { windows: [window, _], vectors, matrices, terms: Planes([squares, excesses]), .. } = self;
        let (voxels, mut sum) = (Voxels::<S, AXES>::new(simd, penalty.weights), splat(simd, 0.0));
        for stretch in stretches(y.shape[2] + 1) {
            let length = stretch.len();
            window.take::<S, AXES>(simd, (y, 1.0 / penalty.rho), line, stretch.clone());
            for at in places::<S>(length) {
                vectors.set::<S, AXES>(at, voxels.vectors(&window.responses::<S, AXES>(simd, at)));
            }
            for at in places::<S>(length) {
                let responses = window.responses::<S, AXES>(simd, at);
                store::<S>(voxels.squares(&responses, &responses), squares, at);
            }
            for at in places::<S>(length) {
                matrices.set::<S, AXES>(at, voxels.tensor(&vectors.get(simd, at), 0.0));
            }
            for at in places::<S>(length) {
                store::<S>(voxels.excess(matrices.get(simd, at)), excesses, at);
            }
            for at in places::<S>(length) {
                let excess = load(simd, excesses, at);
                let value = logarithm::<S>(excess + 1.0, excess) + load(simd, squares, at);
                sum = value.mul_add(inside(simd, stretch.start + at, y.shape[2]), sum);
            }
        }
        0.5 * total::<S>(sum)
    }

    /// The change, slope and curvature of a line at y + α·d, over λ·ρ.
    #[inline(always)]
    pub fn probe<S: Simd, const AXES: usize>(
        &mut self,
        simd: S,
        penalty: Settings,
        (y, alpha, d): (&Buffer, f32, &Buffer),
        line: [usize; 2],
    ) -> Totals {
        let (voxels, mut sums) = (Voxels::<S, AXES>::new(simd, penalty.weights), [splat(simd, 0.0); 3]);
        for stretch in stretches(y.shape[2] + 1) {
            for (window, image) in self.windows.iter_mut().zip([y, d]) {
                window.take::<S, AXES>(simd, (image, 1.0 / penalty.rho), line, stretch.clone());
            }
            for at in places::<S>(stretch.len()) {
                let [c, e] = for_each!(k => self.windows[k].responses::<S, AXES>(simd, at));
                let terms = voxels.line(&c, alpha, &e);
                sums = for_each!(k => terms[k].mul_add(inside(simd, stretch.start + at, y.shape[2]), sums[k]));
            }
        }
        for_each!(k => total::<S>(sums[k]))
    }
}
