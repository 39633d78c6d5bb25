//! The kernels that stay within an element, a line or a slice.

use std::ops::Range;

use super::{Buffer, Paged};
use crate::backend::buffers::{Buffers, Totals};
use crate::backend::cpu::{self, Cpu};
use crate::backend::filters::Filters;
use crate::backend::misfit::{Derivative, Misfit, Misfits, RayStep, Rays};
use crate::backend::transfer::Transfers;
use crate::backend::vectors::{ArcPoint, Bounds, Vectors};
use crate::base::error::Result;
use crate::geometry::Halving;

impl Paged {
    /// Calls `kernel` with the same lines of each array, and adds up what it returns. It owns the pieces meanwhile,
    /// of which those of `outputs` come first.
    fn by_lines<const N: usize>(
        &self,
        mut outputs: Vec<&mut Buffer>,
        inputs: &[&Buffer],
        kernel: impl Fn([cpu::Buffer; N]) -> ([cpu::Buffer; N], Totals),
    ) -> Totals {
        let [layers, lines, width] = outputs.first().map_or_else(|| inputs[0].shape, |output| output.shape);
        let (mut pieces, mut totals) =
            ([(); N].map(|()| cpu::Buffer { shape: [0; 3], values: Vec::new() }), Totals::default());
        for lines in self.layer_groups(layers * lines, width, 4 * N) {
            let arrays = outputs.iter().map(|output| &**output).chain(inputs.iter().copied());
            for (piece, array) in pieces.iter_mut().zip(arrays) {
                piece.shape = [1, lines.len(), width];
                piece.values.resize(lines.len() * width, 0.0);
                array.read(lines.start * width, &mut piece.values);
            }
            let part;
            (pieces, part) = kernel(pieces);
            totals = std::array::from_fn(|index| totals[index] + part[index]);
            outputs
                .iter_mut()
                .zip(&pieces)
                .for_each(|(output, piece)| output.write(lines.start * width, &piece.values));
        }
        totals
    }

    /// For a kernel that changes one array by another.
    fn update(&self, out: &mut Buffer, from: &Buffer, kernel: impl Fn(&mut cpu::Buffer, &cpu::Buffer)) {
        if let Some((out, from)) = out.in_memory_mut().zip(from.in_memory()) {
            return kernel(out, from);
        }
        self.by_lines(vec![out], &[from], |[mut out, from]| {
            kernel(&mut out, &from);
            ([out, from], Totals::default())
        });
    }

    /// For a transfer, towards the fine grid if it `is_up`.
    fn by_slices(&self, from: &Buffer, to: &mut Buffer, is_up: bool, kernel: impl Fn(&cpu::Buffer, &mut cpu::Buffer)) {
        if let Some((from, to)) = from.in_memory().zip(to.in_memory_mut()) {
            return kernel(from, to);
        }
        let [fine, coarse] = if is_up { [to.shape[0], from.shape[0]] } else { [from.shape[0], to.shape[0]] };
        let (halving, layer) = (Halving::new(fine, coarse), to.layer());
        for slices in self.layer_groups(coarse, from.layer().max(layer) * fine.div_ceil(coarse), 2) {
            let [fine, coarse] = halving.around(&slices);
            let [read, made, kept] =
                if is_up { [coarse, fine, halving.fine_part(&slices)] } else { [fine, coarse, slices] };
            let Some(mut out) = self.ledger.note(self.cpu.zeros([made.len(), to.shape[1], to.shape[2]])) else {
                return;
            };
            kernel(&from.layers(read), &mut out);
            to.write(kept.start * layer, &out.values[(kept.start - made.start) * layer..][..kept.len() * layer]);
        }
    }
}

