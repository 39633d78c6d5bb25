//! The sufficient-decrease lemma and the linear rate, on quadratics. The Hessian is constant, so the constants of the
//! theory are its extreme eigenvalues.

use super::bowl::Bowl;
use super::reference;
use super::support::*;
use crate::backend::Buffers;
use crate::backend::cpu::Cpu;
use crate::base::choices::{CoarseModel, Step};
use crate::base::small_matrix::solve;
use crate::geometry::Geometry;
use crate::model::problem::Problem;
use crate::objective::operator::Meter;
use crate::solver::descent::starting_iterate;
use crate::solver::multilevel::cycle::Level;
use crate::solver::multilevel::grid_model::Coarser;
use crate::solver::multilevel::{Condition, Hierarchy};
use crate::solver::stepper::Stepper;

/// The least and the greatest eigenvalue of AᵀA for N pixels, by inverse and by plain power iteration.
fn eigenvalues<const N: usize>(geometry: &Geometry) -> [f64; 2] {
    let unit = |k: usize| (0..N).map(|i| f64::from(i == k)).collect::<Vec<_>>();
    let matrix: [[f64; N]; N] =
        std::array::from_fn(|k| reference::back(geometry, &reference::forward(geometry, &unit(k))).try_into().unwrap());
    let growth = |apply: &dyn Fn([f64; N]) -> [f64; N]| {
        let (mut v, mut norm) = (std::array::from_fn(|i| ((i * i) % 7) as f64 + 0.5), 0.0);
        for _ in 0..300 {
            v = apply(v);
            norm = inner(&v, &v).sqrt();
            v = v.map(|value| value / norm);
        }
        norm
    };
    [1.0 / growth(&|v| solve(matrix, v)), growth(&|v| matrix.map(|row| inner(&row, &v)))]
}

/// The least decrease of a fine and of a coarse step, over ‖∇f‖², given M_f, and m_g, M_g and κ in our scaling.
fn decrease_constants(big_f: f64, [m_g, big_g]: [f64; 2], kappa: f64) -> [f64; 2] {
    // The lemma holds for any ρ₁ below ½ whose Armijo condition the step meets. The search along a coarse direction
    // starts with the Newton step, which on a quadratic meets them all.
    let (armijo, beta, omega) = (0.49, 0.8, 2.0);
    // ‖P‖ = 2, and the lemma takes R = Pᵀ, which is 4 times ours; so its κ and its g are 4 times ours too.
    let [m_g, big_g, kappa] = [m_g, big_g, kappa].map(|ours| 4.0 * ours);
    let coarse = armijo * beta * m_g.powi(3) * kappa.powi(2) / (big_f * big_g.powi(2) * omega * omega);
    // For a gradient step that meets the strong Wolfe conditions on a quadratic, with c₂ = 0.9.
    [(1.0 - 0.81) / (2.0 * big_f), coarse]
}

/// Steps until f, whose least value is 0, has fallen by 10⁹. Checks each decrease, and returns the values.
fn descend(mut level: Level<Cpu>, f: impl Fn(&[f64]) -> (f64, Vec<f64>), [fine, coarse]: [f64; 2]) -> Vec<f64> {
    let (mut value, mut gradient) = f(&widen(&level.image().values));
    let (mut values, mut kinds) = (vec![value], Vec::new());
    while value > 1e-9 * values[0] {
        kinds.push(level.step().unwrap().unwrap());
        let (next, next_gradient) = f(&widen(&level.image().values));
        let constant = if kinds.ends_with(&[Step::Coarse]) { coarse } else { fine };
        assert!(value - next >= constant * inner(&gradient, &gradient), "too small a decrease after {kinds:?}");
        (value, gradient) = (next, next_gradient);
        values.push(value);
    }
    assert!(kinds.contains(&Step::Coarse) && kinds.contains(&Step::Fine));
    values
}

#[test]
fn the_rate_is_linear_on_a_well_conditioned_quadratic() {
    let (cpu, [m_f, big_f], kappa) = (&Cpu::serial(), [1.0, 1.25], 0.47);
    let [fine, coarse] = decrease_constants(big_f, [0.25; 2], kappa);
    let rate = 1.0 - 2.0 * m_f * fine.min(coarse);
    assert!(rate < 0.85 && 1.0 - 2.0 * m_f * coarse < 0.45, "the bounds must bite: {fine}, {coarse}");
    for seed in 0..4 {
        let bowl = Bowl::random(seed, big_f as f32);
        let level = bowl.two_levels(cpu, None, Condition { kappa, epsilon: 1e-3 });
        let values = descend(level, |y| bowl.at(y), [fine, coarse]);
        assert!(values.windows(2).all(|pair| pair[1] <= rate * pair[0]), "seed {seed}: {values:?}");
    }
}

/// With more rays than pixels. The corollary's rate is all but 1 here, so that of gradient descent stands in.
#[test]
fn each_step_decreases_enough_on_least_squares() {
    let (cpu, geometry) = (&Cpu::serial(), Geometry::parallel(6, 6, 10, half_turn(24)));
    let ([m_f, big_f], [m_g, big_g]) = (eigenvalues::<36>(&geometry), eigenvalues::<9>(&geometry.coarsen().unwrap()));
    assert!(m_f > 0.01 && m_g > 0.01, "not strongly convex: {m_f} {m_g}");
    let kappa = 0.3;

    for seed in 0..4 {
        // The data are consistent, so the least value is 0.
        let truth = uniform(&mut Pcg64::seed_from_u64(seed), geometry.grid, 0.0, 1.0);
        let problem = Problem::new(geometry.clone(), narrow(&reference::forward(&geometry, &widen(&truth))));
        let meter = &Meter::new(&geometry);
        let hierarchy = Hierarchy {
            levels: 2,
            condition: Condition { kappa, epsilon: 1e-3 },
            model: CoarseModel::Paper,
            host: cpu,
            meter,
            own: Default::default(),
        };
        let start = starting_iterate(cpu, &problem, cpu.zeros(geometry.grid).unwrap(), meter).unwrap();
        let mut model = hierarchy.grid_model(cpu, &problem, 0, None).unwrap().unwrap();
        // The lemma assumes that the coarse model is solved exactly.
        let Coarser::Here(coarse) = &mut model.level else { panic!("the CPU keeps its levels") };
        coarse.smoothing = 300;
        let level = Level { iterate: start, smoothing: 1, model: Some(Box::new(model)), own_step: None };
        let constants = decrease_constants(big_f, [m_g, big_g], kappa);
        let steps = descend(level, |y| reference::objective(&problem, y), constants).len() - 1;
        assert!(steps as f64 <= 1e-9f64.ln() / (1.0 - m_f / big_f).ln(), "{steps} steps");
    }
}
