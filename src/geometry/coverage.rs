//! Which heights of a volume the views see, and from how many directions.

use std::f64::consts::PI;

use super::{Circle, Geometry};

/// Directions may have a gap of this much beyond two even steps, and still determine a slice.
const GAP: f64 = PI / 18.0;
/// The heights that are tried: over the travel, and at either end of it.
const TRIED: [usize; 2] = [33, 256];

struct Coverage<'a> {
    geometry: &'a Geometry,
    /// The heights between which each view sees the axis.
    spans: Vec<[f64; 2]>,
    widest_gap: f64,
}

impl<'a> Coverage<'a> {
    fn of(geometry: &'a Geometry) -> Self {
        let trajectory = &geometry.trajectory;
        let widest_gap = trajectory.widest_gap().max(trajectory.step()).mul_add(2.0, GAP).min(0.99 * PI);
        Self { geometry, spans: (0..geometry.views()).map(|view| geometry.axis_in(view)).collect(), widest_gap }
    }

    fn seeing(&self, height: f64) -> impl Iterator<Item = usize> {
        (0..self.spans.len()).filter(move |&view| (self.spans[view][0]..=self.spans[view][1]).contains(&height))
    }

    fn ends(&self) -> [f64; 2] {
        self.spans.iter().fold([f64::MAX, f64::MIN], |all, each| [all[0].min(each[0]), all[1].max(each[1])])
    }

    /// Whether the axis is seen from as many directions there as it is anywhere.
    fn determines(&self, height: f64) -> bool {
        let angles = Vec::from_iter(self.seeing(height).map(|view| self.geometry.trajectory.angles[view]));
        angles.len() > 1 && Circle::new(&angles, PI).gaps().into_iter().all(|gap| gap < self.widest_gap)
    }
}

impl Geometry {
    /// With only the views that see one height. This share of all heights have fewer.
    fn seen_at(&self, share: f64) -> Self {
        if !self.trajectory.climbs() {
            return self.clone();
        }
        let coverage = Coverage::of(self);
        let mut levels = Vec::from_iter(coverage.spans.iter().map(|[low, high]| (low + high) / 2.0));
        levels.sort_by(f64::total_cmp);
        let [low, high] = [levels[0], levels[levels.len() - 1]];
        let heights = (0..TRIED[0]).map(|step| low + (high - low) * step as f64 / (TRIED[0] - 1) as f64);
        let mut counts = Vec::from_iter(heights.map(|height| (coverage.seeing(height).count(), height)));
        counts.retain(|count| count.0 > 0);
        counts.sort_by_key(|count| count.0);
        self.with_views(coverage.seeing(counts[(share * (counts.len() - 1) as f64) as usize].1))
    }

    /// About how long the longest rays are within the grid. Oblique ones may leave it through its top.
    pub fn chord(&self) -> f64 {
        let width = self.grid[1].max(self.grid[2]) as f64;
        let Some((poses, beam)) =
            self.trajectory.poses.as_ref().filter(|poses| poses.is_oblique).zip(self.trajectory.beam)
        else {
            return width;
        };
        let within = |[x, y, z]: [f64; 3]| {
            x.hypot(y).hypot(z * beam.thickness) * (width / x.hypot(y)).min(self.grid[0] as f64 / z.abs())
        };
        poses.views.iter().map(|pose| within(pose.way(poses.is_parallel))).fold(1.0, f64::max)
    }

    /// With as many views as a voxel usually has. Those of a helix are the few that pass it.
    pub fn typical(&self) -> Self {
        self.seen_at(0.5)
    }

    /// With as many as any voxel has.
    pub fn fullest(&self) -> Self {
        self.seen_at(1.0)
    }

    /// The least and the greatest height at which the axis is seen from all directions, or else at which it is seen at all.
    pub fn field(&self) -> [f64; 2] {
        let coverage = Coverage::of(self);
        let ([low, high], reach) = (coverage.ends(), 2.0 * (coverage.spans[0][1] - coverage.spans[0][0]));
        let step = (reach / TRIED[1] as f64).max(1.0);
        [(low, step), (high, -step)].map(|(end, step)| {
            let mut inwards = (0..TRIED[1]).map(|count| end + count as f64 * step);
            inwards.find(|height| coverage.determines(height + 0.5 * step.signum())).unwrap_or(end)
        })
    }

    /// The slices whose middle is not seen from all directions.
    pub fn undetermined(&self) -> Vec<usize> {
        let (level, coverage) = (self.trajectory.beam.map_or(0.0, |beam| beam.source_slice(self)), Coverage::of(self));
        // A tall volume is judged at every few slices.
        let slices = Vec::from_iter(0..self.grid[0]);
        let runs = slices.chunks(self.grid[0].div_ceil(2 * TRIED[1]));
        runs.filter(|run| !coverage.determines(run[run.len() / 2] as f64 - level)).flatten().copied().collect()
    }
}
