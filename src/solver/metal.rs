//! Finds metal in a coarse image, says where its shadow falls, and puts it back into the image of the body.

use std::ops::Range;

use super::fbp::on_cpu as fbp;
use crate::backend::cpu::Cpu;
use crate::backend::{Buffers, Projection};
use crate::base::choices::Filter;
use crate::base::error::Result;
use crate::base::statistics::mean;
use crate::geometry::{Geometry, middle};

/// The body is sought below this share of the highest value.
const BODY: f32 = 0.25;
/// A voxel's shadow is this many of its widths wide on either side, since the coarse image is blurred.
const REACH: f64 = 1.3;
/// The share of the grid's width that every view shows well.
const FIELD: f64 = 0.47;
/// Streaks stay below this share of the body's value. They are evened out over these distances in turn.
const STREAK: f32 = 0.25;
const FLATTENING: [usize; 8] = [1, 2, 4, 8, 16, 3, 6, 1];
/// Between these shares of the threshold, the metal's own image takes over from the body's.
const RAMP: [f32; 2] = [0.6, 0.9];

/// Values on its own voxels.
pub(crate) struct Coarse {
    pub geometry: Geometry,
    pub image: Vec<f32>,
}

/// Voxels of metal that stand on one another.
struct Column {
    /// Its row and column, and its heights above the source.
    place: [f64; 2],
    heights: [f64; 2],
}

pub(crate) struct Parts {
    geometry: Geometry,
    columns: Vec<Column>,
}

impl Coarse {
    pub fn new(geometry: Geometry, data: Vec<f32>) -> Result<Self> {
        let geometry =
            geometry.clone().with_fourier(geometry.trajectory.beam.is_none() && geometry.is_quicker_by_fourier());
        let (mut image, size) = (fbp(&geometry, data, Filter::Hann)?, geometry.grid[2]);
        for (line, row) in image.chunks_mut(size).zip((0..size).cycle()) {
            let half = ((FIELD * size as f64).powi(2) - (row as f64 - middle(size)).powi(2)).max(0.0).sqrt();
            let outside = (middle(size) - half).ceil() as usize;
            line[..outside].fill(0.0);
            line[size - outside..].fill(0.0);
        }
        Ok(Self { geometry, image })
    }

    /// The highest value, and the body's: half of the mass that is far below the highest lies below that.
    pub fn levels(&self) -> [f32; 2] {
        const CLASSES: usize = 512;
        let (top, mut masses) = (self.image.iter().copied().fold(0.0, f32::max), [0.0; CLASSES]);
        for &value in self.image.iter().filter(|&&value| value < BODY * top) {
            // Noise and streaks in the air cancel, class by class.
            masses[(((value.abs() / (BODY * top)).sqrt() * CLASSES as f32) as usize).min(CLASSES - 1)] +=
                f64::from(value);
        }
        let mut left = masses.iter().sum::<f64>() / 2.0;
        let passes_half = |mass: &f64| {
            left -= mass;
            left <= 0.0
        };
        let class = masses.iter().position(passes_half).unwrap_or(CLASSES);
        [top, BODY * top * ((class + 1) as f32 / CLASSES as f32).powi(2)]
    }

    /// The projections of the image without its streaks. Differences well below the `body`'s value are evened out within each
    /// slice, and larger ones stay.
    pub fn projected_flat(mut self, body: f32) -> Result<Vec<f32>> {
        let (size, cpu) = (self.geometry.grid[2], Cpu::serial());
        for slice in self.image.chunks_mut(size * size) {
            for step in FLATTENING.into_iter().filter(|step| 8 * step < size).flat_map(|step| [step, step * size]) {
                let flow =
                    |(a, b): (&f32, &f32)| (b - a) / 3.0 * (1.0 - ((b - a) / (STREAK * body)).powi(2)).max(0.0).powi(2);
                let flows: Vec<f32> = slice.iter().zip(&slice[step..]).map(flow).collect();
                slice.iter_mut().zip(&flows).for_each(|(value, flow)| *value += flow);
                slice[step..].iter_mut().zip(&flows).for_each(|(value, flow)| *value -= flow);
            }
        }
        let mut data = cpu.zeros(self.geometry.data_shape())?;
        cpu.forward(&mut cpu.projector(&self.geometry)?, &cpu.adopt(self.geometry.grid, self.image)?, &mut data);
        Ok(data.values)
    }

