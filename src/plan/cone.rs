//! Divides a cone's volume into slabs. The scan alone fixes them, so that the memory limit changes no slice.

use std::ops::Range;

use super::tile::{Tile, shared};
use crate::geometry::{Beam, Geometry, count, grid_radius, middle};

/// The slices that are solved on either side of those that are kept.
const OVERLAP: usize = 4;
/// A detector with no more rows than this has one slab.
const FEW: usize = 64;
/// The most slices that a slab keeps, and the fewest unless the volume has fewer.
const THICKNESS: [usize; 2] = [128, 24];
/// The voxels of a slab that is cut to size. With that, slices of 2048² are solved within 16 GB.
const SLAB_VOXELS: usize = 3 << 26;
/// No ray crosses the source's plane, so a cut there costs nothing. Other cuts need a guess at the slices beyond them, and
/// are made only in volumes of more voxels than this.
const LARGE: usize = 1 << 26;
/// A slab of more voxels than this is trimmed to the slices that are wanted.
const TRIMMED: usize = 1 << 24;
/// A slab of a trajectory that climbs reads all the views that pass it, so it keeps at least the first of these shares of what one
/// view sees, and the second if that is small. Sparse views leave no coarse guess, and get the third.
const CLIMBED: [f64; 3] = [0.5, 3.0, 4.0];

#[derive(Clone)]
pub(crate) struct Volume {
    /// Of every slice that may be solved, and every detector row.
    pub geometry: Geometry,
    /// The slices of the result.
    pub kept: Range<usize>,
    /// Those, and the others that the whole detector would give.
    usual: Range<usize>,
    cuts: Cuts,
    /// The detector row at which the first binned one starts, and how many it merges.
    binning: [usize; 2],
    /// How often the slabs have been halved for a small GPU.
    pub thinnings: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cuts {
    /// For FDK, whose slices need no others.
    Anywhere,
    /// With dense views, a coarse image of what lies beyond a slab will do.
    Dense,
    Sparse,
}

impl Volume {
    /// `wanted` has the grid of the result and the detector's `rows`, of `height` in all. `goes_on` says that the object
    /// may reach beyond the slices that those give.
    pub fn new(
        wanted: &Geometry,
        (rows, height): (Range<usize>, usize),
        binning: [usize; 2],
        goes_on: bool,
        cuts: Cuts,
    ) -> Option<Self> {
        let mut geometry = Geometry { detector_rows: height, ..wanted.clone() };
        let (beam, slices) = (geometry.trajectory.beam.as_mut()?, wanted.grid[0]);
        beam.center_row += rows.start as f64;
        let beam = *beam;
        // How many slices lie between the result and this height, below and above it.
        let up_to =
            |half: f64| [1.0, -1.0].map(|side| (half + side * beam.lift - middle(slices) - 1e-3).ceil() as usize);
        let half = if rows.len() < height { middle(height) * wanted.ray_spacing().min(1.0) } else { 0.0 };
        let highest = geometry.heights().map(f64::abs).into_iter().fold(half, f64::max);
        let ([under, over], [below, above]) = (up_to(half), up_to(if goes_on { highest } else { half }));
        geometry.grid[0] += below + above;
        geometry.trajectory.beam = Some(Beam { lift: beam.lift + (above as f64 - below as f64) / 2.0, ..beam });
        Some(Self {
            geometry,
            kept: below..below + slices,
            usual: below - under..below + slices + over,
            cuts,
            binning,
            thinnings: 0,
        })
    }

    /// Off a circle the rows that are asked for are these slices, of all that it keeps now.
    pub fn keeping(self, slices: &Range<usize>) -> Self {
        Self { kept: self.kept.start + slices.start..self.kept.start + slices.end, usual: self.kept.clone(), ..self }
    }

    /// The number of a slice among all that the job could keep.
    pub fn number_of(&self, slice: usize) -> usize {
        slice - self.usual.start
    }

    /// The share of those that some slices are.
    pub fn share_of(&self, slices: &Range<usize>) -> f64 {
        slices.len() as f64 / self.usual.len() as f64
    }

    pub fn is_one_slab(&self) -> bool {
        let trajectory = &self.geometry.trajectory;
        match trajectory.climbs() {
            true => self.geometry.grid[0] <= self.thickness(),
            // Such rays cross every cut.
            false => self.usual.len() <= FEW || trajectory.is_oblique() || !trajectory.is_orbit(),
        }
    }

    /// The slices that every view sees well, which alone are checked.
    pub fn judged(&self) -> Range<usize> {
        let margin = self.usual.len() * 3 / 20;
        self.usual.start + margin..self.usual.end - margin
    }

