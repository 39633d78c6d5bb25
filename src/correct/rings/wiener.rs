//! The Wiener filter that finds offsets from their curvature. They may be correlated between columns.

use std::f64::consts::PI;

/// The variance of second differences of independent values, in units of theirs.
pub(super) const GAIN: f64 = 6.0;

/// Each offset is a weighted sum of the two before it, plus an independent part.
#[derive(Clone, Copy)]
pub(super) struct Spectrum {
    /// Leaves the independent part.
    stencil: [f64; 3],
    /// The variances of that part, of the offsets, of their curvature, and of that after two means of five.
    fresh: f64,
    pub variance: f64,
    pub curvature: f64,
    pub smoothed: f64,
}

impl Spectrum {
    /// From the partial correlations over one column and two. The curvature's variance is 1.
    pub fn new([first, second]: [f64; 2]) -> Self {
        const STEPS: u32 = 32;
        let stencil @ [a, b, _] = [-second, -first * (1.0 - second), 1.0];
        let (mut curvature, mut smoothed) = (0.0, 0.0);
        for step in 0..STEPS {
            let once = (PI * (f64::from(step) + 0.5) / f64::from(STEPS)).cos();
            let twice = 2.0 * once * once - 1.0;
            let response = 1.0 + a * a + b * b + 2.0 * b * (1.0 + a) * once + 2.0 * a * twice;
            let power = (2.0 - 2.0 * once).powi(2) / response / f64::from(STEPS);
            curvature += power;
            smoothed += power * ((1.0 + 2.0 * once + 2.0 * twice) / 5.0).powi(4);
        }
        let variance = 1.0 / ((1.0 - first * first) * (1.0 - second * second));
        Self { stencil, fresh: 1.0, variance, curvature, smoothed }.times(curvature.recip())
    }

    pub fn times(self, factor: f64) -> Self {
        let [fresh, variance, curvature, smoothed] =
            [self.fresh, self.variance, self.curvature, self.smoothed].map(|variance| variance * factor);
        Self { stencil: self.stencil, fresh, variance, curvature, smoothed }
    }

    /// The likeliest offsets. `doubt` is the variance of all else that is in the curvature.
    pub fn offsets(&self, curvature: &[f64], doubt: &[f64]) -> Vec<f64> {
        let (rows, mut x) = (self.eliminate(curvature, doubt), vec![0.0; curvature.len() + 2]);
        for (bin, [pivot, next, last, right]) in rows.into_iter().enumerate().rev() {
            x[bin] = (right - next * x[bin + 1] - last * x[bin + 2]) / pivot;
        }
        x.truncate(curvature.len());
        x
    }

    /// The logarithm of how much likelier the curvature is with such offsets than with none.
    pub fn evidence(&self, curvature: &[f64], doubt: &[f64]) -> f64 {
        let part = |rows: &[[f64; 4]]| {
            let explained: f64 = rows.iter().map(|[pivot, .., right]| right * right / pivot).sum();
            explained / self.fresh - rows.iter().map(|row| row[0]).product::<f64>().ln()
        };
        0.5 * self.eliminate(curvature, doubt).chunks(16).map(part).sum::<f64>()
    }

    /// The normal equations of Σ (curvature − x″)² / doubt + Σ (stencil · x)² / fresh, made triangular.
    /// Each row holds the diagonal, the two entries after it, and the right side.
    fn eliminate(&self, curvature: &[f64], doubt: &[f64]) -> Vec<[f64; 4]> {
        let (bins, [a, b, _]) = (curvature.len(), self.stencil);
        let mut rows = vec![[1.0 + a * a + b * b, b * (1.0 + a), a, 0.0]; bins + 2];
        for bin in 1..bins - 1 {
            let (weight, stencil) = (self.fresh / doubt[bin], [1.0, -2.0, 1.0]);
            for (at, row) in rows[bin - 1..bin + 2].iter_mut().enumerate() {
                (at..3).for_each(|to| row[to - at] += weight * stencil[at] * stencil[to]);
                row[3] += weight * stencil[at] * curvature[bin];
            }
        }
        for bin in 0..bins {
            let [pivot, next, last, right] = rows[bin];
            let [near, far] = [next / pivot, last / pivot];
            rows[bin + 1][0] -= near * next;
            rows[bin + 1][1] -= near * last;
            rows[bin + 1][3] -= near * right;
            rows[bin + 2][0] -= far * last;
            rows[bin + 2][3] -= far * right;
        }
        rows.truncate(bins);
        rows
    }
}
