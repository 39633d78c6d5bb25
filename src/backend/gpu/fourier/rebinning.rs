//! Between parallel rays and a fan's.

use std::f64::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::lines::fixed;
use crate::backend::fourier::Rebinning;
use crate::backend::gpu::lane::Gpu;
use crate::backend::gpu::pieces::Span;
use crate::backend::gpu::shader::shaders;
use crate::base::error::Result;
use crate::geometry::Geometry;

/// A ray's cost, in voxel-views.
const RAY_WORK: usize = 16;

shaders! {
    Rebin = "fourier/rebin" + "shared/each" + "fourier/shared/rebinning" {}
    RebinBack = "fourier/rebin_back" + "shared/each" + "fourier/shared/rebinning" { sector_bits: u32 }
}

/// `Bin` of `rebinning.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Bin {
    weights: [f32; 4],
    first: u32,
    turn: u32,
    unused: [u32; 2],
}

/// The tables of `rebin_back.wgsl`.
pub(super) struct Fan {
    bins: wgpu::Buffer,
    views: wgpu::Buffer,
    reaching: wgpu::Buffer,
    firsts: wgpu::Buffer,
    sector_bits: u32,
}

impl Fan {
    pub fn new(gpu: &Gpu, geometry: &Geometry, rebinning: &Rebinning) -> Result<Self> {
        let (width, mut bins) = (rebinning.parallel.bins, Vec::new());
        let mut reaching = vec![[u32::MAX, 0]; 2 * width];
        for (half, taps) in rebinning.taps.iter().enumerate() {
            for (number, (taps, turn)) in (0..).zip(taps.iter().zip(&rebinning.turns)) {
                bins.push(Bin {
                    weights: taps.weights,
                    first: taps.first as u32,
                    turn: fixed(turn / TAU),
                    unused: [0; 2],
                });
                for [first, end] in &mut reaching[half * width + taps.first..][..4] {
                    (*first, *end) = (number.min(*first), number + 1);
                }
            }
        }
        let mut views: Vec<[u32; 2]> =
            (0..).zip(&*geometry.trajectory.angles).map(|(view, angle)| [fixed(angle / TAU), view]).collect();
        views.sort_unstable();
        let sector_bits = 32 - (4 * rebinning.half_turn()).next_power_of_two().ilog2();
        let first = |sector: u64| {
            let (turns, angle) = (sector << sector_bits >> 32, (sector << sector_bits) as u32);
            (turns as usize * views.len() + views.partition_point(|view| view[0] < angle)) as u32
        };
        Ok(Self {
            bins: gpu.constants(&bins)?,
            reaching: gpu.constants(&reaching)?,
            firsts: gpu.constants(&Vec::from_iter((0..2 << (32 - sector_bits)).map(first)))?,
            views: gpu.constants(&views)?,
            sector_bits,
        })
    }

    pub fn forward(&self, gpu: &Gpu, parallel: Span, data: Span) {
        gpu.map(Rebin {}, [data, parallel], &[&self.bins, &self.views], RAY_WORK);
    }

    pub fn back<'a>(&self, gpu: &Gpu, data: Span, parallel: Span<'a>) -> Span<'a> {
        let tables = [&self.bins, &self.views, &self.reaching, &self.firsts];
        let work = RAY_WORK * data.values().div_ceil(parallel.values());
        gpu.map(RebinBack { sector_bits: self.sector_bits }, [parallel, data], &tables, work);
        parallel
    }
}