    /// The geometry of some slices, and of a tile's rows.
    pub fn of(&self, tile: &Tile, slices: &Range<usize>) -> Geometry {
        let step = self.binning[1];
        let geometry =
            self.geometry.with_slices(slices.clone()).with_rows(tile.rows.start / step..tile.rows.end / step);
        tile.views.clone().map_or_else(|| geometry.clone(), |views| geometry.with_views(views))
    }

    fn unbinned(&self, rows: Range<usize>) -> Range<usize> {
        let [phase, step] = self.binning;
        phase + rows.start * step..phase + rows.end * step
    }

    fn voxels(&self, slices: &Range<usize>) -> usize {
        count([slices.len(), self.geometry.grid[1], self.geometry.grid[2]])
    }

    fn is_large(&self) -> bool {
        self.voxels(&self.usual) > LARGE || self.thinnings > 0
    }

    /// With slabs that are half as thick, if they can be any thinner.
    pub fn thinner(&self) -> Option<Self> {
        let thinnings = self.thinnings + 1;
        (self.cuts != Cuts::Sparse && THICKNESS[0] >> thinnings >= OVERLAP).then(|| Self { thinnings, ..self.clone() })
    }

    /// The slices that a slab keeps if it is cut to size.
    fn thickness(&self) -> usize {
        let overlaps = if self.is_analytic() { 0 } else { 2 * OVERLAP };
        let usual = (SLAB_VOXELS / self.voxels(&(0..1))).saturating_sub(overlaps).clamp(THICKNESS[1], THICKNESS[0]);
        let [low, high] = self.geometry.axis_in(0);
        let [least, most, sparse] = CLIMBED.map(|share| (share * (high - low)) as usize);
        let usual = match self.cuts {
            _ if !self.geometry.trajectory.climbs() => usual,
            Cuts::Sparse => sparse.max(FEW),
            _ => most.max(FEW).min(SLAB_VOXELS / self.voxels(&(0..1))).max(least).max(usual.min(FEW)),
        };
        (usual >> self.thinnings).max(OVERLAP)
    }

    /// Whether slabs are cut to size, and large enough to be trimmed.
    fn trims_slabs(&self) -> bool {
        self.is_dense() && self.is_large() && !self.is_one_slab() && self.voxels(&(0..self.thickness())) > TRIMMED
    }

    /// The slices that each slab is responsible for.
    fn cores(&self) -> Vec<Range<usize>> {
        let all = 0..self.geometry.grid[0];
        let (whole, thickness) = match self.cuts {
            Cuts::Anywhere => (&self.kept, self.thickness()),
            _ if self.is_one_slab() => return vec![all],
            _ if self.geometry.trajectory.climbs() => {
                let (first, length) = (self.usual.start, self.usual.len());
                let count = length.div_ceil(self.thickness());
                return (0..count)
                    .map(|index| first + index * length / count..first + (index + 1) * length / count)
                    .collect();
            }
            Cuts::Dense if self.is_large() => (&self.usual, self.thickness()),
            _ => (&all, all.len()),
        };
        // A few slices that lie across a cut would pay twice for the overlaps, and for the slices beyond.
        if self.kept.len() <= thickness && (self.is_analytic() || (self.trims_slabs() && self.kept != self.usual)) {
            return vec![self.kept.clone()];
        }
        let level =
            self.geometry.trajectory.beam.map_or(0, |beam| (beam.source_slice(&self.geometry) + 0.501) as usize);
        let (below, above) = (level.div_ceil(thickness), all.end.saturating_sub(level).div_ceil(thickness));
        let cut = |index: usize| (level + index * thickness).saturating_sub(below * thickness);
        (0..below + above).map(|index| shared(&(cut(index)..cut(index + 1)), whole)).collect()
    }

