//! Tests a scan's angles against its data: a line that is measured from both ends must give the same value twice.

use std::f64::consts::{PI, TAU};

use crate::base::statistics::{mean, median, vertex};
use crate::calibrate::axis::center::smoothed;
use crate::correct::sinogram::Sinogram;
use crate::geometry::{Circle, middle};

/// The detector is binned down to at most this many bins.
const MOST_BINS: usize = 192;
/// The views whose rays are compared, and how many of them serve to find the axis.
const PROBES: usize = 60;
const ROUGH_PROBES: usize = 10;
/// The fewest rays to either side of the axis that say anything.
const LEAST_REACH: usize = 3;
/// The views differ this many times as much from burst to burst as within one.
const BETWEEN_BURSTS: f32 = 1.4;
/// Views repeat if they differ by less than this share of the most that they do.
const REPEATS: f64 = 0.25;

/// One small, smooth sinogram that stands for the scan.
pub(crate) struct ConjugateRays {
    bins: usize,
    /// The mean view. It holds the stripes, and all that looks the same from every side.
    profile: Vec<f32>,
    /// `[view, bin]`, less the mean view.
    varying: Vec<f32>,
    /// The mean square of `varying`.
    variation: f64,
    /// From the source to the detector, in bins.
    fan: Option<f64>,
}

/// How far opposite rays differ, about the axis that suits them best: 0 if they agree, and 1 if they differ as much as
/// unrelated views do.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub mismatch: f64,
    /// What noise and the steps between views account for.
    pub floor: f64,
    /// That, less what it may be off by in so few views.
    pub least_floor: f64,
    /// The mismatch if the second ray is not mirrored about the axis.
    pub unmirrored: f64,
    /// Whether the views leave no gap in the turn.
    pub all_round: bool,
    /// The share of the views' whole contrast that the mismatch amounts to.
    pub of_contrast: f64,
}

/// Two views, and the weight of the second.
type Blend = (usize, usize, f32);

/// A view, its two neighbours, and for each whole number of bins from the axis the view with the opposite ray.
struct Probe {
    own: Blend,
    neighbours: [Option<Blend>; 2],
    opposite: Vec<Option<Blend>>,
}

/// The variance of some values, times their number.
#[derive(Clone, Copy, Default)]
struct Scatter([f64; 3]);

impl Scatter {
    fn add(&mut self, value: f32) {
        let ([count, sum, squares], value) = (self.0, f64::from(value));
        self.0 = [count + 1.0, sum + value, squares + value * value];
    }

    fn total(self) -> f64 {
        let [count, sum, squares] = self.0;
        (squares - sum * sum / count.max(1.0)).max(0.0)
    }
}

fn between(view: &[f32], place: f64) -> f32 {
    let bin = (place as usize).min(view.len() - 2);
    view[bin] + (place - bin as f64) as f32 * (view[bin + 1] - view[bin])
}

/// Where `cost` is least, and its value there, by halving steps about `start`.
fn refined(start: f64, cost: impl Fn(f64) -> f64) -> (f64, f64) {
    [0.5, 0.25, 0.12, 0.06, 0.03].iter().fold((start, cost(start)), |best, step| {
        let tried = [best.0 - step, best.0 + step].map(|place| (place, cost(place)));
        tried.into_iter().fold(best, |best, other| if other.1 < best.1 { other } else { best })
    })
}

/// The whole number in `range` at which `cost` is least.
fn cheapest(range: std::ops::Range<usize>, cost: impl Fn(f64) -> f64) -> f64 {
    range.map(|place| (place as f64, cost(place as f64))).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |best| best.0)
}

