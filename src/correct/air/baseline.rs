//! What the air reads across the detector: a smooth curve under the least that each column sees.

use super::cells::{Cells, LEAST_NOISE, lowest_cluster};
use super::parabola::{Parabola, across};
use crate::base::statistics::{median, quantile, running_median, second_difference, spread};

/// The air in one row.
pub(super) struct RowAir {
    pub row: usize,
    pub curve: Parabola,
    /// Whether the curve can be told from 0.
    pub significant: bool,
    /// The cells that see air in some views.
    pub cells: Vec<AirCell>,
    pub noise: f32,
}

pub(super) struct AirCell {
    pub index: usize,
    pub level: f32,
    /// Whether it sees air in nearly every view.
    pub always: bool,
}

/// The least that each cell of a row sees.
struct Floor<'a> {
    places: &'a [f32],
    levels: Vec<f32>,
    /// The share of the views in which each cell is at its level.
    shares: Vec<f32>,
    /// From one level to the next: noise and stripes.
    scatter: f32,
    /// How far the object rises above the edges.
    contrast: f32,
}

impl RowAir {
    /// `None` if the object hides the air. The views' gains must have been taken out.
    pub fn find(cells: &Cells, noise: f32) -> Option<Self> {
        let count = cells.places.len();
        let views = cells.views.iter().filter(|view| view.iter().any(|value| value.is_finite())).count();
        let cluster = |cell: usize| {
            let (level, size) = lowest_cluster(&cells.views.iter().map(|view| view[cell]).collect::<Vec<_>>(), noise);
            (level, size as f32 / views as f32)
        };
        let (levels, shares): (Vec<f32>, Vec<f32>) = (0..count).map(cluster).unzip();
        let differences = levels.windows(3).map(second_difference);
        let steady = differences.zip(shares.windows(3)).filter(|(_, shares)| shares.iter().all(|&share| share > 0.25));
        let scatter = spread(steady.map(|(bend, _)| bend)) / 6f32.sqrt();
        let scatter = scatter.min(noise.max(0.02)).max(noise / (views as f32).sqrt()).max(LEAST_NOISE);
        let peak = quantile(cells.views.iter().step_by(1 + views / 64).flatten().copied(), 0.99);
        let contrast = peak - levels[0].min(levels[count - 1]);
        let floor = Floor { places: &cells.places, levels, shares, scatter, contrast };
        let (curve, air) = [[true, true], [true, false], [false, true]].into_iter().find_map(|ends| floor.fit(ends))?;
        // An object too faint to stand out lifts the middle, so only the ends can show that the air is dim.
        let telling = air.iter().map(|&cell| (cell, curve.at(cells.places[cell])));
        let telling: Vec<_> =
            telling.filter(|&(cell, at)| at < 0.0 || cell.min(count - 1 - cell) <= count / 12).collect();
        let norm = telling.iter().map(|(_, at)| at * at).sum::<f32>().sqrt();
        let size = telling.iter().map(|&(cell, at)| floor.levels[cell] * at / norm).sum::<f32>();
        let cell = |&index: &usize| AirCell { index, level: floor.levels[index], always: floor.shares[index] > 0.9 };
        Some(Self {
            row: cells.row,
            curve,
            significant: size > 5.0 * scatter && size > 0.002 * (telling.len() as f32).sqrt(),
            cells: air.iter().map(cell).collect(),
            noise,
        })
    }
}

