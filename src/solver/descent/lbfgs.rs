//! L-BFGS and L-BFGS-B (Byrd, Lu, Nocedal and Zhu, 1995), in the compact form B = θI − W·M·Wᵀ with W = [Y, θS].
//!
//! With bounds, each step finds the generalised Cauchy point, minimises the model over the variables that are free
//! there, projects the result into the box and searches towards it. Sorting the breakpoints would need the image on the
//! host, so the Cauchy point is found by a safeguarded Newton search along the same path instead.

use std::array::from_fn;

use crate::backend::{Kernels, Totals};
use crate::base::choices::Step;
use crate::base::error::Result;
use crate::base::small_matrix::{Matrix, Vector, inner, solve};
use crate::geometry::Shape;
use crate::solver::descent::iterate::{Constraint, Iterate};
use crate::solver::descent::search::Search;
use crate::solver::stepper::Arrays;
use crate::solver::stepper::{Stepper, Value};

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 15, data: 6 };

const PAIRS: usize = 3;
const COLUMNS: usize = 2 * PAIRS;
const MOST_CAUCHY_TRIALS: usize = 12;

pub(crate) struct Lbfgs<'a, B: Kernels> {
    iterate: Iterate<'a, B>,
    /// The gradient changes Y, then the steps S. Unused pairs are zero.
    columns: Vec<B::Buffer>,
    /// For each pair, the iteration that made it, or 0.
    age: [usize; PAIRS],
    gram: Matrix<COLUMNS>,
    theta: f64,
    /// The pair that holds the previous gradient and point, and waits for the new ones.
    open_pair: Option<usize>,
}

/// The model along the path clip(y − t·g), at one t.
#[derive(Default)]
struct PathPoint {
    t: f64,
    /// Wᵀd, where d is −g on the free variables.
    p: Vector<COLUMNS>,
    /// M·Wᵀz, where z is the step so far.
    mc: Vector<COLUMNS>,
}

/// The inner products of `pairs`, asked for but not read.
fn ask<B: Kernels, const N: usize>(backend: &B, pairs: [[&B::Buffer; 2]; N], mask: Option<&B::Buffer>) -> [B::Sum; N] {
    let mut sums = [B::Sum::default(); N];
    backend.dots(&pairs, mask, &mut sums);
    sums
}

/// Two groups of inner products, in one round trip.
fn read_both<B: Kernels, const M: usize, const N: usize>(
    backend: &B,
    a: [B::Sum; M],
    b: [B::Sum; N],
) -> Result<([f64; M], [f64; N])> {
    let (mut sums, mut totals) = ([B::Sum::default(); 32], [Totals::default(); 32]);
    sums[..M].copy_from_slice(&a);
    sums[M..M + N].copy_from_slice(&b);
    backend.read(&sums[..M + N], &mut totals[..M + N])?;
    Ok((from_fn(|index| totals[index][0]), from_fn(|index| totals[M + index][0])))
}

impl<'a, B: Kernels> Lbfgs<'a, B> {
    pub fn new(iterate: Iterate<'a, B>, grid: Shape) -> Result<Self> {
        let columns = (0..COLUMNS).map(|_| iterate.backend.zeros(grid)).collect::<Result<_>>()?;
        Ok(Self { iterate, columns, age: [0; PAIRS], gram: Matrix::default(), theta: 1.0, open_pair: None })
    }

    /// The factor between a column of W and the stored one.
    fn scale(&self, column: usize) -> f64 {
        match (self.age[column % PAIRS], column < PAIRS) {
            (0, _) => 0.0,
            (_, true) => 1.0,
            (_, false) => self.theta,
        }
    }

