//! Finds how far a scan turned, if that is more than half a turn and no usual reading fits.

use super::conjugate_rays::Fit;
use super::{Judge, MIRROR_LEAD, convinces, fails};
use crate::base::error::Result;
use crate::scan::Views;
use crate::settings::angles::Reading;

/// In degrees: the spans that are tried where no views repeat, and the first step by which one is refined.
const SPANS: std::ops::Range<u32> = 188..384;
const STEP: u32 = 4;
/// An unusual span must leave at most this share of the usual reading's mismatch.
const LEAD: f64 = 0.5;
/// A mismatch is as good as can be within this factor of what noise accounts for, plus this much.
const SLACK: [f64; 2] = [1.5, 0.002];
/// A round span is taken if it fits within this factor of the best.
const AS_GOOD: f64 = 1.1;

fn is_tight(fit: &Fit) -> bool {
    fit.mismatch < SLACK[0] * fit.floor + SLACK[1]
}

impl Judge<'_> {
    fn in_time(&self) -> Vec<usize> {
        let mut views = Vec::from_iter(0..self.views.frames.len());
        views.sort_by_key(|&view| self.views.frames[view]);
        views
    }

    /// For equal steps over `degrees`, with this many frames at each.
    fn fit_span(&self, degrees: f64, burst: usize) -> Option<Fit> {
        let angle =
            |&frame: &usize| degrees.to_radians() * (frame / burst * burst) as f64 / self.views.all.len() as f64;
        self.conjugates.fit(&Vec::from_iter(self.views.frames.iter().map(angle)), false)
    }

    /// The span in degrees, if it fits clearly better than the `usual` one. `ways` are the directions that it may have.
    fn best_span(&self, usual: Option<Fit>, burst: usize, ways: &[f64]) -> Option<f64> {
        let frames = self.views.all.len() as f64;
        let period = self.conjugates.period(&self.in_time()).map(|views| views * self.options.view_step as f64);
        let is_whole = usual.as_ref().is_some_and(|fit| fit.all_round && convinces(fit));
        let spans = match period {
            Some(period) => vec![360.0 * frames / period],
            None if usual.as_ref().is_some_and(is_tight) => return None,
            None if is_whole => vec![360.0],
            None => SPANS.step_by(STEP as usize).map(f64::from).collect(),
        };
        let tried = |span: f64| Some((span, self.fit_span(span, burst)?));
        let best = |spans: &mut dyn Iterator<Item = f64>| {
            spans.filter_map(tried).min_by(|a, b| a.1.mismatch.total_cmp(&b.1.mismatch))
        };
        let mut found = best(&mut spans.iter().flat_map(|span| ways.iter().map(move |way| way * span)))?;
        for halvings in [0, 0, 1, 2, 3, 4, 5] {
            let step = f64::from(STEP) / f64::from(2 << halvings);
            found = best(&mut [found.0, found.0 - step, found.0 + step].into_iter())?;
        }
        let (span, fit) = found;
        log::debug!("{span} degrees, from a period of {period:?}: {fit:?}");
        // Views that repeat are evidence of their own, and outweigh what jitter adds to the mismatch.
        let repeats = period.is_some() && is_tight(&fit) && fit.unmirrored > MIRROR_LEAD * fit.mismatch;
        let is_better = usual.is_none_or(|usual| {
            fit.mismatch < LEAD * usual.mismatch || (repeats && (!usual.all_round || fails(&usual)))
        });
        let is_sure = fit.all_round
            || (span.abs() >= f64::from(SPANS.start - STEP)
                && fit.mismatch < SLACK[0] * (SLACK[0] * fit.floor + SLACK[1]));
        let is_as_good =
            |round: &f64| self.fit_span(*round, burst).is_some_and(|round| round.mismatch < AS_GOOD * fit.mismatch);
        let rounded = [10.0, 1.0].map(|unit| (span / unit).round() * unit).into_iter().find(is_as_good);
        ((convinces(&fit) || repeats) && is_better && is_sure)
            .then(|| rounded.unwrap_or((100.0 * span).round() / 100.0))
    }

    /// For a scan without angles, which is read as `usual` so far.
    pub(super) fn any_span(&self, usual: &Views) -> Result<Option<Views>> {
        let (frames, ways) = (self.views.all.len(), if self.is_fan { &[1.0, -1.0][..] } else { &[1.0] });
        let size = if self.views.frames.len() == frames { self.conjugates.burst(&self.in_time()) } else { 1 };
        if size == 1 {
            return self.best_span(self.fit(usual), 1, ways).map(|end| self.range(0.0, end, false)).transpose();
        }
        let end = if let Some(Reading::Range { end, .. }) = usual.reading {
            end
        } else if self.is_fan {
            360.0
        } else {
            180.0
        };
        let end = self.best_span(self.fit_span(end, size), size, ways).unwrap_or(end);
        self.views.read_as(Reading::Bursts { end, size, frames }, self.options).map(Some)
    }

    /// For equal steps that were `stated`, from `start` degrees on.
    pub(super) fn other_span(&self, stated: &Views, start: f64, way: f64) -> Result<Option<Views>> {
        let own = self.fit(stated).filter(fails);
        own.and_then(|own| self.best_span(Some(own), 1, &[way])).map(|span| self.range(start, span, false)).transpose()
    }
}
