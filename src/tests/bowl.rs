//! A quadratic with a diagonal Hessian, whose constants and gradient are known without any projector.

use super::support::*;
use crate::backend::cpu::{Buffer, Cpu};
use crate::backend::{Bounds, Buffers, Totals};
use crate::geometry::{Shape, count};
use crate::objective::function::Function;
use crate::solver::descent::iterate::Iterate;
use crate::solver::multilevel::Condition;
use crate::solver::multilevel::cycle::Level;
use crate::solver::multilevel::grid_model::{Coarser, GridModel, Transfer};

pub const GRID: Shape = [1, 16, 16];
const COARSE_GRID: Shape = [1, 8, 8];

/// ½ Σ curvatureᵢ·(yᵢ − centreᵢ)².
#[derive(Clone)]
pub struct Bowl {
    pub curvature: Vec<f64>,
    pub centre: Vec<f64>,
    /// Multiplies the gradient that it reports, which is right for 1 alone.
    pub gradient_factor: f64,
}

impl Bowl {
    pub fn round(curvature: f64, centre: Vec<f64>) -> Self {
        Self { curvature: vec![curvature; centre.len()], centre, gradient_factor: 1.0 }
    }

    /// With curvatures between 1 and `steepest`, and a centre between 0.5 and 1.
    pub fn random(seed: u64, steepest: f32) -> Self {
        let random = &mut Pcg64::seed_from_u64(seed);
        let [curvature, centre] = [[1.0, steepest], [0.5, 1.0]].map(|[a, b]| widen(&uniform(random, GRID, a, b)));
        Self { curvature, centre, gradient_factor: 1.0 }
    }

    /// The value and the true gradient.
    pub fn at(&self, y: &[f64]) -> (f64, Vec<f64>) {
        let offset = along(y, -1.0, &self.centre);
        let gradient = self.hessian_times(&offset);
        (0.5 * inner(&offset, &gradient), gradient)
    }

    fn hessian_times(&self, v: &[f64]) -> Vec<f64> {
        self.curvature.iter().zip(v).map(|(curvature, v)| curvature * v).collect()
    }

    /// Starts at zero.
    pub fn iterate<'a>(&self, cpu: &'a Cpu, bounds: Option<[f32; 2]>) -> Iterate<'a, Cpu> {
        Iterate::new(cpu, Box::new(self.clone()), GRID, bounds.map(Bounds::Uniform)).unwrap()
    }

    /// Puts Nash's model under it, with g(x) = ‖x‖²/8. Without bounds, one gradient step solves that exactly.
    pub fn two_levels<'a>(&self, cpu: &'a Cpu, bounds: Option<[f32; 2]>, condition: Condition) -> Level<'a, Cpu> {
        let image = || cpu.zeros(COARSE_GRID).unwrap();
        let g = Box::new(Self::round(0.25, vec![0.0; count(COARSE_GRID)]));
        let mut iterate =
            Iterate::new(cpu, g, COARSE_GRID, bounds.map(|_| Bounds::PerVoxel([image(), image()]))).unwrap();
        iterate.linear = Some(image());
        let level = Coarser::Here(Box::new(Level { iterate, smoothing: 1, model: None, own_step: None }));
        let transfer = Transfer::new(cpu, COARSE_GRID, bounds).unwrap();
        let model = GridModel { condition, transfer, level, hessian: None };
        Level { iterate: self.iterate(cpu, bounds), smoothing: 1, model: Some(Box::new(model)), own_step: None }
    }
}

impl Function<Cpu> for Bowl {
    fn set_point(&mut self, _: &Buffer) {}

    fn value(&self, y: &Buffer) -> [Totals; 2] {
        [[self.at(&widen(&y.values)).0, 0.0, 0.0], Totals::default()]
    }

    fn gradient(&mut self, y: &Buffer, out: &mut Buffer) {
        out.values = self.at(&widen(&y.values)).1.iter().map(|slope| (self.gradient_factor * slope) as f32).collect();
    }

    fn set_direction(&mut self, _: &Buffer, _: Option<&Buffer>) {}

    fn probe(&self, y: &Buffer, alpha: f32, d: &Buffer) -> [Totals; 2] {
        let (alpha, d) = (f64::from(alpha), widen(&d.values));
        let (slope, curvature) = (inner(&self.at(&widen(&y.values)).1, &d), inner(&self.hessian_times(&d), &d));
        [[alpha * (slope + 0.5 * alpha * curvature), slope + alpha * curvature, curvature], Totals::default()]
    }

    fn advance(&mut self, _: f32, _: &Buffer) {}
}
