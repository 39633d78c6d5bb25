//! How the scan turned: how far, in which direction, with or without its end, and in which unit.

mod conjugate_rays;
mod span;

use conjugate_rays::{ConjugateRays, Fit};
use std::f64::consts::PI;

use super::known::Known;
use super::samples::Sample;
use crate::base::choices::AngleUnit;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::correct::Sinogram;
use crate::geometry::Geometry;
use crate::scan::{Verdict, Views};
use crate::settings::angles::{Reading, TURN_IN_RADIANS};
use crate::settings::options::Options;

/// Above this, opposite rays have too little in common, be it from noise or from a wrong reading.
const MOST_MISMATCH: f64 = 0.25;
/// The most mismatch beyond the noise in a reading that fits. Half a turn of a round object off the axis, read as a
/// whole turn, comes as close as 0.08.
const MOST_EXCESS: f64 = 0.035;
/// Angles without a unit are tried as radians up to this span.
const TEN_TURNS: f64 = 10.0 * TURN_IN_RADIANS;
/// Where a file leaves the direction open, one must fit this many times better than the other.
const DIRECTION_LEAD: f64 = 1.15;
/// Opposite rays must agree this many times better with the mirror than without.
const MIRROR_LEAD: f64 = 4.0;

fn fits(fit: &Fit) -> bool {
    fit.mismatch < MOST_MISMATCH && fit.mismatch - fit.least_floor < MOST_EXCESS
}

/// A symmetric object fits wrong readings too, but then it does so without the mirror as well.
fn convinces(fit: &Fit) -> bool {
    fits(fit) && fit.unmirrored > (MIRROR_LEAD * fit.mismatch).max(0.2)
}

fn fails(fit: &Fit) -> bool {
    fit.mismatch > 2.0 * fit.floor + 2.0 * MOST_EXCESS
}

struct Judge<'a> {
    conjugates: ConjugateRays,
    /// Those that the samples hold.
    views: &'a Views,
    options: &'a Options,
    is_fan: bool,
}

