//! Filtered back projection: parallel, fan-beam, and that of Feldkamp, Davis and Kress for cones.

mod climbing;
mod rows;

use std::f64::consts::PI;

use climbing::Climb;
use rows::{Added, fan_weights, overlap_weights, slant};

use crate::backend::Kernels;
use crate::backend::cpu::Cpu;
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::geometry::{Geometry, Overlap, SliceAxis, middle};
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

/// Weights and filters the rows of a scan, any number at a time.
pub(crate) struct RowFilter {
    /// `[view, bin]`, or only `[view]` for parallel rays that are all measured alike.
    weights: Vec<f64>,
    added: Added,
    /// If it climbs, the weights differ from slab to slab. The rows then stay as they are until they are projected back.
    climb: Option<Climb>,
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
        let overlap = Overlap::of(geometry).filter(|overlap| overlap.is_exceeded(sample));
        let climb = Climb::of(geometry, overlap);
        let weights = match (overlap, geometry.trajectory.beam) {
            _ if climb.is_some() => Vec::new(),
            (Some(overlap), _) => overlap_weights(geometry, overlap),
            (None, Some(beam)) => fan_weights(geometry, beam),
            (None, None) => geometry.trajectory.directions().shares(),
        };
        Self { weights, added: Added::new(geometry, radius, overlap), climb, window }
    }

    /// The geometry of the filtered data.
    pub fn widened(&self, geometry: &Geometry) -> Geometry {
        if self.climb.is_some() { geometry.clone() } else { self.added.widened(geometry) }
    }

    /// Writes a weighted line of the data between the bins that are added to it.
    fn weigh(&self, geometry: &Geometry, view: usize, (values, slants): (&[f32], &[f64]), out: &mut [f32]) {
        let each = self.weights.len() / geometry.views();
        let rays = out[self.added.0[0]..].iter_mut().zip(values);
        match &self.weights[view * each..][..each] {
            &[weight] if geometry.trajectory.beam.is_none() => {
                rays.for_each(|(out, value)| *out = value * weight as f32)
            }
            weights => {
                rays.zip(weights.iter().zip(slants)).for_each(|((out, value), (a, b))| *out = value * (a * b) as f32)
            }
        }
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
        [first, step]: [usize; 2],
    ) -> Result<B::Buffer> {
        let ([rows, views, bins], longer) = (geometry.data_shape(), self.widened(geometry).bins);
        let shape = [rows, (views - first).div_ceil(step), longer];
        let place = |line: usize| [line / shape[1], first + line % shape[1] * step];
        let values = |[row, view]: [usize; 2]| &data[(row * views + view) * bins..][..bins];
        if self.climb.is_some() {
            return backend.upload_lines(shape, |line, out| out.copy_from_slice(values(place(line))));
        }
        let slants = Vec::from_iter((0..rows * bins).map(|ray| slant(geometry, ray / bins, ray % bins)));
        let weighted = backend.upload_lines(shape, |line, out| {
            let [row, view] = place(line);
            self.weigh(geometry, view, (values([row, view]), &slants[row * bins..]), out);
        })?;
        let (mut filter, mut filtered) = (backend.filter(longer)?, backend.zeros(shape)?);
        backend.set_taps(&mut filter, &taps(self.window, longer));
        backend.convolve(&filter, &weighted, &mut filtered);
        Ok(filtered)
    }

    /// Projects some of what it has made back, with their [widened](Self::widened) geometry.
    pub fn back<B: Kernels>(
        &self,
        backend: &B,
        widened: &Geometry,
        filtered: &B::Buffer,
        image: &mut B::Buffer,
    ) -> Result<()> {
        if self.climb.is_none() {
            return backend.back_filtered(widened, filtered, image);
        }
        self.image(backend, widened, &mut backend.download(filtered)?).map(|values| backend.write(image, &values))
    }

    /// The same from the host and to it. The CPU may take the values away.
    pub fn image<B: Kernels>(&self, backend: &B, widened: &Geometry, filtered: &mut Vec<f32>) -> Result<Vec<f32>> {
        if let Some(climb) = &self.climb {
            return climb.image(backend, (widened, filtered), (self.added, self.window));
        }
        let (shape, mut image) = (widened.data_shape(), backend.zeros(widened.grid)?);
        // A GPU may fail, and leave the same data to the CPU.
        let data =
            if B::REMOTE { backend.upload(shape, filtered) } else { backend.adopt(shape, std::mem::take(filtered)) };
        backend.back_filtered(widened, &data?, &mut image)?;
        backend.release(image)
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
    filter.back(backend, &filter.widened(geometry), &filtered, &mut image)?;
    meter.count(geometry);
    Ok(image)
}

/// The same on the CPU. A cone takes the current thread pool.
pub(crate) fn on_cpu(geometry: &Geometry, data: Vec<f32>, filter: Filter) -> Result<Vec<f32>> {
    let cpu = if geometry.model.slice_axis == SliceAxis::Volume { Cpu::threaded() } else { Cpu::serial() };
    Ok(filtered_back_projection(&cpu, &Problem::new(geometry.clone(), data), filter, &Meter::new(geometry))?.values)
}