impl Vectors for Paged {
    fn combine(&self, out: &mut Buffer, keep: f32, terms: &[(f32, &Buffer)]) {
        let held: Option<Vec<_>> = terms.iter().map(|&(factor, term)| Some((factor, term.in_memory()?))).collect();
        if let Some((out, terms)) = out.in_memory_mut().zip(held) {
            return self.cpu.combine(out, keep, &terms);
        }
        let [mut sum, mut term] = [(); 2].map(|()| cpu::Buffer { shape: [0; 3], values: Vec::new() });
        for lines in self.layer_groups(out.shape[0] * out.shape[1], out.shape[2], 16) {
            let first = lines.start * out.shape[2];
            [&mut sum, &mut term].into_iter().for_each(|piece| piece.values.resize(lines.len() * out.shape[2], 0.0));
            if keep != 0.0 {
                out.read(first, &mut sum.values);
            }
            self.cpu.combine(&mut sum, keep, &[]);
            for (factor, array) in terms {
                array.read(first, &mut term.values);
                self.cpu.combine(&mut sum, 1.0, &[(*factor, &term)]);
            }
            out.write(first, &sum.values);
        }
    }

    fn multiply(&self, out: &mut Buffer, factors: &Buffer) {
        self.update(out, factors, |out, factors| self.cpu.multiply(out, factors));
    }

    fn dot(&self, a: &Buffer, b: &Buffer) -> Totals {
        if let Some((a, b)) = a.in_memory().zip(b.in_memory()) {
            return self.cpu.dot(a, b);
        }
        self.by_lines(Vec::new(), &[a, b], |pieces: [_; 2]| {
            let product = self.cpu.dot(&pieces[0], &pieces[1]);
            (pieces, product)
        })
    }

    fn dots(&self, pairs: &[[&Buffer; 2]], mask: Option<&Buffer>, sums: &mut [Totals]) {
        for (&[a, b], sum) in pairs.iter().zip(sums) {
            *sum = mask.map_or_else(
                || self.dot(a, b),
                |mask| {
                    self.by_lines(Vec::new(), &[a, b, mask], |[mut a, b, mask]| {
                        self.cpu.multiply(&mut a, &mask);
                        let product = self.cpu.dot(&a, &b);
                        ([a, b, mask], product)
                    })
                },
            );
        }
    }

    fn clip(&self, image: &mut Buffer, bounds: &Bounds<Self>) {
        if let (Some(image), Bounds::Uniform(limits)) = (image.in_memory_mut(), bounds) {
            return self.cpu.clip(image, &Bounds::Uniform(*limits));
        }
        for slices in self.layer_groups(image.shape[0], image.layer(), 3) {
            let mut some = image.layers(slices.clone());
            self.cpu.clip(&mut some, &bounds_of(bounds, &slices));
            image.write(slices.start * image.layer(), &some.values);
        }
    }

    fn arc(&self, y: &Buffer, alpha: f32, d: &Buffer, bounds: &Bounds<Self>, out: &mut ArcPoint<Self>) {
        for slices in self.layer_groups(y.shape[0], y.layer(), 7) {
            let [from, way] = [y, d].map(|array| array.layers(slices.clone()));
            let Some(mut some) = self.ledger.note(ArcPoint::new(&self.cpu, from.shape)) else { return };
            self.cpu.arc(&from, alpha, &way, &bounds_of(bounds, &slices), &mut some);
            for (out, some) in [(&mut out.point, some.point), (&mut out.step, some.step), (&mut out.free, some.free)] {
                out.write(slices.start * y.layer(), &some.values);
            }
        }
    }
}

fn bounds_of(bounds: &Bounds<Paged>, slices: &Range<usize>) -> Bounds<Cpu> {
    match bounds {
        Bounds::Uniform(limits) => Bounds::Uniform(*limits),
        Bounds::PerVoxel(limits) => Bounds::PerVoxel(limits.each_ref().map(|limit| limit.layers(slices.clone()))),
    }
}

impl Transfers for Paged {
    fn restrict(&self, fine: &Buffer, coarse: &mut Buffer) {
        self.by_slices(fine, coarse, false, |fine, coarse| self.cpu.restrict(fine, coarse));
    }

