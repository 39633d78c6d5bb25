//! Dispatches the projectors, piece by piece and in batches of views.

use super::device::Gpu;
use super::pieces::Buffer;
use super::queue::Queue;
use super::shader::{GROUP, Header, Part, shaders};
use crate::backend::projection::Projection;
use crate::base::error::Result;
use crate::model::geometry::{Beam, Geometry, count, middle};

/// Software drivers end a shader's loops after 65,535 turns in all.
const MOST_LOOP_TURNS: usize = 16_384;

shaders! {
    Transpose = "transpose" {}
    ParallelForward = "parallel_forward" + "shared/walk" + "shared/frames" {}
    ParallelBack = "parallel_back" + "shared/walk" { reach: u32 }
    DivergentForward = "divergent_forward" + "shared/divergent" + "shared/frames" {
        source_to_axis: f32, tangent_per_bin: f32, center: f32, center_row: f32, source_slice: f32, thickness: f32,
        fan: u32,
    }
    DivergentBack = "divergent_back" + "shared/divergent" {
        source_to_axis: f32, tangent_per_bin: f32, center: f32, center_row: f32, source_slice: f32, thickness: f32,
        fan: u32, interpolate: u32,
    }
}

#[derive(Clone, Copy)]
enum Rays {
    Parallel(ParallelBack),
    Divergent(DivergentForward, DivergentBack),
}

pub(crate) struct Projector {
    rays: Rays,
    /// Whether detector row k sees slice k alone.
    stacked: bool,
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
    fn new(queue: &Queue, geometry: &Geometry) -> Result<Self> {
        let view = |view| {
            geometry.beam.map_or_else(|| parallel_view(geometry, view), |beam| divergent_view(geometry, beam, view))
        };
        let table: Vec<f32> = (0..geometry.views()).flat_map(view).map(|value| value as f32).collect();
        let views = queue.storage(table.len())?;
        queue.write(&views, 0, &table);
        let transposed = queue.storage(count(geometry.grid).min((queue.limits.binding_bytes / 4) as usize))?;
        let Some(beam) = geometry.beam else {
            let reach = (2.0 / geometry.pitch - 1e-9).ceil() as usize;
            let rays = Rays::Parallel(ParallelBack { reach: reach as u32 });
            return Ok(Self { rays, stacked: true, views, transposed, turns: reach + 2 });
        };
        let [source_to_axis, tangent_per_bin, center, center_row, source_slice, thickness] = [
            beam.source_to_axis,
            geometry.pitch / beam.source_to_detector,
            geometry.center,
            beam.center_row,
            beam.source_slice(geometry),
            beam.thickness,
        ]
        .map(|value| value as f32);
        let (stacked, fan) = (geometry.is_fan(), geometry.is_fan().into());
        let rays = Rays::Divergent(
            DivergentForward { source_to_axis, tangent_per_bin, center, center_row, source_slice, thickness, fan },
            DivergentBack {
                source_to_axis,
                tangent_per_bin,
                center,
                center_row,
                source_slice,
                thickness,
                fan,
                interpolate: 0,
            },
        );
        let reach = (3.0 / beam.rise_range(geometry)[0]).ceil() as usize + 2;
        let rows_seen = if stacked { 1 } else { geometry.detector_rows };
        Ok(Self { rays, stacked, views, transposed, turns: reach * reach.min(rows_seen + 2) })
    }

    /// Whether any ray of a piece of the data can cross a piece of the image.
    fn meet(&self, data: Part, image: Part) -> bool {
        let end = |part: Part| part.origin[2] + part.extent[2];
        !self.stacked || data.origin[2].max(image.origin[2]) < end(data).min(end(image))
    }

    fn forward(&self, queue: &Queue, image: &Buffer, data: &Buffer) {
        for source in &image.pieces {
            let (header, voxels) = (Header { source: source.part, ..Header::default() }, source.part.count as usize);
            queue.dispatch(Transpose {}, header, &[&self.transposed, &source.buffer], tiles(source.part), voxels);
            for out in data.pieces.iter().filter(|out| self.meet(out.part, source.part)) {
                // Every ray steps through every line of the piece, even where it passes above or below.
                let rays = (out.part.extent[0] * out.part.extent[2]) as usize;
                let per_view = rays * source.part.extent[0].max(source.part.extent[1]) as usize;
                for (first, batch) in view_batches(out.part, queue.limits.work_per_submission as usize / per_view) {
                    let header = Header { out: Part { first, ..out.part }, batch, ..header };
                    let buffers = [&out.buffer, &source.buffer, &self.transposed, &self.views];
                    let (groups, work) = ((batch as usize * rays).div_ceil(GROUP), batch as usize * per_view);
                    match self.rays {
                        Rays::Parallel(_) => queue.dispatch(ParallelForward {}, header, &buffers, groups, work),
                        Rays::Divergent(shader, _) => queue.dispatch(shader, header, &buffers, groups, work),
                    }
                }
            }
        }
    }

    fn back(&self, queue: &Queue, data: &Buffer, image: &Buffer, interpolate: bool) {
        for out in &image.pieces {
            let voxels = out.part.count as usize;
            let most = (queue.limits.work_per_submission as usize / voxels).min(MOST_LOOP_TURNS / self.turns);
            for source in data.pieces.iter().filter(|source| self.meet(source.part, out.part)) {
                for (first, batch) in view_batches(source.part, most) {
                    let header = Header { out: out.part, source: Part { first, ..source.part }, batch, slot: 0 };
                    let buffers = [&out.buffer, &source.buffer, &self.views];
                    let (groups, work) = (tiles(out.part), voxels * batch as usize);
                    match self.rays {
                        Rays::Parallel(shader) => queue.dispatch(shader, header, &buffers, groups, work),
                        Rays::Divergent(_, shader) => {
                            let shader = DivergentBack { interpolate: interpolate.into(), ..shader };
                            queue.dispatch(shader, header, &buffers, groups, work);
                        }
                    }
                }
            }
        }
    }
}

impl Projection for Gpu {
    type Projector = Projector;

    fn projector(&self, geometry: &Geometry) -> Result<Projector> {
        Projector::new(&self.queue, geometry)
    }

    fn forward(&self, projector: &mut Projector, image: &Buffer, data: &mut Buffer) {
        projector.forward(&self.queue, image, data);
    }

    fn back(&self, projector: &mut Projector, data: &Buffer, image: &mut Buffer) {
        projector.back(&self.queue, data, image, false);
    }

    fn back_filtered(&self, geometry: &Geometry, data: &Buffer, image: &mut Buffer) -> Result<()> {
        self.projector(geometry).map(|projector| projector.back(&self.queue, data, image, true))
    }
}
