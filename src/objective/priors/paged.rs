//! Any prior on a volume that need not fit in memory. The CPU's prior goes over it in a window of slices.

use std::cell::RefCell;
use std::ops::Range;

use super::interface::Smooth;
use super::interface::{Boxed, Definition, Prior, Purpose};
use crate::backend::cpu::{self, Cpu};
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Totals, Vectors};
use crate::base::error::Result;
use crate::geometry::Geometry;
use crate::model::penalty::Penalty;

/// The slices at either end of a window whose results are not used. A gradient reaches two, and a prox's few steps carry
/// next to nothing further than this.
const HALO: usize = 4;
/// The fewest slices of a window.
const THINNEST: usize = 2 * HALO + 4;
/// A window's arrays beside the prior's own.
const ARRAYS: usize = 2;

/// The least room, in values, for a prior with this many buffers.
pub(super) fn least_room(geometry: &Geometry, buffers: usize) -> usize {
    THINNEST.min(geometry.grid[0]) * (ARRAYS + buffers) * geometry.grid[1] * geometry.grid[2]
}

pub(super) struct Windowed<'a> {
    paged: &'a Paged,
    inner: Boxed<'a, Cpu>,
    slices: usize,
    window: RefCell<[cpu::Buffer; ARRAYS]>,
    /// The prox's warm start, and room for the next, unless one window holds it all.
    carried: Vec<[Buffer; 2]>,
}

impl<'a> Windowed<'a> {
    pub fn new(
        paged: &'a Paged,
        prior: &dyn Definition,
        penalty: Penalty,
        whole: &Geometry,
        purpose: Purpose,
    ) -> Result<Self> {
        let [slices, rows, columns] = whole.grid;
        let most = (paged.room.pieces / ((ARRAYS + prior.buffers(whole, purpose)) * rows * columns)).max(THINNEST);
        // As few windows as that allows, and as thin as they can be.
        let count = slices.saturating_sub(2 * HALO).div_ceil(most - 2 * HALO).max(1);
        let geometry = whole.with_slices(0..slices.min(slices.saturating_sub(2 * HALO).div_ceil(count) + 2 * HALO));
        let mut inner = prior.on_cpu(&paged.cpu, penalty, &geometry, purpose)?;
        let carried = 0..if count > 1 && purpose == Purpose::Prox { inner.warm_start().len() } else { 0 };
        let carried =
            carried.map(|_| Ok([paged.zeros(whole.grid)?, paged.zeros(whole.grid)?])).collect::<Result<_>>()?;
        let window = RefCell::new([paged.cpu.zeros(geometry.grid)?, paged.cpu.zeros(geometry.grid)?]);
        Ok(Self { paged, inner, slices, window, carried })
    }

    /// The first slice of each window, and the slices for which it counts.
    fn windows(&self) -> Vec<(usize, Range<usize>)> {
        let (thickness, mut windows, mut done) = (self.window.borrow()[0].shape[0], Vec::new(), 0usize);
        while done < self.slices {
            let first = done.saturating_sub(HALO).min(self.slices - thickness);
            let end = if first + thickness == self.slices { self.slices } else { first + thickness - HALO };
            windows.push((first, done..end));
            done = end;
        }
        windows
    }

    /// Adds up `sum`, whose terms reach one slice. The pieces overlap by two slices, whose own sum is taken off again: that
    /// cancels what either piece's end has made of them.
    fn total(&self, arrays: &[&Buffer], sum: impl Fn(&[cpu::Buffer]) -> Totals) -> Totals {
        let (window, mut totals) = (&mut *self.window.borrow_mut(), Totals::default());
        let (shape, layer) = (window[0].shape, arrays[0].layer());
        let mut add = |sign: f64, slices: Range<usize>| {
            for (piece, array) in window.iter_mut().zip(arrays) {
                piece.shape[0] = slices.len();
                piece.values.resize(slices.len() * layer, 0.0);
                array.read(slices.start * layer, &mut piece.values);
            }
            totals.iter_mut().zip(sum(window)).for_each(|(total, part)| *total += sign * part);
        };
        let mut end = shape[0];
        add(1.0, 0..end);
        while end < self.slices {
            let first = end - 2;
            add(-1.0, first..end);
            end = self.slices.min(first + shape[0]);
            add(1.0, first..end);
        }
        for piece in window {
            piece.shape = shape;
            piece.values.resize(shape[0] * layer, 0.0);
        }
        totals
    }

    /// out += the gradient, or the Hessian's product with `v`.
    fn add_pull(&mut self, y: &Buffer, v: Option<&Buffer>, out: &mut Buffer) {
        for (first, counted) in self.windows() {
            let [point, sum] = self.window.get_mut();
            y.read(first * y.layer(), &mut point.values);
            out.read(first * y.layer(), &mut sum.values);
            match v {
                Some(v) => self.inner.add_hessian_product(point, &v.layers(first..first + point.shape[0]), sum),
                None => self.inner.add_gradient(point, sum),
            }
            keep(sum, first, &counted, out);
        }
    }
}

/// Writes the slices that count, out of a window that starts at slice `first`.
fn keep(window: &cpu::Buffer, first: usize, counted: &Range<usize>, out: &mut Buffer) {
    let layer = out.layer();
    out.write(counted.start * layer, &window.values[(counted.start - first) * layer..][..counted.len() * layer]);
}

impl Smooth<Paged> for Windowed<'_> {
    fn value(&self, y: &Buffer) -> Totals {
        self.total(&[y], |pieces| self.inner.value(&pieces[0]))
    }

    fn line(&self, y: &Buffer, alpha: f32, d: &Buffer) -> Totals {
        self.total(&[y, d], |pieces| self.inner.line(&pieces[0], alpha, &pieces[1]))
    }

    fn add_gradient(&mut self, y: &Buffer, out: &mut Buffer) {
        self.add_pull(y, None, out);
    }
}

impl Prior<Paged> for Windowed<'_> {
    fn add_hessian_product(&mut self, y: &Buffer, v: &Buffer, out: &mut Buffer) {
        self.add_pull(y, Some(v), out);
    }

    fn prox(&mut self, tau: f32, bounds: [f32; 2], input: &Buffer, out: &mut Buffer) {
        for (first, counted) in self.windows() {
            let ([from, to], start) = (self.window.get_mut(), first * input.layer());
            input.read(start, &mut from.values);
            self.inner
                .warm_start()
                .iter_mut()
                .zip(&self.carried)
                .for_each(|(own, [last, _])| last.read(start, &mut own.values));
            self.inner.prox(tau, bounds, from, to);
            self.inner
                .warm_start()
                .iter()
                .zip(&mut self.carried)
                .for_each(|(own, [_, next])| keep(own, first, &counted, next));
            keep(to, first, &counted, out);
        }
        self.carried.iter_mut().for_each(|pair| pair.swap(0, 1));
    }

    fn shorten_prox(&mut self) {
        self.inner.shorten_prox();
    }

    fn refine_prox(&mut self) {
        self.inner.refine_prox();
    }

    fn rescale(&mut self, factor: f32) {
        self.inner.rescale(factor);
        self.carried.iter_mut().for_each(|[last, _]| self.paged.combine(last, factor, &[]));
    }

    /// Empty while one window holds it all.
    fn warm_start(&mut self) -> Vec<&mut Buffer> {
        self.carried.iter_mut().map(|[last, _]| last).collect()
    }
}
