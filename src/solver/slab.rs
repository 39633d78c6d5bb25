//! The default solver on a slab of a cone's volume, in arrays that need not fit in memory.
//!
//! A slab's rays go on through the slices above and below it. With dense views it is enough to know those on a grid that
//! is coarse across: their fine detail leaves next to nothing in the slab.

use std::ops::Range;

use super::auto::null_space::NARROW;
use super::auto::{Auto, Grids, next_level};
use super::check::{Flaw, Scope, compare, mask, verdict};
use super::driver::{Driver, Watcher};
use super::solve::{Method, Solution, persist};
use crate::backend::cpu::Cpu;
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Kernels, Projection, Transfers, Vectors};
use crate::base::error::Result;
use crate::geometry::{Geometry, count};
use crate::model::problem::{Problem, Values};
use crate::objective::kept::Kept;
use crate::objective::operator::Meter;

/// The narrow grid is the first that is at most this wide: for a minimiser's start, and for the steps from FDK.
pub(crate) const WIDEST: [usize; 2] = [256, 128];
/// A check is made on at most this many voxels and rays, unless its grid would then be narrower than the last.
const CHECKED: [usize; 2] = [1 << 20, 64];

fn feasible<B: Kernels>(backend: &B, problem: &Problem<impl Values>, from: Option<&B::Buffer>) -> Result<B::Buffer> {
    let mut image = backend.zeros(problem.geometry.grid)?;
    from.iter().for_each(|from| backend.copy(from, &mut image));
    problem.box_on().iter().for_each(|bounds| backend.clip(&mut image, bounds));
    Ok(image)
}

/// The level of the first narrow grid that is at most this wide. It has all the slices.
pub(super) fn narrow_level(geometry: &Geometry, widest: usize) -> usize {
    let grids = std::iter::successors(Some(geometry.clone()), Geometry::narrow);
    grids.take_while(|grid| grid.grid[2] > widest).count().max(NARROW)
}

/// The problem on the first narrow grid that is at most this wide, and the grids from the finest to that one.
pub(crate) fn narrowed(
    paged: &Paged,
    problem: &Problem<Buffer>,
    widest: usize,
) -> Result<(Problem<Buffer>, Vec<Geometry>)> {
    let mut grids = vec![problem.geometry.clone()];
    let mut coarse = problem.clone();
    for level in 0..narrow_level(&problem.geometry, widest) {
        let Some(narrow) = coarse.geometry.narrow() else { break };
        coarse = next_level(paged, &coarse, level, narrow)?;
        grids.push(coarse.geometry.clone());
    }
    Ok((coarse, grids))
}

/// Solves a narrow problem, whose level is the first of these, from the coarsest of them.
pub(crate) fn solve_narrow<B: Kernels, V: Kept<B> + Clone>(
    backend: &B,
    problem: &Problem<V>,
    levels: Range<usize>,
) -> Result<B::Buffer> {
    let meter = &Meter::new(&problem.geometry);
    let (image, _) = persist(Auto::PrimalDual(1.0), |auto| {
        let mut image = feasible(backend, problem, None)?;
        Ok(auto
            .solve_level(backend, &mut problem.clone(), &mut image, Grids::all(levels.clone()), meter)?
            .then_some(image))
    })?;
    Ok(image)
}

/// The solution on a narrow grid, of every slice that a slab's rays cross.
#[derive(Clone)]
pub(crate) struct Narrow {
    /// From the finest grid to that one.
    pub grids: Vec<Geometry>,
    pub image: Buffer,
}

impl Narrow {
    /// Takes what the slices beyond `solved` add to the rays off the data, and those slices out of the grid. The problem may
    /// have lost views since. Returns the image of the rest.
    pub fn take_off(self, paged: &Paged, problem: &mut Problem<Buffer>, solved: Range<usize>) -> Result<Buffer> {
        let Self { grids, mut image } = self;
        let narrower = std::iter::successors(Some(problem.geometry.clone()), Geometry::coarsen_across);
        let mut grids = Vec::from_iter(narrower.take(grids.len()));
        let depth = grids.len() - 1;
        if solved.len() == image.shape[0] {
            return Ok(image);
        }
        let mut inside = paged.zeros(grids[depth].with_slices(solved.clone()).grid)?;
        let (layer, nothing) = (image.layer(), vec![0.0; image.layer()]);
        for slice in solved.clone() {
            inside.write((slice - solved.start) * layer, &image.layers(slice..slice + 1).values);
            image.write(slice * layer, &nothing);
        }
        let mut outside = paged.zeros(grids[depth].data_shape())?;
        paged.forward(&mut grids[depth], &image, &mut outside);
        drop(image);
        for rows in paged.layer_groups(outside.shape[0], problem.data.layer(), 4) {
            let (cpu, mut projected) = (paged.cpu, outside.layers(rows.clone()));
            for finer in grids[..depth].iter().rev() {
                let mut wider = cpu.zeros(finer.with_rows(rows.clone()).data_shape())?;
                cpu.prolong(&projected, &mut wider);
                projected = wider;
            }
            // Rays cross twice as many voxels on each finer grid.
            cpu.combine(&mut projected, -(2f32.powi(depth as i32)), &[(1.0, &problem.data.layers(rows.clone()))]);
            problem.data.write(rows.start * problem.data.layer(), &projected.values);
        }
        problem.geometry = problem.geometry.with_slices(solved);
        Ok(inside)
    }
}

