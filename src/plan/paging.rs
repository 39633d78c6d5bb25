//! How the slabs of a cone use the memory, and the scratch files where it is short.

use super::budget::BYTES_PER_VALUE;
use super::cone::Volume;
use super::tile::Tile;
use crate::backend::paged::{Room, least_to_project};
use crate::base::choices::{Regularizer, Solver};
use crate::geometry::{Geometry, count};
use crate::objective::priors;
use crate::solver::default::cone;
use crate::solver::stepper::Arrays;

/// Memory that holds fewer of a slab's images than this serves better as room for pieces.
const WORTH_HOLDING: usize = 6;
/// About how many data arrays the solve on a narrow grid holds.
const NARROW_ARRAYS: usize = 12;

/// What a volume asks of the memory.
pub(crate) struct Demand<'a> {
    pub volume: &'a Volume,
    pub prior: Regularizer,
    /// Whether a slab goes through the steps from FBP or the guard, a window of slices at a time.
    pub has_windows: bool,
    /// The values that are held while one slice's rows are read and corrected.
    pub reading: usize,
}

impl Demand<'_> {
    /// A solve has room for pieces twice: for the kernels, and for its prior.
    fn rooms(&self) -> usize {
        if self.volume.is_analytic() { 1 } else { 2 }
    }

    fn least_pieces(&self, geometry: &Geometry) -> usize {
        let for_prior = if self.volume.is_analytic() { 0 } else { priors::least_room(self.prior, geometry) };
        let for_windows = if self.has_windows { cone::least_room(geometry) } else { 0 };
        least_to_project(geometry).max(for_prior).max(self.reading.max(for_windows) / self.rooms())
    }

    /// The least bytes with which every slab runs, if its grid and detector are `halved` this many times.
    pub fn least(&self, halved: usize) -> Option<u64> {
        let least = |tile: &Tile| {
            let mut geometry = self.volume.of(tile, &tile.solved);
            for _ in 0..halved {
                geometry = geometry.coarsen().or_else(|| geometry.coarsen_across())?;
            }
            Some(self.rooms() * self.least_pieces(&geometry))
        };
        let each = self.volume.tiles(0).iter().map(least).collect::<Option<Vec<usize>>>()?;
        Some((BYTES_PER_VALUE * each.into_iter().max()? as f64) as u64)
    }

    /// The values in all the arrays of a slab.
    fn arrays(&self, geometry: &Geometry) -> usize {
        let arrays = if self.volume.is_analytic() {
            Arrays { images: 1, data: 1 }
        } else {
            Arrays::of(Solver::Auto, self.prior, geometry)
        };
        arrays.values(geometry)
    }

    pub(crate) fn room(&self, geometry: &Geometry, spare: u64) -> Room {
        let (values, least, image) =
            ((spare as f64 / BYTES_PER_VALUE) as usize, self.least_pieces(geometry), count(geometry.grid));
        let (beyond, arrays) = (values.saturating_sub(self.rooms() * least), self.arrays(geometry));
        let held = match self.volume.is_analytic() || beyond >= WORTH_HOLDING * image {
            true => (beyond * 4 / 5).min(2 * arrays),
            false => beyond / 4,
        };
        // Images are used far more often than data, so they have the first claim. The data of a narrow grid are used as
        // often, and far from the source's plane they can be the larger.
        let largest =
            if held >= arrays || self.volume.is_analytic() { usize::MAX } else { image.max(held / NARROW_ARRAYS) };
        Room { held, largest, pieces: (values.saturating_sub(held) / self.rooms()).max(least) }
    }

    /// About the most bytes in scratch files at any time.
    pub fn scratch(&self, spare: u64) -> u64 {
        let on_disk = |tile: &Tile| {
            let geometry = self.volume.of(tile, &tile.solved);
            let (all, held) = (self.arrays(&geometry), self.room(&geometry, spare).held);
            let rays = if self.volume.is_analytic() && all > held { count(geometry.data_shape()) } else { 0 };
            4 * all.saturating_sub(held).max(rays) as u64
        };
        self.volume.tiles(0).iter().map(on_disk).max().unwrap_or(0)
    }
}