impl Floor<'_> {
    /// The curve and the cells on it, if there is air at these ends. Air at one end alone gives only a level.
    fn fit(&self, ends: [bool; 2]) -> Option<(Parabola, Vec<usize>)> {
        let (count, both) = (self.places.len(), ends == [true; 2]);
        let mut curve = self.first_guess(ends);
        let mut air = Vec::new();
        for _ in 0..5 {
            let tolerance = self.tolerance(&curve);
            air = (0..count).filter(|&cell| self.above(&curve, cell).abs() < tolerance).collect();
            let terms = |air: &[usize]| {
                Parabola::terms(&air.iter().map(|&cell| (self.places[cell], self.levels[cell])).collect::<Vec<_>>())
            };
            // A hump within the tolerance is a faint object: keep to the cells beside it.
            while both && air.len() > count / 6 && terms(&air)[2].size < -2.5 * self.scatter {
                air.sort_by_key(|&cell| cell.min(count - 1 - cell));
                air.truncate(3 * air.len() / 4);
            }
            let [level, slope, bend] = terms(&air);
            // Vignetting and a holder darken the edges. What darkens the middle may be the object, and stays.
            curve = if both && bend.size > 4.0 * self.scatter && air.len() >= count / 8 {
                Parabola::sum(&[level, slope, bend])
            } else if both && slope.size.abs() > 3.0 * self.scatter {
                Parabola::sum(&[level, slope])
            } else {
                level.curve
            };
        }
        let below = (0..count).filter(|&cell| self.above(&curve, cell) < -2.0 * self.tolerance(&curve)).count();
        let is_air = |end: usize| !ends[end] || self.starts_in_air(&curve, end, if both { 2 } else { 2 + count / 20 });
        (below <= count / 16 && !air.is_empty() && is_air(0) && is_air(1)).then_some((curve, air))
    }

    /// The line between the ends, let sag until nothing lies under it.
    fn first_guess(&self, ends: [bool; 2]) -> Parabola {
        let (levels, last) = (running_median(&self.levels, 2), self.levels.len() - 2);
        let [(x0, y0), (x1, y1)] =
            [1, last].map(|cell| (self.places[cell], median(self.levels[cell - 1..=cell + 1].iter().copied())));
        if ends != [true; 2] {
            return Parabola([if ends[0] { y0 } else { y1 }, 0.0, 0.0]);
        }
        let slope = (y1 - y0) / (x1 - x0);
        let needed = |cell: usize| {
            let x = self.places[cell];
            (y0 + slope * (x - x0) - levels[cell] - 2.0 * self.scatter) / ((x - x0) * (x1 - x))
        };
        let margin = 2 + last / 12;
        let bend = (margin..last + 2 - margin).map(needed).fold(0.0, f32::max);
        Parabola([y0 - slope * x0 + bend * x0 * x1, slope - bend * (x0 + x1), bend])
    }

    fn above(&self, curve: &Parabola, cell: usize) -> f32 {
        self.levels[cell] - curve.at(self.places[cell])
    }

    /// A deep bowl is not quite a parabola.
    fn tolerance(&self, curve: &Parabola) -> f32 {
        (3.0 * self.scatter).hypot(0.04 * curve.0[2] + 0.02 * curve.0[1].abs())
    }

    /// Air follows the curve until the object begins. An object wider than the detector leaves it gradually.
    fn starts_in_air(&self, curve: &Parabola, end: usize, least: usize) -> bool {
        let count = self.places.len();
        let cell = |depth: usize| if end == 0 { depth } else { count - 1 - depth };
        let rises: Vec<f32> = (0..count).map(|depth| self.above(curve, cell(depth))).collect();
        // Scatter from a dense object lifts the air beside it. So little harms nothing if it is the object after all.
        let is_slight = curve.at(self.places[cell(0)]).abs() < 0.02 * self.contrast;
        let slack = if is_slight { 0.003 * self.contrast } else { 0.0 };
        let tolerance = self.tolerance(curve).max(slack);
        let run = running_median(&rises, 2).iter().skip(1).take_while(|rise| rise.abs() < 1.5 * tolerance).count() + 1;
        if run < least || median((0..run).map(|depth| self.shares[cell(depth)])) < 0.2 {
            return false;
        }
        let inner = (3 * run / 4).max(2);
        let points: Vec<_> = (0..inner).map(|depth| (across(depth as f32, inner), rises[depth])).collect();
        let slope = Parabola::terms(&points)[1];
        let allowed = slack.max(self.tolerance(curve) - 3.0 * self.scatter);
        let climbs = slope.size > 3.5 * self.scatter && slope.curve.0[1] > allowed;
        let onset = rises[run..].iter().take(2 + run / 2).fold(0.0, |most, &rise| rise.max(most));
        let is_flat = run > 3 || (rises[1] - rises[0]).abs() < 0.05 * onset;
        !climbs && (run > count / 6 || (is_flat && onset > 4.5 * tolerance))
    }
}

/// The air's curve in every row.
#[derive(Clone, Default)]
pub(super) struct Baseline {
    /// By rising row.
    rows: Vec<(f32, Parabola)>,
}

impl Baseline {
    pub fn through(rows: &[RowAir]) -> Self {
        let mut rows: Vec<_> = rows.iter().map(|air| (air.row as f32, air.curve)).collect();
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { rows }
    }

    pub fn curves(&self) -> impl Iterator<Item = Parabola> {
        self.rows.iter().map(|row| row.1)
    }

    /// Each coefficient follows a parabola from row to row, and what that misses is interpolated.
    pub fn at(&self, row: usize) -> Parabola {
        let [(first, _), .., (last, _)] = self.rows[..] else { return self.curves().next().unwrap_or_default() };
        let place = |row: f32| (row - first) / (last - first);
        let reach = 0.5 / (self.rows.len() - 1).max(4) as f32;
        let x = place(row as f32).clamp(-reach, 1.0 + reach);
        let next = self.rows.partition_point(|known| place(known.0) < x).clamp(1, self.rows.len() - 1);
        Parabola(std::array::from_fn(|power| {
            let points: Vec<_> = self.rows.iter().map(|(row, curve)| (place(*row), curve.0[power])).collect();
            let trend = Parabola::sum(&Parabola::terms(&points)[..if points.len() > 3 { 3 } else { 2 }]);
            let [(x0, y0), (x1, y1)] = [points[next - 1], points[next]].map(|(x, y)| (x, y - trend.at(x)));
            trend.at(x) + y0 + (y1 - y0) * ((x - x0) / (x1 - x0)).clamp(0.0, 1.0)
        }))
    }
}
