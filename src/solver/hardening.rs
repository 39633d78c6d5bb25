//! Finds how much a beam hardens, from the cupping of uniform regions.
//!
//! Line integrals p become p + X·p². FBP is linear, so the image is f + X·g, where f and g are the FBP of p and of p². X
//! is the value with which that has no part, within any smooth region, in the cup that a uniform object of the same
//! outline would show. That cup is free of noise, which f and g share and which would bias a plain fit.

use super::fbp::filtered_back_projection;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Projection};
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::base::statistics::{mean, median, quantile};
use crate::geometry::{Beam, Geometry, middle};
use crate::model::problem::Problem;
use crate::objective::operator::Meter;

/// About how wide the images are, and from how many views.
const WIDTH: usize = 80;
const VIEWS: usize = 160;
/// A step from voxel to voxel by this share of the object's value is an edge, unless noise or texture makes such steps.
const EDGE: f32 = 0.05;
/// The voxels around an edge that FBP blurs it into.
const BLURRED: isize = 2;
/// The error is judged by leaving out each of this many by this many tiles in turn.
const TILES: usize = 5;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hardening {
    /// X, and its standard error.
    pub strength: f64,
    pub error: f64,
    /// By what share the middle is darker than the rim, if nothing is done.
    pub cupping: f64,
}

/// The scan with fewer views, and bins merged by this factor.
fn shrunk(geometry: &Geometry, stride: usize, factor: usize) -> Geometry {
    let (scale, width) = (factor as f64, geometry.grid[2] / factor);
    let beam = |beam: Beam| Beam {
        source_to_axis: beam.source_to_axis / scale,
        source_to_detector: beam.source_to_detector / scale,
        ..beam
    };
    Geometry {
        grid: [1, width, width],
        bins: geometry.bins / factor,
        ..geometry
            .with_views((0..geometry.views()).step_by(stride))
            .with_center((geometry.trajectory.center - middle(factor)) / scale)
            .with_beam(geometry.trajectory.beam.map(beam))
            .with_fourier(false)
    }
}

/// The voxels of each smooth region of the object, and the object as ones among zeros.
fn regions(image: &[f32], width: usize) -> (Vec<Vec<usize>>, Vec<f32>) {
    let in_field = |at: usize| {
        ((at / width) as f64 - middle(width)).hypot((at % width) as f64 - middle(width)) < middle(width) - 1.0
    };
    let field = || (0..image.len()).filter(|&at| in_field(at));
    let average = mean(field().map(|at| image[at].max(0.0))) as f32;
    let level = median(field().map(|at| image[at]).filter(|&value| value > 0.5 * average));
    let is_object = |at: usize| in_field(at) && image[at] > 0.4 * level;
    let step = |at: usize| 0.5 * (image[at + 1] - image[at - 1]).hypot(image[at + width] - image[at - width]);
    let limit = (EDGE * level).max(3.0 * median(field().filter(|&at| is_object(at)).map(step)));
    let is_smooth: Vec<bool> = (0..image.len()).map(|at| is_object(at) && step(at) < limit).collect();
    let is_clear = |at: usize| {
        let around = (-BLURRED..=BLURRED).flat_map(|down| (-BLURRED..=BLURRED).map(move |across| (down, across)));
        let mut around = around.filter(|(down, across)| down.abs() + across.abs() <= BLURRED);
        around
            .all(|(down, across)| is_smooth.get(at.wrapping_add_signed(down * width as isize + across)) == Some(&true))
    };
    let (mut open, mut regions) = ((0..image.len()).map(is_clear).collect::<Vec<bool>>(), Vec::new());
    while let Some(seed) = open.iter().position(|&open| open) {
        let (mut region, mut done) = (vec![seed], 0);
        open[seed] = false;
        while let Some(&at) = region.get(done) {
            region.extend(
                [at - 1, at + 1, at - width, at + width].into_iter().filter(|&next| std::mem::take(&mut open[next])),
            );
            done += 1;
        }
        regions.push(region);
    }
    (regions, (0..image.len()).map(|at| f32::from(is_object(at))).collect())
}

/// From the line integrals of some slices, each of which has this `geometry`. `None` if they show no uniform region.
pub(crate) fn find_hardening(geometry: &Geometry, slices: &[&[f32]]) -> Result<Option<Hardening>> {
    let (cpu, stride) = (Cpu::serial(), (geometry.views() / VIEWS).max(1));
    let factor = (geometry.grid[2].min(geometry.bins) / WIDTH).max(1);
    let small = shrunk(geometry, stride, factor);
    let (width, mut projector) = (small.grid[2], cpu.projector(&small)?);
    let fbp = |data: Vec<f32>| {
        filtered_back_projection(&cpu, &Problem::new(small.clone(), data), Filter::Hann, &Meter::new(&small))
            .map(|image| image.values)
    };
    // For each tile, the cup's product with f, with g and with itself.
    let (mut tiles, mut depths, mut values) = ([[0.0; 3]; TILES * TILES], Vec::new(), Vec::new());
    for slice in slices.iter().filter(|_| width >= 16) {
        let merged = |of: fn(f32) -> f32| {
            let groups = slice.chunks(geometry.bins).step_by(stride).flat_map(|view| view.chunks_exact(factor));
            groups.map(|group| group.iter().map(|&value| of(value)).sum::<f32>() / factor as f32).collect()
        };
        let (f, g) = (fbp(merged(|value| value))?, fbp(merged(|value| value.max(0.0).powi(2)))?);
        let ((regions, outline), mut lengths) = (regions(&f, width), cpu.zeros(small.data_shape())?);
        cpu.forward(&mut projector, &cpu.adopt(small.grid, outline)?, &mut lengths);
        let cup = fbp(lengths.values.iter().map(|length| length * length).collect())?;
        for region in regions {
            let means = [&f, &g, &cup].map(|image| mean(region.iter().map(|&at| image[at])));
            for at in region {
                let parts: [f64; 3] = std::array::from_fn(|k| f64::from([&f, &g, &cup][k][at]) - means[k]);
                let tile = &mut tiles[at / width * TILES / width * TILES + at % width * TILES / width];
                tile.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part * parts[2]);
                depths.push(parts[2] as f32);
                values.push(f[at]);
            }
        }
    }
    let [with_f, with_g, with_itself] = [0, 1, 2].map(|k| tiles.iter().map(|tile| tile[k]).sum::<f64>());
    let strength = -with_f / with_g;
    let without = |tile: &[f64; 3]| -(with_f - tile[0]) / (with_g - tile[1]) - strength;
    let error = tiles.iter().map(|tile| without(tile).powi(2)).sum::<f64>().sqrt();
    let depth = quantile(depths.iter().copied(), 0.99) - quantile(depths.iter().copied(), 0.01);
    let cupping = -with_f / with_itself * f64::from(depth) / f64::from(quantile(values, 0.9));
    let is_shown = depths.len() >= width * width / 50 && with_g > 0.0 && (error + cupping).is_finite();
    Ok(is_shown.then_some(Hardening { strength, error, cupping }))
}
