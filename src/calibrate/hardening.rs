//! Whether the beam hardens, and the curve that undoes it.
//!
//! Hardening makes the views contradict each other, which a real gradient of density does not. So the curve is the one with
//! which they agree best. The views of a round object agree with any curve.

use std::array::from_fn;

use super::look::Look;
use super::samples::Sample;
use crate::base::error::Result;
use crate::base::messages::Finding;
use crate::base::observer::Log;
use crate::base::small_matrix::{Matrix, inner};
use crate::base::statistics::{mean, quantile};
use crate::correct::hardening::{Hardening, terms};
use crate::geometry::{Geometry, SliceAxis, goes_round, middle};
use crate::scan::Verdict;
use crate::scan::thumbnails::spread_over;
use crate::settings::options::BeamHardening;
use crate::solver::hardening::{Cupping, find_cupping, flattening};
use crate::solver::trial::{Patience, Patterns, Trial, around_detector, blurred, without_stripes};

/// The most rows and bins of the fit, its views for each bin, and the fewest of either.
const ROWS: usize = 3;
const BINS: usize = 40;
const VIEWS_PER_BIN: usize = 3;
const FEWEST: usize = 16;
const PATIENCE: Patience = Patience(40, 0.001);
/// The views must contradict each other by this many standard errors. So many of the blurred bins are one independent value.
const SURE: f64 = 3.0;
const BLURRED: f64 = 4.0;
/// The terms may make up this share of the mean ray. Their amounts are tried in so many steps.
const MOST_BENT: f64 = 0.9;
const STEPS: u32 = 60;
/// A curve must explain this many times what is left.
const LEAD: f64 = 2.0;
/// The share of a curve's change, by its square, that no image may explain. With less the object is too round to show the curve,
/// and the trial's own voxels would choose one.
const VISIBLE: f64 = 1e-3;
/// A curve that flattens may give up this share of that gain. A real gradient of density would cost more.
const AGREED: f64 = 0.15;
/// A curve whose slope grows by less than this factor changes nothing that matters.
const SLIGHT: f32 = 1.04;
/// From this cupping on, it is worth a note that it stays.
const NOTABLE: f64 = 0.05;

pub(super) fn of_option(option: BeamHardening) -> Option<Hardening> {
    match option {
        BeamHardening::Strength(strength) if strength > 0.0 => Some(Hardening::Square(strength as f32)),
        BeamHardening::Curve([top, amounts @ ..]) => {
            Some(Hardening::Curve { top: top as f32, amounts: amounts.map(|amount| amount as f32) })
        }
        _ => None,
    }
}

/// The thickest ray, and the amounts of the terms.
type Curve = [f64; 5];

/// What no image explains of each term, in some rows on a coarse grid.
struct Judge {
    top: f32,
    /// Each term but the first is taken less this much of the first, which keeps the mean.
    shares: [f64; 3],
    /// Their products, between the even and the odd views. Those share no noise, which a steeper curve would raise.
    products: Matrix<4>,
    /// The same for the last three as they are, explained or not.
    sizes: Matrix<3>,
    /// The noise's mean square, and the number of its independent values.
    noise: [f64; 2],
}

