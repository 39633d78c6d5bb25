//! Between the image's spectrum and the views'.

use bytemuck::{Pod, Zeroable};

use super::transform::Scratch;
use crate::backend::fourier::kernel::{self, PLACE_BITS};
use crate::backend::fourier::{Lines, Spectrum};
use crate::backend::gpu::MOST_LOOP_TURNS;
use crate::backend::gpu::lane::Gpu;
use crate::backend::gpu::pieces::Span;
use crate::backend::gpu::shader::shaders;
use crate::base::error::Result;

/// In voxel-views: what a sample costs, and a value of the spectrum if there are as many lines as frequencies.
const SAMPLE_WORK: usize = 16;
const SPREAD_WORK: usize = 20;

shaders! {
    Sample = "fourier/sample" + "shared/each" + "fourier/shared/complex" + "fourier/shared/line" {}
    Unphase = "fourier/unphase" + "shared/each" + "fourier/shared/complex" + "fourier/shared/line" {}
    Spread = "fourier/spread" + "shared/each" + "fourier/shared/complex" + "fourier/shared/line" {
        some: [u32; 2], sectors: u32,
    }
}

/// `Line` of `line.wgsl`.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Line {
    step: [f32; 2],
    samples: u32,
    view: u32,
    turn: u32,
    blur: f32,
    direction: f32,
    scale: f32,
}

impl Line {
    /// From 0 to 1, as `sector` of `spread.wgsl` has it.
    fn direction(&self) -> f64 {
        let [x, y] = self.step.map(f64::from);
        0.5 + 0.5 * y / (x + y.abs())
    }
}

/// An angle in turns, as a whole number that wraps with it.
pub(super) fn fixed(turns: f64) -> u32 {
    (turns.rem_euclid(1.0) * 2f64.powi(32)).round() as u64 as u32
}

pub(super) struct Sampling {
    lines: wgpu::Buffer,
    taps: wgpu::Buffer,
    firsts: wgpu::Buffer,
    sectors: u32,
    /// All the lines pass the origin, whose thread may take this many.
    at_once: usize,
}

impl Sampling {
    pub fn new(gpu: &Gpu, spectrum: &Spectrum, lines: &Lines) -> Result<Self> {
        let places = f64::from(1 << PLACE_BITS);
        let describe = |(view, line): (u32, &crate::backend::fourier::Line)| Line {
            step: [1, 0].map(|axis| (line.step[axis] * spectrum.lengths[axis] as f64 * places) as f32),
            samples: line.samples as u32,
            view,
            turn: fixed(line.turn),
            blur: line.blur(),
            direction: line.direction,
            scale: lines.scale as f32,
        };
        let mut sorted: Vec<Line> = (0..).zip(&lines.each).map(describe).collect();
        sorted.sort_by(|a, b| a.direction().total_cmp(&b.direction()));
        let sectors = 8 * sorted.len() as u32;
        let first = |sector: u32| {
            sorted.partition_point(|line| line.direction() * f64::from(sectors) < f64::from(sector)) as u32
        };
        let shortest = sorted.iter().map(|line| line.step[0].max(line.step[1].abs())).fold(f32::MAX, f32::min);
        Ok(Self {
            lines: gpu.constants(&sorted)?,
            taps: gpu.constants(kernel::table())?,
            firsts: gpu.constants(&Vec::from_iter((0..sectors + 2).map(first)))?,
            sectors,
            at_once: (MOST_LOOP_TURNS / (3 + (4.1 * places as f32 / shortest) as usize)).max(1),
        })
    }

    pub fn sample<'a>(&self, scratch: &mut Scratch<'a>, spectrum: Span<'a>, shape: [usize; 2]) -> Span<'a> {
        let views = scratch.next(shape, 2);
        scratch.gpu.map(Sample {}, [views, spectrum], &[&self.lines, &self.taps], SAMPLE_WORK);
        views
    }

    pub fn spread<'a>(&self, scratch: &mut Scratch<'a>, views: Span<'a>, shape: [usize; 2]) -> Span<'a> {
        let (gpu, [samples, all, _]) = (scratch.gpu, views.part.shape.map(|length| length as usize));
        let (sorted, spectrum) = (scratch.next([all, samples], 2), scratch.next(shape, 2));
        gpu.map(Unphase {}, [sorted, views], &[&self.lines], SAMPLE_WORK / 4);
        for first in (0..all).step_by(self.at_once) {
            let lines = self.at_once.min(all - first);
            let shader = Spread { some: [first as u32, (first + lines) as u32], sectors: self.sectors };
            let work = SAMPLE_WORK / 4 + SPREAD_WORK * lines / shape[1];
            gpu.map(shader, [spectrum, sorted], &[&self.lines, &self.taps, &self.firsts], work);
        }
        spectrum
    }
}
