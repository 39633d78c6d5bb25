//! How the level in air varies from view to view, and across the detector.

mod baseline;
mod cells;
mod gain;
mod lost;
mod parabola;

pub(crate) use cells::Cells;

use self::baseline::{Baseline, RowAir};
use self::cells::quantile_or_nan;
use self::gain::{Dimming, brightest_edges, centred, flicker};
use self::lost::{blocked_views, dark_views, repeated_views, replace_views, resting_views};
use self::parabola::{Parabola, across};
use super::sinogram::Sinogram;
use crate::base::statistics::spread;

/// A view with under a tenth of the beam is left out.
const LOST: f32 = 2.3;
/// With no air to measure the beam in, so is one that suddenly has a third less.
const LOST_UNSEEN: f32 = 0.4;
/// After flats, a row whose edges are this much darker than another's is covered by the object.
const COVERED: f32 = 0.1;

/// All in line integrals.
#[derive(Clone, Default)]
pub(crate) struct Air {
    baseline: Baseline,
    /// For each view, or empty: what the beam adds in the middle, and how much more at the right edge.
    dimming: Vec<f32>,
    tilts: Vec<f32>,
    /// Rising.
    pub lost: Vec<usize>,
    /// Whether a dim view counts for less.
    pub weighted: bool,
    /// Whether each row sees the same part of the object all the time, so that its mass is kept.
    keeps_mass: bool,
}

/// The air in the rows that show some, and the beam that was measured in it.
struct Fit {
    rows: Vec<RowAir>,
    dimming: Dimming,
    /// How many cells it explains, in all views.
    explained: usize,
}

impl Air {
    /// Finds only the lost views. `in_time` lists the views in the file's order.
    pub fn steady(rows: &[Cells], in_time: &[usize], are_intensities: bool, keeps_mass: bool) -> Self {
        let mut air = Self { keeps_mass, ..Self::default() };
        if !rows.is_empty() {
            air.lose(dark_views(rows, if are_intensities { LOST } else { f32::INFINITY }));
        }
        if !rows.is_empty() && keeps_mass {
            air.lose(if are_intensities { blocked_views(rows) } else { Vec::new() });
            air.lose(repeated_views(rows, in_time));
            let mut lit = Vec::from_iter(in_time.iter().copied().filter(|view| air.lost.binary_search(view).is_err()));
            for _ in ["end", "start"] {
                air.lose(resting_views(rows, &lit));
                lit.reverse();
            }
        }
        air
    }

    /// For only these views, which rise.
    pub fn of_views(&self, views: &[usize]) -> Self {
        let some = |all: &[f32]| views.iter().filter_map(|&view| all.get(view).copied()).collect();
        let lost = (0..views.len()).filter(|&at| self.lost.binary_search(&views[at]).is_ok()).collect();
        Self { baseline: self.baseline.clone(), dimming: some(&self.dimming), tilts: some(&self.tilts), lost, ..*self }
    }

    fn lose(&mut self, views: Vec<usize>) {
        self.lost.extend(views);
        self.lost.sort_unstable();
        self.lost.dedup();
    }

    /// Fits the baseline and the beam of each view, as far as they can be told from the object and from noise.
    pub fn fit(&mut self, mut rows: Vec<Cells>, has_flats: bool) {
        if rows.is_empty() {
            return;
        }
        self.blank_lost(&mut rows);
        let shows_air = !(has_flats && rows.iter().all(Cells::hides_air));
        let mut fit = shows_air.then(|| Fit::new(&rows, has_flats)).flatten();
        if let Some(tilts) = edge_tilts(&rows).filter(|_| shows_air) {
            let upright: Vec<Cells> = rows.iter().map(|row| less(row, |view, place| tilts[view] * place)).collect();
            let to_beat = fit.as_ref().map_or(0, |fit| fit.explained + fit.explained / 10);
            if let Some(better) = Fit::new(&upright, has_flats).filter(|fit| fit.explained > to_beat) {
                (fit, self.tilts) = (Some(better), tilts);
            }
        }
        if let Some(Fit { rows, dimming, .. }) = fit {
            self.dimming = dimming.significant(&self.lost).unwrap_or_default();
            if rows.iter().any(|row| row.significant) {
                self.baseline = Baseline::through(&rows);
            }
        } else if self.keeps_mass {
            self.lose(dark_views(&rows, LOST_UNSEEN));
            self.blank_lost(&mut rows);
            self.dimming = flicker(&rows).unwrap_or_default();
        }
    }

    fn blank_lost(&self, rows: &mut [Cells]) {
        rows.iter_mut().for_each(|row| self.lost.iter().for_each(|&view| row.views[view].fill(f32::NAN)));
    }

    /// The least and the greatest level over the detector and over the views, as factors. `None` if none was fitted.
    pub fn ranges(&self) -> Option<[[f32; 2]; 2]> {
        let range =
            |dims: &[f32]| [f32::max, f32::min].map(|pick| (-dims.iter().copied().reduce(pick).unwrap_or(0.0)).exp());
        let levels: Vec<f32> =
            self.baseline.curves().flat_map(|curve| [-1.0, -0.5, 0.0, 0.5, 1.0].map(|x| curve.at(x))).collect();
        let tilted =
            self.tilts.iter().enumerate().flat_map(|(view, tilt)| [-tilt, *tilt].map(|by| self.dim(view) + by));
        let dims: Vec<f32> = self.dimming.iter().copied().chain(tilted).collect();
        (!levels.is_empty() || !dims.is_empty()).then(|| [range(&levels), range(&dims)])
    }

