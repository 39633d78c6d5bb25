//! Joseph's projector for any set of rays in a plane, without gathers or permutes.
//!
//! The lanes are the eight lines of a *block*, which one ray crosses. Rays of about the same slope form a *bundle*, for
//! which the block is sheared by whole pixels and transposed. Each of those rays then stays within a pixel of one
//! *cell*, a vector of the sheared block, and reads or writes only that cell and its two neighbours.

use std::ops::Range;

use fearless_simd::{dispatch, f32x4, f32x8, i32x8};

use super::simd::*;
use super::threads::with_scratch;
use super::{Cpu, zeroed};
use crate::base::error::Result;
use crate::geometry::{Path, middle};

/// Lines in a block, and blocks in a band.
const BLOCK: usize = 8;
const BAND: usize = BLOCK * BLOCK;
/// Cells before the first pixel's. Whatever the shear, the three at either end of a block lie outside the image.
const LEAD: usize = 16;
/// Zeros before each line of a frame.
const PAD: usize = LEAD + BLOCK;
/// Rays whose cells are found before any is used, so that the inner loop does not wait for the conversions.
const BATCH: usize = 16;

type Cell = [f32; BLOCK];
type Shifts = [i32; BLOCK];

#[derive(Clone, Copy)]
struct Ray {
    /// The cell in which it meets the middle line, plus `centre`.
    crossing: f32,
    slope: f32,
    /// The middle of its wanderings in a sheared block.
    centre: f32,
    length: f32,
    /// Its place in the data.
    index: usize,
}

struct Bundle {
    steep: bool,
    shifts: Shifts,
    rays: Range<usize>,
}

/// The image or its transpose, with padded lines and whole bands.
struct Frame {
    lines: usize,
    width: usize,
    /// In a sheared block.
    cells: usize,
    stride: usize,
    values: Vec<f32>,
}

impl Frame {
    fn new(lines: usize, width: usize) -> Result<Self> {
        let cells = (width + 2 * LEAD).next_multiple_of(4);
        let stride = cells + 2 * BLOCK;
        Ok(Self { lines, width, cells, stride, values: zeroed(lines.next_multiple_of(BAND) * stride)? })
    }
}

/// The slopes for which no two lines of a block are more than a pixel off the shifts.
fn slopes_served(shifts: Shifts) -> [f64; 2] {
    let pairs = (1..BLOCK).flat_map(|late| (0..late).map(move |early| (early, late)));
    pairs.fold([f64::MIN, f64::MAX], |[low, high], (early, late)| {
        let (shift, lines) = (f64::from(shifts[late] - shifts[early]), (late - early) as f64);
        [low.max((shift - 1.0) / lines), high.min((shift + 1.0) / lines)]
    })
}

/// Few shears that serve all slopes from −1 to 1, each with the greatest slope that it is to take.
fn shears() -> Vec<(Shifts, f64)> {
    let digital_line =
        |slope: f64, phase: f64| std::array::from_fn(|line| (slope * line as f64 + phase).floor() as i32);
    let (mut shears, mut covered) = (Vec::new(), -1.0);
    while covered < 1.0 {
        let candidates = (0..32).map(|phase| digital_line(covered + 1e-3, f64::from(phase) / 32.0));
        let usable = candidates.filter(|&shifts| slopes_served(shifts)[0] <= covered + 1e-9);
        let best = usable.map(|shifts| (shifts, slopes_served(shifts)[1])).max_by(|a, b| a.1.total_cmp(&b.1));
        shears.push(best.expect("a line's own pixels serve its slope"));
        covered = shears[shears.len() - 1].1;
    }
    shears
}

pub(super) struct Projector {
    /// By bundle, and within one in the order of the data, which walks along the cells.
    rays: Vec<Ray>,
    bundles: Vec<Bundle>,
    /// One for each of `rays`.
    values: Vec<f32>,
    frames: [Frame; 2],
}

