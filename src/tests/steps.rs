//! The steps from FBP, and the guard.

use rand_distr::StandardNormal;

use super::support::*;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Host, Kernels};
use crate::base::choices::Solver;
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::problem::Problem;
use crate::objective::priors::steps::{self, Measures, Network};
use crate::solver::default::{Noisy, Treatment, reconstruct};

on_every_backend!(the_steps_match_their_definition);

fn normal(random: &mut Pcg64, shape: Shape, deviation: f32) -> Vec<f32> {
    (0..count(shape)).map(|_| deviation * random.sample::<f32, _>(StandardNormal)).collect()
}

fn place_of(at: usize, [_, rows, columns]: Shape) -> [isize; 3] {
    [at / columns / rows, at / columns % rows, at % columns].map(|at| at as isize)
}

/// An array in double precision that repeats its last voxel beyond each edge.
#[derive(Clone)]
struct Plain(Shape, Vec<f64>);

impl Plain {
    fn new(shape: Shape, value: impl Fn([isize; 3]) -> f64) -> Self {
        Self(shape, (0..count(shape)).map(|at| value(place_of(at, shape))).collect())
    }

    fn index(&self, place: [isize; 3]) -> usize {
        (0..3).fold(0, |at, axis| at * self.0[axis] + place[axis].clamp(0, self.0[axis] as isize - 1) as usize)
    }

    fn at(&self, place: [isize; 3]) -> f64 {
        self.1[self.index(place)]
    }

    fn filtered(&self, taps: [f64; 3], axis: usize) -> Self {
        let tap = |mut place: [isize; 3], k: usize| {
            place[axis] += k as isize - 1;
            taps[k] * self.at(place)
        };
        Self::new(self.0, |place| (0..3).map(|k| tap(place, k)).sum())
    }

    fn blurred(&self, axes: &[usize]) -> Self {
        axes.iter().fold(self.clone(), |image, &axis| image.filtered([0.25, 0.5, 0.25], axis))
    }