    /// M⁻¹ − WᵀW/θ for the given products of the stored columns, or M⁻¹ itself if those are zero.
    fn middle(&self, gram: &Matrix<COLUMNS>) -> Matrix<COLUMNS> {
        let entry = |row: usize, column: usize| {
            let (y, s) = (row.min(column), row.max(column));
            let inverse = match (y < PAIRS, s < PAIRS) {
                _ if self.scale(y) * self.scale(s) == 0.0 => f64::from(y == s),
                (true, true) if y == s => -self.gram[y][PAIRS + y],
                (true, false) if self.age[s - PAIRS] > self.age[y] => self.gram[y][s],
                (true, _) => 0.0,
                (false, _) => self.theta * self.gram[y][s],
            };
            inverse - self.scale(y) * self.scale(s) * gram[y][s] / self.theta
        };
        from_fn(|row| from_fn(|column| entry(row, column)))
    }

    /// Completes the open pair, and returns the stored columns' products with the gradient.
    fn close_pair(&mut self) -> Result<Vector<COLUMNS>> {
        let Some(pair) = self.open_pair.take() else { return Ok(Vector::default()) };
        let Iterate { backend, point, gradient, .. } = &self.iterate;
        backend.combine(&mut self.columns[pair], -1.0, &[(1.0, gradient)]);
        backend.combine(&mut self.columns[PAIRS + pair], -1.0, &[(1.0, point)]);
        let others = [&self.columns[pair], &self.columns[PAIRS + pair], gradient];
        let pairs = from_fn::<_, { 3 * COLUMNS }, _>(|index| [&self.columns[index % COLUMNS], others[index / COLUMNS]]);
        let products = backend.scalars(ask(*backend, pairs, None))?;
        for (new, products) in [pair, PAIRS + pair].into_iter().zip(products.chunks(COLUMNS)) {
            for (column, &product) in products.iter().enumerate() {
                (self.gram[new][column], self.gram[column][new]) = (product, product);
            }
        }
        let theta = self.gram[pair][pair] / self.gram[pair][PAIRS + pair];
        if theta > 0.0 && theta.is_finite() {
            self.theta = theta;
            self.age[pair] = self.age.iter().fold(0, |newest, &age| age.max(newest)) + 1;
        }
        Ok(from_fn(|column| products[2 * COLUMNS + column]))
    }

    /// Finds the model's minimiser along the projected gradient path, and leaves it in the trial point.
    fn cauchy_point(&mut self) -> Result<PathPoint> {
        let (inverse, scale) = (self.middle(&Matrix::default()), from_fn::<_, COLUMNS, _>(|column| self.scale(column)));
        let Iterate { backend, point, gradient, constraint, .. } = &mut self.iterate;
        let Some(Constraint { bounds, trial }) = constraint else { return Ok(PathPoint::default()) };
        let (mut t, mut low, mut high, mut found) = (0.0, 0.0, f64::INFINITY, PathPoint::default());
        for _ in 0..MOST_CAUCHY_TRIALS {
            backend.arc(point, -t as f32, gradient, bounds, trial);
            let pairs =
                from_fn::<_, { COLUMNS + 1 }, _>(|column| [self.columns.get(column).unwrap_or(gradient), &*gradient]);
            let with_step = match t {
                0.0 => [B::Sum::default(); COLUMNS],
                _ => ask(*backend, from_fn(|column| [&self.columns[column], &trial.step]), None),
            };
            let (with_gradient, c) = read_both(*backend, ask(*backend, pairs, Some(&trial.free)), with_step)?;
            let p = from_fn(|column| -scale[column] * with_gradient[column]);
            found = PathPoint { t, p, mc: solve(inverse, from_fn(|column| scale[column] * c[column])) };
            let squared = with_gradient[COLUMNS];
            let slope = (self.theta * t - 1.0) * squared - inner(&p, &found.mc);
            let next = t - slope / (self.theta * squared - inner(&p, &solve(inverse, p)));
            *(if slope < 0.0 { &mut low } else { &mut high }) = t;
            if !next.is_finite() || (next - t).abs() <= 1e-2 * t || high - low <= 1e-2 * t {
                break;
            }
            t = if next > low && next < high { next } else { (low + high.min(4.0 * low + 1.0 / self.theta)) / 2.0 };
        }
        Ok(found)
    }

