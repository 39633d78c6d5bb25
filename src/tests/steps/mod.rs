//! The steps from FBP, and the guard.

mod definition;

use definition::{Plain, by_definition};
use rand_distr::StandardNormal;

use super::support::*;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Outstanding, Resident, cells_of};
use crate::base::choices::Solver;
use crate::geometry::{Geometry, Shape, SliceAxis, count};
use crate::model::problem::Problem;
use crate::objective::priors::steps::{self, Measures};
use crate::solver::default::{Noisy, Treatment, reconstruct};

on_every_backend!(the_steps_match_their_definition, the_guards_kernels_match_their_definition);

fn normal(random: &mut Pcg64, shape: Shape, deviation: f32) -> Vec<f32> {
    (0..count(shape)).map(|_| deviation * random.sample::<f32, _>(StandardNormal)).collect()
}

fn the_steps_match_their_definition<B: Resident>(backend: &B) {
    static EXPECTED: [std::sync::OnceLock<Vec<f64>>; 2] = [const { std::sync::OnceLock::new() }; 2];
    for (grid, axes, expected) in [([1, 19, 101], 2, &EXPECTED[0]), ([5, 10, 18], 3, &EXPECTED[1])] {
        let random = &mut Pcg64::seed_from_u64(0);
        let noise = normal(random, grid, 0.1);
        let edge = |at: usize| f32::from(u8::from(at % grid[2] + at / grid[2] % grid[1] > 12));
        let fbp = Vec::from_iter(normal(random, grid, 0.1).iter().enumerate().map(|(at, noise)| noise + edge(at)));
        let [image, sample] = [&fbp, &noise].map(|values| backend.upload(grid, values).unwrap());
        let spare = || backend.upload(grid, &noise).unwrap();
        let measures = Measures::new(backend, (grid, axes), [&image, &sample], 1.0, &mut [spare(), spare()]).unwrap();
        let [found, _] =
            steps::run(backend, [spare(), spare(), spare()], (&image, measures), [0.0, 1e37], |_, _| Ok(true)).unwrap();
        let expected =
            expected.get_or_init(|| by_definition(&Plain(grid, widen(&fbp)), &Plain(grid, widen(&noise)), axes));
        assert_close(&fetch(backend, &found), expected, 2e-4, grid);
    }
}

fn the_guards_kernels_match_their_definition<B: Resident>(backend: &B) {
    let random = &mut Pcg64::seed_from_u64(0);
    for grid @ [slices, rows, columns] in [[1, 45, 67], [11, 17, 21], [2, 3, 1]] {
        let values = [(); 2].map(|()| normal(random, grid, 1.0));
        let [mut image, mut difference] = values.each_ref().map(|values| backend.upload(grid, values).unwrap());
        let [plain, lost] = values.map(|values| Plain(grid, widen(&values)));
        for [across, within] in [[0, 1], [2, 2], [4, 4]] {
            let mut out = backend.upload(grid, &narrow(&lost.1)).unwrap();
            backend.blur(&image, [across, within], &mut out);
            let blurred = |image: Plain, (axis, step)| image.filtered_widely([0.25, 0.5, 0.25], axis, step);
            let expected = [(0, across), (1, within), (2, within)].into_iter().fold(plain.clone(), blurred);
            assert_close(&fetch(backend, &out), &expected.1, 1e-6, (grid, within));
        }

        let part = [slices, rows - 2, columns.div_ceil(2)];
        let mut out = backend.zeros(part).unwrap();
        backend.middle(&image, &mut out);
        let expected = Plain::new(part, |[z, y, x]| plain.at([z, y + 1, x + columns as isize / 4]));
        assert_eq!(fetch(backend, &out), expected.1, "{grid:?}");

        let map = uniform(random, cells_of(grid), 0.1, 0.3);
        let levels = Plain(cells_of(grid), widen(&map)).spread(grid);
        let noise = &Cpu::serial().adopt(cells_of(grid), map).unwrap();
        let rule = Outstanding { noise, thresholds: [2.0, 4.0], border: (2, 1.5), bounds: [-1.0, 9.0] };
        backend.move_outstanding(&mut difference, rule, &mut image).unwrap();
        let moved = Plain::new(grid, |place @ [_, y, x]| {
            let sides = [x < 2, x + 2 >= columns as isize, y < 2 || y + 2 >= rows as isize];
            let level = levels.at(place) * 1.5f64.powi(sides.map(i32::from).iter().sum());
            lost.at(place) * (lost.at(place).abs() / level / 2.0 - 1.0).clamp(0.0, 1.0)
        });
        assert_close(&fetch(backend, &image), &plain.with(&moved, |a, b| (a + b).max(-1.0)).1, 1e-5, grid);
        assert_close(&fetch(backend, &difference), &lost.with(&moved, |a, b| a - b).1, 1e-5, grid);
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
            reconstruct(&cpu, &problem, (method(solver, 0), treatment), None, &mut ()).unwrap()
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
                [&own.with(lost, |a, b| a + b), &sample].map(|plain| cpu.upload(grid, &narrow(&plain.1)).unwrap());
            let noisy = Noisy { backend: &cpu, image, noise, grid, axes };
            let (image, figures) = noisy.guard(vec![0.0; count(grid)], None).unwrap();
            (Plain(grid, widen(&image)), figures)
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
