//! Finds the line about which two pictures are each other's mirror image.
//!
//! For any beam, the mean of a whole turn's views is its own mirror image about the axis. For parallel rays, so are any
//! two opposite views.

use crate::base::small_matrix::{Matrix, Vector, inner, solve};
use crate::base::statistics::{mean, quantile};
use crate::geometry::middle;
use crate::scan::thumbnails::Picture;

/// The bin and the angle, and then a background with a level, two slopes and a twist.
const UNKNOWNS: usize = 6;
const ITERATIONS: usize = 5;
/// Errors are judged by leaving out each of this many by this many tiles in turn.
const TILES: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Axis {
    /// Where it crosses the pivot's row.
    pub bin: f64,
    /// In radians. Positive if it moves to higher bins as the rows rise.
    pub angle: f64,
    /// The standard errors of those two.
    pub errors: [f64; 2],
    /// The share of the pictures' variance that the mirror does not explain.
    pub mismatch: f64,
}

impl Picture {
    fn rows(&self) -> usize {
        self.values.len() / self.bins
    }

    /// Gaps are filled from around them. Where the picture ends the blur would pull values inwards, so the first
    /// `deviation` of it is dropped.
    fn blurred(&self, deviation: f64) -> Self {
        let (reach, bins) = ((3.0 * deviation).ceil() as isize, self.bins);
        let pass = |from: &[f32], step: usize, length: usize| {
            let mut out = vec![0.0; from.len()];
            for distance in -reach..=reach {
                let (weight, shift) =
                    ((-0.5 * (distance as f64 / deviation).powi(2)).exp() as f32, distance.unsigned_abs() * step);
                for (out, from) in out.chunks_mut(length).zip(from.chunks(length)).filter(|_| shift < length) {
                    let (out, from) = if distance < 0 { (&mut out[shift..], from) } else { (out, &from[shift..]) };
                    out.iter_mut().zip(from).for_each(|(out, value)| *out += weight * value);
                }
            }
            out
        };
        let blur = |of: fn(f32) -> f32| {
            let values: Vec<f32> =
                self.values.iter().map(|&value| if value.is_finite() { of(value) } else { 0.0 }).collect();
            pass(&pass(&values, 1, bins), bins, values.len())
        };
        let (sums, weights) = (blur(|value| value), blur(|_| 1.0));
        let least = 0.9 * quantile(weights.iter().copied().step_by(7), 0.9);
        let values = sums.iter().zip(weights).map(|(sum, weight)| if weight > least { sum / weight } else { f32::NAN });
        Self { bins, values: values.collect() }
    }

    /// Cubic, since a straight line between samples would pull the axis towards whole bins.
    fn at(&self, [row, bin]: [f64; 2]) -> Option<f64> {
        if row < 1.0 || bin < 1.0 || row >= self.rows() as f64 - 2.0 || bin >= self.bins as f64 - 2.0 {
            return None;
        }
        let cubic = |[a, b, c, d]: [f64; 4], t: f64| {
            b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
        };
        let corner = (row as usize - 1) * self.bins + bin as usize - 1;
        let line =
            |k: usize| cubic(std::array::from_fn(|j| self.values[corner + k * self.bins + j].into()), bin.fract());
        Some(cubic(std::array::from_fn(line), row.fract())).filter(|value| value.is_finite())
    }

    /// The value at a place, and its slopes towards higher rows and bins.
    fn near(&self, place @ [row, bin]: [f64; 2]) -> Option<[f64; 3]> {
        let (value, at) = (self.at(place)?, row.round() as usize * self.bins + bin.round() as usize);
        let [down, across] =
            [self.bins, 1].map(|step| 0.5 * f64::from(self.values[at + step] - self.values[at - step]));
        Some([value, down, across])
    }
}

/// One pair of mirrored places.
struct Pair {
    tile: usize,
    value: f64,
    difference: f64,
    /// How the difference changes with each unknown.
    slopes: Vector<UNKNOWNS>,
}

fn pairs([first, second]: &[Picture; 2], pivot: f64, [bin, angle]: [f64; 2], stride: usize) -> Vec<Pair> {
    let (rows, (sin, cos)) = (first.rows(), angle.sin_cos());
    let reach = bin.min(first.bins as f64 - bin).max(0.0) as isize;
    let pair = |(row, offset): (usize, isize)| {
        let (up, out) = (row as f64 - pivot, offset as f64);
        let side = |picture: &Picture, out: f64| {
            let (down, across) = (up * cos - out * sin, up * sin + out * cos);
            let [value, by_row, by_bin] = picture.near([pivot + down, bin + across])?;
            Some([value, by_bin, by_bin * down - by_row * across])
        };
        let (a, b) = (side(first, out)?, side(second, -out)?);
        let (x, y) = (out / reach as f64, (row as f64 - middle(rows)) / rows as f64);
        let tile = row * TILES / rows * TILES + offset.unsigned_abs() * TILES / (reach as usize + 1);
        Some(Pair { tile, value: a[0], difference: a[0] - b[0], slopes: [a[1] - b[1], a[2] - b[2], 1.0, x, y, x * y] })
    };
    let offsets =
        move || (-reach / stride as isize..=reach / stride as isize).map(move |offset| offset * stride as isize);
    (0..rows).step_by(stride).flat_map(|row| offsets().map(move |offset| (row, offset))).filter_map(pair).collect()
}

