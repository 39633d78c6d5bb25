//! Several steps towards the proximal point of the penalty, fused into one pass over memory.
//!
//! A step needs only the neighbouring layers (rows of a slice, slices of a volume), so step k + 1 follows one layer
//! behind step k through a small ring of layers that stays in cache. Each thread takes a band, and recomputes the few
//! layers beyond it that it needs.

use std::ops::Range;

use fearless_simd::dispatch;

use super::axes::{components, for_penalty, inner};
use super::stencils::Denoising;
use crate::backend::cpu::simd::*;
use crate::backend::cpu::threads::with_scratch;
use crate::backend::cpu::{Buffer, Cpu};

/// Slices are too large for a deep ring to stay in cache.
const MOST_FUSED_IN_A_VOLUME: usize = 2;

/// The layers of an image, with lines padded to whole vectors and followed by zeros.
#[derive(Clone, Copy)]
struct Layers {
    count: usize,
    /// Differences link runs of this many layers: all of a volume's, or the rows of each slice of a stack.
    run: usize,
    lines: usize,
    width: usize,
    stride: usize,
}

impl Layers {
    fn padded(self) -> usize {
        WIDEST + self.lines * self.stride
    }

    fn pad(self, from: &[f32], layer: usize, to: &mut [f32]) {
        let lines = from[layer * self.lines * self.width..].chunks(self.width);
        to[WIDEST..self.padded()]
            .chunks_mut(self.stride)
            .zip(lines)
            .for_each(|(to, from)| to[..self.width].copy_from_slice(from));
    }

    fn unpad(self, from: &[f32], layer: usize, to: &mut [f32]) {
        let lines = to[layer * self.lines * self.width..].chunks_mut(self.width);
        lines
            .zip(from[WIDEST..self.padded()].chunks(self.stride))
            .for_each(|(to, from)| to.copy_from_slice(&from[..self.width]));
    }
}

pub(super) fn denoise(
    cpu: Cpu,
    settings: Denoising,
    prox_input: &Buffer,
    dual: &mut [Vec<Buffer>; 2],
    out: &mut Buffer,
) {
    let [slices, rows, width] = prox_input.shape;
    let (run, lines, most) =
        if settings.penalty.across_slices { (slices, rows, MOST_FUSED_IN_A_VOLUME) } else { (rows, 1, settings.steps) };
    let count = slices * rows / lines;
    let layers = Layers { count, run, lines, width, stride: width.next_multiple_of(WIDEST) + WIDEST };
    for done in (0..settings.steps).step_by(most) {
        let (pass, [old, new]) = (Denoising { steps: most.min(settings.steps - done), ..settings }, &mut *dual);
        let band = count.div_ceil(cpu.threads()).max(8 * pass.steps).max((1 << 13) / (lines * width));
        let [x, y, z] = components(new);
        let last = done + pass.steps == settings.steps;
        let image = if last { &mut out.values[..] } else { &mut [] };
        cpu.split([x, y, z, image], lines * width, band, &|first, outputs| {
            let band = first..first + outputs[0].len() / (lines * width);
            let buffers = (pass.steps + 2) * (old.len() + 1) + 2 * (pass.steps + 1);
            with_scratch(buffers * layers.padded(), |scratch| {
                for_penalty!(cpu, pass.penalty, sweep(pass, layers, band, (prox_input, old), outputs, scratch));
            });
        });
        dual.swap(0, 1);
    }
}

/// Two different items of a slice that holds items of `size` values: one to read, one to write.
#[inline(always)]
fn pair(items: &mut [f32], size: usize, read: usize, write: usize) -> (&mut [f32], &mut [f32]) {
    let [read, write] =
        items.get_disjoint_mut([read, write].map(|index| index * size..(index + 1) * size)).expect("they differ");
    (read, write)
}

