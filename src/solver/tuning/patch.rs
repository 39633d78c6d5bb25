//! A square of a large slice, as a problem of its own.
//!
//! With dense views a voxel's value hangs on its neighbourhood alone. So the rest of the image can stay as the coarse
//! grids left it, and its projections be taken off the data.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use crate::backend::Kernels;
use crate::base::elementary::lanczos;
use crate::base::error::Result;
use crate::geometry::{Geometry, middle};
use crate::model::problem::Problem;
use crate::solver::check::residual;

/// The square's side, in tiles of this many voxels.
const TILES: usize = 10;
const TILE: usize = 32;
const SIDE: usize = TILES * TILE;
/// The voxels at its border make up for what the coarse grids lack outside. So it counts from this far in, and fully from this.
const BORDER: [f32; 2] = [8.0, 24.0];
/// Bins on either side of the Lanczos kernel. A shorter one would smooth the noise.
const LOBES: usize = 8;
/// A fan's square must lie on the axis, and stands for the slice if it has this share of the richest one's detail.
const TYPICAL: f64 = 0.3;

pub(super) struct Patch {
    /// Its first row and column.
    corner: [usize; 2],
    /// Its share of the image's detail.
    pub share: f64,
}

/// That of a fan has the slice's parity, so that both have one middle.
fn grid_of(whole: &Geometry) -> [usize; 3] {
    let side = |axis: usize| SIDE + whole.trajectory.beam.map_or(0, |_| whole.grid[axis] % 2);
    [whole.grid[0], side(1), side(2)]
}

fn geometry_of(whole: &Geometry) -> Geometry {
    let radius = 0.5 * SQRT_2 * (SIDE + 2) as f64;
    let nearness =
        whole.trajectory.beam.map_or(1.0, |beam| 1.0 / (1.0 - (radius / beam.source_to_axis).powi(2)).sqrt());
    let reach = (nearness * radius / whole.ray_spacing()).ceil() as usize;
    // On the axis, the bins can stay where they are.
    let center = reach as f64 + whole.trajectory.beam.map_or(0.0, |_| whole.trajectory.center.fract());
    Geometry { grid: grid_of(whole), bins: 2 * reach + 1, ..whole.clone().with_center(center) }
}

/// The geometry of a patch. `None` if the slice is too small to gain by one.
pub(in crate::solver) fn patch_of(whole: &Geometry) -> Option<Geometry> {
    (whole.grid[1].min(whole.grid[2]) >= 2 * SIDE && whole.halved_axes() == 2).then(|| geometry_of(whole))
}

/// The variation within a rectangle of the middle slice.
fn detail(image: &[f32], [slices, rows, width]: [usize; 3], [top, left]: [usize; 2], side: usize) -> f64 {
    let line = |row: usize| &image[(slices / 2 * rows + row) * width + left..][..side];
    let steps = |row: usize| {
        line(row).windows(2).zip(line(row + 1)).map(|(pair, below)| (pair[1] - pair[0]).abs() + (below - pair[0]).abs())
    };
    (top..top + side - 1).map(|row| f64::from(steps(row).sum::<f32>())).sum()
}

impl Patch {
    /// Where a rough `image` has the most detail.
    pub fn richest(geometry: &Geometry, image: &[f32]) -> Option<Self> {
        let grid @ [_, rows, columns] = geometry.grid;
        patch_of(geometry)?;
        let [down, across] = [rows / TILE, columns / TILE];
        let tile = |at: usize| detail(image, grid, [at / across * TILE, at % across * TILE], TILE);
        let tiles: Vec<f64> = (0..down * across).map(tile).collect();
        let counted = (1.0 - f64::from(BORDER[0] + BORDER[1]) / SIDE as f64).powi(2);
        let patch = |[row, column]: [usize; 2]| {
            let own: f64 = (row..row + TILES).flat_map(|row| &tiles[row * across + column..][..TILES]).sum();
            Self { corner: [row * TILE, column * TILE], share: counted * own / tiles.iter().sum::<f64>() }
        };
        let corners = (0..=down - TILES).flat_map(|row| (0..=across - TILES).map(move |column| [row, column]));
        let richest = corners.map(patch).max_by(|a, b| a.share.total_cmp(&b.share)).filter(|best| best.share > 0.0)?;
        if geometry.trajectory.beam.is_none() {
            return Some(richest);
        }
        let share = patch([(down - TILES) / 2, (across - TILES) / 2]).share;
        (share > TYPICAL * richest.share).then_some(Self { corner: [(rows - SIDE) / 2, (columns - SIDE) / 2], share })
    }

