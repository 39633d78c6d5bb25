//! When the paper's cycle takes a coarse step, and with which models.

use super::bowl::{Bowl, GRID};
use super::support::*;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Buffers, Vectors};
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::geometry::count;
use crate::solver::descent::iterate::Iterate;
use crate::solver::multilevel::Condition;
use crate::solver::multilevel::cheap_model::CheapModel;
use crate::solver::multilevel::cycle::Level;
use crate::solver::stepper::Stepper;

/// The first step from zero, where the gradient is `mean` + `ripple`·(1, −1, −1, 1, …) along each row. Full weighting
/// keeps the mean and removes the ripple, and the coarse grid has a quarter of the pixels. So ‖R∇f‖/‖∇f‖ is
/// ½·mean / √(mean² + ripple²).
fn first_step(mean: f64, ripple: f64, bounds: Option<[f32; 2]>) -> Step {
    let centre = (0..count(GRID)).map(|pixel| -mean - ripple * [1.0, -1.0, -1.0, 1.0][pixel % 4]).collect();
    let (cpu, condition) = (Cpu::serial(), Condition { kappa: 0.47, epsilon: 1e-3 });
    Bowl::round(1.0, centre).two_levels(&cpu, bounds, condition).step().unwrap().unwrap()
}

#[test]
fn kappa_is_the_threshold_of_the_coarse_step() {
    for (ratio, expected) in [(0.4701f64, Step::Coarse), (0.4699, Step::Fine)] {
        let mean_square = (0.5 / ratio).powi(2);
        for bounds in [None, Some([-9.0, 9.0])] {
            assert_eq!(first_step(1.0, (mean_square - 1.0).sqrt(), bounds), expected, "{ratio}, {bounds:?}");
        }
        // The gradient is 1.9 or 0.1, with a ratio of 0.37. The bound cuts the 1.9 short, and leaves the mean of 1 be.
        let room = (2.0 * mean_square - 0.01).sqrt() as f32;
        assert_eq!(first_step(1.0, 0.9, Some([-room, 9.0])), expected, "{ratio}, projected");
    }
}

#[test]
fn epsilon_counts_only_without_bounds() {
    // On 64 coarse pixels ‖R∇f‖ is 8 times the mean.
    assert_eq!(first_step(1.01e-3 / 8.0, 0.0, None), Step::Coarse);
    assert_eq!(first_step(0.99e-3 / 8.0, 0.0, None), Step::Fine);
    assert_eq!(first_step(0.99e-3 / 8.0, 0.0, Some([-9.0, 9.0])), Step::Coarse);
}

/// ⟨∇f(y), d⟩ + ½⟨d, H·d⟩ for a diagonal H, on the objective's own grid.
struct Diagonal {
    inverse: Buffer,
    worth_trying: bool,
}

impl CheapModel<Cpu> for Diagonal {
    fn is_worth_trying(&mut self, _: &mut Iterate<Cpu>) -> Result<bool> {
        Ok(self.worth_trying)
    }

    fn find_direction(&mut self, fine: &mut Iterate<Cpu>) -> Result<bool> {
        fine.backend.combine(&mut fine.direction, 0.0, &[(-1.0, &fine.gradient)]);
        fine.backend.multiply(&mut fine.direction, &self.inverse);
        Ok(true)
    }
}

#[test]
fn a_model_on_the_same_grid_drives_the_cycle() {
    let (cpu, bowl) = (&Cpu::serial(), Bowl::random(0, 1000.0));
    for bounds in [None, Some([0.0, 0.8])] {
        let upper = bounds.map_or(f64::MAX, |[_, upper]| f64::from(upper));
        let minimiser: Vec<f64> = bowl.centre.iter().map(|centre| centre.min(upper)).collect();
        let run = |sign: f64, worth_trying| {
            // Its Hessian is up to a fifth too large.
            let inverse = bowl.curvature.iter().enumerate().map(|(i, h)| sign / (h * (1.0 + 0.1 * (i % 3) as f64)));
            let inverse = cpu.upload(GRID, &narrow(&inverse.collect::<Vec<_>>())).unwrap();
            let model = Box::new(Diagonal { inverse, worth_trying });
            let mut level =
                Level { iterate: bowl.iterate(cpu, bounds), smoothing: 1, model: Some(model), own_step: None };
            let steps = [(); 5].map(|()| level.step().unwrap().unwrap());
            (steps, distance(&fetch(cpu, level.image()), &minimiser))
        };
        let (with, without, uphill) = (run(1.0, true), run(1.0, false), run(-1.0, true));
        assert!(with.0 == [Step::Coarse; 5] && with.1 < 2e-4, "{bounds:?}: {with:?}");
        assert!(without.0 == [Step::Fine; 5] && without.1 > 0.05, "{bounds:?}: {without:?}");
        assert_eq!(uphill, without, "a failed search falls back to the fine step");
    }
}