    fn dim(&self, view: usize) -> f32 {
        self.dimming.get(view).copied().unwrap_or(0.0)
    }

    /// Makes the air read 0 in the sinogram that starts at detector row `row`.
    pub fn level(&self, sinogram: &mut Sinogram, row: usize) {
        let bins = sinogram.bins;
        if self.baseline.curves().next().is_some() || !self.dimming.is_empty() || !self.tilts.is_empty() {
            let (curve, places) = (self.baseline.at(row), (0..bins).map(|bin| across(bin as f32, bins)));
            let places: Vec<f32> = places.collect();
            let views = sinogram.values.chunks_mut(bins).zip(sinogram.weights.chunks_mut(bins));
            for (view, (values, weights)) in views.enumerate().filter(|(_, (_, w))| w.iter().any(|&w| w > 0.0)) {
                let ([level, slope, bend], dim) = (curve.0, self.dim(view));
                let curve = Parabola([level + dim, slope + self.tilts.get(view).unwrap_or(&0.0), bend]);
                values.iter_mut().zip(&places).for_each(|(value, &place)| *value -= curve.at(place));
                if self.weighted && dim != 0.0 {
                    let share = (-dim).exp().clamp(0.01, 10.0);
                    weights.iter_mut().for_each(|weight| *weight *= share);
                }
            }
        }
        replace_views(sinogram, &self.lost);
    }
}

impl Fit {
    /// The baseline needs the views' beams and they need it, so each is found in turn.
    fn new(rows: &[Cells], has_flats: bool) -> Option<Self> {
        let noises: Vec<f32> = rows.iter().map(Cells::noise).collect();
        let air_under = |dims: &[f32]| {
            let find = |(row, &noise)| Some((row, RowAir::find(&less(row, |view, _| dims[view]), noise)?));
            let mut found: Vec<(&Cells, RowAir)> = rows.iter().zip(&noises).filter_map(find).collect();
            let edge = |air: &RowAir| air.curve.at(-1.0).min(air.curve.at(1.0));
            let brightest = found.iter().map(|(_, air)| edge(air)).reduce(f32::min)?;
            found.retain(|(_, air)| !has_flats || edge(air) < brightest + COVERED);
            Some(found)
        };
        let measure = |found: &[(&Cells, RowAir)], guess: &[f32]| {
            Dimming::in_air(&found.iter().map(|(row, air)| (*row, air)).collect::<Vec<_>>(), guess)
        };
        let guess = brightest_edges(rows);
        let first = measure(&air_under(&guess)?, &guess);
        let found = air_under(&first.views)?;
        let dimming = measure(&found, &first.views);
        let explained = found.iter().map(|(row, air)| {
            let rests = row.views.iter().zip(&dimming.views);
            let rests =
                rests.flat_map(|(view, dim)| air.cells.iter().map(move |cell| view[cell.index] - cell.level - dim));
            rests.filter(|rest| rest.abs() < air.noise).count()
        });
        let explained = explained.sum();
        (!dimming.may_be_object()).then(|| Self {
            rows: found.into_iter().map(|row| row.1).collect(),
            dimming,
            explained,
        })
    }
}

/// The cells less what `part` gives for each view and place.
fn less(row: &Cells, part: impl Fn(usize, f32) -> f32) -> Cells {
    let mut row = row.clone();
    for (view, values) in row.views.iter_mut().enumerate() {
        values.iter_mut().zip(&row.places).for_each(|(value, &place)| *value -= part(view, place));
    }
    row
}

/// How each view slopes from edge to edge, if that changes: a beam that wanders, or a holder that is off the axis.
fn edge_tilts(rows: &[Cells]) -> Option<Vec<f32>> {
    let count = rows[0].views.len();
    let of_row = |row: &Cells| {
        let width = row.places[row.places.len() - 2] - row.places[1];
        centred((0..count).map(|view| row.edges(view)).map(|[left, right]| (right - left) / width).collect())
    };
    let each: Vec<Vec<f32>> = rows.iter().map(of_row).collect();
    let tilts: Vec<f32> = (0..count).map(|view| quantile_or_nan(each.iter().map(|row| row[view]), 0.5)).collect();
    let noise = spread(tilts.windows(2).map(|pair| pair[1] - pair[0]));
    // More than a tenth is the object.
    let is_slight = tilts.iter().all(|tilt| tilt.abs() < 0.1);
    (is_slight && spread(tilts.iter().copied()) > (2.0 * noise).max(0.001)).then(|| running_mean(&tilts, count / 32))
}

/// Near the ends the window shrinks on both sides.
fn running_mean(values: &[f32], reach: usize) -> Vec<f32> {
    let around = |at: usize| {
        let reach = reach.min(at).min(values.len() - 1 - at);
        values[at - reach..=at + reach].iter().sum::<f32>() / (2 * reach + 1) as f32
    };
    (0..values.len()).map(around).collect()
}
