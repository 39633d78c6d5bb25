//! The steps and the guard on a slab of a cone, a few slices at a time.
//!
//! FDK is wrong where the volume is smooth across and changes from slice to slice, as at a flat face. A solve on a narrow
//! grid mends that, so the fine grid needs no projection.

use std::borrow::Cow;
use std::ops::Range;

use super::guard::REACH;
use super::{ARRAYS, Noisy, half_of, keep_telling};
use crate::backend::cpu;
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Resident, Vectors};
use crate::base::error::Result;
use crate::base::history::Noise;
use crate::geometry::{Geometry, Shape};
use crate::model::problem::{Problem, Values};
use crate::solver::fbp::RowFilter;
use crate::solver::slab::paged_residual;

/// The slices that are in memory at once. They do not depend on the memory, so that the result does only by rounding.
const WINDOW: usize = 36;
/// The slices at either end of a window that the steps discard.
pub(crate) const OVERLAP: usize = 4;

/// The values that the windows of a slab need.
pub(crate) fn least_room(geometry: &Geometry) -> usize {
    let [slices, rows, columns] = geometry.grid;
    ARRAYS.images * slices.min(WINDOW) * rows * columns
}

/// Each window's slices, and those of them that it keeps.
pub(crate) fn windows(slices: usize, overlap: usize) -> impl Iterator<Item = [Range<usize>; 2]> {
    let inner = slices.saturating_sub(2 * overlap);
    let count = inner.div_ceil(WINDOW - 2 * overlap).max(1);
    let cut = move |index: usize| if index == count { slices } else { index.min(1) * overlap + index * inner / count };
    (0..count).map(move |index| {
        let kept = cut(index)..cut(index + 1);
        [kept.start.saturating_sub(overlap)..slices.min(kept.end + overlap), kept]
    })
}

/// Writes the `kept` slices of a window's values into the slab's image, and returns their figures.
pub(crate) fn keep(image: &mut Buffer, [all, kept]: [Range<usize>; 2], values: &[f32], noise: &[Noise]) -> Vec<Noise> {
    let own = kept.start - all.start..kept.end - all.start;
    image.write(kept.start * image.layer(), &values[own.start * image.layer()..own.end * image.layer()]);
    noise.get(own).unwrap_or_default().into()
}

/// Filters every second view from the `first` on, and returns the geometry of the result with it.
pub(crate) fn filtered_half(
    paged: &Paged,
    (geometry, data): (&Geometry, &Buffer),
    filter: &RowFilter,
    first: usize,
) -> Result<(Geometry, Buffer)> {
    let widened = filter.widened(&half_of(geometry, first));
    let mut filtered = paged.zeros(widened.data_shape())?;
    let make = |rows: Range<usize>| {
        let values = data.part(rows.start * data.layer()..rows.end * data.layer());
        filter.apply_to(&paged.cpu, &geometry.with_rows(rows), &values, [first, 2])
    };
    paged.by_groups([geometry.detector_rows, data.layer(), 4], make, |rows, some| {
        filtered.write(rows.start * filtered.layer(), &some.values);
    })?;
    Ok((widened, filtered))
}

/// FDK's images from the even and from the odd views.
pub(crate) struct Halves([Buffer; 2]);

impl Halves {
    /// `back` projects a piece of each [half](filtered_half) back.
    pub fn new(
        paged: &Paged,
        geometry: &Geometry,
        filtered: impl Fn(usize) -> Result<(Geometry, Buffer)>,
        back: impl Fn(&Geometry, Vec<f32>) -> Result<Vec<f32>>,
    ) -> Result<Self> {
        let half = |first: usize| {
            let mut image = paged.zeros(geometry.grid)?;
            if first < geometry.views() {
                let (widened, data) = filtered(first)?;
                paged.back_pieces(&widened, (&data, &mut image), &back)?;
            }
            Result::Ok(image)
        };
        Ok(Self([half(0)?, half(1)?]))
    }

    /// Of what an image leaves out of the data.
    pub fn of_residual(
        paged: &Paged,
        problem: &Problem<Buffer>,
        (filter, measured): (&RowFilter, &Range<usize>),
        image: &Buffer,
    ) -> Result<Self> {
        let Problem { geometry, weights, .. } = problem;
        let mut rest = paged_residual(paged, problem, image)?;
        let mean_weight = problem.mean_weight();
        for row in 0..geometry.detector_rows {
            let mut values = rest.layers(row..row + 1).values;
            keep_telling(&mut values, &weights.layers(row..row + 1).values, mean_weight, geometry.bins, measured);
            rest.write(row * rest.layer(), &values);
        }
        let filtered = |first: usize| filtered_half(paged, (geometry, &rest), filter, first);
        Self::new(paged, geometry, filtered, |piece, mut rays| filter.image(&paged.cpu, piece, &mut rays))
    }

