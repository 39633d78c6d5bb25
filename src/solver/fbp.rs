//! Filtered back projection: parallel, fan-beam, and that of Feldkamp, Davis and Kress for cones.

use std::f64::consts::{PI, TAU};

use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::geometry::{Beam, Circle, Geometry, Overlap, SliceAxis, Trajectory, middle};
use crate::model::problem::Problem;
use crate::objective::operator::Meter;
use crate::solver::stepper::Arrays;

pub(in crate::solver) const ARRAYS: Arrays = Arrays { images: 4, data: 4 };

/// The band-limited ramp of Ramachandran and Lakshminarayanan, at any distance in bins.
fn ramp_at(distance: f64) -> f64 {
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
    0.5 * sinc(PI * distance) - 0.25 * sinc(0.5 * PI * distance).powi(2)
}

/// A window of cosines over the spectrum is a sum of shifted ramps.
pub(crate) fn taps(filter: Filter, bins: usize) -> Vec<f32> {
    let tap = |at: f64| match filter {
        Filter::Ramp => ramp_at(at),
        Filter::SheppLogan => 2.0 / (PI * PI * (1.0 - 4.0 * at * at)),
        Filter::Cosine => 0.5 * (ramp_at(at - 0.5) + ramp_at(at + 0.5)),
        Filter::Hann => 0.5 * ramp_at(at) + 0.25 * (ramp_at(at - 1.0) + ramp_at(at + 1.0)),
    };
    (0..bins).map(|distance| tap(distance as f64) as f32).collect()
}

/// How fully the scan covers an angle: 1 inside its arc, fading smoothly to 0 at the ends of an arc that has any.
fn coverage(angles: &[f64], shares: &[f64], fade: f64) -> impl Fn(f64) -> f64 {
    let sorted = Circle::new(angles, TAU).angles();
    let gap_before = |index: usize| (sorted[index] - sorted[(index + sorted.len() - 1) % sorted.len()]).rem_euclid(TAU);
    let first = (0..sorted.len()).max_by(|&a, &b| gap_before(a).total_cmp(&gap_before(b))).unwrap_or(0);
    let arc: f64 = shares.iter().sum();
    let start = sorted[first] - (arc - (TAU - gap_before(first))) / 2.0;
    move |angle| {
        let along = (angle - start).rem_euclid(TAU);
        if arc > TAU - 1e-6 { 1.0 } else { (0.5 * PI * (along.min(arc - along) / fade).clamp(0.0, 1.0)).sin().powi(2) }
    }
}

/// The weights of a fan's rays, `[view, bin]`. A line that is measured from both ends is shared between the two in
/// proportion to their coverage, which for a short scan does the job of Parker's weights.
fn fan_weights(geometry: &Geometry, beam: Beam) -> Vec<f64> {
    let shares = geometry.trajectory.places().shares();
    let turn = |bin: usize| beam.tangent(geometry, bin as f64).atan();
    let covered = coverage(&geometry.trajectory.angles, &shares, (turn(geometry.bins - 1) - turn(0)).max(0.2));
    let rays =
        geometry.trajectory.angles.iter().zip(&shares).flat_map(|view| (0..geometry.bins).map(move |bin| (view, bin)));
    let weight = |((&angle, share), bin): ((&f64, &f64), usize)| {
        let (own, other) = (covered(angle) + 1e-9, covered(angle + PI - 2.0 * turn(bin)));
        share * own / (own + other) / geometry.ray_spacing()
    };
    rays.map(weight).collect()
}

/// The weights of the rays, `[view, bin]`, of a whole turn that sees some of the object from one side only.
fn overlap_weights(geometry: &Geometry, overlap: Overlap) -> Vec<f64> {
    // The back projection of parallel rays allows for their spacing itself.
    let spacing = geometry.trajectory.beam.map_or(1.0, |_| geometry.ray_spacing());
    let across: Vec<f64> = (0..geometry.bins).map(|bin| overlap.share(bin) / spacing).collect();
    let shares = geometry.trajectory.places().shares();
    shares.iter().flat_map(|share| across.iter().map(move |weight| share * weight)).collect()
}

/// Weights and filters the rows of a scan, any number at a time.
pub(crate) struct RowFilter {
    /// `[view, bin]`, or only `[view]` for parallel rays that are all measured alike.
    weights: Vec<f64>,
    /// The bins that are added before and after each view. The filter spreads a view past the detector's ends, and a voxel
    /// that missed that part would be too bright.
    added: [usize; 2],
    window: Filter,
}

impl RowFilter {
    /// For the circle within the grid. `sample` holds some of the data.
    pub fn new(geometry: &Geometry, sample: &[f32], window: Filter) -> Self {
        Self::reaching(geometry, sample, window, middle(geometry.grid[1].max(geometry.grid[2])))
    }

    /// The plain ramp, for the corners too.
    pub fn for_whole_grid(geometry: &Geometry, sample: &[f32]) -> Self {
        Self::reaching(geometry, sample, Filter::Ramp, middle(geometry.grid[1]).hypot(middle(geometry.grid[2])))
    }