/// Leaves the problem with only the slices that are `solved`, and returns an image of them to start from.
pub(crate) fn drop_outside(
    paged: &Paged,
    problem: &mut Problem<Buffer>,
    (narrow, solved): (Narrow, Range<usize>),
    method: Method,
) -> Result<Buffer> {
    let meter = &Meter::new(&problem.geometry);
    let depth = narrow.grids.len() - 1;
    let finer = Vec::from_iter(narrow.grids[..depth].iter().map(|finer| finer.with_slices(solved.clone()).grid));
    let mut inside = narrow.take_off(paged, problem, solved)?;
    for grid in finer.into_iter().rev() {
        let mut wider = paged.zeros(grid)?;
        paged.prolong(&inside, &mut wider);
        inside = wider;
    }
    let (start, _) = persist(method.auto_for(problem), |auto| {
        let mut start = feasible(paged, problem, Some(&inside))?;
        let between = Grids { levels: 1..depth, coarsest: depth };
        Ok(method.for_start(auto).improve_start(paged, problem, &mut start, between, meter)?.then_some(start))
    })?;
    Ok(start)
}

/// As [`solve`](super::solve::solve), for least squares and the default solver.
pub(crate) fn solve_paged(
    paged: &Paged,
    problem: &Problem<Buffer>,
    method: Method,
    init: Option<&Buffer>,
    watcher: &mut dyn Watcher,
) -> Result<Solution<Buffer>> {
    let meter = &Meter::new(&problem.geometry);
    let ((image, (stop, history)), restarts) = persist(method.auto_for(problem), |auto| {
        let Some(start) = method.start(auto, paged, problem, feasible(paged, problem, init)?, init.is_some(), meter)?
        else {
            return Ok(None);
        };
        let mut solver = auto.stepper(paged, problem, start, meter)?;
        let ending = Driver::new(paged, meter, watcher).run(&mut *solver, problem.geometry.grid, method.limits)?;
        Ok(ending.map(|ending| (solver.image().clone(), ending)))
    })?;
    Ok(Solution { restarts, ..Solution::new(image, stop, history) })
}

/// The data less the image's projections.
pub(crate) fn paged_residual(paged: &Paged, problem: &Problem<Buffer>, image: &Buffer) -> Result<Buffer> {
    let mut residual = paged.zeros(problem.geometry.data_shape())?;
    paged.forward(&mut problem.geometry.clone(), image, &mut residual);
    paged.combine(&mut residual, -1.0, &[(1.0, &problem.data)]);
    Ok(residual)
}

/// The same problem with only every `stride`-th view.
pub(crate) fn with_fewer_views(paged: &Paged, problem: &Problem<Buffer>, stride: usize) -> Result<Problem<Buffer>> {
    let whole = &problem.geometry;
    let geometry = whole.with_views((0..whole.views()).step_by(stride));
    let fewer = |all: &Buffer| {
        let mut some = paged.zeros(geometry.data_shape())?;
        for row in 0..whole.detector_rows {
            let values = all.part(row * all.layer()..(row + 1) * all.layer());
            some.write(row * some.layer(), &Vec::from_iter(values.chunks(whole.bins).step_by(stride)).concat());
        }
        Ok(some)
    };
    let [data, weights]: [Result<Buffer>; 2] = [fewer(&problem.data), fewer(&problem.weights)];
    Ok(problem.with_data(geometry, [data?, weights?]))
}

/// As [`check`](super::check::check), given the image's residual, by some of the rows and on grids that are small.
pub(crate) fn check_paged(
    paged: &Paged,
    problem: &Problem<Buffer>,
    (image, mut residual): (&Buffer, Buffer),
    scope: &Scope,
) -> Result<Option<Flaw>> {
    let (fine, layer) = (&problem.geometry, problem.data.layer());
    let stride = count(fine.data_shape()).div_ceil(CHECKED[0]).min(fine.detector_rows);
    let rows = || (stride / 2..fine.detector_rows).step_by(stride);
    let some = |all: &Buffer| rows().flat_map(|row| all.layers(row..row + 1).values).collect::<Vec<f32>>();
    let sample = problem.with_data(fine.with_rows(0..rows().count()), [some(&problem.data), some(&problem.weights)]);
    let its_residual = some(&residual);

    for row in 0..fine.detector_rows {
        let mut values = residual.layers(row..row + 1).values;
        mask(&mut values, &problem.weights.part(row * layer..(row + 1) * layer), fine.bins, &scope.measured);
        residual.write(row * layer, &values);
    }
    let (mut coarse, mut image) = (problem.with_data(fine.clone(), [residual, problem.weights.clone()]), image.clone());
    let is_large =
        |each: &Geometry| count(each.grid).max(count(each.data_shape())) > CHECKED[0] && each.grid[2] >= 2 * CHECKED[1];
    while let Some(next) = coarse.geometry.narrow().filter(|_| is_large(&coarse.geometry)) {
        let mut smaller = paged.zeros(next.grid)?;
        paged.restrict(&image, &mut smaller);
        (coarse, image) = (Buffer::coarsened(&coarse, paged, next)?, smaller);
    }
    let residual = Problem::new(coarse.geometry, paged.download(&coarse.data)?);
    let comparisons = compare(&Cpu::threaded(), (fine, problem.bounds), scope, residual, &paged.download(&image)?)?;
    Ok(verdict(&sample, &its_residual, scope, &comparisons))
}
