//! Dispatches the projectors, piece by piece and in batches of views.

use super::buffer::Buffer;
use super::kernels::{GROUP, Kernel, Params, Part};
use super::queue::Queue;
use crate::error::Result;
use crate::geometry::{Geometry, count, middle};

/// Software drivers end a shader's loops after 65,535 turns in all.
const MOST_LOOP_TURNS: usize = 16_384;

pub(crate) struct Projector {
    views: wgpu::Buffer,
    /// One piece of the image, transposed.
    transposed: wgpu::Buffer,
    /// The most bins of a view that can reach one pixel.
    reach: usize,
}

/// Batches of the views in a piece of the data, as `(first, count)`.
fn view_batches(data: Part, most: usize) -> impl Iterator<Item = (u32, u32)> {
    let (first, end, most) = (data.origin[1], data.origin[1] + data.extent[1], most.clamp(1, 1 << 30));
    (first..end).step_by(most).map(move |view| (view, (most as u32).min(end - view)))
}

fn tiles(part: Part) -> usize {
    part.extent[0].div_ceil(16) as usize * part.extent[1].div_ceil(16) as usize
}

impl Projector {
    pub(super) fn new(queue: &Queue, geometry: &Geometry) -> Result<Self> {
        let [_, rows, columns] = geometry.grid;
        let table: Vec<f32> = (0..geometry.views())
            .flat_map(|view| {
                let walk = geometry.walk(view);
                let (lines, width, sign) = if walk.steep { (columns, rows, -1.0) } else { (rows, columns, 1.0) };
                let origin = walk.origin + middle(geometry.bins) * walk.per_bin + middle(lines) * walk.per_line;
                [origin - middle(width), walk.per_bin, walk.per_line, sign * walk.length].map(|value| value as f32)
            })
            .collect();
        let views = queue.storage(table.len())?;
        queue.write(&views, 0, &table);
        let transposed = queue.storage(count(geometry.grid).min((queue.limits.binding_bytes / 4) as usize))?;
        Ok(Self { views, transposed, reach: (2.0 / geometry.pitch - 1e-9).ceil() as usize })
    }

    pub(super) fn forward(&self, queue: &Queue, image: &Buffer, data: &Buffer) {
        for source in &image.pieces {
            let (params, voxels) = (Params { source: source.part, ..Params::default() }, source.part.count as usize);
            queue.dispatch(Kernel::Transpose, params, &[&self.transposed, &source.buffer], tiles(source.part), voxels);
            for out in &data.pieces {
                for (first, batch) in view_batches(out.part, queue.limits.work_per_submission as usize / voxels) {
                    let params = Params { out: Part { first, ..out.part }, batch, ..params };
                    let buffers = [&out.buffer, &source.buffer, &self.transposed, &self.views];
                    let rays = batch as usize * out.part.shape[0] as usize;
                    queue.dispatch(
                        Kernel::ParallelForward,
                        params,
                        &buffers,
                        rays.div_ceil(GROUP),
                        voxels * batch as usize,
                    );
                }
            }
        }
    }

    pub(super) fn back(&self, queue: &Queue, data: &Buffer, image: &Buffer) {
        for out in &image.pieces {
            let voxels = out.part.count as usize;
            let most = (queue.limits.work_per_submission as usize / voxels).min(MOST_LOOP_TURNS / (self.reach + 2));
            for source in &data.pieces {
                for (first, batch) in view_batches(source.part, most) {
                    let (part, mode) = (Part { first, ..source.part }, self.reach as u32);
                    let params = Params { out: out.part, source: part, batch, mode, ..Params::default() };
                    let buffers = [&out.buffer, &source.buffer, &self.views];
                    queue.dispatch(Kernel::ParallelBack, params, &buffers, tiles(out.part), voxels * batch as usize);
                }
            }
        }
    }
}
