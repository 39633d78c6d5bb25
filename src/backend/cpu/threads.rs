//! Splits work over threads. The pieces depend on the data's size alone, so sums come out the same on any number.

use std::cell::RefCell;
use std::ops::Range;

use rayon::prelude::*;

use super::Cpu;
use crate::geometry::Shape;

/// Elements in a piece of a streaming kernel: several arrays of this length fit the second-level cache.
pub(crate) const GRAIN: usize = 1 << 14;

/// Lines of `width` elements in a piece of a streaming kernel.
pub(crate) fn grain_in_lines(width: usize) -> usize {
    (GRAIN / width).max(1)
}

impl Cpu {
    pub(crate) fn threads(self) -> usize {
        if self.threaded { rayon::current_num_threads() } else { 1 }
    }

    fn both<A: Send, B: Send>(self, a: impl FnOnce() -> A + Send, b: impl FnOnce() -> B + Send) -> (A, B) {
        if self.threaded { rayon::join(a, b) } else { (a(), b()) }
    }

    /// Adds up `piece` over parts of `range` that are at most `grain` long.
    pub(crate) fn sum<const N: usize>(
        self,
        range: Range<usize>,
        grain: usize,
        piece: &(impl Fn(Range<usize>) -> [f64; N] + Sync),
    ) -> [f64; N] {
        if range.len() <= grain {
            return piece(range);
        }
        let cut = range.start + range.len() / 2;
        let (a, b) = self.both(|| self.sum(range.start..cut, grain, piece), || self.sum(cut..range.end, grain, piece));
        std::array::from_fn(|index| a[index] + b[index])
    }

    /// Calls `work` with each piece and its number.
    pub(crate) fn each<T: Send>(self, pieces: Vec<T>, work: &(impl Fn(usize, T) + Sync)) {
        if self.threaded {
            pieces.into_par_iter().enumerate().for_each(|(index, piece)| work(index, piece));
        } else {
            pieces.into_iter().enumerate().for_each(|(index, piece)| work(index, piece));
        }
    }

    /// Cuts `outputs` alike into pieces of at most `grain` units of `unit` elements, and calls `piece` with the index
    /// of the first unit. An empty output stays empty.
    pub(crate) fn split<const N: usize>(
        self,
        outputs: [&mut [f32]; N],
        unit: usize,
        grain: usize,
        piece: &(impl Fn(usize, [&mut [f32]; N]) + Sync),
    ) {
        self.split_from(0, outputs, unit, grain, piece);
    }

    /// Cuts `outputs`, which have this shape, into bands of `grain` rows through all the slices. `piece` gets a band's
    /// rows, and for each slice its part of each output.
    pub(crate) fn split_rows<const N: usize>(
        self,
        outputs: [&mut [f32]; N],
        [slices, rows, width]: Shape,
        grain: usize,
        piece: &(impl Fn(Range<usize>, Vec<[&mut [f32]; N]>) + Sync),
    ) {
        let (mut rest, mut bands) = (outputs, Vec::new());
        bands
            .extend((0..rows).step_by(grain).map(|first| (first..rows.min(first + grain), Vec::with_capacity(slices))));
        for _ in 0..slices {
            for (rows, parts) in &mut bands {
                parts
                    .push(rest.each_mut().map(|output| output.split_off_mut(..rows.len() * width).unwrap_or_default()));
            }
        }
        self.each(bands, &|_, (rows, parts)| piece(rows, parts));
    }

    fn split_from<const N: usize>(
        self,
        first: usize,
        outputs: [&mut [f32]; N],
        unit: usize,
        grain: usize,
        piece: &(impl Fn(usize, [&mut [f32]; N]) + Sync),
    ) {
        let units = outputs[0].len().div_ceil(unit);
        if units <= grain {
            return piece(first, outputs);
        }
        let cut = units / 2;
        let mut right = outputs;
        let left = right.each_mut().map(|output| {
            let length = (cut * unit).min(output.len());
            output.split_off_mut(..length).unwrap_or_default()
        });
        self.both(
            || self.split_from(first, left, unit, grain, piece),
            || self.split_from(first + cut, right, unit, grain, piece),
        );
    }
}

/// Deals items out in turn to this many hands.
pub(crate) fn deal<T>(items: &mut [T], hands: usize) -> Vec<Vec<&mut T>> {
    let mut dealt: Vec<_> = (0..hands).map(|_| Vec::with_capacity(items.len().div_ceil(hands))).collect();
    items.iter_mut().zip((0..hands).cycle()).for_each(|(item, hand)| dealt[hand].push(item));
    dealt
}

/// Lends this thread's scratch memory, aligned to a cache line and holding old values. It only ever grows, so a
/// solver's loop does not allocate. `work` must not call this again or wait for other threads.
pub(crate) fn with_scratch<T>(length: usize, work: impl FnOnce(&mut [f32]) -> T) -> T {
    thread_local! {
        static SCRATCH: RefCell<Vec<f32>> = const { RefCell::new(Vec::new()) };
    }
    SCRATCH.with_borrow_mut(|scratch| {
        if scratch.len() < length + 16 {
            scratch.resize(length + 16, 0.0);
        }
        let skip = scratch.as_ptr().align_offset(64).min(16);
        work(&mut scratch[skip..skip + length])
    })
}