    /// The tiles of the result's slices from number `first` on.
    pub fn tiles(&self, first: usize) -> Vec<Tile> {
        let (geometry, left) = (&self.geometry, self.kept.start + first..self.kept.end);
        let slab = |core: Range<usize>| {
            let kept = Some(shared(&core, &left)).filter(|kept| !kept.is_empty())?;
            // The views whose rays may touch some slices, and the geometry of both.
            let passing = |slices: &Range<usize>| {
                let views = geometry.trajectory.climbs().then(|| geometry.with_slices(slices.clone()).views_crossing());
                (views.clone().map_or_else(|| geometry.clone(), |views| geometry.with_views(views)), views)
            };
            if self.cuts == Cuts::Anywhere {
                // A resumed job projects the whole slab again, since a thinner one would round differently.
                let (geometry, views) = passing(&core);
                let rows = self.unbinned(geometry.with_slices(core.clone()).rows_crossing(grid_radius(&geometry)));
                return Some(Tile { rows, views, crossed: core.clone(), solved: core.clone(), core, kept });
            }
            let is_level = !geometry.trajectory.is_oblique() && geometry.trajectory.is_orbit();
            let is_trimmed = is_level && (self.trims_slabs() || self.voxels(&core) > TRIMMED);
            let core = if is_trimmed { shared(&core, &self.kept) } else { core };
            let solved = core.start.saturating_sub(OVERLAP)..geometry.grid[0].min(core.end + OVERLAP);
            let (geometry, views) = passing(&solved);
            let with_rays = |radius: f64| {
                let rows = geometry.with_slices(solved.clone()).rows_crossing(radius);
                let crossed = geometry.with_rows(rows.clone()).slices_crossed();
                let crossed = crossed.start.min(solved.start)..crossed.end.max(solved.end);
                Tile {
                    rows: self.unbinned(rows),
                    views: views.clone(),
                    crossed,
                    solved: solved.clone(),
                    core: core.clone(),
                    kept: kept.clone(),
                }
            };
            // The grid's corners are outside the measured field, and would take many more rows.
            let thin = with_rays(middle(geometry.grid[2]));
            if self.is_dense() && (self.is_large() || views.is_some()) && 5 * thin.crossed.len() > 6 * solved.len() {
                return Some(thin);
            }
            let whole = with_rays(grid_radius(&geometry));
            Some(Tile { solved: whole.crossed.clone(), ..whole })
        };
        self.cores().into_iter().filter_map(slab).collect()
    }

    /// The most views that a slab reads, or a few more.
    pub fn most_views(&self) -> usize {
        let (all, middle) = (self.geometry.grid[0], self.geometry.grid[0] / 2);
        let half = self.thickness() / 2 + 2 * OVERLAP;
        self.geometry.with_slices(middle.saturating_sub(half)..all.min(middle + half)).views_crossing().len()
    }

    pub fn is_analytic(&self) -> bool {
        self.cuts == Cuts::Anywhere
    }

    fn is_dense(&self) -> bool {
        self.cuts == Cuts::Dense
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::geometry::SliceAxis;

    /// For some rows of a square detector.
    fn volume(size: usize, rows: Range<usize>, goes_on: bool, cuts: Cuts) -> Volume {
        let (distance, center_row) = (2.0 * size as f64, middle(size) - rows.start as f64);
        let lift = middle(rows.len()) - center_row;
        let beam =
            Some(Beam { source_to_axis: distance, source_to_detector: distance, center_row, lift, thickness: 1.0 });
        let flat = Geometry::parallel(size, size, size, [0.0]);
        let wanted = Geometry {
            grid: [rows.len(), size, size],
            detector_rows: rows.len(),
            ..flat.with_beam(beam).with_slice_axis(SliceAxis::Volume)
        };
        Volume::new(&wanted, (rows, size), [0, 1], goes_on, cuts).unwrap()
    }

    #[test]
    fn a_few_slices_of_a_large_volume_are_one_slab_wherever_they_lie() {
        for first in 0..1992 {
            let some = volume(2000, first..first + 8, false, Cuts::Dense);
            let [slab] = &some.tiles(0)[..] else { panic!("{first}") };
            assert!(slab.kept == some.kept && slab.solved.len() <= 20, "{slab:?}");
        }
    }

    #[test]
    fn slabs_cover_the_wanted_slices_once_and_a_job_on_one_repeats_it() {
        let random = &mut rand_pcg::Pcg64::seed_from_u64(0);
        for _ in 0..400 {
            let (size, goes_on) = (2f64.powf(3.0 + 8.2 * random.random::<f64>()) as usize, random.random());
            let (first, cuts) =
                (random.random_range(0..size), [Cuts::Anywhere, Cuts::Dense, Cuts::Sparse][random.random_range(0..3)]);
            let some = volume(size, first..random.random_range(first + 1..=size), goes_on, cuts);
            let done = random.random_range(0..=some.kept.len());
            assert!(some.tiles(done).into_iter().flat_map(|slab| slab.kept).eq(some.kept.start + done..some.kept.end));
            for Tile { kept, solved, crossed, rows, .. } in some.tiles(0) {
                assert!(shared(&kept, &solved) == kept && shared(&solved, &crossed) == solved);
                assert!(crossed.end <= some.geometry.grid[0] && !rows.is_empty() && rows.end <= size);
            }
            for slab in some.tiles(0).into_iter().filter(|_| some.trims_slabs()) {
                let rows = first + slab.kept.start - some.kept.start..first + slab.kept.end - some.kept.start;
                assert_eq!(volume(size, rows, goes_on, cuts).tiles(0), [slab], "{size} {goes_on}");
            }
            let whole = volume(size, 0..size, goes_on, cuts);
            for slab in whole.tiles(0) {
                let rows = slab.kept.start - whole.kept.start..slab.kept.end - whole.kept.start;
                assert_eq!(volume(size, rows, goes_on, cuts).tiles(0), [slab], "{size} {goes_on}");
            }
        }
    }
}
