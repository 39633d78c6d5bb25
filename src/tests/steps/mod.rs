//! The steps from FBP, and the guard.

mod definition;

use definition::{Plain, by_definition};
use rand_distr::StandardNormal;

use super::support::*;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Host, Kernels};
use crate::base::choices::Solver;
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::problem::Problem;
use crate::objective::priors::steps::{self, Measures};
use crate::solver::default::{Noisy, Treatment, reconstruct};

on_every_backend!(the_steps_match_their_definition);

fn normal(random: &mut Pcg64, shape: Shape, deviation: f32) -> Vec<f32> {
    (0..count(shape)).map(|_| deviation * random.sample::<f32, _>(StandardNormal)).collect()
}

fn the_steps_match_their_definition<B: Kernels>(backend: &B) {
    static EXPECTED: [std::sync::OnceLock<Vec<f64>>; 2] = [const { std::sync::OnceLock::new() }; 2];
    for (grid, axes, expected) in [([1, 19, 101], 2, &EXPECTED[0]), ([5, 10, 18], 3, &EXPECTED[1])] {
        let (cpu, random) = (Cpu::serial(), &mut Pcg64::seed_from_u64(0));
        let noise = normal(random, grid, 0.1);
        let edge = |at: usize| f32::from(u8::from(at % grid[2] + at / grid[2] % grid[1] > 12));
        let fbp = Vec::from_iter(normal(random, grid, 0.1).iter().enumerate().map(|(at, noise)| noise + edge(at)));
        let both = [&fbp, &noise].map(|values| cpu.upload(grid, values).unwrap());
        let measures = Measures::new(cpu, both.each_ref(), axes, 1.0, &mut [(); 2].map(|()| cpu.zeros(grid).unwrap()));
        let start = (&backend.upload(grid, &fbp).unwrap(), measures.unwrap());
        let spare = [(); 3].map(|()| cpu.upload(grid, &noise).unwrap());
        let [found, _] =
            steps::run((backend, Host::of(cpu)), axes, spare, start, [0.0, 1e37], |_, _| Ok(true)).unwrap();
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
