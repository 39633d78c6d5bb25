//! View angles folded onto one circle, and sorted.

use std::f64::consts::{PI, TAU};

/// The views in order round a circle: half a turn if opposite views count as one, else a whole turn.
pub(crate) struct Circle {
    /// Each view's place on the circle, and its number.
    pub places: Vec<(f64, usize)>,
    period: f64,
}

impl Circle {
    pub fn new(angles: &[f64], period: f64) -> Self {
        Self::with_slack(angles, period, 0.0)
    }

    /// Moves every angle on by `slack`, so that one which rounding left just short of zero still comes first.
    pub fn with_slack(angles: &[f64], period: f64, slack: f64) -> Self {
        let mut places: Vec<_> = angles.iter().map(|angle| (angle + slack).rem_euclid(period)).zip(0..).collect();
        places.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { places, period }
    }

    pub fn angles(&self) -> Vec<f64> {
        self.places.iter().map(|place| place.0).collect()
    }

    /// The gap after each place.
    pub fn gaps(&self) -> Vec<f64> {
        let next = self.places[1..].iter().map(|next| next.0).chain([self.places[0].0 + self.period]);
        next.zip(&self.places).map(|(next, place)| next - place.0).collect()
    }

    /// The gap in which a direction usually lies, apart from the widest. Views that repeat others, or nearly, do not lower it.
    pub fn usual_gap(&self) -> f64 {
        let mut gaps = self.gaps();
        gaps.sort_by(f64::total_cmp);
        gaps.truncate((gaps.len() - 1).max(1));
        let mut left = gaps.iter().sum::<f64>() / 2.0;
        let passes_half = |gap: &f64| {
            left -= gap;
            left <= 0.0
        };
        gaps.into_iter().find(passes_half).unwrap_or(0.0)
    }

    /// For each view, the share of the circle that lies nearest to it. A gap much wider than the others is a missing
    /// wedge, which belongs to no view.
    pub fn shares(&self) -> Vec<f64> {
        let mut gaps = self.gaps();
        let mut sorted = gaps.clone();
        sorted.sort_by(f64::total_cmp);
        if let [.., second, widest] = sorted[..]
            && widest > 4.0 * second
            && second > 1e-9
        {
            gaps.iter_mut().for_each(|gap| *gap = gap.min(second));
        }
        let mut shares = vec![0.0; gaps.len()];
        for (rank, &(_, view)) in self.places.iter().enumerate() {
            shares[view] = (gaps[rank] + gaps[(rank + gaps.len() - 1) % gaps.len()]) / 2.0;
        }
        shares
    }
}

/// Whether the views show the object from all directions. A wider gap than this, in radians, leaves too much open to judge them.
pub(crate) fn goes_round(angles: &[f64]) -> bool {
    Circle::new(angles, PI).gaps().into_iter().all(|gap| gap < 0.5)
}

/// The shorter way from one angle to another.
pub(super) fn turned(from: f64, to: f64) -> f64 {
    (to - from + PI).rem_euclid(TAU) - PI
}

/// With whole turns added, so that each follows on the one before it.
pub(crate) fn unwrapped(angles: &[f64]) -> Vec<f64> {
    let mut last = angles.first().copied().unwrap_or(0.0);
    let following = |&angle: &f64| {
        last = angle + TAU * ((last - angle) / TAU).round();
        last
    };
    angles.iter().map(following).collect()
}