impl Projector {
    pub fn new([rows, columns]: [usize; 2], paths: impl Iterator<Item = Path>) -> Result<Self> {
        let shears = shears();
        let mut sorted = vec![Vec::new(); 2 * shears.len()];
        for (index, Path { steep, crossing, slope, .. }) in paths.enumerate() {
            let shear = shears.partition_point(|&(_, greatest)| greatest < slope).min(shears.len() - 1);
            let offsets = (0..).zip(shears[shear].0).map(|(line, shift)| slope * f64::from(line) - f64::from(shift));
            let centre = (offsets.clone().fold(0.0, f64::min) + offsets.fold(0.0, f64::max)) / 2.0;
            let crossing = crossing + middle(if steep { rows } else { columns }) + LEAD as f64 + centre;
            let [crossing, slope, centre, length] = [crossing, slope, centre, slope.hypot(1.0)].map(|x| x as f32);
            sorted[2 * shear + usize::from(steep)].push(Ray { crossing, slope, centre, length, index });
        }
        let (mut rays, mut bundles) = (Vec::with_capacity(sorted.iter().map(Vec::len).sum()), Vec::new());
        for (kind, members) in sorted.into_iter().enumerate().filter(|(_, members)| !members.is_empty()) {
            let range = rays.len()..rays.len() + members.len();
            bundles.push(Bundle { steep: kind % 2 == 1, shifts: shears[kind / 2].0, rays: range });
            rays.extend(members);
        }
        let frames = [Frame::new(rows, columns)?, Frame::new(columns, rows)?];
        Ok(Self { values: zeroed(rays.len())?, rays, bundles, frames })
    }

    pub fn forward(&mut self, cpu: Cpu, image: &[f32], data: &mut [f32]) {
        for (Frame { lines, width, stride, values, .. }, steep) in self.frames.iter_mut().zip([false, true]) {
            let (lines, width, stride) = (*lines, *width, *stride);
            cpu.split([values], BAND * stride, 1, &|band, [out]| {
                out.fill(0.0);
                let (first, out) = (band * BAND, &mut out[PAD..]);
                if steep {
                    let size = [BAND.min(lines - first), width];
                    dispatch!(cpu.level, simd => transpose(simd, (&image[first..], lines), (out, stride), size));
                } else {
                    let rows = image[first * width..].chunks(width);
                    out.chunks_mut(stride).zip(rows).for_each(|(out, row)| out[..width].copy_from_slice(row));
                }
            });
        }
        let Self { rays, bundles, values, frames } = self;
        cpu.split([values], 1, rays.len().div_ceil(2 * cpu.threads() - 1), &|first, [sums]| {
            for bundle in &*bundles {
                let own = bundle.rays.start.max(first)..bundle.rays.end.min(first + sums.len());
                if !own.is_empty() {
                    let (frame, sums) = (&frames[usize::from(bundle.steep)], &mut sums[own.start - first..]);
                    with_scratch(BAND * frame.cells + BLOCK * own.len(), |scratch| {
                        let (cells, totals) = scratch.as_chunks_mut().0.split_at_mut(BLOCK * frame.cells);
                        totals.fill([0.0; BLOCK]);
                        for (band, lines) in frame.values.chunks(BAND * frame.stride).enumerate() {
                            let crossing = Crossing::new(frame, band, bundle);
                            dispatch!(cpu.level, simd => {
                                crossing.shear(simd, lines, cells);
                                crossing.sum(simd, &rays[own.clone()], cells, totals);
                            });
                        }
                        sums.iter_mut().zip(totals).for_each(|(sum, lanes)| *sum = lanes.iter().sum());
                    });
                }
            }
        });
        rays.iter().zip(values).for_each(|(ray, sum)| data[ray.index] = *sum * ray.length);
    }

