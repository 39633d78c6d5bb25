//! Step sizes, from probes of the objective along a line.

use crate::base::error::Result;

/// The paper's constants.
const SUFFICIENT_DECREASE: f64 = 1e-4;
const CURVATURE: f64 = 0.9;
pub(crate) const BACKTRACK: f64 = 0.8;

const MOST_WOLFE_TRIALS: usize = 30;
/// Enough to shorten a step by a factor of 10¹¹.
pub(crate) const MOST_BACKTRACKS: usize = 120;

/// What is known at y + α·d.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    pub alpha: f64,
    /// f(y + α·d) − f(y).
    pub change: f64,
    pub slope: f64,
    pub curvature: f64,
    /// ⟨∇f(y), d⟩.
    pub initial_slope: f64,
}

impl Probe {
    /// False also for a slope that is not a number.
    pub fn points_downhill(self) -> bool {
        self.initial_slope < 0.0
    }

    /// The Armijo condition.
    pub fn decreases_enough(self) -> bool {
        self.change < 0.0 && self.change <= SUFFICIENT_DECREASE * self.alpha * self.initial_slope
    }

    /// Where the slope would vanish if it were linear between 0 and here, or by the curvature at 0.
    pub fn minimiser(self) -> f64 {
        let curvature = if self.alpha > 0.0 { (self.slope - self.initial_slope) / self.alpha } else { self.curvature };
        -self.initial_slope / curvature
    }
}

/// A step of at most `longest` that meets the strong Wolfe conditions, or failing that the best one found that meets
/// Armijo's. `None` means that f32 cannot resolve any descent. A `guess` of 0 starts with a Newton step.
pub(crate) fn wolfe(mut probe: impl FnMut(f64) -> Result<Probe>, guess: f64, longest: f64) -> Result<Option<Probe>> {
    let (mut low, mut high, mut best) = (0.0, f64::INFINITY, None::<Probe>);
    let mut alpha = guess.min(longest);
    for trial in 0..MOST_WOLFE_TRIALS {
        let here = probe(alpha)?;
        if !here.points_downhill() {
            return Ok(None);
        }
        let too_short = alpha == 0.0 || (here.decreases_enough() && here.slope < 0.0);
        if here.decreases_enough() {
            if here.slope.abs() <= -CURVATURE * here.initial_slope || (too_short && alpha >= longest) {
                return Ok(Some(here));
            }
            best = Some(best.filter(|best| best.change < here.change).unwrap_or(here));
        }
        *(if too_short { &mut low } else { &mut high }) = alpha;
        let estimate = if trial == 0 { here.minimiser() } else { alpha - here.slope / here.curvature };
        alpha = match (high.is_finite(), low > 0.0) {
            (false, false) if estimate.is_finite() && estimate > 0.0 => estimate,
            (false, false) => 1.0,
            (false, true) => estimate.max(2.0 * low).min(1e3 * low),
            (true, false) => estimate.max(1e-2 * high).min(0.7 * high),
            (true, true) if estimate > 1.1 * low && estimate < 0.9 * high => estimate,
            (true, true) => (low * high).sqrt(),
        }
        .min(longest);
    }
    Ok(best)
}

/// Backtracks from α = 1 until the Armijo condition holds.
pub(crate) fn armijo(mut probe: impl FnMut(f64) -> Result<Probe>) -> Result<Option<Probe>> {
    let mut alpha = 1.0;
    for _ in 0..MOST_BACKTRACKS {
        let here = probe(alpha)?;
        if !here.points_downhill() {
            break;
        }
        if here.decreases_enough() {
            return Ok(Some(here));
        }
        alpha *= BACKTRACK;
    }
    Ok(None)
}
