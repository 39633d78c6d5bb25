//! Finds the lowest of scores that are costly to get, along a line of equal steps.

use crate::base::error::Result;
use crate::base::statistics::vertex;

/// The scores of consecutive steps.
pub(super) struct Walk {
    first: i32,
    scores: Vec<f64>,
}

impl Walk {
    /// From steps 0 and 1, goes downhill until the score rises again or hardly falls, for at most `most` steps in all.
    /// Scores count as equal within the `margin` that goes with the least.
    pub fn downhill(
        most: usize,
        margin: impl Fn(f64) -> f64,
        mut score: impl FnMut(i32) -> Result<f64>,
    ) -> Result<Self> {
        let mut walk = Self { first: 0, scores: vec![score(0)?, score(1)?] };
        while walk.scores.len() < most {
            let (least, count) = (walk.least(), walk.scores.len());
            if walk.scores[0] == least && walk.scores[1] > least + margin(least) {
                walk.first -= 1;
                walk.scores.insert(0, score(walk.first)?);
            } else if walk.scores[count - 1] <= least + margin(least) && margin(least) + least > 0.0 {
                walk.scores.push(score(walk.first + count as i32)?);
            } else {
                break;
            }
        }
        Ok(walk)
    }

    pub fn least(&self) -> f64 {
        self.scores.iter().copied().fold(f64::MAX, f64::min)
    }

    pub fn has_risen(&self, tolerance: f64) -> bool {
        self.scores[self.scores.len() - 1] > self.least() + tolerance
    }

    /// The first step that scores within `tolerance` of the least.
    pub fn first_within(&self, tolerance: f64) -> i32 {
        self.first + self.scores.iter().take_while(|&&score| score > self.least() + tolerance).count() as i32
    }

    /// The step at which the scores rise past their minimum by `tolerance`. With none, that is the minimum.
    pub fn largest_within(&self, tolerance: f64) -> f64 {
        let (scores, first) = (&self.scores, f64::from(self.first));
        let best = (0..scores.len()).min_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
        let excess = |index: usize| scores[index] - scores[best];
        let Some(beyond) = (best..scores.len()).find(|&index| excess(index) > tolerance) else {
            return first + (scores.len() - 1) as f64;
        };
        let bottom = best as f64 + if best > 0 { vertex([best - 1, best, best + 1].map(excess)) } else { 0.0 };
        // Along a parabola from the minimum.
        let found = bottom + (beyond as f64 - bottom) * (tolerance / excess(beyond)).sqrt();
        first + found.max(beyond as f64 - 1.0 + (bottom - best as f64).min(0.0))
    }
}