    fn prolong(&self, coarse: &Buffer, fine: &mut Buffer) {
        self.by_slices(coarse, fine, true, |coarse, fine| self.cpu.prolong(coarse, fine));
    }

    fn coarse_step_bounds(&self, y: &Buffer, bounds: &Bounds<Self>, out: &mut [Buffer; 2]) {
        assert_eq!(y.shape[0], out[0].shape[0], "slices are not resampled in pieces");
        for slices in self.layer_groups(y.shape[0], y.layer(), 4) {
            let mut some = out.each_ref().map(|out| out.layers(slices.clone()));
            self.cpu.coarse_step_bounds(&y.layers(slices.clone()), &bounds_of(bounds, &slices), &mut some);
            out.iter_mut().zip(some).for_each(|(out, some)| out.write(slices.start * out.layer(), &some.values));
        }
    }
}

impl Filters for Paged {
    type Filter = <Cpu as Filters>::Filter;

    fn filter(&self, bins: usize) -> Result<Self::Filter> {
        self.cpu.filter(bins)
    }

    fn set_taps(&self, filter: &mut Self::Filter, taps: &[f32]) {
        self.cpu.set_taps(filter, taps);
    }

    fn convolve(&self, filter: &Self::Filter, data: &Buffer, out: &mut Buffer) {
        self.update(out, data, |out, data| self.cpu.convolve(filter, data, out));
    }
}

fn piece_of(whole: &Misfit<Paged>, data: cpu::Buffer, weights: cpu::Buffer) -> Misfit<Cpu> {
    Misfit { term: whole.term, floor: whole.floor, data, weights }
}

impl Misfits for Paged {
    fn misfit_value(&self, whole: &Misfit<Self>, z: &Buffer) -> Totals {
        self.by_lines(Vec::new(), &[z, &whole.data, &whole.weights], |[z, data, weights]| {
            let misfit = piece_of(whole, data, weights);
            let value = self.cpu.misfit_value(&misfit, &z);
            ([z, misfit.data, misfit.weights], value)
        })
    }

    fn misfit_derivative(&self, whole: &Misfit<Self>, order: Derivative, z: &Buffer, out: &mut Buffer) {
        self.by_lines(vec![out], &[z, &whole.data, &whole.weights], |[mut out, z, data, weights]| {
            let misfit = piece_of(whole, data, weights);
            self.cpu.misfit_derivative(&misfit, order, &z, &mut out);
            ([out, z, misfit.data, misfit.weights], Totals::default())
        });
    }

    fn misfit_line(&self, whole: &Misfit<Self>, z: &Buffer, alpha: f32, dz: &Buffer) -> Totals {
        self.by_lines(Vec::new(), &[z, dz, &whole.data, &whole.weights], |[z, dz, data, weights]| {
            let misfit = piece_of(whole, data, weights);
            let line = self.cpu.misfit_line(&misfit, &z, alpha, &dz);
            ([z, dz, misfit.data, misfit.weights], line)
        })
    }

    fn misfit_reflect(&self, whole: &Misfit<Self>, step: RayStep, relaxation: f32, rays: &mut Rays<Self>) {
        let Rays { projected, relaxed, split, multiplier, residual } = rays;
        let inputs = [&*projected, multiplier, &whole.data, &whole.weights];
        self.by_lines(vec![relaxed, split, residual], &inputs, |pieces| {
            let [relaxed, split, residual, projected, multiplier, data, weights] = pieces;
            let (misfit, mut rays) =
                (piece_of(whole, data, weights), Rays { projected, relaxed, split, multiplier, residual });
            self.cpu.misfit_reflect(&misfit, step, relaxation, &mut rays);
            let Rays { projected, relaxed, split, multiplier, residual } = rays;
            ([relaxed, split, residual, projected, multiplier, misfit.data, misfit.weights], Totals::default())
        });
    }
}