impl Judge {
    /// `None` if the views agree as they are.
    fn new<'a>(look: &Look, samples: &[&'a Sample]) -> Result<Option<Self>> {
        let (wide, angles) = (samples[0].sinogram.bins, &look.known.views.angles);
        let lit = Vec::from_iter((0..angles.len()).filter(|view| !look.air.lost.contains(view)));
        let merged = wide.div_ceil(BINS.min(lit.len() / 2).max(1));
        let (bins, pairs) = (wide / merged, spread_over(lit.len() / 2, VIEWS_PER_BIN * wide / merged));
        let views = [0, 1].map(|half| Vec::from_iter(pairs.iter().map(|pair| lit[2 * pair + half])));
        let lines = |half: usize| {
            let of = |sample: &&'a Sample| -> Vec<&'a [f32]> {
                views[half].iter().map(|view| &sample.sinogram.values[view * wide..][..wide]).collect()
            };
            samples.iter().flat_map(of).collect::<Vec<_>>().into_iter()
        };
        let top = quantile(lines(0).flatten().step_by(merged).copied(), 0.999);
        if bins.min(pairs.len()) < FEWEST || !top.is_normal() || top < 0.0 {
            return Ok(None);
        }
        let term = |half: usize, k: usize| {
            let cell = |group: &[f32]| {
                group.iter().map(|value| if k == 0 { value / top } else { terms(value / top)[0][k] }).sum::<f32>()
            };
            let cells = lines(half).flat_map(|line| line.chunks_exact(merged)).map(|group| cell(group) / merged as f32);
            blurred(&blurred(&cells.collect::<Vec<_>>(), 1, bins), 1, bins)
        };
        let data = [0, 1].map(|half| term(half, 0));
        let unexplained = |half: usize, values: &[f32]| {
            let (center, distance) =
                ((look.center - middle(merged)) / merged as f64, look.distance().map(|far| far / merged as f64));
            let angles = Vec::from_iter(views[half].iter().map(|&view| angles[view]));
            let mut trial = Trial::new(
                around_detector(bins, center, &angles, distance, true).stacked(samples.len(), SliceAxis::Separate),
            )?;
            let (data, last, mut patterns) = (&data[half], values.len() - 1, Patterns::default());
            // The centre may be a little off, and the beam may flicker.
            patterns.shared[0] = (0..=last).map(|at| data[(at + 1).min(last)] - data[at.saturating_sub(1)]).collect();
            (patterns.own[0], trial.is_blurred) = (vec![1.0; last + 1], [false, true]);
            let mut rest = trial.solve(values, &vec![1.0; last + 1], patterns, PATIENCE)?.rest;
            rest.chunks_mut(pairs.len() * bins).for_each(|row| without_stripes(row, bins));
            Ok(rest)
        };
        let product = |a: &[f32], b: &[f32]| mean(a.iter().zip(b).map(|(a, b)| a * b));
        let mut rests = vec![[unexplained(0, &data[0])?, unexplained(1, &data[1])?]];
        let [even, odd] = &rests[0];
        let noise = [(product(even, even) + product(odd, odd)) / 2.0 - product(even, odd), even.len() as f64 / BLURRED];
        if product(even, odd) < SURE * noise[0] / noise[1].sqrt() {
            return Ok(None);
        }
        let (mut shares, mut changes) = ([0.0; 3], Vec::new());
        for (k, share) in (1..).zip(&mut shares) {
            let mut parts = [0, 1].map(|half| term(half, k));
            *share = mean(parts[0].iter().copied()) / mean(data[0].iter().copied());
            parts
                .iter_mut()
                .flatten()
                .zip(data.iter().flatten())
                .for_each(|(part, datum)| *part -= *share as f32 * datum);
            rests.push([unexplained(0, &parts[0])?, unexplained(1, &parts[1])?]);
            changes.push(parts.concat());
        }
        let products =
            from_fn(|i| from_fn(|j| (product(&rests[i][0], &rests[j][1]) + product(&rests[i][1], &rests[j][0])) / 2.0));
        let sizes = from_fn(|i| from_fn(|j| product(&changes[i], &changes[j])));
        Ok(Some(Self { top, shares, products, sizes, noise }))
    }

    /// How much the views contradict each other with these amounts of the terms.
    fn misfit(&self, [a, b, c]: [f64; 3]) -> f64 {
        inner(&[1.0, a, b, c], &self.products.map(|line| inner(&line, &[1.0, a, b, c])))
    }

    /// The amounts with which they agree best. Thin rays must keep some of their slope.
    fn best(&self) -> [f64; 3] {
        let pairs = (0..=STEPS).flat_map(|a| (0..=STEPS - a).map(move |b| [a, b]));
        let steps = pairs.flat_map(|[a, b]| (0..=STEPS - a - b).map(move |c| [a, b, c]));
        let amounts =
            steps.map(|steps| from_fn(|k| MOST_BENT * f64::from(steps[k]) / f64::from(STEPS) / self.shares[k]));
        amounts.min_by(|&a, &b| self.misfit(a).total_cmp(&self.misfit(b))).unwrap_or_default()
    }

    /// It keeps the mean of the line integrals.
    fn curve(&self, [a, b, c]: [f64; 3]) -> Curve {
        let curve = [f64::from(self.top), 1.0 - inner(&[a, b, c], &self.shares), a, b, c];
        curve.map(|number| format!("{number:.4e}").parse().unwrap_or(number))
    }

    fn part(&self, k: usize, value: f32) -> f32 {
        let terms = terms(value / self.top)[0];
        self.top * (terms[k + 1] - self.shares[k] as f32 * terms[0])
    }
}

/// The amounts that the views prove, if any.
fn prove(look: &Look, samples: &[&Sample]) -> Result<Option<(Judge, [f64; 3])>> {
    let Some(judge) = Judge::new(look, samples)? else { return Ok(None) };
    let (rough, [noise, values]) = (judge.best(), judge.noise);
    let (left, gain) = (judge.misfit(rough), judge.misfit([0.0; 3]) - judge.misfit(rough));
    let visible = gain / inner(&rough, &judge.sizes.map(|line| inner(&line, &rough)));
    log::debug!(
        "{rough:.2?} gains {gain:.1e}, or {visible:.1e} of its change, and leaves {left:.1e}, with a noise of {noise:.1e} in {values:.0}"
    );
    let is_proven = gain > LEAD * left.max(noise / values.sqrt()) && visible > VISIBLE;
    Ok((is_proven && hardens(judge.curve(rough))).then_some((judge, rough)))
}

