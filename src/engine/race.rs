//! Times a small piece of a job on the GPU and on the CPU, and keeps the faster.

use std::time::Instant;

use super::tasks::Solve;
use super::{Engine, Task};
use crate::backend::cpu::Cpu;
use crate::base::choices::Regularizer;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::geometry::{Geometry, count, middle};
use crate::model::penalty::Penalty;
use crate::model::problem::Problem;
use crate::solver::auto::Auto;
use crate::solver::auto::surrogate::has_dense_views;
use crate::solver::default::Treatment;
use crate::solver::solve::Method;

/// The voxels of the first piece, and of the largest.
const VOXELS: [usize; 2] = [1 << 14, 1 << 24];
/// A piece that takes either side this many seconds is large enough to keep a GPU busy, and to outweigh its latency.
const LONG_ENOUGH: f64 = 0.05;

/// The scan of a disc, with weights at which the solvers behave as usual.
pub(crate) fn made_up(geometry: Geometry, kind: Regularizer) -> Problem {
    let (bins, kind) = (geometry.bins, if kind == Regularizer::Auto { Regularizer::Learned } else { kind });
    let chord = |ray: usize| (1.0 - ((ray % bins) as f64 / middle(bins.max(2)) - 1.0).powi(2)).sqrt() as f32;
    let data = (0..count(geometry.data_shape())).map(chord).collect();
    let penalty = Some(Penalty { kind, lambda: 0.1, rho: 1e-4 }).filter(|_| kind != Regularizer::None);
    Problem { penalty, ..Problem::new(geometry, data) }
}

/// Ever smaller likenesses of a solve, with views in proportion.
fn pieces(geometry: &Geometry) -> Vec<Geometry> {
    let smaller = |finer: &Geometry| {
        let coarse = finer.coarsen().or_else(|| finer.coarsen_across()).filter(|_| count(finer.grid) > VOXELS[0])?;
        Some(coarse.with_views((0..coarse.views()).step_by(2)))
    };
    std::iter::successors(Some(geometry.clone()), smaller).filter(|piece| count(piece.grid) <= VOXELS[1]).collect()
}

pub(crate) fn race(
    engine: &Engine,
    geometry: &Geometry,
    (method, kind): (Method, Regularizer),
    log: &Log,
) -> Result<()> {
    let (mut ratio, Some(name)) = (0.0, engine.gpu.name().filter(|_| engine.gpu.is_on_trial())) else { return Ok(()) };
    let auto = if has_dense_views(geometry) { Auto::Surrogate } else { Auto::PrimalDual(1.0) };
    let method = Method { auto: Some(auto), limits: auto.limits(2), levels: method.levels.min(2), ..method };
    for piece in pieces(geometry).into_iter().rev() {
        let (problem, watcher) = (&made_up(piece, kind), &mut ());
        let mut task = [Solve { problem, method, treatment: Treatment::default(), init: None, watcher }];
        let mut seconds = [0.0; 2];
        // The first run compiles the shaders and makes the arrays.
        for _ in 0..2 {
            let started = Instant::now();
            // Without a GPU, or on a problem that fails for another reason, there is nothing to compare.
            let Some(Ok(_)) = engine.gpu.run(&mut task, 1, log) else { return Ok(()) };
            seconds[0] = started.elapsed().as_secs_f64();
        }
        let started = Instant::now();
        engine.pool.install(|| task[0].run(&Cpu::threaded()))?;
        seconds[1] = started.elapsed().as_secs_f64();
        log::info!("a piece of {:?} took {seconds:.3?} s on the GPU and the CPU", problem.geometry.grid);
        ratio = seconds[0] / seconds[1];
        if seconds[0].max(seconds[1]) > LONG_ENOUGH {
            break;
        }
    }
    if ratio > 1.0 {
        engine.gpu.close();
        log.tell(Finding::CpuIsFaster { name });
    }
    Ok(())
}
