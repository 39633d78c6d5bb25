//! The steps as the manual defines them, voxel by voxel in double precision.

use crate::geometry::{Shape, count};
use crate::objective::priors::steps::Network;

fn place_of(at: usize, [_, rows, columns]: Shape) -> [isize; 3] {
    [at / columns / rows, at / columns % rows, at % columns].map(|at| at as isize)
}

/// An array in double precision that repeats its last voxel beyond each edge.
#[derive(Clone)]
pub struct Plain(pub Shape, pub Vec<f64>);

impl Plain {
    pub fn new(shape: Shape, value: impl Fn([isize; 3]) -> f64) -> Self {
        Self(shape, (0..count(shape)).map(|at| value(place_of(at, shape))).collect())
    }

    fn index(&self, place: [isize; 3]) -> usize {
        (0..3).fold(0, |at, axis| at * self.0[axis] + place[axis].clamp(0, self.0[axis] as isize - 1) as usize)
    }

    pub fn at(&self, place: [isize; 3]) -> f64 {
        self.1[self.index(place)]
    }

    fn filtered(&self, taps: [f64; 3], axis: usize) -> Self {
        self.filtered_widely(taps, axis, 1)
    }

    pub fn filtered_widely(&self, taps: [f64; 3], axis: usize, step: usize) -> Self {
        let tap = |mut place: [isize; 3], k: usize| {
            place[axis] += (k as isize - 1) * step as isize;
            taps[k] * self.at(place)
        };
        Self::new(self.0, |place| (0..3).map(|k| tap(place, k)).sum())
    }

    pub fn blurred(&self, axes: &[usize]) -> Self {
        axes.iter().fold(self.clone(), |image, &axis| image.filtered([0.25, 0.5, 0.25], axis))
    }

    pub fn with(&self, other: &Self, both: impl Fn(f64, f64) -> f64) -> Self {
        Self::new(self.0, |place| both(self.at(place), other.at(place)))
    }

    /// The mean size around each cell.
    fn sizes(&self) -> Self {
        let [slices, rows, columns] = self.0;
        let cell = |[z, y, x]: [isize; 3]| {
            let [down, across] =
                [(y, rows), (x, columns)].map(|(at, length)| 8 * at..(8 * at + 8).min(length as isize));
            let voxels = down.clone().flat_map(|y| across.clone().map(move |x| self.at([z, y, x]).abs()));
            voxels.sum::<f64>() / (down.len() * across.len()) as f64
        };
        Self::new([slices, rows.div_ceil(8), columns.div_ceil(8)], cell).blurred(&[0, 0, 1, 1, 2, 2])
    }

    pub fn spread(&self, shape: Shape) -> Self {
        Self::new(shape, |[z, y, x]| {
            let [y, x] = [y, x].map(|at| (at as f64 + 0.5) / 8.0 - 0.5);
            let corner = |k: isize| {
                let [row, column] = [y.floor() + (k / 2) as f64, x.floor() + (k % 2) as f64];
                (1.0 - (y - row).abs()) * (1.0 - (x - column).abs()) * self.at([z, row as isize, column as isize])
            };
            (0..4).map(corner).sum()
        })
    }
}

/// The noise's level, and the five inputs of the network.
fn measures(image: &Plain, noise: &Plain) -> (Plain, Vec<Plain>) {
    let sizes = |values: &Plain| {
        let (flat, round) = (values.blurred(&[1, 2]), values.blurred(&[0, 1, 2]));
        let [between, down, mut across] = [0, 1, 2].map(|axis| round.filtered([-1.0, 0.0, 1.0], axis));
        across.1.chunks_mut(values.0[2]).for_each(|line| [line[0], line[values.0[2] - 1]] = [0.0; 2]);
        let within = down.with(&across, |a, b| a.abs() + b.abs());
        [values, &flat, &round, &values.with(&flat, |a, b| a - b), &within, &between].map(Plain::sizes)
    };
    let [y, n] = [sizes(image), sizes(noise)];
    let pairs = [(&n[1], &n[0]), (&n[2], &n[1]), (&y[3], &n[3]), (&y[4], &n[4]), (&y[5], &n[5])];
    let ranges = [[-1.6, -0.1], [-0.7, 0.0], [-0.5, 2.0], [-0.3, 3.5], [-0.3, 3.5]];
    let input = |((above, below), [low, high]): ((&Plain, &Plain), [f64; 2])| {
        above.with(below, |a, b| 2.0 * (((a + 1e-12) / (b + 1e-12)).ln().clamp(low, high) - low) / (high - low) - 1.0)
    };
    (n[1].clone(), pairs.into_iter().zip(ranges).map(input).collect())
}