/// The views show a curve's shape only roughly, so uniform regions refine it as far as the views agree.
fn fit(look: &Look, samples: &[&Sample], geometry: &Geometry) -> Result<Option<Curve>> {
    let Some((judge, rough)) = prove(look, samples)? else { return Ok(None) };
    let (left, gain) = (judge.misfit(rough), judge.misfit([0.0; 3]) - judge.misfit(rough));
    let slice = &samples[0].sinogram.values;
    let base = |value: f32| value + (0..3).map(|k| rough[k] as f32 * judge.part(k, value)).sum::<f32>();
    let [soft, slow, scatter] = [0, 1, 2].map(|k| (k, &judge)).map(|(k, judge)| move |value: f32| judge.part(k, value));
    let candidates = [
        flattening(geometry, slice, &base, [&soft, &slow, &scatter])?,
        flattening(geometry, slice, &base, [&soft, &slow])?.map(|[a, b]| [a, b, 0.0]),
        flattening(geometry, slice, &base, [&soft])?.map(|[a]| [a, 0.0, 0.0]),
    ];
    for amounts in candidates.into_iter().flatten().map(|[a, b, c]| [rough[0] + a, rough[1] + b, rough[2] + c]) {
        log::debug!(
            "{amounts:.2?} flattens, and leaves {:.1e}; {:.2?}",
            judge.misfit(amounts),
            slopes(judge.curve(amounts))
        );
        if hardens(judge.curve(amounts)) && judge.misfit(amounts) < left + AGREED * gain {
            return Ok(Some(judge.curve(amounts)));
        }
    }
    Ok(Some(judge.curve(rough)))
}

/// The curve's slopes, from thin rays to the thickest.
fn slopes(curve: Curve) -> [f32; 10] {
    let slope = |tenths: usize| {
        of_option(BeamHardening::Curve(curve))
            .map_or(1.0, |it| it.at((curve[0] * (tenths + 1) as f64 / 10.0) as f32)[1])
    };
    from_fn(slope)
}

/// Whether it is a beam's: it rises, and ever more steeply.
fn hardens(curve: Curve) -> bool {
    let slopes = slopes(curve);
    slopes[0] > 0.0 && slopes[9] > SLIGHT * slopes[0] && slopes.windows(2).all(|pair| SLIGHT * pair[1] > pair[0])
}

/// Those of the samples on which a curve can be fitted.
fn telling<'a>(look: &Look, samples: &'a [&'a Sample]) -> &'a [&'a Sample] {
    let known = &look.known;
    let can_tell = !known.takes_scan_as_it_comes()
        && known.options.phase.is_none()
        && known.views.verdict != Verdict::Contradicted
        && goes_round(&known.views.angles);
    // Of a cone's rows only the first sample is near enough to a fan, and the rows about a tilted axis have different centres.
    let most = if known.facing_row().is_some() || look.tilt.is_some() { 1 } else { ROWS };
    &samples[..samples.len().min(if can_tell { most } else { 0 })]
}

/// The curve that the views prove as they lie, whether or not it is wanted. Shifts would mimic it.
pub(super) fn rival_of_motion(look: &Look) -> Result<Option<Hardening>> {
    let (samples, geometry) = (Vec::from_iter(&look.samples), look.layout.geometry.clone().with_center(look.center));
    let samples = telling(look, &samples);
    if samples.is_empty() || !look.is_contained() {
        return Ok(None);
    }
    let square = Geometry { grid: [1, geometry.grid[2], geometry.grid[2]], ..geometry.stacked(1, SliceAxis::Separate) };
    Ok(fit(look, samples, &square)?.and_then(|curve| of_option(BeamHardening::Curve(curve))))
}

/// The correction that is given, or that these `samples` prove.
pub(super) fn choose(look: &Look, samples: &[&Sample], geometry: &Geometry, log: &Log) -> Result<BeamHardening> {
    let (given, samples) = (look.known.options.beam_hardening, telling(look, samples));
    if given != BeamHardening::Auto {
        return Ok(given);
    }
    if samples.is_empty() || !look.known.options.is_still_circle() {
        return Ok(BeamHardening::Off);
    }
    let geometry = &geometry.stacked(1, SliceAxis::Separate);
    if let Some(curve) = fit(look, samples, geometry)? {
        log.tell(Finding::HardeningFound { factor: slopes(curve)[9] / slopes(curve)[0] });
        return Ok(BeamHardening::Curve(curve));
    }
    if let Some(Cupping { strength, error, share }) = find_cupping(geometry, &samples[0].sinogram.values)?
        && strength > 3.0 * error
        && share > NOTABLE
    {
        log.tell(Finding::CuppingLeft { share, strength: format!("{strength:.2e}").parse().unwrap_or(strength) });
    }
    Ok(BeamHardening::Off)
}
