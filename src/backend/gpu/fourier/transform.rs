//! FFTs. A long one does not fit a workgroup's memory, so each takes a few passes between two working arrays.

use crate::backend::gpu::lane::Gpu;
use crate::backend::gpu::passes::ELEMENT_WORK;
use crate::backend::gpu::pieces::Span;
use crate::backend::gpu::pool::Seat;
use crate::backend::gpu::shader::shaders;
use crate::base::error::Result;

/// Up to this radix a pass waits for memory, not for arithmetic.
const LARGEST_RADIX: u32 = 16;
const COMPLEX_WORK: usize = 2 * ELEMENT_WORK;

shaders! {
    Butterfly = "fourier/butterfly" + "shared/each" + "fourier/shared/complex" {
        length: u32, stride: u32, done: u32, radix: u32, sign: f32,
    }
    PairUp = "fourier/pair_up" + "shared/each" { origin: u32 }
    Unpair = "fourier/unpair" + "shared/each" { origin: u32 }
    Separate = "fourier/separate" + "shared/each" + "fourier/shared/complex" { origin: u32, lines: u32 }
    Join = "fourier/join" + "shared/each" + "fourier/shared/complex" { origin: u32, lines: u32 }
}

/// Two arrays that take turns: each step reads the one that the step before has written.
pub(super) struct Scratch<'a> {
    pub gpu: &'a Gpu,
    seats: [&'a Seat; 2],
    slices: usize,
}

impl<'a> Scratch<'a> {
    pub fn new(gpu: &'a Gpu, seats: [&'a Seat; 2], slices: usize) -> Self {
        Self { gpu, seats, slices }
    }

    /// The one to write next, with this shape in each slice and `width` values in an element.
    pub fn next(&mut self, [lines, length]: [usize; 2], width: usize) -> Span<'a> {
        self.seats.swap(0, 1);
        Span::of(self.seats[0], [self.slices, lines, length], width)
    }

    fn transform(&mut self, mut values: Span<'a>, [length, stride]: [u32; 2], sign: f32) -> Span<'a> {
        let (mut done, [columns, lines, _]) = (1, values.part.shape.map(|length| length as usize));
        while let Some(radix) = (2..=LARGEST_RADIX).rev().find(|radix| (length / done).is_multiple_of(*radix)) {
            let out = self.next([lines, columns], 2);
            self.gpu.map(Butterfly { length, stride, done, radix, sign }, [out, values], &[], radix as usize);
            (values, done) = (out, done * radix);
        }
        values
    }

    /// `sign` is −1, or 1 for the transpose.
    pub fn transform_columns(&mut self, values: Span<'a>, sign: f32) -> Span<'a> {
        self.transform(values, [values.part.shape[1], values.part.shape[0]], sign)
    }
}

/// Between real lines and halves of their spectra. Two lines go through each transform, as its two parts.
pub(super) struct RealLines {
    /// The lines of a slice and their length, before and after.
    pub real: [usize; 2],
    pub kept: [usize; 2],
    /// The line and the column that come first.
    origin: [u32; 2],
    length: usize,
    factors: wgpu::Buffer,
}

impl RealLines {
    /// Each line is multiplied by one of `down`, and each column by one of `across`.
    pub fn new(
        gpu: &Gpu,
        [down, across]: [&Vec<f32>; 2],
        origin: [usize; 2],
        length: usize,
        kept: [usize; 2],
    ) -> Result<Self> {
        let (real, factors) = ([down.len(), across.len()], gpu.constants(&[&across[..], down].concat())?);
        Ok(Self { real, kept, origin: origin.map(|at| at as u32), length, factors })
    }

    fn pairs(&self) -> [usize; 2] {
        [self.real[0].div_ceil(2), self.length]
    }

    /// What a slice takes of a working array.
    pub fn values(&self) -> usize {
        2 * (self.pairs()[0] * self.length).max(self.kept[0] * self.kept[1])
    }

    pub fn transform<'a>(&self, scratch: &mut Scratch<'a>, lines: Span<'a>) -> Span<'a> {
        let (gpu, pairs) = (scratch.gpu, scratch.next(self.pairs(), 2));
        gpu.map(PairUp { origin: self.origin[1] }, [pairs, lines], &[&self.factors], COMPLEX_WORK);
        let pairs = scratch.transform(pairs, [self.length as u32, 1], -1.0);
        let halves = scratch.next(self.kept, 2);
        gpu.map(Separate { origin: self.origin[0], lines: self.real[0] as u32 }, [halves, pairs], &[], COMPLEX_WORK);
        halves
    }

    /// The lines go to `out`, or else to a working array.
    pub fn transposed<'a>(&self, scratch: &mut Scratch<'a>, halves: Span<'a>, out: Option<Span<'a>>) -> Span<'a> {
        let (gpu, pairs) = (scratch.gpu, scratch.next(self.pairs(), 2));
        gpu.map(Join { origin: self.origin[0], lines: self.real[0] as u32 }, [pairs, halves], &[], COMPLEX_WORK);
        let pairs = scratch.transform(pairs, [self.length as u32, 1], 1.0);
        let lines = out.unwrap_or_else(|| scratch.next(self.real, 1));
        gpu.map(Unpair { origin: self.origin[1] }, [lines, pairs], &[&self.factors], ELEMENT_WORK);
        lines
    }
}
