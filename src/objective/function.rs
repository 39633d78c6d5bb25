//! The objective f, with the caches that make a line search free of projections.

use crate::backend::{Derivative, Kernels, Misfit, Totals};
use crate::base::choices::DataTerm;
use crate::base::error::Result;
use crate::model::problem::Problem;
use crate::objective::operator::{Meter, Operator};
use crate::objective::priors::{self, Purpose, Smooth};

/// A smooth function that caches what it knows about the current point y and the current direction d.
pub(crate) trait Function<B: Kernels> {
    /// Makes `y` the current point.
    fn set_point(&mut self, y: &B::Buffer);
    /// Two parts that add up to the value.
    fn value(&self, y: &B::Buffer) -> [B::Sum; 2];
    fn gradient(&mut self, y: &B::Buffer, out: &mut B::Buffer);
    /// Makes `d` the current direction. `end` is y + d, if the caller has it.
    fn set_direction(&mut self, d: &B::Buffer, end: Option<&B::Buffer>);
    /// Asks for what [`Function::interpret`] needs at y + α·d.
    fn probe(&self, y: &B::Buffer, alpha: f32, d: &B::Buffer) -> [B::Sum; 2];
    /// The change, slope and curvature, from what was asked for.
    fn interpret(&self, _alpha: f64, [first, second]: [Totals; 2]) -> Totals {
        std::array::from_fn(|index| first[index] + second[index])
    }
    /// Ay, if the function has it.
    fn projected(&self) -> Option<&B::Buffer> {
        None
    }
    /// Follows the point, which has moved by α·d and is now `y`.
    fn advance(&mut self, alpha: f32, y: &B::Buffer);
}

/// Rounding makes an updated Ay drift, so it is projected afresh after this many updates.
const UPDATES_PER_REFRESH: usize = 50;

pub(crate) struct Objective<'a, B: Kernels> {
    backend: &'a B,
    operator: Operator<'a, B>,
    misfit: Misfit<B>,
    prior: Option<Box<dyn Smooth<B> + 'a>>,
    /// Ay.
    projected: B::Buffer,
    /// Ad.
    along: B::Buffer,
    /// A(y + d) while `end_is_projected`, else scratch.
    spare: B::Buffer,
    end_is_projected: bool,
    updates: usize,
}

impl<'a, B: Kernels> Objective<'a, B> {
    pub fn new(backend: &'a B, problem: &Problem, meter: &Meter) -> Result<Self> {
        let rays = || backend.zeros(problem.geometry.data_shape());
        Ok(Self {
            backend,
            operator: Operator::new(backend, &problem.geometry, meter)?,
            misfit: problem.misfit(backend)?,
            prior: priors::build(backend, problem, Purpose::Gradient)?.map(|prior| prior as Box<dyn Smooth<B>>),
            projected: rays()?,
            along: rays()?,
            spare: rays()?,
            end_is_projected: false,
            updates: 0,
        })
    }

    /// With the caller's prior, if there is one, for the grid of this `level`.
    pub fn with_own(self, prior: Option<&std::sync::Arc<dyn priors::own::Prior>>, level: usize) -> Self {
        Self { prior: prior.map(|prior| priors::build_own(self.backend, prior, level)).or(self.prior), ..self }
    }
}

impl<B: Kernels> Function<B> for Objective<'_, B> {
    fn set_point(&mut self, y: &B::Buffer) {
        self.operator.forward(y, &mut self.projected);
        self.updates = 0;
    }

    fn value(&self, y: &B::Buffer) -> [B::Sum; 2] {
        let penalty = self.prior.as_ref().map(|prior| prior.value(y));
        [self.backend.misfit_value(&self.misfit, &self.projected), penalty.unwrap_or_default()]
    }

    fn gradient(&mut self, y: &B::Buffer, out: &mut B::Buffer) {
        self.backend.misfit_derivative(&self.misfit, Derivative::First, &self.projected, &mut self.spare);
        self.end_is_projected = false;
        self.operator.back(&self.spare, out);
        if let Some(prior) = &mut self.prior {
            prior.add_gradient(y, out);
        }
    }

    fn set_direction(&mut self, d: &B::Buffer, end: Option<&B::Buffer>) {
        // A logarithm needs small values of Ay to be accurate, and a square needs small steps to be.
        let end = end.filter(|_| self.misfit.term != DataTerm::L2);
        self.end_is_projected = end.is_some();
        match end {
            Some(end) => {
                self.operator.forward(end, &mut self.spare);
                self.backend.combine(&mut self.along, 0.0, &[(1.0, &self.spare), (-1.0, &self.projected)]);
            }
            None => self.operator.forward(d, &mut self.along),
        }
    }

    fn probe(&self, y: &B::Buffer, alpha: f32, d: &B::Buffer) -> [B::Sum; 2] {
        let penalty = self.prior.as_ref().map(|prior| prior.line(y, alpha, d));
        [self.backend.misfit_line(&self.misfit, &self.projected, alpha, &self.along), penalty.unwrap_or_default()]
    }

    fn projected(&self) -> Option<&B::Buffer> {
        Some(&self.projected)
    }

    fn advance(&mut self, alpha: f32, y: &B::Buffer) {
        self.updates += 1;
        if self.end_is_projected && alpha == 1.0 {
            std::mem::swap(&mut self.projected, &mut self.spare);
            self.updates = 0;
        } else if self.updates == UPDATES_PER_REFRESH {
            self.set_point(y);
        } else {
            self.backend.combine(&mut self.projected, 1.0, &[(alpha, &self.along)]);
        }
    }
}