    fn lines(&self, geometry: &Geometry) -> impl Iterator<Item = Range<usize>> {
        let ([slices, rows, width], [_, height, side], [top, left]) = (geometry.grid, grid_of(geometry), self.corner);
        let starts = (0..slices * height).map(move |line| (line / height * rows + top + line % height) * width + left);
        starts.map(move |start| start..start + side)
    }

    pub fn of_image(&self, geometry: &Geometry, image: &[f32]) -> Vec<f32> {
        self.lines(geometry).flat_map(|line| &image[line]).copied().collect()
    }

    /// The rays that cross it, less what `image` gives them outside it. Bins that are not `counted` are masked.
    pub fn of_problem<B: Kernels>(
        &self,
        backend: &B,
        problem: &Problem,
        image: &[f32],
        counted: Range<usize>,
    ) -> Result<Problem> {
        let (whole, mut outside) = (&problem.geometry, image.to_vec());
        self.lines(whole).for_each(|line| outside[line].fill(0.0));
        let (rest, geometry) = (residual(backend, problem, &outside)?, geometry_of(whole));
        let grid = geometry.grid;
        let center = geometry.trajectory.center;
        let [y, x] = [1, 2].map(|axis| self.corner[axis - 1] as f64 + middle(grid[axis]) - middle(whole.grid[axis]));

        let (mut data, mut weights, mut line) = (Vec::new(), Vec::new(), vec![0.0; geometry.bins + 2 * LOBES]);
        let views =
            rest.chunks(whole.bins).zip(problem.weights.chunks(whole.bins)).zip(whole.trajectory.angles.iter().cycle());
        for ((values, given), angle) in views {
            let first = whole.trajectory.center + (x * angle.cos() - y * angle.sin()) / whole.trajectory.pitch - center;
            let (nearest, taps) = (first.round() as isize, lanczos::<{ 2 * LOBES + 1 }>(first - first.round()));
            for (bin, out) in (nearest - LOBES as isize..).zip(&mut line) {
                *out = values[bin.clamp(0, whole.bins as isize - 1) as usize];
            }
            data.extend(line.windows(taps.len()).map(|near| near.iter().zip(&taps).map(|(a, b)| a * b).sum::<f32>()));
            let bins = (nearest..)
                .take(geometry.bins)
                .map(|bin| usize::try_from(bin).ok().filter(|bin| counted.contains(bin)));
            weights.extend(bins.map(|bin| bin.map_or(0.0, |bin| given[bin])));
        }
        Ok(Problem { geometry, data, weights, ..*problem })
    }
}

/// Lets the image of a patch on this grid fade into its `start` at the border.
pub(super) fn fade_border(image: &mut [f32], start: &[f32], [_, rows, columns]: [usize; 3]) {
    let fade = |length: usize| {
        let inwards = move |at: usize| at.min(length - 1 - at) as f32;
        (0..length).map(move |at| ((inwards(at) - BORDER[0]) / (BORDER[1] - BORDER[0])).clamp(0.0, 1.0))
    };
    for ((line, start), down) in image.chunks_mut(columns).zip(start.chunks(columns)).zip(fade(rows).cycle()) {
        for ((value, start), across) in line.iter_mut().zip(start).zip(fade(columns)) {
            *value = start + down * across * (*value - start);
        }
    }
}
