//! Dispatches the projectors, piece by piece and in batches of views.

use super::buffer::Buffer;
use super::kernels::{GROUP, Kernel, Params, Part};
use super::queue::Queue;
use crate::base::error::Result;
use crate::model::geometry::{Beam, Geometry, count, middle};

/// Software drivers end a shader's loops after 65,535 turns in all.
const MOST_LOOP_TURNS: usize = 16_384;

pub(crate) struct Projector {
    /// Forward and back.
    kernels: [Kernel; 2],
    params: Params,
    views: wgpu::Buffer,
    /// One piece of the image, transposed.
    transposed: wgpu::Buffer,
    /// The most turns of its loops that the back projection takes for one view.
    turns: usize,
}

/// Batches of the views in a piece of the data, as `(first, count)`.
fn view_batches(data: Part, most: usize) -> impl Iterator<Item = (u32, u32)> {
    let (first, end, most) = (data.origin[1], data.origin[1] + data.extent[1], most.clamp(1, 1 << 30));
    (first..end).step_by(most).map(move |view| (view, (most as u32).min(end - view)))
}

fn tiles(part: Part) -> usize {
    part.extent[0].div_ceil(16) as usize * part.extent[1].div_ceil(16) as usize * part.extent[2] as usize
}

/// `Walk` of `walk.wgsl`.
fn parallel_view(geometry: &Geometry, view: usize) -> [f64; 4] {
    let ([_, rows, columns], walk) = (geometry.grid, geometry.walk(view));
    let (lines, width, sign) = if walk.steep { (columns, rows, -1.0) } else { (rows, columns, 1.0) };
    let origin = walk.origin + middle(geometry.bins) * walk.per_bin + middle(lines) * walk.per_line;
    [origin - middle(width), walk.per_bin, walk.per_line, sign * walk.length]
}

/// `View` of `divergent.wgsl`. A fan is narrower than half a turn, so its rays turn steep or flat at most twice.
fn divergent_view(geometry: &Geometry, beam: Beam, view: usize) -> [f64; 4] {
    let (mut switches, mut steep) = (Vec::new(), false);
    for (bin, path) in beam.paths(geometry, view).enumerate() {
        if std::mem::replace(&mut steep, path.steep) != path.steep {
            switches.push(bin as f64);
        }
    }
    let (sin, cos) = geometry.angles[view].sin_cos();
    match switches[..] {
        [_, flat_from, flat_until] => [sin, cos, flat_until, flat_from],
        _ => [sin, cos, switches.first().copied().unwrap_or(1e9), switches.get(1).copied().unwrap_or(1e9)],
    }
}

impl Projector {
    pub(super) fn new(queue: &Queue, geometry: &Geometry) -> Result<Self> {
        let view = |view| {
            geometry.beam.map_or_else(|| parallel_view(geometry, view), |beam| divergent_view(geometry, beam, view))
        };
        let table: Vec<f32> = (0..geometry.views()).flat_map(view).map(|value| value as f32).collect();
        let views = queue.storage(table.len())?;
        queue.write(&views, 0, &table);
        let transposed = queue.storage(count(geometry.grid).min((queue.limits.binding_bytes / 4) as usize))?;
        let Some(beam) = geometry.beam else {
            let reach = (2.0 / geometry.pitch - 1e-9).ceil() as usize;
            let params = Params { mode: reach as u32, ..Params::default() };
            return Ok(Self {
                kernels: [Kernel::ParallelForward, Kernel::ParallelBack],
                params,
                views,
                transposed,
                turns: reach + 2,
            });
        };
        let a = [beam.source_to_axis, geometry.pitch / beam.source_to_detector, geometry.center, beam.center_row];
        let params =
            Params { a: a.map(|value| value as f32), b: [beam.source_slice(geometry) as f32; 4], ..Params::default() };
        let reach = (3.0 / beam.rise_range(geometry)[0]).ceil() as usize + 2;
        let turns = reach * reach.min(geometry.detector_rows + 2);
        Ok(Self { kernels: [Kernel::DivergentForward, Kernel::DivergentBack], params, views, transposed, turns })
    }

    pub(super) fn forward(&self, queue: &Queue, image: &Buffer, data: &Buffer) {
        for source in &image.pieces {
            let (params, voxels) = (Params { source: source.part, ..self.params }, source.part.count as usize);
            queue.dispatch(Kernel::Transpose, params, &[&self.transposed, &source.buffer], tiles(source.part), voxels);
            for out in &data.pieces {
                // Every ray steps through every line of the piece, even where it passes above or below.
                let rays = (out.part.extent[0] * out.part.extent[2]) as usize;
                let per_view = rays * source.part.extent[0].max(source.part.extent[1]) as usize;
                for (first, batch) in view_batches(out.part, queue.limits.work_per_submission as usize / per_view) {
                    let params = Params { out: Part { first, ..out.part }, batch, ..params };
                    let buffers = [&out.buffer, &source.buffer, &self.transposed, &self.views];
                    queue.dispatch(
                        self.kernels[0],
                        params,
                        &buffers,
                        (batch as usize * rays).div_ceil(GROUP),
                        batch as usize * per_view,
                    );
                }
            }
        }
    }

    pub(super) fn back(&self, queue: &Queue, data: &Buffer, image: &Buffer, transposed: bool) {
        for out in &image.pieces {
            let voxels = out.part.count as usize;
            let most = (queue.limits.work_per_submission as usize / voxels).min(MOST_LOOP_TURNS / self.turns);
            for source in &data.pieces {
                for (first, batch) in view_batches(source.part, most) {
                    let (part, flag) = (Part { first, ..source.part }, (!transposed).into());
                    let params = Params { out: out.part, source: part, batch, flag, ..self.params };
                    let buffers = [&out.buffer, &source.buffer, &self.views];
                    queue.dispatch(self.kernels[1], params, &buffers, tiles(out.part), voxels * batch as usize);
                }
            }
        }
    }
}
