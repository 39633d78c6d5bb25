//! Reads the rows of tiles.

use std::ops::Range;
use std::time::Instant;

use super::Executor;
use crate::backend::paged::{Buffer, Paged};
use crate::backend::{Buffers, Projection};
use crate::base::error::Result;
use crate::base::masked::Masked;
use crate::base::messages::Fault;
use crate::base::observer::lock;
use crate::correct::metal::metal_alone;
use crate::correct::sinogram::Excess;
use crate::correct::{Band, Sinogram};
use crate::geometry::Geometry;
use crate::plan::Tile;
use crate::scan::Regions;
use crate::solver::metal::added;

/// Rows that are read at once hold at most this many rays, or one row for each thread.
const BAND: usize = 1 << 20;

pub(super) enum Input {
    /// A stack's rows, and its starting image if one was given.
    Stack(Rows, Option<Vec<f32>>),
    Cone(PagedRows),
}

/// The solving threads correct the rows, unless a tilted axis makes each need many others.
pub(super) enum Rows {
    Raw(Band),
    Corrected((Sinogram, Vec<Masked>)),
}

/// A cone's rows, which need not fit in memory.
pub(super) struct PagedRows {
    pub paged: Paged,
    pub data: Buffer,
    /// `None` if the data are filtered, for FDK.
    pub weights: Option<Buffer>,
    pub findings: Findings,
    pub seconds: f64,
}

/// What the reading of a cone's rows leaves for its result.
pub(super) struct Findings {
    /// In the rows that lie across from the kept slices.
    pub masked: Masked,
    /// For each solved slice, or none: the voxels of metal, and what each adds to the body.
    pub metal: Vec<Vec<(u32, f32)>>,
}

impl Executor<'_> {
    /// A slice that is solved but not wanted starts from the nearest one that is.
    fn starting_image(&self, tile: &Tile) -> Result<Option<Vec<f32>>> {
        let Some(init) = self.init else { return Ok(None) };
        let slices = self.plan.slices;
        let [thickness, size, _] = self.plan.crop.kept;
        let mut image = Vec::new();
        for row in tile.rows.clone().step_by(slices.rows_each) {
            let slice = (row.saturating_sub(slices.first_row) / slices.rows_each).min(slices.count - 1);
            let wanted: Vec<usize> = (slice * thickness..(slice + 1) * thickness).collect();
            image.append(&mut self.plan.crop.starting_image(&lock(init).read(&wanted, 0..size)?)?);
        }
        Ok(Some(image))
    }

    /// The tiles must follow one another.
    pub(super) fn read(&self, tiles: &[Tile], regions: &mut Regions) -> Result<Vec<Input>> {
        if self.plan.volume().is_some() {
            // Each starts below the end of the one before, so the rows that are kept for a tilt would only take memory.
            let read =
                |tile: &Tile| self.read_paged(tile, self.resources.regions(&self.plan.of_views(tile.views.clone())));
            return tiles.iter().map(|tile: &Tile| read(tile).map(Input::Cone)).collect();
        }
        let all = tiles[0].rows.start..tiles[tiles.len() - 1].rows.end;
        let band = self.plan.recipe.tilt.is_none().then(|| regions.raw(all)).transpose()?;
        let input = |tile: &Tile| {
            let rows = match &band {
                Some(band) => Rows::Raw(Band::within(&band.rows, tile.rows.clone())),
                None => Rows::Corrected(regions.read(tile.rows.clone())?),
            };
            Ok(Input::Stack(rows, self.starting_image(tile)?))
        };
        tiles.iter().map(input).collect()
    }

    /// FDK of the metal alone. Its rows are filtered so many `at_once`.
    fn image_of_metal(
        &self,
        paged: &Paged,
        geometry: &Geometry,
        excess: Vec<Excess>,
        at_once: usize,
    ) -> Result<Vec<Vec<(u32, f32)>>> {
        let (Some(filter), Some(&Excess { threshold, .. })) = (&self.filter, excess.first()) else {
            return Ok(Vec::new());
        };
        let (widened, rows) = (filter.widened(geometry), geometry.detector_rows);
        let (mut data, mut image) = (paged.zeros(widened.data_shape())?, paged.zeros(geometry.grid)?);
        for some in (0..rows).step_by(at_once).map(|first| first..rows.min(first + at_once)) {
            if let Some((values, _)) = metal_alone(&excess, some.clone(), geometry.views() * geometry.bins) {
                let filtered = filter.apply(&paged.cpu, &geometry.with_rows(some.clone()), &values)?;
                data.write(some.start * data.layer(), &filtered.values);
            }
        }
        paged.back_filtered(&widened, &data, &mut image)?;
        let voxels = |slice: usize| {
            let values = image.layers(slice..slice + 1).values.into_iter().map(|value| added(value, threshold));
            (0..).zip(values).filter(|voxel| voxel.1 != 0.0).collect()
        };
        Ok((0..geometry.grid[0]).map(voxels).collect())
    }

    fn read_paged(&self, tile: &Tile, mut regions: Regions) -> Result<PagedRows> {
        let Self { plan, resources, filter, .. } = self;
        let filter = filter.as_ref().filter(|_| plan.volume().is_some_and(|volume| volume.is_analytic()));
        let started = Instant::now();
        let geometry = plan.geometry_of_tile(tile, &tile.solved);
        let demand = plan.demand(self.choices).expect("the tiles are a cone's");
        let paged = Paged::new(demand.room(&geometry, self.spare), lock(&resources.reader).unpacking.folder.clone());
        let shape = filter.map_or_else(|| geometry.data_shape(), |filter| filter.widened(&geometry).data_shape());
        let mut data = paged.zeros(shape)?;
        let mut weights = filter.is_none().then(|| paged.zeros(shape)).transpose()?;
        let (mut masked, mut metal) = (Masked::default(), Vec::new());

        let step = plan.recipe.rows_per_slice;
        let (own, share) = plan.own_rays(tile);
        let fitting = (paged.room.pieces / plan.reading_values()).max(1);
        let at_once = (BAND / (geometry.views() * plan.raw_bins)).max(resources.engine.threads()).min(fitting);
        for first in (0..shape[0]).step_by(at_once) {
            if resources.log.observer.should_stop() {
                return Fault::Interrupted.raise();
            }
            let some: Range<usize> = first..shape[0].min(first + at_once);
            let rows = tile.rows.start + some.start * step..tile.rows.start + some.end * step;
            let (sinogram, masks) = regions.read(rows.clone())?;
            rows.step_by(step)
                .zip(&masks)
                .filter(|(row, _)| own.contains(row))
                .for_each(|(_, each)| masked.merge(each));
            metal.extend(sinogram.metal.into_iter().map(|excess| Excess { slice: first + excess.slice, ..excess }));
            let values = match filter {
                Some(filter) => {
                    resources
                        .engine
                        .pool
                        .install(|| filter.apply(&paged.cpu, &geometry.with_rows(some), &sinogram.values))?
                        .values
                }
                None => sinogram.values,
            };
            data.write(first * data.layer(), &values);
            weights.iter_mut().for_each(|weights| weights.write(first * weights.layer(), &sinogram.weights));
        }
        let metal = resources.engine.pool.install(|| self.image_of_metal(&paged, &geometry, metal, at_once))?;
        paged.check()?;
        Ok(PagedRows {
            paged,
            data,
            weights,
            findings: Findings { masked: masked.times(share), metal },
            seconds: started.elapsed().as_secs_f64(),
        })
    }
}