    /// FDK's image from all the views.
    pub fn sum(self, paged: &Paged) -> Buffer {
        let [mut even, odd] = self.0;
        paged.combine(&mut even, 1.0, &[(1.0, &odd)]);
        even
    }

    pub fn window<'a, B: Resident>(&self, backend: &'a B, slices: Range<usize>) -> Result<Noisy<'a, B>> {
        let [thickness, rows, columns] = self.0[0].shape;
        let grid = [slices.len(), rows, columns];
        let on_backend = |half: &Buffer| match half.part(slices.start * half.layer()..slices.end * half.layer()) {
            Cow::Borrowed(values) => backend.upload(grid, values),
            Cow::Owned(values) => backend.adopt(grid, values),
        };
        let halves = [on_backend(&self.0[0])?, on_backend(&self.0[1])?];
        Ok(Noisy::from_halves(backend, halves, (grid, if thickness > 1 { 3 } else { 2 })))
    }
}

/// Smooths a correction from slice to slice, except where it jumps to another level, as it does at a face. A solve answers
/// rings in the data with thin level sheets, which FDK's image does not have.
fn drop_sheets(correction: &mut cpu::Buffer) {
    const SMOOTH: [f32; 7] = [1.0, 4.0, 7.0, 8.0, 7.0, 4.0, 1.0];
    const JUMP: [f32; 9] = [-1.0, -1.0, -1.0, -1.0, 0.0, 1.0, 1.0, 1.0, 1.0];
    let filtered = |column: &[f32], taps: &[f32], total: f32| {
        let near =
            |at: usize| (at..).map(|near: usize| column[near.saturating_sub(taps.len() / 2).min(column.len() - 1)]);
        Vec::from_iter(
            (0..column.len()).map(|at| near(at).zip(taps).map(|(value, tap)| value * tap).sum::<f32>() / total),
        )
    };
    let layer = correction.shape[1] * correction.shape[2];
    for first in 0..layer {
        let column = Vec::from_iter(correction.values[first..].iter().step_by(layer).copied());
        let smooth = filtered(&column, &SMOOTH, 32.0);
        let jumps = filtered(&column, &JUMP, 4.0);
        let rough = Vec::from_iter(column.iter().zip(&smooth).map(|(value, smooth)| (value - smooth).abs()));
        for (at, rough) in filtered(&rough, &[1.0; 5], 5.0).into_iter().enumerate() {
            let kept = (0.5 * jumps[at].abs() / rough.max(f32::MIN_POSITIVE) - 1.0).clamp(0.0, 1.0);
            correction.values[first + at * layer] = smooth[at] + kept * (column[at] - smooth[at]);
        }
    }
}

/// Gives an image the broad shapes of a `narrow` one with the same slices. That grid's own finest detail is too rough to take.
pub(crate) fn mend<B: Resident>(noisy: &mut Noisy<B>, narrow: &cpu::Buffer) -> Result<()> {
    let Noisy { backend, grid, ref mut image, .. } = *noisy;
    let halved = |&[slices, rows, columns]: &Shape| [slices, rows.div_ceil(2), columns.div_ceil(2)];
    let all = std::iter::successors(Some(grid), |grid| Some(halved(grid)));
    let mut grids = Vec::from_iter(all.take_while(|grid| grid[2] > narrow.shape[2]));
    let widened = |coarse: &cpu::Buffer, grids: &[Shape]| {
        grids.iter().rev().try_fold(backend.upload(coarse.shape, &coarse.values)?, |coarse, &grid| {
            backend.zeros(grid).map(|mut fine| {
                backend.prolong(&coarse, &mut fine);
                fine
            })
        })
    };
    let mut difference = widened(narrow, &grids)?;
    backend.combine(&mut difference, 1.0, &[(-1.0, image)]);
    grids.push(narrow.shape);
    for grid in grids.iter().map(halved) {
        let mut coarse = backend.zeros(grid)?;
        backend.restrict(&difference, &mut coarse);
        difference = coarse;
    }
    let mut correction = cpu::Buffer { shape: halved(&narrow.shape), values: backend.release(difference)? };
    drop_sheets(&mut correction);
    backend.combine(image, 1.0, &[(1.0, &widened(&correction, &grids)?)]);
    Ok(())
}

/// Guards a slab's minimiser.
pub(crate) fn guard(
    paged: &Paged,
    problem: &Problem<Buffer>,
    (filter, measured): (&RowFilter, &Range<usize>),
    image: &mut Buffer,
) -> Result<Vec<Noise>> {
    let halves = Halves::of_residual(paged, problem, (filter, measured), image)?;
    let mut noise = Vec::new();
    for window in windows(problem.geometry.grid[0], REACH) {
        // Each voxel changes by the difference alone, so it does no harm that the overlap is guarded already.
        let some = image.layers(window[0].clone()).values;
        let (some, figures) = halves.window(&paged.cpu, window[0].clone())?.guard(some, problem.bounds)?;
        noise.extend(keep(image, window, &some, &figures));
    }
    Ok(noise)
}