    fn reaching(geometry: &Geometry, sample: &[f32], window: Filter, radius: f64) -> Self {
        let Trajectory { center, beam, .. } = geometry.trajectory;
        let nearness = beam.map_or(1.0, |beam| (1.0 - (radius / beam.source_to_axis).powi(2)).max(0.1).sqrt());
        let reach = radius / nearness / geometry.ray_spacing();
        let ends = [center, geometry.bins as f64 - 1.0 - center];
        let overlap = Overlap::of(geometry).filter(|overlap| overlap.is_exceeded(sample));
        let missing = overlap.map_or([0; 2], Overlap::missing);
        let added =
            [0, 1].map(|side| ((reach - ends[side] - 1e-6).ceil() as usize).min(2 * geometry.bins).max(missing[side]));
        let weights = match (overlap, geometry.trajectory.beam) {
            (Some(overlap), _) => overlap_weights(geometry, overlap),
            (None, Some(beam)) => fan_weights(geometry, beam),
            (None, None) => geometry.trajectory.directions().shares(),
        };
        Self { weights, added, window }
    }

    /// The geometry of the filtered data.
    pub fn widened(&self, geometry: &Geometry) -> Geometry {
        let ([before, after], fourier) = (self.added, geometry.model.fourier && geometry.trajectory.beam.is_none());
        Geometry {
            bins: before + geometry.bins + after,
            ..geometry.clone().with_center(geometry.trajectory.center + before as f64).with_fourier(fourier)
        }
    }

    fn weighted(&self, geometry: &Geometry, data: &[f32], [first, step]: [usize; 2]) -> Vec<f32> {
        let (bins, views, longer) = (geometry.bins, geometry.views(), self.widened(geometry).bins);
        let squared_secant = |beam: Beam, bin: usize| 1.0 + beam.tangent(geometry, bin as f64).powi(2);
        let taken = (views - first).div_ceil(step);
        let mut out = vec![0.0; geometry.detector_rows * taken * longer];
        for (row, (out, data)) in out.chunks_mut(taken * longer).zip(data.chunks(views * bins)).enumerate() {
            let slant = |bin: usize| {
                let Some(beam) = geometry.trajectory.beam else { return 1.0 };
                let height = if geometry.is_fan() { 0.0 } else { (row as f64 - beam.center_row) * beam.thickness };
                let rise = height * geometry.trajectory.pitch / beam.source_to_detector;
                1.0 / (squared_secant(beam, bin) + rise.powi(2)).sqrt()
            };
            let slants: Vec<f64> = (0..bins).map(slant).collect();
            let lines =
                data.chunks(bins).zip(self.weights.chunks(self.weights.len() / views)).skip(first).step_by(step);
            for (out, (values, weights)) in out.chunks_mut(longer).zip(lines) {
                let rays = out[self.added[0]..].iter_mut().zip(values);
                match *weights {
                    [weight] if geometry.trajectory.beam.is_none() => {
                        rays.for_each(|(out, value)| *out = value * weight as f32)
                    }
                    _ => rays
                        .zip(weights.iter().zip(&slants))
                        .for_each(|((out, value), (a, b))| *out = value * (a * b) as f32),
                }
            }
        }
        out
    }

    /// `data` has the rows of `geometry`.
    pub fn apply<B: Kernels>(&self, backend: &B, geometry: &Geometry, data: &[f32]) -> Result<B::Buffer> {
        self.apply_to(backend, geometry, data, [0, 1])
    }

    /// The same for every `step`-th view from the `first` on.
    pub fn apply_to<B: Kernels>(
        &self,
        backend: &B,
        geometry: &Geometry,
        data: &[f32],
        views @ [first, step]: [usize; 2],
    ) -> Result<B::Buffer> {
        let bins = self.widened(geometry).bins;
        let shape = [geometry.detector_rows, (geometry.views() - first).div_ceil(step), bins];
        let (mut filter, mut filtered) = (backend.filter(bins)?, backend.zeros(shape)?);
        backend.set_taps(&mut filter, &taps(self.window, bins));
        backend.convolve(&filter, &backend.adopt(shape, self.weighted(geometry, data, views))?, &mut filtered);
        Ok(filtered)
    }
}

/// Ignores the problem's weights, penalty and bounds.
pub(crate) fn filtered_back_projection<B: Kernels>(
    backend: &B,
    Problem { geometry, data, .. }: &Problem,
    window: Filter,
    meter: &Meter,
) -> Result<B::Buffer> {
    let filter = RowFilter::new(geometry, data, window);
    let (filtered, mut image) = (filter.apply(backend, geometry, data)?, backend.zeros(geometry.grid)?);
    backend.back_filtered(&filter.widened(geometry), &filtered, &mut image)?;
    meter.count(geometry);
    Ok(image)
}

/// The same on the CPU. A cone takes the current thread pool.
pub(super) fn on_cpu(geometry: &Geometry, data: Vec<f32>, filter: Filter) -> Result<Vec<f32>> {
    let cpu = if geometry.model.slice_axis == SliceAxis::Volume { Cpu::threaded() } else { Cpu::serial() };
    Ok(filtered_back_projection(&cpu, &Problem::new(geometry.clone(), data), filter, &Meter::new(geometry))?.values)
}
