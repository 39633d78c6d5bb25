//! The corrected problem that researchers get.

use tomogrid::{Array, Job, Options, Regularizer, Scan};

use crate::sandbox::{Sandbox, inner};

#[test]
fn its_gradient_is_that_of_its_objective_and_its_projectors_are_adjoint() {
    let sandbox = Sandbox::with_scan("bone --size 24 --slices 3", 12);
    for regularizer in [Regularizer::Isotropic, Regularizer::Learned] {
        let mut options = Options::default();
        (options.regularizer, options.lambda, options.rho) = (regularizer, Some(0.5), Some(0.3));
        let problem = Job::new(Scan::from_path(sandbox.path("scan.npy")), &options, &()).unwrap().problem().unwrap();
        let shape = problem.shape();
        let wave = |step: f32| {
            let values =
                (0..shape.iter().product()).map(|at: usize| (0.1 * at as f32).sin() + step * (0.37 * at as f32).cos());
            Array::new(&shape, values.collect()).unwrap()
        };
        let direction = Vec::from_iter(wave(1.0).values().iter().zip(wave(0.0).values()).map(|(a, b)| a - b));
        let [below, above] = [0.48, 0.52].map(|step| problem.evaluate(&wave(step)).unwrap().0);
        let slope = inner(problem.evaluate(&wave(0.5)).unwrap().1.values(), &direction);
        assert!(((above - below) / 0.04 / slope - 1.0).abs() < 5e-3, "{regularizer:?}: {slope}, {below}, {above}");

        let (image, data) = (wave(0.5), problem.data().unwrap());
        let there = inner(problem.forward(&image).unwrap().values(), data.values());
        assert!((inner(problem.back(&data).unwrap().values(), image.values()) / there - 1.0).abs() < 1e-3);
    }
}
