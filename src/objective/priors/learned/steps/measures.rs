//! What FBP's image and a sample of its noise say of each place: how strong the noise is, how it is correlated, and how far
//! the detail stands above it.

use crate::backend::cpu::{self, Cpu};
use crate::backend::{Buffers, Locals, Size, cells_of};
use crate::base::error::Result;
use crate::geometry::{Shape, count};

pub(super) const RATIOS: usize = 5;
/// The logarithms of the ratios are held within what the training has seen.
pub(super) const RANGES: [[f32; 2]; RATIOS] = [[-1.6, -0.1], [-0.7, 0.0], [-0.5, 2.0], [-0.3, 3.5], [-0.3, 3.5]];
/// Sizes below this share of the largest are rounding.
const ROUNDING: f32 = 1e-6;

pub(crate) struct Measures {
    pub(super) grid: Shape,
    pub(super) axes: usize,
    /// One for each ratio, and then the [level](Self::level).
    pub(super) maps: cpu::Buffer,
}

/// A map of the mean size around each cell of an image on this `grid`. `across` is 1 if the slices belong together, else 0.
pub(crate) fn mean_around<B: Locals>(
    backend: &B,
    (grid, across): (Shape, usize),
    image: &B::Buffer,
    size: Size<B>,
) -> Result<cpu::Buffer> {
    let shape = cells_of(grid);
    let [mut map, mut spare] = [backend.zeros(shape)?, backend.zeros(shape)?];
    backend.cell_means(image, size, &mut map);
    backend.blur(&map, [across, 1], &mut spare);
    backend.blur(&spare, [across, 1], &mut map);
    Ok(cpu::Buffer { shape, values: backend.release(map)? })
}

impl Measures {
    /// The noise counts as `strength` times what it is. `flat` and `round` are working space.
    pub fn new<B: Locals>(
        backend: &B,
        (grid, axes): (Shape, usize),
        [image, noise]: [&B::Buffer; 2],
        strength: f32,
        [flat, round]: &mut [B::Buffer; 2],
    ) -> Result<Self> {
        let across = axes - 2;
        let around = |image: &B::Buffer, size: Size<B>| mean_around(backend, (grid, across), image, size);
        // The sizes of the finest detail, of slopes within the slices, and of slopes across them.
        let mut details = |image: &B::Buffer| -> Result<[cpu::Buffer; 3]> {
            backend.blur(image, [0, 1], flat);
            backend.blur(image, [across, 1], round);
            Ok([
                around(image, Size::DistanceTo(flat))?,
                around(round, Size::SlopeWithin)?,
                around(round, Size::SlopeAcross(across))?,
            ])
        };
        let [of_image, of_noise] = [details(image)?, details(noise)?];
        let [sharp, flat, round] =
            [around(noise, Size::Value)?, around(flat, Size::Value)?, around(round, Size::Value)?];

        let largest = of_image[1].values.iter().chain(&sharp.values).fold(1e-20, |most, &size| size.max(most));
        let (least, cells) = (ROUNDING * largest, count(sharp.shape));
        let [finest, within, between] = [0, 1, 2].map(|kind| (&of_image[kind], &of_noise[kind], strength));
        let ratios = [(&flat, &sharp, 1.0), (&round, &flat, 1.0), finest, within, between];
        let mut maps = Cpu::serial().zeros([RATIOS + 1, 1, cells])?;
        for (map, (above, below, factor)) in maps.values.chunks_mut(cells).zip(ratios) {
            for (ratio, (above, below)) in map.iter_mut().zip(above.values.iter().zip(&below.values)) {
                *ratio = (above + least) / (factor * below + least);
            }
        }
        maps.values[RATIOS * cells..]
            .iter_mut()
            .zip(flat.values)
            .for_each(|(level, size)| *level = strength * size + least);
        Ok(Self { grid, axes, maps })
    }

    /// For each cell, the mean size of the noise once it is blurred within its slice.
    pub(super) fn level(&self) -> &[f32] {
        self.maps.line(RATIOS, 0)
    }

    /// What the network gets for a cell, each from −1 to 1.
    pub(super) fn inputs(&self, cell: usize) -> [f32; RATIOS] {
        std::array::from_fn(|kind| {
            let [low, high] = RANGES[kind];
            (2.0 * (self.maps.line(kind, 0)[cell].ln() - low) / (high - low) - 1.0).clamp(-1.0, 1.0)
        })
    }
}