impl Judge<'_> {
    fn angles(&self, other: &Views) -> Vec<f64> {
        self.views.frames.iter().map(|&frame| other.all[frame]).collect()
    }

    fn fit(&self, other: &Views) -> Option<Fit> {
        let fit = self.conjugates.fit(&self.angles(other), false);
        log::debug!("{:?}: {fit:?}", other.reading);
        fit
    }

    fn range(&self, start: f64, turn: f64, endpoint: bool) -> Result<Views> {
        self.views.read_as(Reading::Range { start, end: start + turn, endpoint }, self.options)
    }

    /// The likeliest reading as equal steps over `turn` degrees. The other direction, which only mirrors the image of a
    /// parallel beam, and a last view at the end must each fit clearly better.
    fn best_range(&self, start: f64, turn: f64) -> Result<Option<(Views, Fit)>> {
        let tried = |turn: f64, endpoint: bool| -> Result<_> {
            let views = self.range(start, turn, endpoint)?;
            Ok(self.fit(&views).map(|fit| (views, fit)))
        };
        let Some(mut best) = tried(turn, self.options.endpoint)? else { return Ok(None) };
        // A half turn is not the usual reading in either direction, so neither needs much of a lead.
        let outdoes = |fit: &Fit, other: &Fit| match fit.all_round {
            true => beats(fit, other, 0.6),
            false => fit.mismatch < other.mismatch,
        };
        let mut turn = turn;
        if self.is_fan
            && let Some(other) = tried(-turn, self.options.endpoint)?.filter(|other| outdoes(&other.1, &best.1))
        {
            (best, turn) = (other, -turn);
        }
        if !self.options.endpoint && best.1.all_round && best.1.mismatch < MOST_MISMATCH {
            best = tried(turn, true)?
                .filter(|other| beats(&other.1, &best.1, self.conjugates.by_chance()))
                .unwrap_or(best);
        }
        Ok(Some(best))
    }

    /// Whether a `whole` turn fits, and better than the ends of the `half` turn meet. A round object fits both.
    fn is_whole_turn(&self, whole: &Fit, half: &Views) -> bool {
        convinces(whole) && self.fit(half).is_none_or(|half| half.mismatch > whole.mismatch)
    }

    /// For a scan that is taken to be a whole turn and does not fit as one.
    fn half_turn(&self, start: f64, direction: f64, own: &Fit) -> Result<Option<Views>> {
        let half = if fails(own) { self.best_range(start, 180.0 * direction)? } else { None };
        Ok(half.filter(|(_, fit)| convinces(fit) && fit.mismatch < 0.25 * own.mismatch).map(|(views, _)| views))
    }

    /// For a scan without angles: another reading than the usual one, if it fits clearly better.
    fn without_angles(&self) -> Result<Option<Views>> {
        let Some((whole, fit)) = self.best_range(0.0, 360.0)? else { return Ok(None) };
        if self.is_fan {
            let usual = Reading::Range { start: 0.0, end: 360.0, endpoint: self.options.endpoint };
            let half = self.half_turn(0.0, 1.0, &fit)?;
            return Ok(half.or(Some(whole).filter(|whole| whole.reading != Some(usual))));
        }
        if self.is_whole_turn(&fit, self.views) {
            return Ok(Some(whole));
        }
        let has_both_ends = self.views.frames.len() == self.views.all.len();
        (has_both_ends && self.conjugates.ends_meet()).then(|| self.range(0.0, 180.0, true)).transpose()
    }

    /// For angles without a unit, which `likely` reads in `unit`: the other unit, if the data demand it.
    fn other_unit(&self, likely: &Views, unit: AngleUnit) -> Result<Option<Views>> {
        let span = likely.span_in(unit);
        let in_unit = |unit| self.views.read_as(Reading::Unit(unit), self.options);
        if unit == AngleUnit::Degrees {
            let radians = (span <= TEN_TURNS).then(|| in_unit(AngleUnit::Radians)).transpose()?;
            return Ok(radians.filter(|radians| self.fit(radians).is_some_and(|fit| fit.all_round && convinces(&fit))));
        }
        // Within a few degrees, a view is far more like any other than like its own mirror image.
        let angles = self.angles(likely);
        let mut order: Vec<usize> = (0..angles.len()).collect();
        order.sort_by(|&a, &b| angles[a].total_cmp(&angles[b]));
        let narrow = span <= TURN_IN_RADIANS
            && self.conjugates.only_drifts([0, order.len() / 2, order.len() - 1].map(|rank| order[rank]))
            && self.conjugates.fit(&angles, true).is_some_and(|fit| fit.mismatch > 4.0 && fit.of_contrast > 0.003);
        narrow.then(|| in_unit(AngleUnit::Degrees)).transpose()
    }

    /// What the data have against angles that were stated.
    fn objection(&self, stated: &Views) -> Result<Option<Finding>> {
        let (all, own) = (&stated.all, self.fit(stated));
        let (start, span) = (all[0], all[all.len() - 1] - all[0]);
        let step = span / (all.len() - 1) as f64;
        let even = all.iter().zip(0..).all(|(angle, k)| (angle - start - step * f64::from(k)).abs() < step.abs());
        let spans = |turn: f64| even && (span.abs() - turn).abs() < 2.0 * step.abs();
        let first = (1e3 * start.to_degrees()).round() / 1e3 + 0.0;
        let mut better = None;
        if spans(PI) {
            let whole = self.best_range(first, 360.0 * span.signum())?;
            better = whole.filter(|(_, fit)| self.is_whole_turn(fit, stated)).map(|(views, _)| views);
        }
        if let Some(own) = own.as_ref().filter(|_| self.is_fan && better.is_none()) {
            let reversed: Vec<f64> = self.angles(stated).iter().map(|angle| -angle).collect();
            let [first, last] = [start, start + span].map(|angle| 0.0 - (1e3 * angle.to_degrees()).round() / 1e3);
            match self.conjugates.fit(&reversed, false).filter(fits) {
                Some(fit) if beats(&fit, own, 0.4) => return Ok(Some(Finding::DirectionReversed { first, last })),
                Some(fit) if beats(&fit, own, 0.6) => return Ok(Some(Finding::AnglesReversed { first, last })),
                _ => {}
            }
        }
        if let Some(own) = own.filter(|_| spans(2.0 * PI)) {
            better = self.half_turn(first, span.signum(), &own)?;
        }
        if even && better.is_none() && span.abs() > 0.9 * PI {
            better = self.other_span(stated, first, span.signum())?;
        }
        Ok(match better.and_then(|views| views.reading) {
            Some(Reading::Range { start, end, endpoint }) => Some(Finding::AnglesContradicted { start, end, endpoint }),
            _ => None,
        })
    }
}

