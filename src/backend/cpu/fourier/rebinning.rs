//! Between parallel rays and a fan's.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use fearless_simd::{dispatch, f32x4};

use super::Projector;
use crate::backend::cpu::Cpu;
use crate::backend::cpu::buffers::zeroed;
use crate::backend::cpu::simd::*;
use crate::backend::fourier::{KEYS, Rebinning, Taps};
use crate::base::error::Result;
use crate::geometry::{Beam, Geometry};

/// The parallel views that one piece of the back projection sums.
const PIECE: usize = 128;

pub(crate) struct Rebinned {
    parallel: Projector,
    rays: Rays,
    /// `[view, bin]`, from one view before the half turn to two after it.
    sinogram: Vec<f32>,
}

/// Where the fan's rays lie among the parallel ones. Angles are in steps between parallel views.
struct Rays {
    half_turn: usize,
    parallel_bins: usize,
    views: Vec<f64>,
    /// Of each bin's ray from the central one. They fall.
    turns: Vec<f64>,
    /// For each bin, in an even half turn and, mirrored, in an odd one.
    taps: [Vec<Taps>; 2],
}

/// Keys's cubic interpolation at this share of the way from the second of four samples to the third.
#[inline(always)]
fn cubic<S: Simd>(simd: S, share: f32) -> f32x4<S> {
    let [a, b, c, d] = for_each!(power => f32x4::from_slice(simd, &KEYS[power]));
    a.mul_add(share, b).mul_add(share, c).mul_add(share, d)
}

impl Rebinned {
    pub fn new(geometry: &Geometry, beam: Beam) -> Result<Self> {
        let rebinning = Rebinning::new(geometry, beam);
        let (half_turn, Rebinning { parallel, turns, taps }) = (rebinning.half_turn(), rebinning);
        let rays = Rays {
            half_turn,
            parallel_bins: parallel.bins,
            views: geometry
                .trajectory
                .angles
                .iter()
                .map(|angle| angle.rem_euclid(TAU) / PI * half_turn as f64)
                .collect(),
            turns: turns.iter().map(|turn| turn / PI * half_turn as f64).collect(),
            taps,
        };
        Ok(Self { sinogram: zeroed(parallel.views() * parallel.bins)?, parallel: Projector::new(&parallel)?, rays })
    }

    pub fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        self.parallel.forward(cpu, image, &mut self.sinogram);
        let (rays, sinogram) = (&self.rays, &self.sinogram);
        cpu.split([data], rays.turns.len(), 16, &|first, [data]| {
            for (view, out) in (first..).zip(data.chunks_mut(rays.turns.len())) {
                dispatch!(cpu.level, simd => rays.within(view, 0..rays.half_turn, #[inline(always)] |bin, row, share, taps| {
                    let (weights, mut sum) = (cubic(simd, share), f32x4::splat(simd, 0.0));
                    for tap in 0..4 {
                        let line = &sinogram[(row + tap) * rays.parallel_bins + taps.first..][..4];
                        sum = f32x4::from_slice(simd, line).mul_add(weights[tap], sum);
                    }
                    let sum = sum * f32x4::from_slice(simd, &taps.weights);
                    out[bin] = (sum[0] + sum[2]) + (sum[1] + sum[3]);
                }));
            }
        });
    }

    pub fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let (rays, width) = (&self.rays, self.rays.parallel_bins);
        cpu.split([&mut self.sinogram], width, PIECE, &|first, [sinogram]| {
            sinogram.fill(0.0);
            let own = first..first + sinogram.len() / width;
            for (view, values) in data.chunks(rays.turns.len()).enumerate() {
                let rows = first.saturating_sub(3)..own.end.min(rays.half_turn);
                dispatch!(cpu.level, simd => rays.within(view, rows, #[inline(always)] |bin, row, share, taps| {
                    let (weights, pulls) = (cubic(simd, share), f32x4::from_slice(simd, &taps.weights) * values[bin]);
                    for tap in (0..4).filter(|tap| own.contains(&(row + tap))) {
                        let line = &mut sinogram[(row + tap - first) * width + taps.first..][..4];
                        pulls.mul_add(weights[tap], f32x4::from_slice(simd, line)).store_slice(line);
                    }
                }));
            }
        });
        self.parallel.back(cpu, &self.sinogram, image);
    }
}

impl Rays {
    /// Calls `ray` for each bin of a view whose first parallel view is among `rows`, with that view, the share of the way
    /// from the second to the third, and the taps along them.
    #[inline(always)]
    fn within(&self, view: usize, rows: Range<usize>, mut ray: impl FnMut(usize, usize, f32, &Taps)) {
        let angle = |turn: f64| self.views[view] + turn + self.half_turn as f64;
        for half in 0..4 {
            let start = half * self.half_turn;
            let [first, end] = [rows.end, rows.start]
                .map(|row| self.turns.partition_point(|&turn| angle(turn) >= (start + row) as f64));
            for bin in first..end {
                let place = angle(self.turns[bin]);
                let whole = place as i32;
                ray(bin, whole as usize - start, (place - f64::from(whole)) as f32, &self.taps[1 - half % 2][bin]);
            }
        }
    }
}
