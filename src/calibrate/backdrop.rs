//! What lies behind the sample, in frames that have no flats: vacuum at some level, or more of the sample.

use super::values::kind::may_lie_between_slits;
use crate::base::choices::InputKind;
use crate::base::statistics::{mean, median, quantile, second_difference, spread};
use crate::scan::thumbnails::Picture;

/// Levels that differ by less than this share of the contrast are the same.
const ALIKE: f32 = 0.1;
/// A level is zero below this share of it.
const NEGLIGIBLE: f32 = 0.01;
const NEARLY_ALL: f32 = 0.9;
/// Where a view's darkest counts are below this share of the usual, something has blocked the beam.
const BLOCKED: f32 = 0.2;

/// What one frame shows.
#[derive(Clone)]
pub(crate) struct ViewSummary {
    /// How much longer its rays' paths through a level slab are than at the angle 0.
    secant: f32,
    mean: f32,
    /// The mean over the part of a level slab that the view at the angle 0 shows.
    patch: f32,
    /// A low and a high value.
    range: [f32; 2],
    /// The level at its sides, if that is even and no other is beyond it.
    edge: Option<f32>,
    /// The level of its margins, if both are wide, flat and below the rest.
    margins: Option<f32>,
}

impl ViewSummary {
    pub fn at(picture: &Picture, angle: f64) -> Self {
        let (values, lines, width) =
            (|| picture.values.iter().copied(), || picture.values.chunks(picture.bins), picture.bins.div_ceil(40));
        let range @ [low, high] = [0.005, 0.995].map(|share| quantile(values(), share));
        let noise = spread(lines().flat_map(|line| line.windows(3).map(second_difference))) / 6f32.sqrt();
        let side = |first: usize| lines().flat_map(move |line| line[first..][..width].iter().copied());
        let even = |first: usize| {
            let level = median(side(first));
            let unevenness = quantile(side(first).map(|value| (value - level).abs()), 0.8);
            let is_extreme = (level - low).min(high - level) < 0.5 * ALIKE * (high - low) + 3.5 * noise;
            (is_extreme && unevenness < 0.2 * ALIKE * (high - low) + 1.6 * noise && high - low > 8.0 * noise)
                .then_some(level)
        };
        let sides = [0, picture.bins - width].map(even);
        let edge = sides[0].zip(sides[1]).map(|(left, right)| (left + right) / 2.0).or(sides[0]).or(sides[1]);
        let mean = mean(values().filter(|value| value.is_finite())) as f32;
        let secant = 1.0 / angle.cos().abs().max(0.1) as f32;
        // The taper keeps what drifts across the patch's borders from counting.
        let taper = |bin: usize| {
            (1.0 - (secant * (2.0 * (bin as f32 + 0.5) / picture.bins as f32 - 1.0)).powi(2)).max(0.0).powi(2)
        };
        let weighted = || lines().flat_map(|line| line.iter().enumerate()).filter(|pixel| pixel.1.is_finite());
        let patch = self::mean(weighted().map(|(bin, value)| taper(bin) * value))
            / self::mean(weighted().map(|(bin, _)| taper(bin)));
        let far = [width, picture.bins - 2 * width].map(even);
        let is_flat = |level: f32| {
            sides
                .iter()
                .chain(&far)
                .all(|side| side.is_some_and(|side| (side - level).abs() < NEGLIGIBLE * (high - low) + noise))
        };
        Self {
            secant,
            mean,
            patch: patch as f32,
            range,
            edge,
            margins: edge
                .filter(|&edge| edge < mean && is_flat(edge) && !may_lie_between_slits(&picture.values, picture.bins)),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Backdrop {
    /// Its level, unless the sample fills the field.
    pub vacuum: Option<f32>,
    is_tilted: bool,
    mean: f32,
    low: f32,
    contrast: f32,
    /// The mean of a view, as a line in its secant.
    line: Option<[f32; 2]>,
}

impl Backdrop {
    /// If the sample `is_tilted` and fills the field, it thickens with the angle.
    pub fn judge(summaries: &[ViewSummary], is_tilted: bool) -> Self {
        let [low, usual] = [|each: &ViewSummary| each.range[0], |each: &ViewSummary| each.mean]
            .map(|of| median(summaries.iter().map(of)));
        let is_lit = |each: &&ViewSummary| low < ALIKE * usual.abs() || each.range[0] > BLOCKED * low;
        let summaries = &Vec::from_iter(summaries.iter().filter(is_lit).cloned());
        let all = |of: &dyn Fn(&ViewSummary) -> f32| mean(summaries.iter().map(of)) as f32;
        let (secant, level, contrast) =
            (all(&|each| each.secant), all(&|each| each.mean), all(&|each| each.range[1] - each.range[0]));
        let variance = all(&|each| (each.secant - secant).powi(2));
        let slope = all(&|each| (each.secant - secant) * (each.mean - level)) / variance;
        let line = (is_tilted && slope.abs() * variance.sqrt() > 0.25 * ALIKE * contrast)
            .then_some([level - slope * secant, slope]);

        // Some views may end within an even part of the sample, which is nearer the mean than vacuum is.
        let edges = || summaries.iter().filter_map(|summary| summary.edge).filter(|_| line.is_none());
        let farthest = edges().max_by(|a, b| (a - level).abs().total_cmp(&(b - level).abs()));
        let vacuum =
            farthest.map(|farthest| median(edges().filter(|edge| (edge - farthest).abs() < 0.5 * ALIKE * contrast)));
        // Where each view's mean was taken off, a view that does not show the level cannot borrow it from the others.
        let are_centred = is_tilted && all(&|each| each.mean.abs()) < NEGLIGIBLE * contrast;
        let showing = |vacuum: f32| edges().filter(|edge| (edge - vacuum).abs() < 0.5 * ALIKE * contrast).count();
        let vacuum =
            vacuum.filter(|&vacuum| !are_centred || showing(vacuum) as f32 >= NEARLY_ALL * summaries.len() as f32);
        Self { vacuum, is_tilted, mean: level, low: all(&|each| each.range[0]), contrast, line }
    }

    /// Whether these are line integrals, or emission, of an object in sight and on a level that is not 0.
    pub fn is_offset(summaries: &[ViewSummary]) -> bool {
        let is_off = |each: &&ViewSummary| {
            each.margins.is_some_and(|level| level.abs() > 2.0 * NEGLIGIBLE * (each.range[1] - level))
        };
        2 * summaries.iter().filter(is_off).count() > summaries.len()
    }

    /// Whether these frames are intensities, with air at their edges.
    pub fn is_bright(pictures: &[Picture]) -> bool {
        let this = Self::judge(&Vec::from_iter(pictures.iter().map(|picture| ViewSummary::at(picture, 0.0))), false);
        let corners = pictures.iter().flat_map(|Picture { bins, values }| {
            [0, bins - 1, values.len() - bins, values.len() - 1].map(|at| values[at])
        });
        this.low > 0.0 && median(corners) > this.mean
    }

    pub fn kind(&self) -> InputKind {
        match (self.vacuum, self.line) {
            (Some(level), _) if level.abs() < NEGLIGIBLE * self.contrast => InputKind::Attenuation,
            (Some(level), _) if level > self.mean && self.low > 0.0 => InputKind::Counts,
            (Some(_), _) => InputKind::Linear,
            (None, Some([level, slope])) if slope > 0.0 && level.abs() < 0.25 * slope => InputKind::Attenuation,
            (None, Some([_, slope])) if slope > 0.0 => InputKind::Linear,
            (None, _) if self.low > 0.0 => InputKind::Counts,
            (None, _) => InputKind::Linear,
        }
    }

    /// What stands for nothing in this view. Without vacuum, all views must agree on it, so they look at one patch.
    pub fn level(&self, summary: &ViewSummary) -> f32 {
        let Some(vacuum) = self.vacuum else { return if self.is_tilted { summary.patch } else { summary.mean } };
        summary.edge.filter(|edge| (edge - vacuum).abs() < 0.5 * ALIKE * self.contrast).unwrap_or(vacuum)
    }
}