    pub fn back(&mut self, cpu: Cpu, data: &[f32], image: &mut [f32]) {
        let Self { rays, bundles, values, frames } = self;
        rays.iter().zip(&mut *values).for_each(|(ray, value)| *value = data[ray.index] * ray.length);
        for (frame, steep) in frames.iter_mut().zip([false, true]) {
            let mut all = std::mem::take(&mut frame.values);
            cpu.split([&mut all], BAND * frame.stride, 1, &|band, [lines]| {
                lines.fill(0.0);
                with_scratch(BAND * frame.cells, |cells| {
                    cells.fill(0.0);
                    let cells = cells.as_chunks_mut().0;
                    for bundle in bundles.iter().filter(|bundle| bundle.steep == steep) {
                        let crossing = Crossing::new(frame, band, bundle);
                        dispatch!(cpu.level, simd => {
                            crossing.spread(simd, &rays[bundle.rays.clone()], &values[bundle.rays.clone()], cells);
                            crossing.empty_into(simd, cells, lines);
                        });
                    }
                });
            });
            frame.values = all;
        }
        let [plain, transposed] = &*frames;
        cpu.split([image], plain.width, 16, &|first, [rows]| {
            let (from, size) =
                ((&transposed.values[PAD + first..], transposed.stride), [rows.len() / plain.width, plain.width]);
            dispatch!(cpu.level, simd => transpose(simd, from, (rows, plain.width), size));
            for (row, line) in
                rows.chunks_mut(plain.width).zip(plain.values[first * plain.stride..].chunks(plain.stride))
            {
                row.iter_mut().zip(&line[PAD..]).for_each(|(out, value)| *out += value);
            }
        });
    }
}

/// One bundle in one band.
#[derive(Clone, Copy)]
struct Crossing {
    shifts: Shifts,
    /// Counted from the frame's middle.
    first_line: f32,
    cells: usize,
    stride: usize,
}

/// Where a ray lies in each block: the first of its three cells, and its offset from the second.
#[derive(Clone, Copy, Default)]
struct Stops {
    ray: usize,
    starts: [i32; BLOCK],
    fractions: [f32; BLOCK],
}

impl Crossing {
    fn new(frame: &Frame, band: usize, bundle: &Bundle) -> Self {
        let first_line = ((band * BAND) as f64 - middle(frame.lines)) as f32;
        Self { shifts: bundle.shifts, first_line, cells: frame.cells, stride: frame.stride }
    }

    /// Where a line's share of the cells lies among its band's lines.
    #[inline(always)]
    fn span(self, line: usize) -> Range<usize> {
        let start = line * self.stride + (PAD - LEAD).wrapping_add_signed(self.shifts[line % BLOCK] as isize);
        start..start + self.cells
    }

    #[inline(always)]
    fn shear<S: Simd>(self, simd: S, lines: &[f32], cells: &mut [Cell]) {
        for (block, cells) in cells.chunks_exact_mut(self.cells).enumerate() {
            for half in [0, 4] {
                let line = |lane: usize| lines[self.span(block * BLOCK + half + lane)].as_chunks::<4>().0;
                let fours = line(0).iter().zip(line(1)).zip(line(2)).zip(line(3));
                for ((((a, b), c), d), out) in fours.zip(cells.as_chunks_mut::<4>().0) {
                    for (cell, four) in out.iter_mut().zip(transposed_square(simd, [a, b, c, d])) {
                        four.store_slice(&mut cell[half..half + 4]);
                    }
                }
            }
        }
    }