impl ConjugateRays {
    /// The sum of `sinograms`, which is a sinogram too. `None` if it is too small, or its views are all alike.
    pub fn new(sinograms: &[&Sinogram], fan: Option<f64>) -> Option<Self> {
        let (wide, views) = (sinograms[0].bins, sinograms[0].views().len());
        let binning = wide.div_ceil(MOST_BINS);
        let bins = wide / binning;
        if bins < 16 || views < 16 {
            return None;
        }
        let mut sum = Sinogram { bins, values: vec![0.0; views * bins], ..Sinogram::default() };
        for sinogram in sinograms {
            let groups = sinogram.views().flat_map(|view| view.chunks_exact(binning));
            sum.values.iter_mut().zip(groups).for_each(|(sum, group)| *sum += group.iter().sum::<f32>());
        }
        let mut varying = smoothed(&sum, 3);
        let profile: Vec<f32> =
            (0..bins).map(|bin| mean(varying[bin..].iter().step_by(bins).copied()) as f32).collect();
        varying.iter_mut().zip(profile.iter().cycle()).for_each(|(value, usual)| *value -= usual);
        let square = |values: &[f32]| values.iter().map(|&v| f64::from(v).powi(2)).sum::<f64>() / values.len() as f64;
        let (variation, fan) = (square(&varying), fan.map(|distance| distance / binning as f64));
        (variation > 1e-8 * square(&profile)).then_some(Self { bins, profile, varying, variation, fan })
    }

    fn view(&self, view: usize) -> &[f32] {
        &self.varying[view * self.bins..][..self.bins]
    }

    fn ray(&self, (first, second, share): Blend, place: f64) -> f32 {
        let [first, second] = [first, second].map(|view| between(self.view(view), place));
        first + share * (second - first)
    }

    /// The whole numbers of bins from `center` that the detector has on both sides.
    fn offsets(&self, center: f64) -> std::ops::RangeInclusive<isize> {
        let reach = center.min((self.bins - 1) as f64 - center).floor() as isize;
        -reach..=reach
    }

    /// Views that have opposite rays, and whether the views go all round.
    fn probes(&self, angles: &[f64]) -> (Vec<Probe>, bool) {
        let circle = Circle::new(angles, TAU);
        let (places, gaps) = (&circle.places, circle.gaps());
        let step = circle.usual_gap();
        let widest = (3.0 * step).min(0.8);
        let blend = |angle: f64| {
            let angle = angle.rem_euclid(TAU);
            let rank = (places.partition_point(|place| place.0 <= angle) + places.len() - 1) % places.len();
            let ((start, before), after, gap) = (places[rank], places[(rank + 1) % places.len()].1, gaps[rank]);
            let since = (angle - start).rem_euclid(TAU);
            if gap <= widest {
                return Some((before, after, (since / gap.max(1e-12)) as f32));
            }
            // The last view of a half turn may fall one step short of facing the first.
            let (nearest, distance) = if since < gap / 2.0 { (before, since) } else { (after, gap - since) };
            (distance < 1.1 * step).then_some((nearest, nearest, 0.0))
        };
        let all_round = gaps.iter().all(|&gap| gap <= widest);
        let turn = |offset: f64| PI - self.fan.map_or(0.0, |distance| 2.0 * (offset / distance).atan());
        let half = (self.bins / 2) as isize;
        let chosen: Vec<f64> = if all_round {
            // These fall anywhere between views, so that interpolation calms the noise alike for all readings.
            (0..PROBES).map(|probe| angles[0] + probe as f64 * TAU * 0.381_966).collect()
        } else {
            let ends = [-0.5, 0.5].map(|side| turn(side * half as f64));
            let faced = angles.iter().filter(|&angle| ends.iter().any(|turn| blend(angle + turn).is_some()));
            let faced: Vec<f64> = faced.copied().collect();
            faced.iter().copied().step_by(faced.len().div_ceil(PROBES).max(1)).collect()
        };
        let turns: Vec<f64> = (-half..=half).map(|offset| turn(offset as f64)).collect();
        let probe = |angle: f64| {
            let opposite = match self.fan {
                Some(_) => turns.iter().map(|turn| blend(angle + turn)).collect(),
                None => vec![blend(angle + PI); turns.len()],
            };
            Some(Probe { own: blend(angle)?, neighbours: [blend(angle - step), blend(angle + step)], opposite })
        };
        (chosen.into_iter().filter_map(probe).collect(), all_round)
    }