    /// The share of the whole mass that lies below a threshold.
    pub fn share_below(&self, threshold: f32) -> f64 {
        mean(self.image.iter().map(|&value| if value < threshold { value } else { 0.0 }))
            / mean(self.image.iter().copied())
    }

    pub fn parts(&self, threshold: f32) -> Parts {
        let ([slices, _, size], beam) = (self.geometry.grid, self.geometry.trajectory.beam);
        let (layer, source) = (size * size, beam.map_or(0.0, |beam| beam.source_slice(&self.geometry)));
        let is_metal = |at: usize| self.image.get(at).is_some_and(|&value| value > threshold);
        let mut columns = Vec::new();
        for at in (0..self.image.len()).filter(|&at| is_metal(at) && !is_metal(at.wrapping_sub(layer))) {
            // Within one slice, a part casts the shadow of its rim.
            if slices > 1 || ![at - 1, at + 1, at - size, at + size].into_iter().all(is_metal) {
                let (first, count) = (at / layer, (at..).step_by(layer).take_while(|&at| is_metal(at)).count());
                let heights = [first as f64 - REACH - source, (first + count - 1) as f64 + REACH - source];
                columns.push(Column { place: [(at % layer / size) as f64, (at % size) as f64], heights });
            }
        }
        Parts { geometry: self.geometry.clone(), columns }
    }

    /// The mean slope of an `image` on the same grid, in the slices that have metal and well away from that.
    pub fn roughness(&self, image: &[f32], threshold: f32) -> f64 {
        let size = self.geometry.grid[2];
        let has_metal = |values: &[f32]| values.iter().any(|&value| value > threshold);
        let slices = self.image.chunks(size * size).zip(image.chunks(size * size)).filter(|slice| has_metal(slice.0));
        mean(slices.flat_map(|(own, image)| {
            let is_clear = move |at: &usize| (0..7).all(|row| !has_metal(&own[at + row * size - 3 * size - 3..][..7]));
            let slope = move |at: usize| (image[at + 1] - image[at - 1]).hypot(image[at + size] - image[at - size]);
            (3 * size + 3..size * size - 3 * size - 3).step_by(3).filter(is_clear).map(slope)
        }))
    }
}

impl Parts {
    /// The bins that the metal may shade at an angle, on a detector with this many `bins` and its axis at `center`. Each coarse
    /// bin has `scale` of them. `height` is a cone's row above the source, in coarse rows.
    pub fn shadow(&self, angle: f64, height: Option<f64>, [center, scale]: [f64; 2], bins: usize) -> Vec<Range<usize>> {
        let ((sin, cos), half) = (angle.sin_cos(), middle(self.geometry.grid[2]));
        let mut runs: Vec<Range<usize>> = Vec::new();
        for Column { place: [row, column], heights } in &self.columns {
            let [x, y] = [column - half, half - row];
            let far = self.geometry.trajectory.beam.map(|beam| beam.source_to_axis);
            let size = far.map_or(1.0, |far| far / (far + y * cos - x * sin));
            if height.is_none_or(|height| (heights[0] * size..=heights[1] * size).contains(&height)) {
                let [first, last] = [-REACH, REACH].map(|side| center + scale * size * (x * cos + y * sin + side));
                runs.push((first.floor() as usize).min(bins)..((last.ceil() + 1.0) as usize).min(bins));
            }
        }
        runs.sort_unstable_by_key(|run| run.start);
        runs.dedup_by(|next, run| {
            let touches = next.start <= run.end;
            run.end = if touches { run.end.max(next.end) } else { run.end };
            touches
        });
        // A copy, since `runs` still has room for every column.
        runs.iter().filter(|run| !run.is_empty()).cloned().collect()
    }
}

/// What a voxel of the metal's own image adds to the body's.
pub(crate) fn added(value: f32, threshold: f32) -> f32 {
    value * ((value / threshold - RAMP[0]) / (RAMP[1] - RAMP[0])).clamp(0.0, 1.0)
}

/// Adds the metal with these line integrals to the body's image.
pub(crate) fn put_back(geometry: &Geometry, (data, threshold): (Vec<f32>, f32), image: &mut [f32]) -> Result<()> {
    let metal = fbp(
        &geometry.clone().with_fourier(geometry.model.fourier && geometry.trajectory.beam.is_none()),
        data,
        Filter::Ramp,
    )?;
    image.iter_mut().zip(metal).for_each(|(value, metal)| *value += added(metal, threshold));
    Ok(())
}
