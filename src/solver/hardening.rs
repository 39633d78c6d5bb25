//! Measures the cupping of uniform regions, and the change of the line integrals that would flatten them.
//!
//! FBP is linear, so adding X·g(p) to the line integrals p adds X times FBP of g(p) to the image. X is the value with which that
//! has no part, within any smooth region, in the cup that a uniform object of the same outline would show. That cup is free of
//! noise and texture, which would bias a plain fit.

use std::array::from_fn;

use super::fbp::on_cpu as fbp;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Projection};
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::base::small_matrix::solve;
use crate::base::statistics::{mean, median, quantile};
use crate::geometry::{Beam, Geometry, middle};

type Map<'a> = &'a dyn Fn(f32) -> f32;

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
pub(crate) struct Cupping {
    /// The X with which p + X·p² is flat, and its standard error.
    pub strength: f64,
    pub error: f64,
    /// By what share the middle is darker than the rim, if nothing is done.
    pub share: f64,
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

/// Sums over the smooth regions of one slice.
struct Sums<const N: usize> {
    /// For each tile and each cup, its products with the image, and with each term's.
    tiles: Vec<[(f64, [f64; N]); N]>,
    /// How much deeper the first cup makes the middle, for each unit of its product with the image, as a share of the value.
    depth: f64,
}

/// `base` is applied to the line integrals first, and the `terms` are added to that. `None` if no region is uniform.
fn sums<const N: usize>(geometry: &Geometry, slice: &[f32], base: Map, terms: [Map; N]) -> Result<Option<Sums<N>>> {
    let (cpu, stride) = (Cpu::serial(), (geometry.views() / VIEWS).max(1));
    let factor = (geometry.grid[2].min(geometry.bins) / WIDTH).max(1);
    let small = shrunk(geometry, stride, factor);
    let width = small.grid[2];
    if width < 16 {
        return Ok(None);
    }
    let image_of = |map: &Map| {
        let groups = slice.chunks(geometry.bins).step_by(stride).flat_map(|view| view.chunks_exact(factor));
        fbp(
            &small,
            groups.map(|group| group.iter().map(|&value| map(value)).sum::<f32>() / factor as f32).collect(),
            Filter::Hann,
        )
    };
    let (image, mut lengths) = (image_of(&base)?, cpu.zeros(small.data_shape())?);
    let (regions, outline) = regions(&image, width);
    cpu.forward(&mut cpu.projector(&small)?, &cpu.adopt(small.grid, outline)?, &mut lengths);
    let scale = quantile(slice.iter().step_by(slice.len() >> 14 | 1).copied(), 0.99)
        / quantile(lengths.values.iter().copied(), 0.99);
    let cup_of =
        |map: &Map| fbp(&small, lengths.values.iter().map(|length| map(scale * length)).collect(), Filter::Hann);
    let images =
        terms.iter().map(image_of).chain(terms.iter().map(cup_of)).chain([Ok(image)]).collect::<Result<Vec<_>>>()?;

    let (mut tiles, mut depths, mut values) = (vec![[(0.0, [0.0; N]); N]; TILES * TILES], Vec::new(), Vec::new());
    for region in regions {
        let means = Vec::from_iter(images.iter().map(|image| mean(region.iter().map(|&at| image[at]))));
        for at in region {
            let part = |k: usize| f64::from(images[k][at]) - means[k];
            for (cup, (with_image, with_terms)) in
                tiles[at / width * TILES / width * TILES + at % width * TILES / width].iter_mut().enumerate()
            {
                *with_image += part(N + cup) * part(2 * N);
                (0..N).for_each(|term| with_terms[term] += part(N + cup) * part(term));
            }
            depths.push(part(N) as f32);
            values.push(images[2 * N][at]);
        }
    }
    let range = quantile(depths.iter().copied(), 0.99) - quantile(depths.iter().copied(), 0.01);
    let depth =
        f64::from(range / quantile(values, 0.9)) / depths.iter().map(|&depth| f64::from(depth * depth)).sum::<f64>();
    Ok((depths.len() >= width * width / 50).then_some(Sums { tiles, depth }))
}

/// The amounts of the `terms` that flatten the uniform regions of a slice, after its line integrals have gone through `base`.
pub(crate) fn flattening<const N: usize>(
    geometry: &Geometry,
    slice: &[f32],
    base: Map,
    terms: [Map; N],
) -> Result<Option<[f64; N]>> {
    let amounts = sums(geometry, slice, base, terms)?.map(|Sums { tiles, .. }| {
        let matrix = from_fn(|cup| from_fn(|term| tiles.iter().map(|tile| tile[cup].1[term]).sum()));
        solve(matrix, from_fn(|cup| -tiles.iter().map(|tile| tile[cup].0).sum::<f64>()))
    });
    Ok(amounts.filter(|amounts| amounts.iter().all(|amount| amount.is_finite())))
}

/// From the line integrals of one slice. `None` if it shows no uniform region.
pub(crate) fn find_cupping(geometry: &Geometry, slice: &[f32]) -> Result<Option<Cupping>> {
    let Some(Sums { tiles, depth }) = sums(geometry, slice, &|value| value, [&|value| value.max(0.0).powi(2)])? else {
        return Ok(None);
    };
    let tiles = Vec::from_iter(tiles.into_iter().map(|[(with_image, [with_square])]| [with_image, with_square]));
    let [with_image, with_square] = [0, 1].map(|k| tiles.iter().map(|tile| tile[k]).sum::<f64>());
    let (strength, share) = (-with_image / with_square, -with_image * depth);
    let without = |tile: &[f64; 2]| -(with_image - tile[0]) / (with_square - tile[1]) - strength;
    let error = tiles.iter().map(|tile| without(tile).powi(2)).sum::<f64>().sqrt();
    Ok((with_square > 0.0 && (error + share).is_finite()).then_some(Cupping { strength, error, share }))
}
