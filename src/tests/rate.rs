//! The sufficient-decrease lemma and the linear rate, on least squares with more rays than pixels. Its Hessian AᵀA is
//! constant, so the constants of the theory are its extreme eigenvalues.

use super::reference;
use super::support::*;
use crate::backend::Buffers;
use crate::backend::cpu::Cpu;
use crate::base::choices::{CoarseModel, Step};
use crate::base::small_matrix::solve;
use crate::model::geometry::{Geometry, count};
use crate::model::problem::Problem;
use crate::objective::operator::Meter;
use crate::solver::multilevel::coarse_model::Coarser;
use crate::solver::multilevel::{Condition, Hierarchy};
use crate::solver::{Stepper, starting_iterate};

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

#[test]
fn each_step_decreases_enough_and_the_rate_is_linear() {
    let (cpu, geometry) = (&Cpu::serial(), Geometry::parallel(6, 6, 10, half_turn(24)));
    let ([m_f, big_f], [m_g, big_g]) = (eigenvalues::<36>(&geometry), eigenvalues::<9>(&geometry.coarsen().unwrap()));
    assert!(m_f > 0.01 && m_g > 0.01, "not strongly convex: {m_f} {m_g}");
    // ‖P‖ = 2, and the lemma takes R = Pᵀ, which is 4 times ours; so its κ and its g are 4 times ours too.
    let (armijo, beta, omega, kappa) = (1e-4, 0.8, 2.0, 0.3);
    let coarse_constant = armijo * beta * (4.0 * m_g).powi(3) * (4.0f64 * kappa).powi(2)
        / (big_f * (4.0 * big_g).powi(2) * omega * omega);
    // For a gradient step that meets the strong Wolfe conditions on a quadratic, with c₂ = 0.9.
    let fine_constant = (1.0 - 0.81) / (2.0 * big_f);
    let rate = 1.0 - 2.0 * m_f * coarse_constant.min(fine_constant);

    for seed in 0..4 {
        // The data are consistent, so the least value is 0.
        let truth = uniform(&mut Rng::with_seed(seed), geometry.grid, 0.0, 1.0);
        let problem = Problem::new(geometry.clone(), narrow(&reference::forward(&geometry, &widen(&truth))));
        let meter = &Meter::new(&geometry);
        let hierarchy = Hierarchy {
            levels: 2,
            condition: Condition { kappa, epsilon: 1e-3 },
            model: CoarseModel::Paper,
            host: cpu,
            meter,
        };
        let start = starting_iterate(cpu, &problem, cpu.zeros(geometry.grid).unwrap(), meter).unwrap();
        let mut level = hierarchy.geometric(start, &problem).unwrap();
        // The lemma assumes that the coarse model is solved exactly.
        let Coarser::Here(coarse) = &mut level.coarser.as_mut().unwrap().level else {
            panic!("the CPU keeps its levels")
        };
        coarse.smoothing = 300;

        let (mut value, mut gradient) = reference::objective(&problem, &vec![0.0; count(geometry.grid)]);
        let (first, mut kinds) = (value, Vec::new());
        while value > 1e-9 * first {
            kinds.push(level.step().unwrap().unwrap());
            let (next, next_gradient) = reference::objective(&problem, &fetch(cpu, level.image()));
            let constant = if kinds.ends_with(&[Step::Coarse]) { coarse_constant } else { fine_constant };
            assert!(value - next >= constant * inner(&gradient, &gradient), "seed {seed}, step {}", kinds.len());
            assert!(next <= rate * value && next <= rate.powi(kinds.len() as i32) * first);
            (value, gradient) = (next, next_gradient);
        }
        // The theory's rate is far from tight. Even that of gradient descent alone is met.
        assert!(kinds.len() as f64 <= 1e-9f64.ln() / (1.0 - m_f / big_f).ln(), "{} steps", kinds.len());
        assert!(kinds.contains(&Step::Coarse) && kinds.contains(&Step::Fine));
    }
}