#[inline(always)]
fn sweep<S: Simd, const AXES: usize, const GROUP: usize>(
    simd: S,
    pass: Denoising,
    layers: Layers,
    band: Range<usize>,
    (prox_input, dual): (&Buffer, &[Buffer]),
    outputs: [&mut [f32]; 4],
    scratch: &mut [f32],
) {
    let (size, steps, slots) = (layers.padded(), pass.steps, pass.steps + 2);
    scratch.fill(0.0);
    // A slot of the ring holds one layer of the dual's components, and then of the input.
    let (ring, images) = scratch.split_at_mut(slots * (AXES + 1) * size);
    let reach = band.start.saturating_sub(steps + 1)..layers.count.min(band.end + steps);
    for front in reach.start..band.end + steps + 1 {
        if front < reach.end {
            let slot = ring[front % slots * (AXES + 1) * size..].chunks_mut(size);
            dual.iter().chain([prox_input]).zip(slot).for_each(|(from, to)| layers.pad(&from.values, front, to));
        }
        for step in 0..=steps {
            // Beyond the band, each step is needed on one layer fewer than the step before.
            let Some(layer) = front
                .checked_sub(step)
                .filter(|&layer| layer + steps + 1 >= band.start + step + usize::from(layer > 0))
            else {
                break;
            };
            if layer > layers.count {
                continue;
            }
            let (before, here) = pair(ring, (AXES + 1) * size, (layer + slots - 1) % slots, layer % slots);
            let (image_before, image) = pair(&mut images[2 * step * size..], size, (layer + 1) % 2, layer % 2);
            if layer < layers.count {
                primal::<S, AXES>(simd, layers, pass.bounds, here, &before[(AXES - 1) * size..], image);
            }
            if step < steps && layer > 0 {
                let next = if layer % layers.run > 0 { &*image } else { &*image_before };
                ascend::<S, AXES, GROUP>(simd, layers, pass, [image_before, next], before);
            } else if step == steps && band.contains(&layer) {
                for (axis, from) in (0..AXES).zip(here.chunks(size)).chain([(3, &*image)]) {
                    if !outputs[axis].is_empty() {
                        layers.unpad(from, layer - band.start, outputs[axis]);
                    }
                }
            }
        }
    }
}

/// image = clip(prox_input − Dᵀ·dual) on one layer. `before` is the previous layer's component across layers.
#[inline(always)]
fn primal<S: Simd, const AXES: usize>(
    simd: S,
    layers: Layers,
    bounds: [f32; 2],
    slot: &[f32],
    before: &[f32],
    image: &mut [f32],
) {
    let (size, length) = (layers.padded(), layers.width.next_multiple_of(lanes::<S>()));
    for start in (WIDEST..size).step_by(layers.stride) {
        let line = |component: usize, back: usize| &slot[component * size + start - back..][..length];
        let (prox_input, x, left, across, before) =
            (line(AXES, 0), line(0, 0), line(0, 1), line(AXES - 1, 0), &before[start..][..length]);
        // The last line of the component before this one is zero, as the line above the first must be.
        let (y, above) = if AXES == 3 {
            (
                line(1, 0),
                if start > WIDEST { line(1, layers.stride) } else { &slot[2 * size - layers.stride..][..length] },
            )
        } else {
            (x, x)
        };
        let out = &mut image[start..][..length];
        for at in (0..length / lanes::<S>()).map(|vector| vector * lanes::<S>()) {
            let mut divergence =
                (load(simd, x, at) - load(simd, left, at)) + (load(simd, across, at) - load(simd, before, at));
            if AXES == 3 {
                divergence += load(simd, y, at) - load(simd, above, at);
            }
            store::<S>((load(simd, prox_input, at) + divergence).max(bounds[0]).min(bounds[1]), out, at);
        }
        image[start + layers.width] = image[start + layers.width - 1];
    }
}

/// One step of the dual on one layer, given the image there and on the next layer.
#[inline(always)]
fn ascend<S: Simd, const AXES: usize, const GROUP: usize>(
    simd: S,
    layers: Layers,
    pass: Denoising,
    [image, next]: [&[f32]; 2],
    slot: &mut [f32],
) {
    let (size, length) = (layers.padded(), layers.width.next_multiple_of(lanes::<S>()));
    let rate = pass.rate;
    let (rate_over_lambda, rho_squared) = (rate / pass.penalty.lambda, pass.penalty.rho * pass.penalty.rho);
    let (x, rest) = slot.split_at_mut(size);
    let (y, z) = rest.split_at_mut(size);
    for start in (WIDEST..size).step_by(layers.stride) {
        let below = if start + layers.stride < size { start + layers.stride } else { start };
        let (here, right, next) = (&image[start..][..length], &image[start + 1..][..length], &next[start..][..length]);
        let neighbours = [right, if AXES == 3 { &image[below..][..length] } else { next }, next];
        let duals = [&mut x[start..][..length], &mut y[start..][..length], &mut z[start..][..length]];
        for at in (0..length / lanes::<S>()).map(|vector| vector * lanes::<S>()) {
            let mut differences = [load(simd, here, at); AXES];
            for axis in 0..AXES {
                differences[axis] = load(simd, neighbours[axis], at) - differences[axis];
            }
            for (group, g) in differences.as_chunks::<GROUP>().0.iter().enumerate() {
                let damping = (inner::<S>(g, g) + rho_squared).sqrt() * rate_over_lambda;
                // As an increment, the fixed point does not depend on how exact this reciprocal is.
                let share = (damping + 1.0).approximate_recip();
                for (axis, &g) in (group * GROUP..).zip(g) {
                    let q = load(simd, duals[axis], at);
                    store::<S>(g.mul_sub(rate, q * damping).mul_add(share, q), duals[axis], at);
                }
            }
        }
    }
}