    /// The products of the stored columns over the free variables.
    fn free_gram(&self, free: &B::Buffer) -> Result<Matrix<COLUMNS>> {
        let index = |row: usize, column: usize| row.max(column) * (row.max(column) + 1) / 2 + row.min(column);
        let mut pairs = [[free; 2]; COLUMNS * (COLUMNS + 1) / 2];
        for (row, column) in (0..COLUMNS).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            pairs[index(row, column)] = [&self.columns[row], &self.columns[column]];
        }
        let products = self.iterate.backend.scalars(ask(self.iterate.backend, pairs, Some(free)))?;
        Ok(from_fn(|row| from_fn(|column| products[index(row, column)])))
    }

    /// Sets the direction to the model's minimiser over the free variables. Returns false if the model is singular.
    fn find_direction(&mut self, with_gradient: Vector<COLUMNS>) -> Result<bool> {
        let mut cauchy = self.cauchy_point()?;
        let gram = match &self.iterate.constraint {
            Some(constraint) => self.free_gram(&constraint.trial.free)?,
            None => {
                cauchy.p = from_fn(|column| -self.scale(column) * with_gradient[column]);
                self.gram
            }
        };
        // The reduced Newton step, by the Sherman–Morrison–Woodbury formula.
        let (theta, rest) = (self.theta, 1.0 - self.theta * cauchy.t);
        let scaled_mc = from_fn(|column| self.scale(column) * cauchy.mc[column]);
        let reduced = from_fn(|row| rest * cauchy.p[row] + self.scale(row) * inner(&gram[row], &scaled_mc));
        let w = solve(self.middle(&gram), reduced);
        let coefficients: [f32; COLUMNS + 1] = from_fn(|column| match column {
            COLUMNS => (-rest / theta) as f32,
            _ => (self.scale(column) * (cauchy.mc[column] + w[column] / theta) / theta) as f32,
        });
        let Iterate { backend, gradient, direction, constraint, .. } = &mut self.iterate;
        let terms = from_fn::<_, { COLUMNS + 1 }, _>(|column| {
            (coefficients[column], self.columns.get(column).unwrap_or(gradient))
        });
        backend.combine(direction, 0.0, &terms);
        if let Some(Constraint { trial, .. }) = constraint {
            backend.multiply(direction, &trial.free);
            backend.combine(direction, 1.0, &[(1.0, &trial.step)]);
        }
        self.iterate.set_trial(1.0);
        Ok(coefficients.iter().all(|coefficient| coefficient.is_finite()))
    }
}

impl<B: Kernels> Stepper<B> for Lbfgs<'_, B> {
    fn step(&mut self) -> Result<Option<Step>> {
        self.iterate.update_gradient();
        let with_gradient = self.close_pair()?;
        let aimed = self.age != [0; PAIRS] && self.find_direction(with_gradient)?;

        let oldest = (0..PAIRS).min_by_key(|&pair| self.age[pair]).unwrap_or(0);
        self.iterate.backend.copy(&self.iterate.gradient, &mut self.columns[oldest]);
        self.iterate.backend.copy(&self.iterate.point, &mut self.columns[PAIRS + oldest]);
        (self.age[oldest], self.open_pair) = (0, Some(oldest));

        let search =
            if self.iterate.constraint.is_some() { Search::WolfeToTrial } else { Search::Wolfe { guess: 1.0 } };
        if aimed && self.iterate.search(search)?.is_some() {
            return Ok(Some(Step::Fine));
        }
        self.age = [0; PAIRS];
        Ok(self.iterate.descend()?.then_some(Step::Fine))
    }

    fn image(&mut self) -> &B::Buffer {
        &self.iterate.point
    }

    fn value(&mut self) -> Result<Value<B>> {
        self.iterate.value().map(Value::Known)
    }

    fn is_at_minimiser(&mut self) -> Result<bool> {
        self.iterate.is_at_minimiser()
    }
}