    fn with(&self, other: &Self, both: impl Fn(f64, f64) -> f64) -> Self {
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

    fn spread(&self, shape: Shape) -> Self {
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

fn by_definition(fbp: &Plain, noise: &Plain, axes: usize) -> Vec<f64> {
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

fn the_steps_match_their_definition<B: Kernels>(backend: &B) {
    static EXPECTED: [std::sync::OnceLock<Vec<f64>>; 2] = [const { std::sync::OnceLock::new() }; 2];
    for (grid, axes, expected) in [([1, 19, 101], 2, &EXPECTED[0]), ([5, 10, 18], 3, &EXPECTED[1])] {
        let (cpu, random) = (Cpu::serial(), &mut Pcg64::seed_from_u64(0));
        let noise = normal(random, grid, 0.1);
        let edge = |at: usize| f32::from(u8::from(at % grid[2] + at / grid[2] % grid[1] > 12));
        let fbp = Vec::from_iter(normal(random, grid, 0.1).iter().enumerate().map(|(at, noise)| noise + edge(at)));
        let both = [&fbp, &noise].map(|values| cpu.upload(grid, values).unwrap());
        let start = (&backend.upload(grid, &fbp).unwrap(), Measures::new(cpu, both.each_ref(), axes, 1.0).unwrap());
        let found = steps::run((backend, Host::of(cpu)), (grid, axes), start, [0.0, 1e37], |_, _| Ok(true)).unwrap();
        let expected =
            expected.get_or_init(|| by_definition(&Plain(grid, widen(&fbp)), &Plain(grid, widen(&noise)), axes));
        assert_close(&fetch(backend, &found), expected, 2e-4, grid);
    }
}

#[test]
fn the_noise_is_measured_before_and_after_whatever_its_correlation() {
    let cpu = Cpu::threaded();
    let geometry = Geometry::parallel(96, 96, 96, half_turn(140)).stacked(8, SliceAxis::Coupled);
    let (grid, shape) = (geometry.grid, geometry.data_shape());
    for blurs in [&[][..], &[0, 2]] {
        let noise = Plain(shape, widen(&normal(&mut Pcg64::seed_from_u64(1), shape, 1.0))).blurred(blurs);
        let problem = Problem::new(geometry.clone(), narrow(&noise.1));
        let run = |solver, strength| {
            let treatment = &Treatment { strength, is_guarded: true, measured: 0..96 };
            reconstruct((&cpu, Host::of(cpu)), &problem, (method(solver, 0), treatment), None, &mut ()).unwrap()
        };
        let [fbp, cleaned] = [run(Solver::Fbp, None), run(Solver::Auto, Some(1.0))];
        let deviation = |image: &[f32]| {
            let whole = Plain(grid, widen(image));
            let middle = Plain::new([1, 48, 48], |[_, y, x]| whole.at([4, y + 24, x + 24])).1;
            (inner(&middle, &middle) / middle.len() as f64).sqrt()
        };
        let said = cleaned.noise[4];
        let [before, after] = [said.before / deviation(&fbp.image), said.after.unwrap() / deviation(&cleaned.image)];
        assert!((before - 1.0).abs() < 0.06 && (0.6..1.7).contains(&after), "{blurs:?}: {before} {after}");
    }
}

#[test]
fn the_guard_puts_back_what_stands_out_of_the_noise_and_nothing_else() {
    let cpu = Cpu::threaded();
    for seed in 0..24 {
        let random = &mut Pcg64::seed_from_u64(seed);
        let axes = 2 + seed as usize % 2;
        let grid = [if axes == 3 { 14 } else { 1 }, 80, 96];
        let scale = 10f64.powf(random.random_range(-4.0..4.0));
        // The noise is correlated or not, and three times as strong on the right as on the left.
        let mut noise = || {
            let white = Plain(grid, widen(&normal(random, grid, 1.0))).blurred(if seed % 4 < 2 { &[] } else { &[2] });
            Plain::new(grid, |place| scale * white.at(place) * 3f64.powf(place[2] as f64 / 96.0 - 0.5))
        };
        let [own, sample] = [noise(), noise()];
        let guarded = |lost: &Plain| {
            let [image, noise] =
                [&own.with(lost, |a, b| a + b), &sample].map(|plain| Buffer { shape: grid, values: narrow(&plain.1) });
            let mut empty = cpu.zeros(grid).unwrap();
            let figures = Noisy { image, noise, axes }.guard(cpu, &mut empty, None).unwrap();
            (Plain(grid, widen(&empty.values)), figures)
        };
        let (alone, figures) = guarded(&Plain::new(grid, |_| 0.0));
        let changed = alone.1.iter().filter(|value| **value != 0.0).count();
        assert!(changed as f64 <= 3.0 + 3e-4 * alone.1.len() as f64, "{seed}: {changed}");

        let middle = [random.random_range(0..grid[0] as i32), random.random_range(8..72), random.random_range(8..88)]
            .map(|at| at as isize);
        let size = random.random_range(0..3);
        let radius = f64::from(1 << size) / 2.0;
        // Twice the stated contrast leaves room for the noise on the pore itself.
        let contrast =
            2.0 * figures[middle[0] as usize].faintest_pores[size] * 3f64.powf(middle[2] as f64 / 96.0 - 0.5);
        let pore = Plain::new(grid, |place| {
            let apart = (0..3).map(|axis| (place[axis] - middle[axis]).pow(2)).sum::<isize>() as f64;
            -contrast * (radius + 0.5 - apart.sqrt()).clamp(0.0, 1.0) * if size == 0 { 0.52 } else { 1.0 }
        });
        let found = guarded(&pore).0.at(middle);
        let widest = [0, 1, 2].repeat(5);
        assert!(found <= 0.6 * pore.blurred(&widest).at(middle), "{seed}: {found} of {contrast}");
    }
}