/// Whether `fit` has under `share` of the mismatch of `other`, and enough rays to tell.
fn beats(fit: &Fit, other: &Fit, share: f64) -> bool {
    let clear = if fit.all_round { other.mismatch > 1e-5 } else { fails(other) && 4.0 * fit.mismatch < other.mismatch };
    clear && fit.mismatch < MOST_MISMATCH && fit.mismatch < share * other.mismatch
}

/// The views as the data would have them read. `samples` hold the known views. Of a cone, only those that face the
/// source are fans.
pub(crate) fn settle(known: &Known, samples: &[Sample], geometry: &Geometry, log: &Log) -> Result<Views> {
    let Known { ref views, options, .. } = *known;
    let facing = known.facing_row();
    if known.takes_scan_as_it_comes() {
        return views.as_given(options).inspect(|views| views.tell(log));
    }
    let is_direction_open = known.scan.header.is_direction_open;
    let nearest =
        facing.and_then(|row| samples.iter().map(|sample| sample.row).min_by_key(|other| other.abs_diff(row)));
    let usable = samples.iter().filter(|sample| nearest.is_none_or(|row| row == sample.row));
    let mut usable: Vec<&Sinogram> = usable.map(|sample| &sample.sinogram).collect();
    // Rows outside the beam are mostly masked, and the rest of them is noise.
    usable.retain(|sinogram| 4 * sinogram.masked.total() < sinogram.values.len());
    let fan = geometry.trajectory.beam.map(|beam| beam.source_to_detector / geometry.trajectory.pitch);
    let conjugates = if usable.is_empty() { None } else { ConjugateRays::new(&usable, fan) };

    let (mut settled, mut objection) = (views.plausible(options)?, None);
    let (mut lead, mut matters) = (None, true);
    if let Some(judge) = conjugates.map(|conjugates| Judge { conjugates, views, options, is_fan: fan.is_some() }) {
        if !views.stated {
            settled = judge.without_angles()?.unwrap_or(settled);
            settled = judge.any_span(&settled)?.unwrap_or(settled);
        } else {
            if let Some(unit) = settled.guessed_unit(options) {
                settled = judge.other_unit(&settled, unit)?.unwrap_or(settled);
            }
            objection = judge.objection(&settled)?;
            let fits = is_direction_open.then(|| judge.fit(&settled).zip(judge.fit(&settled.reversed()))).flatten();
            lead = fits.as_ref().map(|(own, other)| other.mismatch / own.mismatch);
            // If both directions fit a whole turn, they give the same image.
            matters = fits.is_none_or(|(own, _)| !own.all_round);
        }
        if objection.is_none() && judge.fit(&settled).is_some_and(|fit| fits(&fit)) {
            settled.verdict = Verdict::Confirmed;
        }
    }
    if is_direction_open && fan.is_some() && !matches!(objection, Some(Finding::AnglesContradicted { .. })) {
        objection = match lead {
            Some(lead) if lead < 1.0 / DIRECTION_LEAD => Some(Finding::DirectionFound),
            Some(lead) if lead > DIRECTION_LEAD => None,
            _ => Some(Finding::DirectionUnsure).filter(|_| matters),
        };
    }
    if let Some(Finding::DirectionReversed { .. } | Finding::DirectionFound) = objection {
        settled = settled.reversed();
    }
    if let Some(Finding::AnglesContradicted { .. } | Finding::AnglesReversed { .. }) = objection {
        settled.verdict = Verdict::Contradicted;
    }
    settled.tell(log);
    objection.into_iter().for_each(|finding| log.tell(finding));
    Ok(settled)
}
