//! The work on a cone's paged arrays that a GPU takes over, where there is one and the arrays are small enough to hand it whole.

use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Vectors};
use crate::base::error::Result;
use crate::engine::tasks::{Project, SolveNarrow};
use crate::geometry::count;
use crate::model::problem::{Problem, Values};
use crate::plan::{BYTES_PER_VALUE, Needs, Resources, Tile};
use crate::run::Executor;
use crate::solver::slab::{Narrow, narrowed, paged_residual, solve_narrow};

impl Executor<'_> {
    /// On the first grid that is at most this wide.
    pub(super) fn narrow(
        &self,
        (paged, tile): (&Paged, &Tile),
        problem: &Problem<Buffer>,
        widest: usize,
    ) -> Result<Narrow> {
        let Self { plan, resources: Resources { engine, log, .. }, .. } = self;
        let (coarse, grids) = engine.pool.install(|| narrowed(paged, problem, widest))?;
        let levels = grids.len() - 1..plan.method().levels;
        let Needs { on_device, beside_device, .. } = plan.needs(&coarse.geometry);
        // The GPU is known to have room for a solve of the slab.
        let fits = on_device <= plan.needs(&plan.geometry_of_tile(tile, &tile.solved)).on_device
            && beside_device as f64 <= BYTES_PER_VALUE * paged.room.pieces as f64;
        if fits && engine.has_gpu() {
            let whole = SolveNarrow(coarse.rows(0..coarse.geometry.detector_rows), levels.clone());
            if let Some(image) = engine.try_gpu(whole, log)? {
                return Ok(Narrow { grids, image: paged.adopt(coarse.geometry.grid, image)? });
            }
        }
        Ok(Narrow { grids, image: engine.pool.install(|| solve_narrow(paged, &coarse, levels))? })
    }

    /// The data less the projections of a slab's image.
    pub(super) fn left_out(&self, paged: &Paged, problem: &Problem<Buffer>, image: &Buffer) -> Result<Buffer> {
        let (Resources { engine, log, .. }, geometry) = (self.resources, &problem.geometry);
        let [voxels, rays] = [geometry.grid, geometry.data_shape()].map(count);
        if voxels + rays <= paged.room.pieces
            && engine.has_gpu()
            && let Some(projected) = engine.try_gpu(Project(geometry, &image.part(0..voxels)), log)?
        {
            let mut residual = paged.adopt(geometry.data_shape(), projected)?;
            engine.pool.install(|| paged.combine(&mut residual, -1.0, &[(1.0, &problem.data)]));
            return Ok(residual);
        }
        engine.pool.install(|| paged_residual(paged, problem, image))
    }
}