    /// A probe's rays that have an opposite: the places of the two, and the view of the second.
    fn pairs<'a>(&self, probe: &'a Probe, center: f64) -> impl Iterator<Item = ([f64; 2], Blend)> + 'a {
        let half = (self.bins / 2) as isize;
        self.offsets(center).filter_map(move |offset| {
            Some(([center + offset as f64, center - offset as f64], probe.opposite[(half + offset) as usize]?))
        })
    }

    /// How far a probe's rays are from their conjugates, how much both vary, and how much as many rays usually do. A
    /// constant, such as a flicker adds, is left out. `profile` is added to every view.
    fn compare(&self, probe: &Probe, center: f64, profile: &[f32]) -> [f64; 3] {
        let [mut apart, mut own, mut other] = [Scatter::default(); 3];
        for ([here, there], opposite) in self.pairs(probe, center) {
            let (a, b) = (self.ray(probe.own, here), self.ray(opposite, there));
            let usual = between(profile, here) - between(profile, there);
            apart.add(a - b + usual);
            own.add(a);
            other.add(b);
        }
        [apart.total(), own.total() + other.total(), 2.0 * apart.0[0] * self.variation]
    }

    /// How well the views fit these angles. `None` if no rays are opposite. `with_profile` counts the mean view even
    /// in a whole turn.
    pub fn fit(&self, angles: &[f64], with_profile: bool) -> Option<Fit> {
        let (mut probes, all_round) = self.probes(angles);
        let with_profile = with_profile || !all_round;
        // The mean over a whole turn is its own mirror image but for the stripes, so it is left out. Views may crowd in a part of it.
        let mut profile = if with_profile { self.profile.clone() } else { vec![0.0; self.bins] };
        for (view, share) in Circle::new(angles, TAU).shares().into_iter().enumerate().filter(|_| !with_profile) {
            profile.iter_mut().zip(self.view(view)).for_each(|(sum, value)| *sum -= (share / TAU) as f32 * value);
        }
        let mismatch = |probes: &mut dyn Iterator<Item = &Probe>, center: f64, doubt: f64| {
            let sums = probes.map(|probe| self.compare(probe, center, &profile));
            let [apart, varied, usual] = sums.fold([0.0; 3], |sum, part| std::array::from_fn(|k| sum[k] + part[k]));
            if varied > 1e-3 * usual { (apart + doubt * usual) / (varied + doubt * usual) } else { f64::INFINITY }
        };
        // Only a whole turn can have its axis near an edge.
        let margin = if with_profile { self.bins / 4 } else { LEAST_REACH.max(self.bins / 32) + 1 };
        let stride = probes.len().div_ceil(ROUGH_PROBES).max(1);
        // Rays through air agree about any axis, which must not count as a fit.
        let rough =
            cheapest(margin..self.bins - margin, |center| mismatch(&mut probes.iter().step_by(stride), center, 0.02));
        // Views that lost the beam would outweigh all the others.
        let mut apart: Vec<_> = probes.drain(..).map(|p| (self.compare(&p, rough, &profile)[0], p)).collect();
        apart.sort_by(|a, b| a.0.total_cmp(&b.0));
        apart.truncate(apart.len() - apart.len() / 10);
        probes.extend(apart.into_iter().map(|(_, probe)| probe));
        let (center, mismatch) = refined(rough, |center| mismatch(&mut probes.iter(), center, 0.0));

        let [mut floor, mut unmirrored, mut contrast, mut varied] = [0.0; 4];
        for probe in &probes {
            let [mut rough, mut plain, mut whole] = [Scatter::default(); 3];
            let [before, after] = probe.neighbours.map(|view| view.unwrap_or(probe.own));
            for ([here, _], opposite) in self.pairs(probe, center) {
                let own = self.ray(probe.own, here);
                rough.add(own - 0.5 * (self.ray(before, here) + self.ray(after, here)));
                plain.add(own - self.ray(opposite, here));
                whole.add(own + between(&self.profile, here));
            }
            (floor, unmirrored) = (floor + rough.total(), unmirrored + plain.total());
            (contrast, varied) = (contrast + 2.0 * whole.total(), varied + self.compare(probe, center, &profile)[1]);
        }
        let [floor, unmirrored, of_contrast] = [floor / varied, unmirrored / varied, mismatch * varied / contrast];
        let least_floor = floor * (1.0 - 3.0 / (angles.len() as f64).sqrt());
        mismatch.is_finite().then_some(Fit { mismatch, floor, least_floor, unmirrored, all_round, of_contrast })
    }

    /// The least ratio of two whole turns' mismatches that noise alone brings about.
    pub fn by_chance(&self) -> f64 {
        (-2.0 / (self.bins as f64).sqrt()).exp()
    }

    /// The least mean squared difference of two views, as one slides over the other: mirrored, or as it is.
    fn distance(&self, views: [usize; 2], mirrored: bool) -> f64 {
        let [own, mut other] =
            views.map(|view| self.view(view).iter().zip(&self.profile).map(|(a, b)| a + b).collect::<Vec<_>>());
        if mirrored {
            other.reverse();
        }
        let cost = |center: f64| {
            let [mut apart, mut whole] = [Scatter::default(); 2];
            for offset in self.offsets(center).map(|offset| offset as f64) {
                let a = between(&own, center + offset);
                apart.add(a - between(&other, 2.0 * middle(self.bins) - center + offset));
                whole.add(a);
            }
            if whole.total() > 0.0 { apart.total() / whole.total() } else { f64::INFINITY }
        };
        refined(cheapest(self.bins / 4..self.bins - self.bins / 4, cost), cost).1
    }

    /// Whether the last view of a parallel half turn is the first one's mirror image, and not one step short of it. The
    /// axis is unknown, so only changes of shape count.
    pub fn ends_meet(&self) -> bool {
        let last = self.varying.len() / self.bins - 1;
        let ends = self.distance([0, last], true);
        let step = [([0, 1], false), ([last - 1, last], false), ([0, last - 1], true), ([1, last], true)];
        let step = step.map(|(views, mirrored)| self.distance(views, mirrored)).into_iter().fold(f64::MAX, f64::min);
        let steps = self.distance([0, 3], false).min(self.distance([last - 3, last], false));
        log::debug!("the ends differ by {ends:.2e}, one step by {step:.2e}, and three by {steps:.2e}");
        // Noise alone makes two such distances differ, the more so the fewer bins there are.
        ends < step * (-13.0 / (self.bins as f64).sqrt()).exp() && steps > 2.0 * step && step > 1e-5
    }

    /// The variance of the difference of two views, times the number of bins.
    fn apart(&self, views: [usize; 2]) -> f64 {
        let mut apart = Scatter::default();
        self.view(views[0]).iter().zip(self.view(views[1])).for_each(|(a, b)| apart.add(a - b));
        apart.total()
    }

    /// How many successive frames share an angle. `in_time` lists the views in the file's order.
    pub fn burst(&self, in_time: &[usize]) -> usize {
        let steps: Vec<f32> = in_time.windows(2).map(|pair| self.apart([pair[0], pair[1]]) as f32).collect();
        let is_burst = |&size: &usize| {
            let is_apart =
                |steps: &&[f32]| steps[..size - 1].iter().all(|within| steps[size - 1] > BETWEEN_BURSTS * within);
            // Where a lone ball turns back, it hardly moves from one burst to the next.
            in_time.len().is_multiple_of(size)
                && 4 * steps.chunks_exact(size).filter(is_apart).count() > 3 * (steps.len() / size)
        };
        (2..=in_time.len() / 12).rfind(is_burst).unwrap_or(1)
    }

    /// After how many views they first repeat, having changed in between.
    pub fn period(&self, in_time: &[usize]) -> Option<f64> {
        let count = in_time.len();
        let at = |lag: usize| {
            let starts = (0..count - lag).step_by((count - lag).div_ceil(2 * ROUGH_PROBES));
            f64::from(median(starts.map(|start| self.apart([in_time[start], in_time[start + lag]]) as f32)))
        };
        let (distances, mut most): (Vec<f64>, f64) = ((0..count).map(at).collect(), 0.0);
        let near = |lag: usize| &distances[lag - lag / 8..count.min(lag + lag / 8 + 1)];
        let lag = (8..count - 2).find(|&lag| {
            most = distances[lag].max(most);
            distances[lag] < REPEATS * most && near(lag).iter().all(|&other| other >= distances[lag])
        })?;
        Some(lag as f64 + vertex([lag - 1, lag, lag + 1].map(|lag| distances[lag])))
    }

    /// Whether the views move ever further from the first, as they do within a few degrees.
    pub fn only_drifts(&self, [first, halfway, last]: [usize; 3]) -> bool {
        self.apart([first, last]) > 2.0 * self.apart([first, halfway]).max(self.apart([halfway, last]))
    }
}
