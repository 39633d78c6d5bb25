//! A prior and a solver of your own, on a scan's corrected problem: `cargo run --release --example own_prior`.

use tomogrid::research::{Function, Method, Prior};
use tomogrid::{Detector, Job, Options, Phantom, Projector, Regularizer, Result, Scan, Solver};

/// ½·λ times the sum of the squared differences between neighbours within a slice.
struct Tikhonov(f32);

impl Prior for Tikhonov {
    fn evaluate(&self, image: &[f32], [_, rows, columns]: [usize; 3], _level: usize, gradient: &mut [f32]) -> f64 {
        let across = (0..image.len()).filter(|at| at % columns > 0).map(|at| (at, at - 1));
        let down = (0..image.len()).filter(|at| at / columns % rows > 0).map(|at| (at, at - columns));
        let mut value = 0.0;
        for (at, before) in across.chain(down) {
            let difference = image[at] - image[before];
            gradient[at] += self.0 * difference;
            gradient[before] -= self.0 * difference;
            value += f64::from(0.5 * self.0 * difference * difference);
        }
        value
    }
}

/// Projected gradient descent that halves its step until the value falls.
struct Backtracking;

impl Method for Backtracking {
    fn step(&mut self, function: &mut dyn Function, image: &mut [f32]) -> Result<bool> {
        let (value, gradient) = function.evaluate(image)?;
        for length in (6..24).map(|halvings| 0.5f32.powi(halvings)) {
            let mut trial: Vec<f32> =
                image.iter().zip(&gradient).map(|(voxel, slope)| voxel - length * slope).collect();
            function.clip(&mut trial)?;
            if function.evaluate(&trial)?.0 < value {
                image.copy_from_slice(&trial);
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// The objective that each of three solvers reaches.
fn objectives(iterations: usize) -> Result<[(&'static str, f64); 3]> {
    let truth = tomogrid::phantom(Phantom::SheppLogan, 48, None, 0)?;
    let mut detector = Detector::default();
    detector.views = Some(24);
    let mut options = Options::default();
    let data = Projector::for_image(truth.shape(), detector, &options, &())?.measure(&truth, 1e4, 0, &())?;

    options.regularizer = Regularizer::None;
    options.iterations = iterations;
    options.tolerance = 0.0;
    let problem = Job::new(Scan::from_array(data), &options, &())?.problem()?.with_prior(Tikhonov(10.0));
    let runs = [
        ("our L-BFGS", problem.solve(Solver::Lbfgs)?),
        ("your method", problem.solve_with(Backtracking, 1)?),
        ("your method in the paper's cycle", problem.solve_with(Backtracking, 3)?),
    ];
    let mut reached = [("", 0.0); 3];
    for (out, (name, solved)) in reached.iter_mut().zip(runs) {
        *out = (name, problem.evaluate(&solved.image)?.0);
    }
    Ok(reached)
}

fn main() -> Result<()> {
    objectives(20)?.iter().for_each(|(name, objective)| println!("{objective:10.4} after 20 iterations of {name}"));
    Ok(())
}

#[test]
fn all_three_reach_the_same_minimum() {
    let [(_, least), others @ ..] = objectives(400).unwrap();
    assert!(others.iter().all(|other| (other.1 / least - 1.0).abs() < 1e-3), "{least} {others:?}");
}