    /// Adds the cells to the lines, and leaves them zero.
    #[inline(always)]
    fn empty_into<S: Simd>(self, simd: S, cells: &mut [Cell], lines: &mut [f32]) {
        for (block, cells) in cells.chunks_exact_mut(self.cells).enumerate() {
            for half in [0, 4] {
                let spans = [0, 1, 2, 3].map(|lane| self.span(block * BLOCK + half + lane));
                let [a, b, c, d] = lines
                    .get_disjoint_mut(spans)
                    .expect("lines do not overlap")
                    .map(|line| line.as_chunks_mut::<4>().0);
                for ((((a, b), c), d), [e, f, g, h]) in a.iter_mut().zip(b).zip(c).zip(d).zip(cells.as_chunks::<4>().0)
                {
                    let fours = transposed_square(simd, [&e[half..], &f[half..], &g[half..], &h[half..]]);
                    for (out, four) in [a, b, c, d].into_iter().zip(fours) {
                        (f32x4::from_slice(simd, out) + four).store_slice(out);
                    }
                }
            }
            cells.fill([0.0; BLOCK]);
        }
    }

    /// Calls `visit` with the number of each ray that meets the band, its stops, and each line's offset from them.
    #[inline(always)]
    fn for_rays<S: Simd>(self, simd: S, rays: &[Ray], mut visit: impl FnMut(&Stops, f32x8<S>)) {
        let (numbers, last) = (f32x8::from_fn(simd, |lane| lane as f32), (self.cells - 2) as f32);
        let (lines, shifts) =
            (numbers * BLOCK as f32 + self.first_line, f32x8::from_fn(simd, |lane| self.shifts[lane] as f32));
        let block_starts = i32x8::from_fn(simd, |block| (block * self.cells) as i32 - 1);
        let mut batch = [Stops::default(); BATCH];
        for first in (0..rays.len()).step_by(BATCH) {
            let mut count = 0;
            for (index, ray) in (first..).zip(rays[first..].iter().take(BATCH)) {
                let positions = lines.mul_add(ray.slope, ray.crossing);
                let (nearest, stops) = (positions.round_ties_even(), &mut batch[count % BATCH]);
                let inside = nearest.max(1.0).min(last);
                (inside.to_int::<i32x8<S>>() + block_starts).store_slice(&mut stops.starts);
                (positions - nearest).store_slice(&mut stops.fractions);
                stops.ray = index;
                count += usize::from(inside.simd_eq(nearest).any_true());
            }
            for stops in &batch[..count] {
                visit(stops, numbers.mul_sub(rays[stops.ray].slope, shifts) - rays[stops.ray].centre);
            }
        }
    }

    #[inline(always)]
    fn sum<S: Simd>(self, simd: S, rays: &[Ray], cells: &[Cell], totals: &mut [Cell]) {
        self.for_rays(
            simd,
            rays,
            #[inline(always)]
            |stops, offsets| {
                let (mut centres, mut sides) = (f32x8::from_slice(simd, &totals[stops.ray]), f32x8::splat(simd, 0.0));
                for (&start, &fraction) in stops.starts.iter().zip(&stops.fractions) {
                    let (three, t) = (&cells[start as u32 as usize..start as u32 as usize + 3], offsets + fraction);
                    let (left, right) = (f32x8::from_slice(simd, &three[0]), f32x8::from_slice(simd, &three[2]));
                    let centre = f32x8::from_slice(simd, &three[1]);
                    sides = t.abs().mul_add(t.is_sign_negative().select(left, right) - centre, sides);
                    centres += centre;
                }
                (centres + sides).store_slice(&mut totals[stops.ray]);
            },
        );
    }

    #[inline(always)]
    fn spread<S: Simd>(self, simd: S, rays: &[Ray], values: &[f32], cells: &mut [Cell]) {
        self.for_rays(
            simd,
            rays,
            #[inline(always)]
            |stops, offsets| {
                let value = f32x8::splat(simd, values[stops.ray]);
                for (&start, &fraction) in stops.starts.iter().zip(&stops.fractions) {
                    let (three, t) = (&mut cells[start as u32 as usize..start as u32 as usize + 3], offsets + fraction);
                    let right = t.max(0.0);
                    for (cell, weight) in three.iter_mut().zip([right - t, -t.abs() + 1.0, right]) {
                        weight.mul_add(value, f32x8::from_slice(simd, cell)).store_slice(cell);
                    }
                }
            },
        );
    }
}