/// Σ ρ²/2·log det(I + T/ρ²), differentiated by central differences.
fn pull(image: &Plain, factors: &Plain, (filters, isotropy, axes): (&[[f32; 4]], f32, usize)) -> Plain {
    const TAPS: [[f64; 3]; 3] = [[1.0, 1.0, 1.0], [-1.0, 0.0, 1.0], [1.0, -2.0, 1.0]];
    let digits = |number: usize| [number % 3, number / 3 % 3, number / 9];
    let mut gradient = Plain(image.0, vec![0.0; image.1.len()]);
    for at in 0..image.1.len() {
        let [z, y, x] = place_of(at, image.0);
        let near = |tap: usize| {
            let [dx, dy, dz] = digits(tap).map(|digit| digit as isize - 1);
            image.index([z + if axes == 3 { dz } else { 0 }, y + dy, x + dx])
        };
        let term = |values: &[f64]| {
            let mut vectors = [[0.0; 3]; 8];
            for (filter, weights) in filters.iter().enumerate() {
                let orders = digits(filter);
                let tap = |tap: usize| (0..axes).map(|axis| TAPS[orders[axis]][digits(tap)[axis]]).product::<f64>();
                let response: f64 = values.iter().enumerate().map(|(k, value)| tap(k) * value).sum();
                let odd: usize = (0..axes).map(|axis| (orders[axis] % 2) << axis).sum();
                (0..axes).for_each(|axis| vectors[odd ^ (1 << axis)][axis] += f64::from(weights[axis]) * response);
            }
            let t = |i: usize, j: usize| factors.1[at] * vectors.iter().map(|v| v[i] * v[j]).sum::<f64>();
            let lift = f64::from(isotropy) * (t(0, 0) + t(1, 1) + t(2, 2));
            let g = |i: usize, j: usize| t(i, j) + f64::from(i == j) * if i < axes { 1.0 + lift } else { 1.0 };
            let minor = |k: usize| g(1, (k + 1) % 3) * g(2, (k + 2) % 3) - g(1, (k + 2) % 3) * g(2, (k + 1) % 3);
            0.5 * (0..3).map(|k| g(0, k) * minor(k)).sum::<f64>().ln() / factors.1[at]
        };
        let values = Vec::from_iter((0..filters.len()).map(|tap| image.1[near(tap)]));
        for tap in 0..filters.len() {
            let moved = |by: f64| {
                term(&Vec::from_iter(values.iter().enumerate().map(|(k, value)| value + by * f64::from(k == tap))))
            };
            gradient.1[near(tap)] += (moved(1e-5) - moved(-1e-5)) / 2e-5;
        }
    }
    gradient
}

pub fn by_definition(fbp: &Plain, noise: &Plain, axes: usize) -> Vec<f64> {
    let (network, (level, inputs)) = (Network::of(axes), measures(fbp, noise));
    let layer = |values: Vec<f64>, weight: &dyn Fn(usize) -> f32| {
        values.iter().chain(&[1.0]).enumerate().map(|(k, value)| value * f64::from(weight(k))).sum::<f64>()
    };
    let hidden = |cell: [isize; 3], unit: usize| {
        let sum = layer(inputs.iter().map(|input| input.at(cell)).collect(), &|k| network.hidden[k][unit]);
        sum / (1.0 + sum.abs())
    };
    let [mut now, mut before] = [fbp.clone(), fbp.clone()];
    for step in &network.steps {
        let [factors, lengths, by_sharp, by_flat, by_round] = [0, 1, 2, 3, 4].map(|map| {
            let value = |cell| match layer((0..16).map(|unit| hidden(cell, unit)).collect(), &|k| step.output[k][map]) {
                out if map == 0 => (level.at(cell) * out.exp()).powi(-2),
                out if map == 1 => out.exp(),
                out => out,
            };
            Plain::new(level.0, value).spread(fbp.0)
        });
        let pulls = pull(&now, &factors, (&step.bank.filters, step.bank.isotropy, axes));
        let sharp = fbp.with(&now, |a, b| a - b);
        let terms = [(by_flat, sharp.blurred(&[1, 2])), (by_round, sharp.blurred(&[0, 1, 2])), (by_sharp, sharp)];
        let next = Plain::new(fbp.0, |place| {
            let back: f64 = terms.iter().map(|(gain, term)| gain.at(place) * term.at(place)).sum();
            let momentum = f64::from(step.momentum) * (now.at(place) - before.at(place));
            (now.at(place) + back + momentum - lengths.at(place) * pulls.at(place)).max(0.0)
        });
        before = std::mem::replace(&mut now, next);
    }
    now.1
}
