//! Between an image and the spectra of its rows. Two real rows go through each transform, as its two parts.

use fearless_simd::dispatch;
use num_complex::Complex32;

use super::transform::Transform;
use crate::backend::cpu::Cpu;
use crate::backend::cpu::threads::deal;
use crate::backend::fourier::kernel::TAPS;
use crate::backend::fourier::{BLOCK, Spectrum};

/// The frequencies along the rows that belong to a band, and those that its interpolation reaches.
pub(super) const BAND: usize = 29;
pub(super) const REACHED: usize = BAND + TAPS - 1;

/// One band of one block.
pub(super) type Tile = [[Complex32; BLOCK]; REACHED];

pub(super) fn tiles(spectra: &mut [Complex32]) -> &mut [Tile] {
    bytemuck::cast_slice_mut(spectra)
}

pub(super) struct Rows {
    /// The row and the column at which the spectrum has no phase.
    pub origin: [usize; 2],
    /// The padded lengths of a column and of a row.
    pub lengths: [usize; 2],
    pub blocks: usize,
    pub bands: usize,
    transform: Transform,
    /// What each row, and each column, is multiplied by.
    factors: [Vec<f32>; 2],
}

impl Rows {
    pub fn new(Spectrum { origin, lengths, mut factors }: Spectrum) -> Self {
        // The signs move frequency 0 to the middle of a column's spectrum. The half is that of parting two rows.
        factors[0].iter_mut().zip([0.5, -0.5].iter().cycle()).for_each(|(factor, sign)| *factor *= sign);
        let (blocks, bands) = (factors[0].len().div_ceil(BLOCK), lengths[1] / 2 / BAND + 1);
        Self { origin, lengths, blocks, bands, transform: Transform::new(lengths[1]), factors }
    }

    /// How many complex values the rows' spectra have.
    pub fn spectra(&self) -> usize {
        self.bands * self.blocks * REACHED * BLOCK
    }

    /// Where each frequency of a band lies in a transform, and where its negative does.
    fn places(&self, band: usize) -> impl Iterator<Item = [usize; 2]> {
        let length = self.transform.length;
        let first = (band * BAND + length - 1) % length;
        let rising = std::iter::successors(Some(first), move |at| Some(if at + 1 == length { 0 } else { at + 1 }));
        rising.map(move |at| [at, if at == 0 { 0 } else { length - at }])
    }

    pub fn forward(&self, cpu: Cpu, image: &[f32], spectra: &mut [Complex32]) {
        let ([down, across], length, origin) = (&self.factors, self.transform.length, self.origin[1]);
        let width = across.len();
        cpu.each(deal(tiles(spectra), self.blocks), &|block, tiles| {
            self.transform.with_scratch(BLOCK / 2 * length, |lines, spare| {
                for (pair, line) in lines.chunks_exact_mut(length).enumerate() {
                    let [(upper, a), (lower, b)] = [0, 1].map(|part| block * BLOCK + 2 * pair + part).map(|row| {
                        down.get(row).map_or((&across[..], 0.0), |&factor| (&image[row * width..][..width], factor))
                    });
                    let (right, rest) = line.split_at_mut(width - origin);
                    let (padding, left) = rest.split_at_mut(length - width);
                    padding.fill(Complex32::ZERO);
                    for (part, first) in [(left, 0), (right, origin)] {
                        let pixels = upper[first..].iter().zip(&lower[first..]).zip(&across[first..]);
                        dispatch!(cpu.level, _ => for (out, ((upper, lower), factor)) in part.iter_mut().zip(pixels) {
                            *out = Complex32::new(a * factor * upper, b * factor * lower);
                        });
                    }
                    self.transform.forward.process_with_scratch(line, spare);
                }
                dispatch!(cpu.level, _ => for (band, tile) in tiles.into_iter().enumerate() {
                    for (out, [at, opposite]) in tile.iter_mut().zip(self.places(band)) {
                        for (pair, out) in out.as_chunks_mut::<2>().0.iter_mut().enumerate() {
                            let (z, w) = (lines[pair * length + at], lines[pair * length + opposite]);
                            *out = [Complex32::new(z.re + w.re, z.im - w.im), Complex32::new(w.im + z.im, w.re - z.re)];
                        }
                    }
                });
            });
        });
    }

    pub fn back(&self, cpu: Cpu, spectra: &mut [Complex32], image: &mut [f32]) {
        let ([down, across], length, origin) = (&self.factors, self.transform.length, self.origin[1]);
        let (width, tiles) = (across.len(), &*tiles(spectra));
        cpu.each(image.chunks_mut(BLOCK * width).collect(), &|block, rows| {
            self.transform.with_scratch(BLOCK / 2 * length, |lines, spare| {
                lines.fill(Complex32::ZERO);
                dispatch!(cpu.level, _ => for (band, tile) in tiles[block..].iter().step_by(self.blocks).enumerate() {
                    for (values, [at, opposite]) in tile.iter().zip(self.places(band)) {
                        for (pair, [a, b]) in values.as_chunks::<2>().0.iter().enumerate() {
                            lines[pair * length + at] += Complex32::new(a.re - b.im, a.im + b.re);
                            lines[pair * length + opposite] += Complex32::new(a.re + b.im, b.re - a.im);
                        }
                    }
                });
                let mut rows = rows.chunks_exact_mut(width).zip(&down[block * BLOCK..]);
                for line in lines.chunks_exact_mut(length) {
                    self.transform.inverse.process_with_scratch(line, spare);
                    for (part, (row, scale)) in (0..2).zip(&mut rows) {
                        for (values, first) in [(&line[length - origin..], 0), (&line[..], origin)] {
                            let pixels = row[first..].iter_mut().zip(&across[first..]).zip(values);
                            dispatch!(cpu.level, _ => for ((out, factor), value) in pixels {
                                *out = scale * factor * if part == 0 { value.re } else { value.im };
                            });
                        }
                    }
                }
            });
        });
    }
}
