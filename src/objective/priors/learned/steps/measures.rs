//! What FBP's image and a sample of its noise say of each place: how strong the noise is, how it is correlated, and how far
//! the detail stands above it.

use crate::backend::Buffers;
use crate::backend::cpu::local::neighbours;
use crate::backend::cpu::{Buffer, Cpu};
use crate::base::error::Result;

pub(super) const RATIOS: usize = 5;
/// The logarithms of the ratios are held within what the training has seen.
const RANGES: [[f32; 2]; RATIOS] = [[-1.6, -0.1], [-0.7, 0.0], [-0.5, 2.0], [-0.3, 3.5], [-0.3, 3.5]];
/// Sizes below this share of the largest are rounding.
const ROUNDING: f32 = 1e-6;

pub(crate) struct Measures {
    /// For each cell, the mean size of the noise once it is blurred within its slice.
    pub(super) level: Buffer,
    ratios: [Vec<f32>; RATIOS],
}

/// The mean of what `add` adds around each cell. `across` is 1 if the slices belong together, else 0.
fn around(cpu: Cpu, image: &Buffer, across: usize, add: impl Fn([usize; 2], &mut [f32]) + Sync) -> Result<Buffer> {
    let mut cells = cpu.cell_means(image.shape, add)?;
    let mut spare = cpu.zeros(cells.shape)?;
    cpu.blur(&[(1.0, &cells)], [across, 1], &mut spare);
    cpu.blur(&[(1.0, &spare)], [across, 1], &mut cells);
    Ok(cells)
}

/// The mean size of the values around each cell.
pub(crate) fn local_size(cpu: Cpu, image: &Buffer, across: usize) -> Result<Buffer> {
    around(cpu, image, across, |[slice, row], sums| {
        sums.iter_mut().zip(image.line(slice, row)).for_each(|(sum, value)| *sum += value.abs());
    })
}

fn add_distances(sums: &mut [f32], a: &[f32], b: &[f32]) {
    sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += (a - b).abs());
}

/// The sizes of the finest detail, of slopes within the slices, and of slopes across them. It leaves the image blurred within
/// its slices in `flat`, and across them too in `round`.
fn details(cpu: Cpu, image: &Buffer, across: usize, [flat, round]: &mut [Buffer; 2]) -> Result<[Buffer; 3]> {
    let [slices, rows, width] = image.shape;
    cpu.blur(&[(1.0, image)], [0, 1], flat);
    cpu.blur(&[(1.0, image)], [across, 1], round);
    let finest = |[slice, row]: [usize; 2], sums: &mut [f32]| {
        add_distances(sums, image.line(slice, row), flat.line(slice, row));
    };
    let within = |[slice, row]: [usize; 2], sums: &mut [f32]| {
        let [above, line, below] = neighbours(row, 1, rows).map(|row| round.line(slice, row));
        add_distances(sums, above, below);
        add_distances(&mut sums[1..], line, &line[width.min(2)..]);
    };
    let between = |[slice, row]: [usize; 2], sums: &mut [f32]| {
        let [before, _, after] = neighbours(slice, across, slices);
        add_distances(sums, round.line(before, row), round.line(after, row));
    };
    Ok([around(cpu, image, across, finest)?, around(cpu, image, across, within)?, around(cpu, image, across, between)?])
}

impl Measures {
    /// The noise counts as `strength` times what it is. `blurred` is working space.
    pub fn new(
        cpu: Cpu,
        [image, noise]: [&Buffer; 2],
        axes: usize,
        strength: f32,
        blurred: &mut [Buffer; 2],
    ) -> Result<Self> {
        let across = axes - 2;
        let of_image = details(cpu, image, across, blurred)?;
        let of_noise = details(cpu, noise, across, blurred)?;
        let [sharp, flat, round] = [noise, &blurred[0], &blurred[1]].map(|noise| local_size(cpu, noise, across));
        let [sharp, mut level, round] = [sharp?, flat?, round?];

        let largest = of_image[1].values.iter().chain(&sharp.values).fold(1e-20, |most, &size| size.max(most));
        let least = ROUNDING * largest;
        let ratio = |above: &Buffer, below: &Buffer, factor: f32| {
            let sizes = above.values.iter().zip(&below.values);
            Vec::from_iter(sizes.map(|(above, below)| (above + least) / (factor * below + least)))
        };
        let [finest, within, between] = [0, 1, 2].map(|kind| ratio(&of_image[kind], &of_noise[kind], strength));
        let ratios = [ratio(&level, &sharp, 1.0), ratio(&round, &level, 1.0), finest, within, between];
        level.values.iter_mut().for_each(|level| *level = strength * *level + least);
        Ok(Self { level, ratios })
    }

    /// What the network gets for a cell, each from −1 to 1.
    pub(super) fn inputs(&self, cell: usize) -> [f32; RATIOS] {
        std::array::from_fn(|kind| {
            let [low, high] = RANGES[kind];
            (2.0 * (self.ratios[kind][cell].ln() - low) / (high - low) - 1.0).clamp(-1.0, 1.0)
        })
    }
}