/// The normal equations of some pairs.
#[derive(Clone, Copy, Default)]
struct Equations(Matrix<UNKNOWNS>, Vector<UNKNOWNS>);

impl Equations {
    fn add(&mut self, other: &Self, weight: f64) {
        let terms = self.0.iter_mut().flatten().zip(other.0.iter().flatten()).chain(self.1.iter_mut().zip(&other.1));
        terms.for_each(|(own, other)| *own += weight * other);
    }

    fn of(Pair { difference, slopes, .. }: &Pair) -> Self {
        Self(slopes.map(|a| slopes.map(|b| a * b)), slopes.map(|slope| -slope * difference))
    }

    fn step(mut self, keeps_angle: bool) -> Vector<UNKNOWNS> {
        if keeps_angle {
            (self.0[1], self.1[1]) = (std::array::from_fn(|unknown| f64::from(unknown == 1)), 0.0);
        }
        solve(self.0, self.1)
    }
}

/// From a `rough` bin on the `pivot`'s row, which is off by up to `doubt`. The pictures are compared after a blur of
/// `finest`. `angle` is kept if it is given. `None` if they do not settle an axis.
pub(crate) fn find_axis(
    pictures: [&Picture; 2],
    pivot: f64,
    [rough, doubt]: [f64; 2],
    finest: f64,
    angle: Option<f64>,
) -> Option<Axis> {
    let mut axis = Axis { bin: rough, angle: angle.unwrap_or(0.0), errors: [f64::NAN; 2], mismatch: 1.0 };
    let widest = doubt.min(pictures[0].rows() as f64 / 8.0);
    let blurs: Vec<f64> =
        std::iter::successors(Some(finest), |blur| Some(2.0 * blur).filter(|&blur| blur < 1.5 * widest)).collect();
    for blur in blurs.into_iter().rev() {
        let (blurred, mut background) = (pictures.map(|picture| picture.blurred(blur)), [0.0; UNKNOWNS]);
        for _ in 0..ITERATIONS {
            let pairs = pairs(&blurred, pivot, [axis.bin, axis.angle], (1.5 * blur) as usize);
            let misfit = |pair: &Pair| pair.difference + inner(&pair.slopes, &background);
            // Air agrees about any axis, so what is usual is judged among the larger misfits.
            let usual = f64::from(quantile(pairs.iter().map(|pair| misfit(pair).abs() as f32), 0.98)).max(1e-30);
            let (mut tiles, mut all) = ([Equations::default(); TILES * TILES], Equations::default());
            pairs.iter().for_each(|pair| {
                tiles[pair.tile].add(&Equations::of(pair), 1.0 / (1.0 + (misfit(pair) / usual).powi(2)))
            });
            tiles.iter().for_each(|tile| all.add(tile, 1.0));
            let step = Some(all.step(angle.is_some())).filter(|step| step.iter().all(|part| part.is_finite()))?;
            let without = tiles.map(|tile| {
                let mut rest = all;
                rest.add(&tile, -1.0);
                rest.step(angle.is_some())
            });
            let level = mean(pairs.iter().map(|pair| pair.value as f32));
            let left: f64 = pairs.iter().map(|pair| (pair.difference + inner(&pair.slopes, &step)).powi(2)).sum();
            axis = Axis {
                bin: axis.bin + step[0],
                angle: axis.angle + step[1],
                // What the last step moved is not settled either.
                errors: [0, 1].map(|k| {
                    without.iter().map(|other| (other[k] - step[k]).powi(2)).sum::<f64>().sqrt().hypot(step[k])
                }),
                mismatch: 0.5 * left / pairs.iter().map(|pair| (pair.value - level).powi(2)).sum::<f64>(),
            };
            background[2..].copy_from_slice(&step[2..]);
            if step[0].abs() + step[1].abs() * (pictures[0].bins as f64) < 0.003 * blur {
                break;
            }
        }
    }
    log::debug!("{axis:?}");
    Some(axis).filter(|axis| (axis.errors[0] + axis.errors[1] + axis.mismatch).is_finite())
}
